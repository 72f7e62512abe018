//! What the receiver asks of an air format: a capture and priors in, symbols and their variances out.

use super::ladder::StageTimes;
use super::{Picture, Quality, SymbolEstimate};
use crate::framing::Llrs;
use crate::frontend::{Arrival, Capture};

/// How hard PnP-CE tries.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Effort {
    /// With a fixed prior, or without the weakest echoes: for a frame with SNR to spare.
    Coarse,
    Quick,
    Full,
}

/// The SFFT, PnP-CE and PnP-SD of one air format.
pub trait Equalizer: Send {
    type Observation: Clone + Send + Sync;
    type Channel: Clone + Send + Sync;

    /// Iterations of the denoiser after which it has little more to give, and the LDPC decoder should take over.
    const DETECTOR_ITERATIONS: usize;

    fn new_observation(&self) -> Self::Observation;

    fn new_channel(&self) -> Self::Channel;

    /// Returns false if the capture shows no frame.
    fn observe(&mut self, capture: &Capture, observation: &mut Self::Observation) -> bool;

    /// Drops all that was made of an earlier observation.
    fn restart(&mut self, channel: &mut Self::Channel);

    /// Returns false if that effort has nothing to add to `channel`.
    fn estimate(&mut self, observation: &Self::Observation, effort: Effort, channel: &mut Self::Channel) -> bool;

    /// Takes the detector's first step, which needs no constellation, and sees to it that the header is read.
    fn detect(
        &mut self,
        observation: &Self::Observation,
        channel: &Self::Channel,
        effort: Effort,
        symbols: &mut SymbolEstimate,
    );

    /// Gives `symbols` the header if it has none, as those of a user's own detector have not.
    fn read_header(&mut self, observation: &Self::Observation, channel: &Self::Channel, symbols: &mut SymbolEstimate);

    /// Takes one more, with the LDPC decoder's extrinsic LLRs if there are any.
    fn iterate(
        &mut self,
        observation: &Self::Observation,
        channel: &mut Self::Channel,
        priors: Option<&Llrs>,
        symbols: &mut SymbolEstimate,
        times: &mut StageTimes,
    );

    /// Whether [`Self::iterate`] can use priors.
    fn takes_feedback(&self) -> bool;

    /// The SNR on a data cell, and the share of the signal that the channel's estimate knowingly leaves out.
    fn margins(observation: &Self::Observation, channel: &Self::Channel) -> (f32, f32);

    fn arrival(observation: &Self::Observation) -> &Arrival;

    /// Fills in all but the detector's and the LDPC decoder's iterations.
    fn measure(&mut self, observation: &Self::Observation, channel: &Self::Channel, quality: &mut Quality);

    /// A closer look at the frame that was measured last.
    fn picture(&self, symbols: &SymbolEstimate) -> Picture;
}
