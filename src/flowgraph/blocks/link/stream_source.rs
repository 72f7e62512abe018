//! Samples from a pipe or a file that stands in for a radio: they come at its pace, and their end is only silence.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::flowgraph::messages::{Origin, batch_samples, prompt_batch_samples};
use crate::flowgraph::pool::Pool;
use crate::flowgraph::{Block, Nothing, Ports, Samples};
use crate::io::{IqInput, IqReader, SampleFormat, files};
use crate::{Profile, Result, Tuning};

pub struct StreamSource {
    path: PathBuf,
    reader: IqReader,
    tuning: Tuning,
}

fn open(path: &Path, tuning: Tuning) -> Result<IqReader> {
    let mut reader = IqReader::new(IqInput::open(path, Some(SampleFormat::CF32), None)?)?;
    reader.enough_samples = prompt_batch_samples(tuning.sample_rate_hz);
    Ok(reader)
}

impl StreamSource {
    pub fn new(path: &Path, profile: &Profile) -> Result<Self> {
        let tuning = Tuning::native(profile);
        Ok(Self { path: path.to_owned(), reader: open(path, tuning)?, tuning })
    }
}

impl Block for StreamSource {
    type Input = Nothing;
    type Output = Samples;

    fn run(mut self, ports: &mut Ports<Nothing, Samples>) -> Result<()> {
        let (pool, batch) = (Pool::new(), batch_samples(self.tuning.sample_rate_hz));
        let mut origin = Origin { live: true, ..Origin::new(self.tuning) };
        let (started, is_named_pipe) = (Instant::now(), files::is_named_pipe(&self.path));
        // A pipe has its writer's pace, and that clock may be the faster.
        let needs_pacing = !is_named_pipe && !files::is_standard_stream(&self.path) && self.path.canonicalize().is_ok();
        while !ports.should_stop() && !self.reader.has_ended() {
            let mut values = pool.take_empty();
            self.reader.read(batch, &mut values)?;
            if values.is_empty() {
                // The writer has stalled, and the time has gone on without samples.
                origin.time = jiff::Timestamp::now();
            }
            ports.send(origin.stamp(values));
            if needs_pacing {
                let due = Duration::from_secs_f64(origin.first_index as f64 / self.tuning.sample_rate_hz);
                std::thread::sleep(due.saturating_sub(started.elapsed()));
            }
            if self.reader.has_ended() && is_named_pipe {
                self.reader = open(&self.path, self.tuning)?;
            }
        }
        Ok(())
    }

    fn reads(&self) -> Vec<PathBuf> {
        vec![self.path.clone()]
    }
}
