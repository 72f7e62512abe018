//! Samples at the pace of a radio.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Setup, Spec};
use crate::Result;
use crate::flowgraph::{Block, Ports, Samples};

/// About as long as a radio's buffers last.
const MAX_LAG: Duration = Duration::from_millis(500);

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ThrottleSpec {}

impl Spec for ThrottleSpec {
    type Block = Self;

    fn build(&self, _: &Setup) -> Result<Self> {
        Ok(self.clone())
    }
}

impl Block for ThrottleSpec {
    type Input = Samples;
    type Output = Samples;

    fn run(self, ports: &mut Ports<Samples, Samples>) -> Result<()> {
        let mut due = None;
        while let Some(mut samples) = ports.receive() {
            let at = due.unwrap_or_else(Instant::now) + Duration::from_secs_f64(samples.seconds());
            if !ports.should_stop() {
                std::thread::sleep(at.saturating_duration_since(Instant::now()));
            }
            (samples.origin.live, samples.origin.backlog) = (true, at.elapsed().div_duration_f32(MAX_LAG));
            // After a pause the next samples are not late, whenever they come.
            due = (!samples.origin.pause).then_some(at);
            ports.send(samples);
        }
        Ok(())
    }
}
