//! Samples from and to files and pipes.

use std::path::PathBuf;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};

use super::{Setup, Spec, sample_limit};
use crate::error::{invalid, require};
use crate::flowgraph::messages::{Origin, batch_samples};
use crate::flowgraph::pool::Pool;
use crate::flowgraph::{Block, Nothing, Ports, Samples};
use crate::io::{IqInput, IqReader, IqWriter, Named, SampleFormat, files};
use crate::receive::Scout;
use crate::settings::Hertz;
use crate::{Profile, Result, Tuning};

const TRIAL_SAMPLES: usize = 1 << 20;

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IqSourceSpec {
    pub path: PathBuf,
    pub format: Option<SampleFormat>,
    pub sample_rate: Option<Hertz>,
    /// How far the signal lies above the recording's centre.
    pub offset: Option<Hertz>,
    /// The signal's own frequency, from which the offset follows if the recording states its centre.
    pub frequency: Option<Hertz>,
    pub duration_s: Option<f64>,
    /// For a recording whose spectrum is mirrored.
    #[serde(default)]
    pub swap_iq: bool,
}

pub struct IqSource {
    reader: IqReader,
    origin: Origin,
    signal_hz: Option<f64>,
    limit: u64,
    swap_iq: bool,
}

impl IqSourceSpec {
    pub fn open(&self) -> Result<IqInput> {
        IqInput::open(&self.path, self.format, self.sample_rate.map(|rate| rate.0))
    }

    /// Whether a file holds frames at the profile's own rate and none as its name has it. `otfs tx` writes such a file
    /// if it is given such a name.
    fn belies_name(&self, named: Tuning, profile: &Profile) -> Result<bool> {
        if named.sample_rate_hz == profile.sample_rate_hz() || files::is_stream(&self.path) {
            return Ok(false);
        }
        let (mut reader, mut samples) = (IqReader::new(self.open()?)?, Vec::new());
        reader.read(TRIAL_SAMPLES, &mut samples)?;
        let holds_frames = |tuning| Scout::new(profile).is_ok_and(|mut scout| scout.listen(&samples, tuning).is_some());
        Ok(holds_frames(Tuning::new(profile.sample_rate_hz(), named.offset_hz)) && !holds_frames(named))
    }
}

impl Spec for IqSourceSpec {
    type Block = IqSource;

    fn build(&self, setup: &Setup) -> Result<IqSource> {
        require!(
            self.offset.is_none() || self.frequency.is_none(),
            "give the signal's offset or its frequency, not both"
        );
        for (name, hz, least_hz) in
            [("sample_rate", self.sample_rate, 1e3), ("offset", self.offset, 100.0), ("frequency", self.frequency, 1e4)]
        {
            hz.unwrap_or_default().doubt_unit(name, least_hz);
        }
        let (mut input, signal_hz) = (self.open()?, self.frequency.map(|frequency| frequency.0));
        let offset_hz = match signal_hz {
            Some(hz) => {
                hz - input.centre_hz().ok_or_else(|| {
                    invalid!("{} does not state its centre frequency; give --offset-hz", self.path.display())
                })?
            }
            None => self.offset.map(|offset| offset.0).or(input.offset_hz).unwrap_or(0.0),
        };
        if let Some(hz) = input.named.sample_rate_hz
            && self.belies_name(Tuning::new(hz, offset_hz), &setup.profile)?
        {
            log::warn!(
                "the name of {} gives a sample rate of {}, but its frames have the profile's",
                self.path.display(),
                Hertz(hz)
            );
            (input.sample_rate_hz, input.named.sample_rate_hz) = (None, None);
        }
        input.describe_name().inspect(|taken| log::info!("{taken}"));
        input.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        if input.channels > 1 {
            log::warn!("{} has {} channels; reading the first", self.path.display(), input.channels);
        }
        let tuning = Tuning::new(input.sample_rate_hz.unwrap_or(setup.profile.sample_rate_hz()), offset_hz);
        let reader = IqReader::new(input)?;
        tuning.validate(&setup.profile)?;
        if let Err(error) = tuning.require_room(&setup.profile) {
            log::warn!("{error}");
        }
        let origin = Origin {
            format: reader.format.for_recording(),
            has_full_scale: reader.format.is_integer(),
            ..Origin::new(tuning)
        };
        Ok(IqSource {
            limit: sample_limit(self.duration_s, tuning.sample_rate_hz)?,
            reader,
            origin,
            signal_hz,
            swap_iq: self.swap_iq,
        })
    }
}

