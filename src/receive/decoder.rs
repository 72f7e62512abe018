//! From a captured frame to its bytes and its report: the ladder, and recovery around it.

use super::equalizer::Equalizer;
use super::ladder::{Attempt, StageTimes, Stages};
use super::multicarrier::MulticarrierEqualizer;
use super::values::Form;
use super::zero_padded::{Recovery, ZeroPaddedEqualizer};
use super::{Frame, Observation, Picture, ReceiverSettings};
use crate::frontend::Capture;
use crate::waveform::Format;
use crate::{Profile, Result};

/// An air format's stages, with the values that they work on.
pub struct Bench<E: Equalizer> {
    pub stages: Stages<E>,
    pub attempt: Attempt<E>,
}

impl<E: Equalizer> Bench<E> {
    fn new(profile: &Profile, equalizer: E) -> Box<Self> {
        let stages = Stages::new(profile, equalizer);
        Box::new(Self { attempt: stages.new_attempt(), stages })
    }

    fn decode(&mut self, capture: &Capture, frame: &mut Frame, recover: impl FnOnce(&mut Self)) -> bool {
        self.stages.observe(capture, &mut self.attempt) && {
            self.stages.climb(E::LADDER, &mut self.attempt);
            recover(self);
            self.stages.report(&self.attempt, frame)
        }
    }
}

/// Decodes frames one by one. It remembers nothing of a frame, so any number of decoders give the same result.
pub enum Decoder {
    ZeroPadded(Box<Bench<ZeroPaddedEqualizer>>, Box<Recovery>),
    /// Its lattice is wide enough to need no recovery.
    Multicarrier(Box<Bench<MulticarrierEqualizer>>),
}

/// Evaluates an expression that reads the same for the bench of either air format.
macro_rules! on_bench {
    ($decoder:expr, $bench:ident => $value:expr) => {
        match $decoder {
            Decoder::ZeroPadded($bench, _) => $value,
            Decoder::Multicarrier($bench) => $value,
        }
    };
}
pub(super) use on_bench;

impl Decoder {
    pub fn new(profile: &Profile, settings: &ReceiverSettings) -> Result<Self> {
        Ok(match profile.format() {
            Format::ZeroPadded(format) => {
                let bench = Bench::new(profile, ZeroPaddedEqualizer::new(format, settings));
                let recovery = Box::new(Recovery::new(&bench.stages));
                Self::ZeroPadded(bench, recovery)
            }
            Format::Multicarrier(format) => {
                Self::Multicarrier(Bench::new(profile, MulticarrierEqualizer::new(profile, format, settings)?))
            }
        })
    }

    /// Overwrites `frame`. Returns false if there was no frame after all: synchronisation was mistaken.
    pub fn decode(&mut self, capture: &Capture, frame: &mut Frame) -> bool {
        match self {
            Self::ZeroPadded(bench, recovery) => {
                bench.decode(capture, frame, |bench| recovery.recover(&mut bench.stages, capture, &mut bench.attempt))
            }
            Self::Multicarrier(bench) => bench.decode(capture, frame, |_| {}),
        }
    }

    /// A closer look at the frame that was decoded last.
    pub fn picture(&self) -> Picture {
        on_bench!(self, bench => bench.stages.equalizer.picture(&bench.attempt.symbols))
    }

    /// The frame that was observed last.
    pub(super) fn observation(&self) -> Observation {
        Observation(match self {
            Self::ZeroPadded(bench, _) => Form::ZeroPadded(bench.attempt.observation.clone()),
            Self::Multicarrier(bench) => Form::Multicarrier(bench.attempt.observation.clone()),
        })
    }

    pub fn times(&self) -> StageTimes {
        on_bench!(self, bench => bench.stages.times)
    }
}
