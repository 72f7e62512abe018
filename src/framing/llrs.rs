//! Log-likelihood ratios, as they pass between the demapper and the LDPC decoder.

use crate::Profile;
use crate::simd::LANES;
use crate::waveform::Modulation;

const MAX_BITS: usize = 6;

/// One LLR for each bit of each cell of a grid, laid out as the grid's lanes are.
#[derive(Clone, Debug)]
pub struct Llrs {
    pub values: Vec<i16>,
}

impl Llrs {
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { values: vec![0; rows * columns.next_multiple_of(LANES) * MAX_BITS] }
    }

    pub fn of_frame(profile: &Profile) -> Self {
        let columns = profile.geometry().doppler_bins;
        Self::new(profile.data_cells() / columns, columns)
    }

    pub fn slot(modulation: Modulation, rows: usize, (row, column): (usize, usize), bit: usize) -> usize {
        ((column / LANES * rows + row) * modulation.bits() + bit) * LANES + column % LANES
    }
}
