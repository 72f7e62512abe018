//! From a captured frame to its bytes and its report: the ladder, and recovery around it.

use super::ladder::{Attempt, LADDER, StageTimes, Stages, timed};
use super::measure::Meter;
use super::recovery::Recovery;
use super::{Frame, Observation, Picture, ReceiverSettings};
use crate::Profile;
use crate::frontend::Capture;

/// Decodes frames one by one. It remembers nothing of a frame, so any number of decoders give the same result.
pub struct Decoder {
    stages: Stages,
    attempt: Attempt,
    recovery: Recovery,
    meter: Meter,
}

impl Decoder {
    pub fn new(profile: &Profile, settings: &ReceiverSettings) -> Self {
        Self {
            stages: Stages::new(profile, settings),
            attempt: Attempt::new(profile),
            recovery: Recovery::new(profile),
            meter: Meter::new(profile),
        }
    }

    /// Overwrites `frame`. Returns false if there was no frame after all: synchronisation was mistaken.
    pub fn decode(&mut self, capture: &Capture, frame: &mut Frame) -> bool {
        let Self { stages, attempt, recovery, meter } = self;
        if !timed(&mut stages.times.estimation, || stages.sfft.observe(capture, &mut attempt.observation)) {
            return false;
        }
        stages.climb(LADDER, attempt);
        recovery.recover(stages, capture, attempt);
        meter.report(&attempt.observation, &attempt.channel, &attempt.symbols, &attempt.decoded, frame)
    }

    /// A closer look at the frame that was decoded last.
    pub fn picture(&self) -> Picture {
        self.meter.picture(&self.attempt.symbols)
    }

    /// The frame that was decoded last, around the Doppler centre that served best.
    pub fn observation(&self) -> &Observation {
        &self.attempt.observation
    }

    pub fn times(&self) -> StageTimes {
        self.stages.times
    }
}
