//! What passes between the stage blocks. Each message holds the values of some frames, often of none.
//!
//! A block that takes a stage's place maps the message that it gets, and sends the result.

use std::sync::Arc;

use num_complex::Complex32;

use super::Message;
use super::messages::{Captures, Load};
use crate::{ChannelEstimate, Grid, Observation, Result, SymbolEstimate};

/// Frames on their way through the transmitter's stages.
#[derive(Clone)]
pub struct Outgoing<T> {
    pub(crate) frames: Arc<Vec<T>>,
    pub(crate) load: Load,
}

impl<T> Outgoing<T> {
    /// In order of time.
    pub fn frames(&self) -> &[T] {
        &self.frames
    }

    /// What a stage makes of each frame.
    pub fn map<U>(&self, stage: impl FnMut(&T) -> Result<U>) -> Result<Outgoing<U>> {
        Ok(Outgoing { frames: Arc::new(self.frames.iter().map(stage).collect::<Result<_>>()?), load: self.load })
    }
}

/// What `encoder` gives: the QAM symbols of a frame's data rows, header included.
#[derive(Clone, Debug)]
pub struct DataCells(pub Grid);

/// What `pilot` gives: a frame's whole delay-Doppler grids, one below the other.
#[derive(Clone, Debug)]
pub struct DelayDoppler(pub Grid);

/// What `isfft` gives: the same rows, with a column for each block of time.
#[derive(Clone, Debug)]
pub struct DelayTime(pub Grid);

/// What `zero_padding` gives: a frame's symbols as they are sent.
#[derive(Clone, Debug)]
pub struct FrameSymbols(pub Vec<Complex32>);

/// What `sfft` gives.
#[derive(Clone)]
pub struct Observations {
    pub(crate) captures: Captures,
    pub(crate) items: Arc<Vec<Observation>>,
}

impl Observations {
    /// In order of time.
    pub fn iter(&self) -> impl Iterator<Item = &Observation> {
        self.items.iter()
    }

    /// What an estimator makes of each frame.
    pub fn map(self, estimator: impl FnMut(&Observation) -> Result<ChannelEstimate>) -> Result<ChannelEstimates> {
        Ok(ChannelEstimates { items: Arc::new(self.iter().map(estimator).collect::<Result<_>>()?), observations: self })
    }
}

/// What `pnp_ce` gives.
#[derive(Clone)]
pub struct ChannelEstimates {
    pub(crate) observations: Observations,
    items: Arc<Vec<ChannelEstimate>>,
}

impl ChannelEstimates {
    /// In order of time, each with what it was made from.
    pub fn iter(&self) -> impl Iterator<Item = (&Observation, &ChannelEstimate)> {
        self.observations.iter().zip(self.items.iter())
    }

    /// What a detector makes of each frame.
    pub fn map(
        self,
        mut detector: impl FnMut(&Observation, &ChannelEstimate) -> Result<SymbolEstimate>,
    ) -> Result<SymbolEstimates> {
        let items = self.iter().map(|(observation, channel)| detector(observation, channel)).collect::<Result<_>>()?;
        Ok(SymbolEstimates { items: Arc::new(items), channels: self })
    }
}

/// What `pnp_sd` gives.
#[derive(Clone)]
pub struct SymbolEstimates {
    pub(crate) channels: ChannelEstimates,
    items: Arc<Vec<SymbolEstimate>>,
}

impl SymbolEstimates {
    /// In order of time, each with what it was made from.
    pub fn iter(&self) -> impl Iterator<Item = (&Observation, &ChannelEstimate, &SymbolEstimate)> {
        self.channels
            .iter()
            .zip(self.items.iter())
            .map(|((observation, channel), symbols)| (observation, channel, symbols))
    }
}

macro_rules! messages {
    ($($type:ty => $name:literal),+ $(,)?) => { $(impl Message for $type { const NAME: &'static str = $name; })+ };
}

messages! {
    Outgoing<DataCells> => "data cells",
    Outgoing<DelayDoppler> => "delay-Doppler grids",
    Outgoing<DelayTime> => "blocks",
    Outgoing<FrameSymbols> => "symbols",
    Observations => "observations",
    ChannelEstimates => "channel estimates",
    SymbolEstimates => "symbol estimates",
}
