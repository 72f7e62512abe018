//! The third stage: PnP-SD (Algorithm 2) on the estimated channel.
//!
//! Its first least-squares step needs no constellation, and gives the header. The header names the constellation,
//! and with that the denoiser.

use super::demapper::{CodedSymbols, WithKnownCells};
use super::header::{HeaderReader, KnownCell};
use super::pnp_ce::ChannelEstimate;
use super::sfft::Observation;
use super::{DetectorKind, ReceiverSettings};
use crate::error::require;
use crate::framing::{Header, Llrs};
use crate::math::mean;
use crate::pnp::admm::Denoiser;
use crate::pnp::blocks::BlockChannel;
use crate::pnp::custom::CustomSymbols;
use crate::pnp::detector::Detector;
use crate::pnp::lattice::{Lattice, TapSynthesis};
use crate::pnp::symbol_denoisers::{LearnedSymbols, PosteriorMean};
use crate::waveform::{Grid, HEADER_CELLS};
use crate::{Mcs, Profile, Result};

/// The header's cells measure a variance to 8%, so this much over the expected one is no chance.
const SIGNIFICANT_EXCESS: f32 = 1.25;

/// The detector's estimate of `x_DD`: each data cell's symbol plus noise.
#[derive(Clone, Debug)]
pub struct SymbolEstimate {
    pub(crate) symbols: Grid,
    /// Of the noise in each row.
    pub(crate) variances: Vec<f32>,
    pub(crate) header: Option<Header>,
    pub(crate) header_cells: Vec<KnownCell>,
    pub(crate) iterations: usize,
}

impl SymbolEstimate {
    /// An estimate of one's own, in the form of [`Self::symbols`] and [`Self::variances`].
    pub fn new(profile: &Profile, symbols: Grid, variances: Vec<f32>) -> Result<Self> {
        let empty = Self::empty(profile);
        symbols.require_shape("a symbol estimate's symbols", &empty.symbols)?;
        require!(
            variances.len() == symbols.rows()
                && variances.iter().all(|variance| variance.is_normal() && *variance > 0.0),
            "a symbol estimate needs a positive variance for each of its {} rows",
            symbols.rows()
        );
        Ok(Self { symbols, variances, ..empty })
    }

    /// The data rows of the frame's grids, one below the other. Each symbol is unbiased, and of unit mean power.
    pub fn symbols(&self) -> &Grid {
        &self.symbols
    }

    /// Of the noise in each row.
    pub fn variances(&self) -> &[f32] {
        &self.variances
    }

    pub(crate) fn empty(profile: &Profile) -> Self {
        let symbols = profile.new_data_cells();
        let (variances, header_cells) = (vec![1.0; symbols.rows()], Vec::with_capacity(HEADER_CELLS));
        Self { symbols, variances, header: None, header_cells, iterations: 0 }
    }

    /// How the payload is sent, if the header has been read and is of a known format.
    pub(crate) fn mcs(&self) -> Option<Mcs> {
        self.header?.mcs()
    }

    pub(crate) fn mean_variance(&self) -> f32 {
        mean(&self.variances)
    }

    /// The mean squared error of the header's cells, each over `unit(row)`.
    pub(crate) fn header_error(&self, unit: impl Fn(usize) -> f32) -> Option<f32> {
        let error = |&(row, column, sent): &KnownCell| (self.symbols.get(row, column) - sent).norm_sqr() / unit(row);
        self.header.map(|_| self.header_cells.iter().map(error).sum::<f32>() / self.header_cells.len() as f32)
    }
}

pub struct PnpSd {
    settings: ReceiverSettings,
    synthesis: TapSynthesis,
    /// `H_T` of (21).
    channel: BlockChannel,
    detector: Box<dyn Detector>,
    header: HeaderReader,
}

impl PnpSd {
    /// After so many the denoiser has little more to give, and the LDPC decoder should take over.
    pub const ITERATIONS: usize = 2;

    pub fn new(profile: &Profile, settings: &ReceiverSettings) -> Self {
        let geometry = profile.geometry();
        let tops = (0..profile.grids_per_frame()).map(|grid| grid * geometry.block_len());
        let segments: Vec<_> =
            tops.flat_map(|top| geometry.data_rows().map(|rows| top + rows.start..top + rows.end)).collect();
        let channel = BlockChannel::new(&segments, geometry.doppler_bins, geometry.taps());
        Self {
            settings: settings.clone(),
            synthesis: TapSynthesis::new(&Lattice::of_profile(profile)),
            detector: settings.detector.build(&channel),
            channel,
            header: HeaderReader::new(profile),
        }
    }

    /// Whether [`Self::iterate`] can use the LDPC decoder's extrinsic LLRs.
    pub fn takes_feedback(&self) -> bool {
        self.settings.detector.is_iterative() && self.detector.denoises_whole_frames()
    }

    /// Takes the first least-squares step (43), and reads the header. A sketch is faster, but cannot be iterated.
    pub fn begin(
        &mut self,
        observation: &Observation,
        channel: &ChannelEstimate,
        is_sketch: bool,
        estimate: &mut SymbolEstimate,
    ) {
        for (grid, gains) in channel.gains.iter().enumerate() {
            self.synthesis.write(gains, grid, channel.delays.clone(), &mut self.channel);
        }
        let noise_variance = channel.residual_variance(observation);
        if is_sketch {
            self.detector.sketch(&self.channel, &observation.blocks, noise_variance);
        } else {
            self.detector.begin(&self.channel, &observation.blocks, noise_variance);
        }
        estimate.iterations += 1;
        self.write(estimate);
        self.header.read(estimate);
        let excess = estimate.header_error(|row| estimate.variances[row]);
        if let Some(excess) = excess.filter(|&excess| excess > SIGNIFICANT_EXCESS) {
            self.detector.scale_noise(excess);
            estimate.variances.copy_from_slice(self.detector.variances());
        }
    }

    /// Denoises (46) and fits again (43) so many times. With `priors`, the denoiser is the posterior mean under them.
    pub fn iterate(&mut self, iterations: usize, priors: Option<&Llrs>, estimate: &mut SymbolEstimate) {
        let ReceiverSettings { detector, models, symbol_denoiser, .. } = &self.settings;
        let Some(mcs) = estimate.mcs().filter(|_| detector.is_iterative() && iterations > 0) else { return };
        let modulation = mcs.modulation();
        let inner: &mut dyn Denoiser = match (priors, symbol_denoiser) {
            (Some(priors), _) => &mut CodedSymbols { modulation, priors },
            (None, Some(denoiser)) => &mut CustomSymbols { denoiser: denoiser.as_ref(), modulation },
            (None, None) if *detector == DetectorKind::Pnp => &mut LearnedSymbols(&models.symbols[modulation as usize]),
            (None, None) => &mut PosteriorMean(modulation),
        };
        let cells = if self.detector.denoises_whole_frames() { &estimate.header_cells[..] } else { &[] };
        let mut denoiser = WithKnownCells { inner, cells };
        (0..iterations).for_each(|_| self.detector.refine(&self.channel, &mut denoiser));
        estimate.iterations += iterations;
        self.write(estimate);
    }

    fn write(&self, estimate: &mut SymbolEstimate) {
        estimate.symbols.copy_rows(self.detector.symbols(), 0);
        estimate.variances.copy_from_slice(self.detector.variances());
    }
}
