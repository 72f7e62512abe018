//! Samples from and to files and pipes.

use std::path::PathBuf;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};

use super::{Setup, Spec, sample_limit};
use crate::error::{invalid, require};
use crate::flowgraph::messages::{Origin, batch_samples};
use crate::flowgraph::pool::Pool;
use crate::flowgraph::{Block, Nothing, Ports, Samples};
use crate::io::{IqReader, IqWriter, SampleFormat, files};
use crate::settings::Hertz;
use crate::{Result, Tuning};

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
}

pub struct IqSource {
    reader: IqReader,
    origin: Origin,
    signal_hz: Option<f64>,
    limit: u64,
}

impl IqSourceSpec {
    pub fn open(&self) -> Result<IqReader> {
        IqReader::open(&self.path, self.format, self.sample_rate.map(|rate| rate.0))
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
        let (reader, signal_hz) = (self.open()?, self.frequency.map(|frequency| frequency.0));
        let offset_hz = match signal_hz {
            Some(hz) => {
                hz - reader.frequency_hz().ok_or_else(|| {
                    invalid!("{} does not state its centre frequency; give --offset-hz", self.path.display())
                })?
            }
            None => self.offset.map(|offset| offset.0).or(reader.offset_hz).unwrap_or(0.0),
        };
        let tuning = Tuning::new(reader.sample_rate_hz.unwrap_or(setup.profile.sample_rate_hz()), offset_hz);
        tuning.validate(&setup.profile)?;
        if let Err(error) = tuning.require_room(&setup.profile) {
            log::warn!("{error}");
        }
        let origin = Origin {
            format: reader.format.for_recording(),
            has_full_scale: reader.format.is_integer(),
            ..Origin::new(tuning)
        };
        Ok(IqSource { limit: sample_limit(self.duration_s, tuning.sample_rate_hz)?, reader, origin, signal_hz })
    }
}

impl Block for IqSource {
    type Input = Nothing;
    type Output = Samples;

    fn run(self, ports: &mut Ports<Nothing, Samples>) -> Result<()> {
        let (Self { mut reader, mut origin, signal_hz, limit }, pool) = (self, Pool::new());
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
    signal_hz: Option<f64>,
}

impl Spec for IqSinkSpec {
    type Block = IqSink;

    fn build(&self, setup: &Setup) -> Result<IqSink> {
        let _trial = setup.around(&self.path);
        Ok(IqSink {
            writer: IqWriter::new(&self.path, self.format, &setup.profile)?,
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
            let Origin { first_index, gap, .. } = samples.origin;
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
