//! Plugging a library user's own denoisers into the loop.

use std::sync::Arc;

use num_complex::Complex32;

use super::admm::Denoiser;
use super::prior::LatticePrior;
use super::subcarriers::{CellPrior, Findings};
use super::wiener::WienerFilter;
use crate::waveform::{Grid, Modulation};

/// A denoiser for PnP-SD. It is called for one delay row at a time, and only when a first, linear pass has failed.
pub trait SymbolDenoiser: Send + Sync {
    /// Replaces symbols in complex Gaussian noise of `variance` with their estimates.
    /// Returns the mean squared error that it expects of those.
    fn denoise(&self, modulation: Modulation, symbols: &mut [Complex32], variance: f32) -> f32;
}

/// The learned half of PnP-CE's denoiser: how much power to expect at each delay and Doppler shift.
/// The estimator applies the Wiener filter for that expectation.
pub trait ChannelPrior: Send + Sync {
    /// `spectrum` is the channel as measured, with noise of `variance` in each cell: `columns` Doppler shifts, half a
    /// bin apart, for one delay after another. In air format 2 the delays are half a bin apart too. Writes the expected power of each cell to `powers`.
    fn expect(&self, spectrum: &[Complex32], columns: usize, variance: f32, powers: &mut [f32]);
}

pub struct CustomSymbols<'a> {
    pub denoiser: &'a dyn SymbolDenoiser,
    pub modulation: Modulation,
}

impl Denoiser for CustomSymbols<'_> {
    fn denoise(&mut self, noisy: &Grid, variances: &[f32], clean: &mut Grid, uncertainties: &mut [f32]) {
        let symbols = &mut [Complex32::ZERO; crate::waveform::MAX_BAND][..noisy.columns()];
        for (row, &variance) in variances.iter().enumerate() {
            symbols.iter_mut().enumerate().for_each(|(column, symbol)| *symbol = noisy.get(row, column));
            uncertainties[row] = self.denoiser.denoise(self.modulation, symbols, variance);
            symbols.iter().enumerate().for_each(|(column, &symbol)| clean.set(row, column, symbol));
        }
    }
}

pub struct CustomPrior {
    prior: Arc<dyn ChannelPrior>,
    spectrum: Vec<Complex32>,
    powers: Vec<f32>,
}

impl CustomPrior {
    pub fn new(prior: Arc<dyn ChannelPrior>, cells: usize) -> Self {
        Self { prior, spectrum: vec![Complex32::ZERO; cells], powers: vec![0.0; cells] }
    }

    fn ask(&mut self, spectrum: &Grid, cell_noise: f32, variances: &mut Grid) {
        let columns = spectrum.columns();
        self.spectrum.iter_mut().zip(spectrum.values()).for_each(|(out, value)| *out = value);
        self.prior.expect(&self.spectrum, columns, cell_noise, &mut self.powers);
        for (cell, power) in self.powers.iter().enumerate() {
            variances.set(cell / columns, cell % columns, power.max(0.0).into());
        }
    }
}

impl LatticePrior for CustomPrior {
    fn describe(
        &mut self,
        wiener: &mut WienerFilter,
        snapshots: &Grid,
        noise: f32,
        gains: &mut Grid,
        variances: &mut Grid,
    ) {
        wiener.spectrum_of(snapshots, gains);
        self.ask(gains, noise / snapshots.columns() as f32, variances);
        gains.clear();
    }
}

impl CellPrior for CustomPrior {
    fn describe(&mut self, findings: &Findings, variances: &mut Grid) {
        self.ask(&findings.spectrum, findings.cell_noise, variances);
    }
}
