//! From the delay-Doppler grid to blocks of time: the ISFFT (1) and the Heisenberg transform (2).
//!
//! With a rectangular pulse their transforms along delay cancel, which leaves one inverse DFT along Doppler.

use crate::Profile;
use crate::waveform::{Grid, RowTransform};

pub struct Isfft(RowTransform);

impl Isfft {
    pub fn new(profile: &Profile) -> Self {
        Self(RowTransform::doppler_to_time(profile.geometry().doppler_bins))
    }

    /// `blocks` has the shape of `grids`, with a column for each block.
    pub fn transform(&self, grids: &Grid, blocks: &mut Grid) {
        self.0.apply(grids, blocks);
    }
}