impl Block for IqSource {
    type Input = Nothing;
    type Output = Samples;

    fn run(self, ports: &mut Ports<Nothing, Samples>) -> Result<()> {
        let (Self { mut reader, mut origin, signal_hz, limit, swap_iq }, pool) = (self, Pool::new());
        let swapped = if swap_iq { " with I and Q swapped" } else { "" };
        ports.control.view().source =
            Some(format!("{} was read as {}{swapped}", reader.files[0].display(), reader.format));
        let batch = batch_samples(origin.tuning.sample_rate_hz) as u64;
        loop {
            let mut samples = pool.take_empty();
            if let Some(segment) = reader.read(batch.min(limit - origin.first_index) as usize, &mut samples)? {
                origin.gap = (origin.first_index > 0).then_some(segment.lost_before);
                (origin.time, origin.frequency_hz) = (segment.time.unwrap_or(origin.time), segment.frequency_hz);
                let offset_hz = signal_hz.zip(segment.frequency_hz).map(|(signal, centre)| signal - centre);
                // A capture that was tuned away from the signal holds nothing of it, wherever one looks.
                origin.tuning.offset_hz = offset_hz
                    .filter(|hz| hz.abs() < origin.tuning.sample_rate_hz / 2.0)
                    .unwrap_or(origin.tuning.offset_hz);
            }
            if swap_iq {
                crate::math::swap_iq(&mut samples);
            }
            let is_last =
                reader.has_ended() || origin.first_index + samples.len() as u64 == limit || ports.should_stop();
            origin.pause = is_last;
            if !samples.is_empty() || is_last {
                ports.send(origin.stamp(samples));
            }
            if is_last {
                let was_cut = ports.control.interrupted.load(Ordering::SeqCst)
                    && !reader.has_ended()
                    && !files::is_stream(&reader.files[0]);
                ports
                    .control
                    .summary()
                    .shortfalls
                    .extend(was_cut.then(|| format!("stopped before the end of {}", reader.files[0].display())));
                return Ok(());
            }
        }
    }

    fn reads(&self) -> Vec<PathBuf> {
        self.reader.files.clone()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IqSinkSpec {
    pub path: PathBuf,
    pub format: Option<SampleFormat>,
    /// The signal's frequency, for a SigMF recording to state.
    pub frequency: Option<Hertz>,
}

pub struct IqSink {
    writer: IqWriter,
    named_rate_hz: Option<f64>,
    signal_hz: Option<f64>,
}

impl Spec for IqSinkSpec {
    type Block = IqSink;

    fn build(&self, setup: &Setup) -> Result<IqSink> {
        let _trial = setup.around(&self.path);
        Ok(IqSink {
            writer: IqWriter::new(&self.path, self.format, &setup.profile)?,
            named_rate_hz: Named::of(&self.path).sample_rate_hz,
            signal_hz: self.frequency.map(|hz| hz.0),
        })
    }
}

impl Block for IqSink {
    type Input = Samples;
    type Output = Nothing;

    fn run(mut self, ports: &mut Ports<Samples, Nothing>) -> Result<()> {
        let (mut has_warned, mut is_first) = (!self.writer.format.is_integer(), true);
        while let Some(mut samples) = ports.receive() {
            samples.origin.has_full_scale = !has_warned;
            if let Some(share) = samples.clipped_share() {
                log::warn!(
                    "{:.1}% of the values are clipped in this integer format; lower them with --gain-db, or write .cf32",
                    100.0 * share
                );
                has_warned = true;
            }
            samples.origin.frequency_hz =
                self.signal_hz.map(|hz| hz - samples.tuning().offset_hz).or(samples.origin.frequency_hz);
            let Origin { first_index, gap, tuning, .. } = samples.origin;
            if let Some(hz) = self.named_rate_hz.take().filter(|&hz| hz != tuning.sample_rate_hz) {
                log::warn!(
                    "the output's name gives a sample rate of {}, but it is written at {}",
                    Hertz(hz),
                    Hertz(tuning.sample_rate_hz)
                );
            }
            let segment = (std::mem::take(&mut is_first) || gap.is_some())
                .then(|| samples.origin.segment_at(first_index, gap.flatten()));
            self.writer.write(samples.values(), samples.tuning(), segment)?;
        }
        self.writer.close()
    }

    fn writes(&self) -> Vec<PathBuf> {
        self.writer.files()
    }
}
