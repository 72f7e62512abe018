//! A prior that is not learned: a delay profile times a Doppler spectrum, both fitted to the frame itself.
//!
//! That is the true form of the standard fading models, so this is what a network has to beat.

use super::lattice::Lattice;
use super::prior::LatticePrior;
use super::wiener::WienerFilter;
use crate::waveform::Grid;

/// A delay or a Doppler shift in which nothing shows keeps this share of the noise, so that it can come back.
const FLOOR: f32 = 0.01;

/// One frame shows the spectrum roughly, so each shift takes this share from each neighbour.
const SMOOTHING: f32 = 0.2;
/// More gain nothing.
const STEPS: usize = 4;

pub struct EmpiricalPrior {
    /// Lattice cells in one Doppler bin, which share its power.
    density: f32,
    delay_profile: Vec<f32>,
    doppler_spectrum: Vec<f32>,
    unsmoothed: Vec<f32>,
}

impl EmpiricalPrior {
    pub fn new(lattice: &Lattice) -> Self {
        let per_column = vec![0.0; lattice.columns()];
        Self {
            density: lattice.step_bins.recip() as f32,
            delay_profile: vec![0.0; lattice.taps],
            doppler_spectrum: per_column.clone(),
            unsmoothed: per_column,
        }
    }

    /// Fits the periodogram. Each tap counts in the Doppler spectrum by how well it shows it.
    fn start(&mut self, spectrum: &Grid, noise: f32) {
        let (rows, columns) = (0..spectrum.rows(), 0..spectrum.columns());
        let signal = |row: usize, column: usize| spectrum.get(row, column).norm_sqr() - noise;
        for (row, power) in self.delay_profile.iter_mut().enumerate() {
            let mean = columns.clone().map(|column| signal(row, column)).sum::<f32>() / columns.len() as f32;
            *power = mean.max(FLOOR * noise);
        }
        let weight = |row: usize| self.delay_profile[row] / (self.delay_profile[row] + noise).powi(2);
        let total: f32 = rows.clone().map(|row| weight(row) * self.delay_profile[row]).sum();
        for (column, share) in self.unsmoothed.iter_mut().enumerate() {
            *share = (rows.clone().map(|row| weight(row) * signal(row, column)).sum::<f32>() / total).max(FLOOR);
        }
        self.smooth();
    }

    /// One fixed-point step towards the likeliest profiles (MacKay, 1992), from the gains that the last ones gave.
    fn improve(&mut self, gains: &Grid, variances: &Grid, noise: f32) {
        let factor = |cells: &mut dyn Iterator<Item = (usize, usize)>| {
            let (found, expected) = cells.fold((0.0, 0.0), |(found, expected), (row, column)| {
                let variance = variances.get(row, column).re.max(f32::MIN_POSITIVE);
                (
                    found + gains.get(row, column).norm_sqr() / variance,
                    expected + variance / (self.density * variance + noise),
                )
            });
            (found / expected).clamp(0.1, 10.0)
        };
        for (row, power) in self.delay_profile.iter_mut().enumerate() {
            *power *= factor(&mut (0..gains.columns()).map(|column| (row, column)));
        }
        for (column, (share, last)) in self.unsmoothed.iter_mut().zip(&self.doppler_spectrum).enumerate() {
            *share = last * factor(&mut (0..gains.rows()).map(|row| (row, column)));
        }
        self.smooth();
    }

    fn smooth(&mut self) {
        let last = self.unsmoothed.len() - 1;
        for (column, share) in self.doppler_spectrum.iter_mut().enumerate() {
            let neighbours = self.unsmoothed[column.saturating_sub(1)] + self.unsmoothed[(column + 1).min(last)];
            *share = (1.0 - 2.0 * SMOOTHING) * self.unsmoothed[column] + SMOOTHING * neighbours;
        }
    }

    fn write(&self, variances: &mut Grid) {
        for (row, power) in self.delay_profile.iter().enumerate() {
            for (column, share) in self.doppler_spectrum.iter().enumerate() {
                variances.set(row, column, (power * share / self.density).into());
            }
        }
    }
}

impl LatticePrior for EmpiricalPrior {
    fn describe(
        &mut self,
        wiener: &mut WienerFilter,
        snapshots: &Grid,
        noise: f32,
        gains: &mut Grid,
        variances: &mut Grid,
    ) {
        let cell_noise = noise / snapshots.columns() as f32;
        wiener.spectrum_of(snapshots, gains);
        self.start(gains, cell_noise);
        for _ in 0..STEPS {
            self.write(variances);
            gains.clear();
            wiener.apply(snapshots, noise, variances, gains);
            self.improve(gains, variances, cell_noise);
        }
        self.write(variances);
        gains.clear();
    }
}
