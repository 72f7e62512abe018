//! A channel's power by delay and Doppler shift: its strongest paths, and its picture.

use super::SymbolEstimate;
use super::report::{MAX_PATHS, Picture, StrongPath};
use crate::math::to_db;
use crate::waveform::Grid;

/// Weaker peaks, as a share of the strongest, may be its side lobes.
const WEAKEST_PATH: f32 = 0.01;
const PICTURED_SYMBOLS: usize = 600;

pub struct PowerMap {
    powers: Vec<f32>,
    columns: usize,
    delay_step_us: f32,
    doppler_step_hz: f32,
    pub first_doppler_hz: f32,
    /// Rows to each side that belong to the same path.
    row_reach: usize,
}

impl PowerMap {
    pub fn new(shape: &Grid, delay_step_us: f32, doppler_step_hz: f32, row_reach: usize) -> Self {
        let (powers, columns) = (vec![0.0; shape.rows() * shape.columns()], shape.columns());
        Self { powers, columns, delay_step_us, doppler_step_hz, first_doppler_hz: 0.0, row_reach }
    }

    /// Takes a spectrum, and the factor that makes its powers shares of the whole channel's.
    pub fn fill(&mut self, spectrum: &Grid, scale: f32) {
        for (row, powers) in self.powers.chunks_mut(self.columns).enumerate() {
            powers
                .iter_mut()
                .enumerate()
                .for_each(|(column, power)| *power = spectrum.get(row, column).norm_sqr() * scale);
        }
    }

    /// The strongest peaks, with their delays counted from `middle_row`.
    pub fn list_paths(&self, middle_row: f32, paths: &mut Vec<StrongPath>) {
        let (columns, floor) = (self.columns, WEAKEST_PATH * self.powers.iter().copied().fold(0.0, f32::max));
        paths.clear();
        for (cell, &power) in self.powers.iter().enumerate().filter(|&(_, &power)| power > floor) {
            let (row, column) = (cell / columns, cell % columns);
            let rows =
                self.powers.chunks(columns).take(row + self.row_reach + 1).skip(row.saturating_sub(self.row_reach));
            if rows.flat_map(|row| &row[column.saturating_sub(1)..(column + 2).min(columns)]).all(|&near| near <= power)
            {
                let path = StrongPath {
                    delay_us: (row as f32 - middle_row) * self.delay_step_us,
                    doppler_hz: self.first_doppler_hz + column as f32 * self.doppler_step_hz,
                    power_db: to_db(power.into()) as f32,
                };
                paths.insert(paths.partition_point(|stronger| stronger.power_db >= path.power_db), path);
                paths.truncate(MAX_PATHS);
            }
        }
    }

    pub fn picture(&self, estimate: &SymbolEstimate) -> Picture {
        let Self { columns, delay_step_us, first_doppler_hz, doppler_step_hz, .. } = *self;
        let symbols = estimate.symbols.values().take(PICTURED_SYMBOLS).collect();
        Picture { powers: self.powers.clone(), columns, delay_step_us, first_doppler_hz, doppler_step_hz, symbols }
    }
}
