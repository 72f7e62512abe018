//! The third stage for OTFS: PnP-SD (Algorithm 2), whose extrinsic beliefs go back to PnP-CE.

use super::CellDetector;
use super::pnp_ce::{ChannelEstimate, SoftCells};
use crate::framing::{Llrs, Shaping};
use crate::pnp::admm::Denoiser;
use crate::pnp::subcarriers::SpreadDetector;
use crate::receive::demapper::SymbolDenoisers;
use crate::receive::{DetectorKind, ReceiverSettings, SymbolEstimate};
use crate::simd::gated;
use crate::waveform::{CellMap, Cells, Constellation, Grid, Modulation, Multicarrier, update};

/// The share of the noise that least squares is told of.
const ZERO_FORCING_SHARE: f32 = 1e-4;

pub struct PnpSd {
    cells: Cells,
    detector: SpreadDetector,
    denoisers: SymbolDenoisers,
    noise_share: f32,
    constellation: Constellation,
    /// Of each row.
    amplitudes: Vec<f32>,
    variances: Vec<f32>,
    clean: Grid,
    /// On all subcarriers.
    scratch: Grid,
}

impl PnpSd {
    pub fn new(format: &Multicarrier, settings: &ReceiverSettings) -> Self {
        Self {
            cells: CellMap::new(format).data,
            detector: SpreadDetector::new(format),
            denoisers: SymbolDenoisers::new(settings, &format.new_data_cells()),
            noise_share: if settings.detector == DetectorKind::Ls { ZERO_FORCING_SHARE } else { 1.0 },
            constellation: Constellation::uniform(Modulation::Qpsk),
            amplitudes: vec![1.0; format.data_rows()],
            variances: vec![1.0; format.data_rows()],
            clean: format.new_data_cells(),
            scratch: format.new_cells(),
        }
    }
}

impl CellDetector for PnpSd {
    fn restart(&mut self, shaping: Shaping) {
        self.detector.restart();
        self.constellation = shaping.constellation;
        shaping.write_amplitudes(&mut self.amplitudes);
    }

    fn fit(&mut self, channel: &ChannelEstimate, estimate: &mut SymbolEstimate) {
        let (ChannelEstimate { cleaned, response, trust, .. }, [matched, gram]) = (channel, self.detector.inputs());
        update!(self.scratch, [cleaned, response, trust], |_, [cell, gain, trust]| cell * gain.conj() * trust.re);
        self.cells.gather(&self.scratch, matched);
        update!(self.scratch, [response, trust], |_, [gain, trust]| trust.re * gain.norm_sqr());
        self.cells.gather(&self.scratch, gram);
        self.detector.fit(self.noise_share * channel.residual_variance());
        let (symbols, variance) = self.detector.symbols();
        for (own, amplitude) in self.variances.iter_mut().zip(&self.amplitudes) {
            *own = variance / self.noise_share / amplitude.powi(2);
        }
        estimate.symbols.scale_rows(symbols, self.amplitudes.iter().map(|amplitude| amplitude.recip()));
        estimate.variances.fill_rows(self.variances.iter().copied());
    }

    fn denoise(
        &mut self,
        channel: &ChannelEstimate,
        priors: Option<&Llrs>,
        estimate: &mut SymbolEstimate,
        cells: &mut SoftCells,
    ) {
        let (amplitudes, variances, clean) = (&self.amplitudes[..], &mut self.variances[..], &mut self.clean);
        self.denoisers.with(&self.constellation, priors, |inner| {
            self.detector.denoise(&mut AtUnitPower { inner, symbols: &estimate.symbols, variances, amplitudes, clean });
        });
        estimate.doubt = self.detector.uncertainty();

        let ((extrinsic, variance), means) = (self.detector.extrinsic(), &mut self.scratch);
        self.cells.scatter(extrinsic, 0, means);
        let (ChannelEstimate { cleaned, response, trust, .. }, noise) = (channel, channel.noise_variance);
        cells.evidence.weigh_beliefs((means, variance), [cleaned, response, trust], noise);
        (cells.doubt, cells.is_gaussian) = (variance.min(1.0), true);
        update!(cells.left, [response, trust], |_, [gain, trust]| {
            gated(trust.re, variance * noise / (noise + gain.norm_sqr() * variance * trust.re))
        });
        update!(cells.sent, [means, cleaned, response, trust, &cells.left], |_, [mean, cell, gain, trust, left]| {
            mean + (cell - mean * gain) * gain.conj() * (left.re * trust.re / noise)
        });
    }
}

/// Gives a denoiser the symbols as they are with their rows' amplitudes taken off, and puts those back on.
struct AtUnitPower<'a> {
    inner: &'a mut dyn Denoiser,
    symbols: &'a Grid,
    variances: &'a mut [f32],
    amplitudes: &'a [f32],
    clean: &'a mut Grid,
}

impl Denoiser for AtUnitPower<'_> {
    fn denoise(&mut self, _: &Grid, variances: &[f32], clean: &mut Grid, uncertainties: &mut [f32]) {
        for ((own, variance), amplitude) in self.variances.iter_mut().zip(variances).zip(self.amplitudes) {
            *own = variance / amplitude.powi(2);
        }
        self.inner.denoise(self.symbols, self.variances, self.clean, uncertainties);
        clean.scale_rows(self.clean, self.amplitudes.iter().copied());
        uncertainties
            .iter_mut()
            .zip(self.amplitudes)
            .for_each(|(uncertainty, amplitude)| *uncertainty *= amplitude.powi(2));
    }
}
