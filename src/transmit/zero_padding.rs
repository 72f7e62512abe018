//! From blocks to a frame's symbols in the order of time: the preamble, then each block and its padding.

use num_complex::Complex32;

use crate::Profile;
use crate::simd::LANES;
use crate::waveform::{Geometry, Grid, preamble};

pub struct ZeroPadding {
    geometry: Geometry,
    frame_symbols: usize,
    /// With its padding.
    preamble: Vec<Complex32>,
}

impl ZeroPadding {
    pub fn new(profile: &Profile) -> Self {
        let mut preamble = preamble(profile.chirp_symbols());
        preamble.resize(profile.preamble_symbols(), Complex32::ZERO);
        Self { geometry: profile.geometry(), frame_symbols: profile.frame_symbols(), preamble }
    }

    pub fn pad(&self, blocks: &Grid, symbols: &mut Vec<Complex32>) {
        let Geometry { delay_bins, doppler_bins, .. } = self.geometry;
        symbols.clone_from(&self.preamble);
        symbols.resize(self.frame_symbols, Complex32::ZERO);
        for (block, symbols) in symbols[self.preamble.len()..].chunks_mut(self.geometry.block_len()).enumerate() {
            let (top, column) = (block / doppler_bins * delay_bins, block % doppler_bins);
            let rows = &blocks.group(column / LANES)[top..][..delay_bins];
            symbols.iter_mut().zip(rows).for_each(|(symbol, row)| *symbol = row.get(column % LANES));
        }
    }
}
