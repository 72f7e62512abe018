//! Samples to a file or a pipe.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Setup, Spec};
use crate::Result;
use crate::flowgraph::messages::Origin;
use crate::flowgraph::{Block, Nothing, Ports, Samples};
use crate::io::{IqWriter, Named, SampleFormat};
use crate::settings::Hertz;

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
            self.writer.write(&Vec::from_iter(samples.antennas()), samples.tuning(), segment)?;
        }
        self.writer.close()
    }

    fn writes(&self) -> Vec<PathBuf> {
        self.writer.files()
    }
}
