//! The ISFFT (1) and the SFFT (4): between the delay-Doppler grid and the data subcarriers of air format 2.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::{CellMap, Cells, Grid, Multicarrier, RowTransform};

pub struct Spreader {
    cells: Cells,
    to_time: RowTransform,
    to_doppler: RowTransform,
    to_frequency: Arc<dyn Fft<f32>>,
    to_delay: Arc<dyn Fft<f32>>,
    delay_time: Grid,
    column: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Spreader {
    pub fn new(format: &Multicarrier) -> Self {
        let (rows, mut planner) = (format.data_rows(), FftPlanner::new());
        let (to_frequency, to_delay) = (planner.plan_fft_forward(rows), planner.plan_fft_inverse(rows));
        // The FFT along delay is not unitary, and its scale is put into the other transform.
        let scale = (rows as f32).sqrt().recip();
        Self {
            cells: CellMap::new(format).data,
            to_time: RowTransform::fourier(format.blocks, 1.0, scale),
            to_doppler: RowTransform::fourier(format.blocks, -1.0, scale),
            scratch: vec![
                Complex32::ZERO;
                to_frequency.get_inplace_scratch_len().max(to_delay.get_inplace_scratch_len())
            ],
            to_frequency,
            to_delay,
            delay_time: format.new_data_cells(),
            column: vec![Complex32::ZERO; rows],
        }
    }

    /// Spreads the first rows of `symbols` over the data cells of `frame`, and leaves its other cells.
    pub fn spread(&mut self, symbols: &Grid, frame: &mut Grid) {
        self.to_time.apply(symbols, &mut self.delay_time);
        for (block, subcarriers) in self.cells.by_block().enumerate() {
            self.column
                .iter_mut()
                .zip(self.delay_time.column(block, 0..subcarriers.len()))
                .for_each(|(out, value)| *out = value);
            self.to_frequency.process_with_scratch(&mut self.column, &mut self.scratch);
            frame.place(block, subcarriers, self.column.iter().copied());
        }
    }

    pub fn despread(&mut self, frame: &Grid, symbols: &mut Grid) {
        for (block, subcarriers) in self.cells.by_block().enumerate() {
            self.column.iter_mut().zip(frame.pick(block, subcarriers)).for_each(|(out, value)| *out = value);
            self.to_delay.process_with_scratch(&mut self.column, &mut self.scratch);
            self.delay_time.write_column(block, 0, self.column.iter().copied());
        }
        self.to_doppler.apply(&self.delay_time, symbols);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::phasor;

    #[test]
    fn spreading_is_the_papers_isfft_and_despreading_undoes_it() {
        let profile = crate::Profile::named("lean").unwrap();
        let format = profile.multicarrier().unwrap();
        let (m, n) = (format.data_rows(), format.blocks);
        let (symbols, mut spreader) = (Grid::random(m, n, 1), Spreader::new(format));
        let (mut frame, mut back) = (format.new_cells(), format.new_data_cells());
        spreader.spread(&symbols, &mut frame);
        for (row, block) in [(0, 0), (17, 3), (m - 1, n - 1)] {
            let term = |l, k| symbols.get(l, k) * phasor((block * k) as f64 / n as f64 - (row * l) as f64 / m as f64);
            let sum: Complex32 = (0..m).flat_map(|l| (0..n).map(move |k| term(l, k))).sum();
            let cell = frame.get(spreader.cells.subcarrier(row, block), block);
            assert!((cell - sum / ((m * n) as f32).sqrt()).norm() < 1e-3);
        }
        spreader.despread(&frame, &mut back);
        assert!(back.distance(&symbols) < 1e-4);
    }
}
