//! The demapper: between noisy symbols and LLRs, in both directions.

use super::{DetectorKind, ReceiverSettings};
use crate::coding::{MAX_SOFT_BIT, SOFT_BIT_SCALE};
use crate::framing::Llrs;
use crate::math::{fast_exp, fast_ln};
use crate::pnp::admm::Denoiser;
use crate::pnp::custom::CustomSymbols;
use crate::pnp::symbol_denoisers::{LearnedSymbols, PosteriorMean};
use crate::simd::{LANES, Reals, vectorized};
use crate::waveform::{Constellation, Grid, Modulation};

/// Levels that score this far below the best are as good as impossible.
const NEGLIGIBLE_SCORE: f32 = -50.0;

type Row = [f32; LANES];

/// Evaluates an expression with the [`Axis`] of a constellation, whose size is then known to the compiler.
macro_rules! with_axis {
    ($constellation:expr, $axis:ident => $value:expr) => {
        match $constellation.modulation {
            Modulation::Qpsk => with_axis!($constellation, 1, 2, $axis => $value),
            Modulation::Qam16 => with_axis!($constellation, 2, 4, $axis => $value),
            Modulation::Qam64 => with_axis!($constellation, 3, 8, $axis => $value),
            Modulation::Qam256 => with_axis!($constellation, 4, 16, $axis => $value),
        }
    };
    ($constellation:expr, $bits:literal, $levels:literal, $axis:ident => $value:expr) => {{
        let $axis = &Axis::<$bits, $levels>(std::array::from_fn(|label| $constellation.levels[label]));
        vectorized!(_ => $value)
    }};
}

impl Llrs {
    /// The exact LLRs of symbols in Gaussian noise, whose variances are given as real parts.
    /// Each bit's value uses the `priors` of the other bits of its symbol.
    pub fn demap(&mut self, constellation: &Constellation, symbols: &Grid, variances: &Grid, priors: Option<&Llrs>) {
        if constellation.modulation == Modulation::Qpsk {
            return vectorized!(_ => self.demap_qpsk(symbols, variances));
        }
        with_axis!(constellation, axis => self.demap_qam(axis, symbols, variances, priors));
    }

    #[inline(always)]
    fn demap_qpsk(&mut self, symbols: &Grid, variances: &Grid) {
        let (cells, unit) = (symbols.cells().iter().zip(variances.cells()), Modulation::Qpsk.unit());
        for (out, (cell, variances)) in self.values.as_chunks_mut::<{ 2 * LANES }>().0.iter_mut().zip(cells) {
            for lane in 0..LANES {
                let factor = 4.0 * unit / variances.re.0[lane];
                (out[lane], out[LANES + lane]) =
                    (quantize(cell.re.0[lane] * factor), quantize(cell.im.0[lane] * factor));
            }
        }
    }

    #[inline(always)]
    fn demap_qam<const BITS: usize, const LEVELS: usize>(
        &mut self,
        axis: &Axis<BITS, LEVELS>,
        symbols: &Grid,
        variances: &Grid,
        priors: Option<&Llrs>,
    ) {
        for (index, (cell, variances)) in symbols.cells().iter().zip(variances.cells()).enumerate() {
            for (part, amplitudes) in [&cell.re, &cell.im].into_iter().enumerate() {
                let priors = priors.map_or([[0.0; LANES]; BITS], |priors| priors.of_axis(index, part));
                let weights = axis.weights(amplitudes, &variances.re, &priors);
                for (bit, prior) in priors.iter().enumerate() {
                    let mut sums = [[0.0; LANES]; 2];
                    for (label, weights) in weights.iter().enumerate() {
                        sums[label >> bit & 1].iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight);
                    }
                    let out = &mut self.values[((index * BITS + bit) * 2 + part) * LANES..][..LANES];
                    for (lane, out) in out.iter_mut().enumerate() {
                        *out = quantize(fast_ln(sums[0][lane] / sums[1][lane]) - prior[lane]);
                    }
                }
            }
        }
    }

    /// The LLRs of the real or the imaginary part of one of a grid's cells.
    #[inline(always)]
    fn of_axis<const BITS: usize>(&self, index: usize, part: usize) -> [Row; BITS] {
        let mut rows = [[0.0; LANES]; BITS];
        for (bit, row) in rows.iter_mut().enumerate() {
            let values = &self.values[((index * BITS + bit) * 2 + part) * LANES..][..LANES];
            row.iter_mut().zip(values).for_each(|(out, &value)| *out = f32::from(value) / SOFT_BIT_SCALE);
        }
        rows
    }
}

#[inline(always)]
fn quantize(llr: f32) -> i16 {
    // Adding 1.5 * 2^23 leaves the nearest integer in the low bits, which vectorises where a cast does not.
    let limit = f32::from(MAX_SOFT_BIT);
    ((llr * SOFT_BIT_SCALE).clamp(-limit, limit) + 12_582_912.0).to_bits() as i16
}

/// The levels of one axis, by the bits that choose them.
struct Axis<const BITS: usize, const LEVELS: usize>([f32; LEVELS]);

impl<const BITS: usize, const LEVELS: usize> Axis<BITS, LEVELS> {
    /// How likely each level is, up to a common factor.
    #[inline(always)]
    fn weights(&self, amplitudes: &Reals, variances: &Reals, priors: &[Row; BITS]) -> [Row; LEVELS] {
        let (mut scores, mut best, mut precisions) = ([[0.0; LANES]; LEVELS], [f32::MIN; LANES], variances.0);
        precisions.iter_mut().for_each(|value| *value = (*value + 1e-20).recip());
        for (label, (scores, level)) in scores.iter_mut().zip(self.0).enumerate() {
            for (lane, score) in scores.iter_mut().enumerate() {
                *score = -(amplitudes.0[lane] - level).powi(2) * precisions[lane];
            }
            for (bit, prior) in priors.iter().enumerate() {
                let is_one = (label >> bit & 1) as f32;
                scores.iter_mut().zip(prior).for_each(|(score, prior)| *score -= is_one * prior);
            }
            best.iter_mut().zip(&*scores).for_each(|(best, &score)| *best = if score > *best { score } else { *best });
        }
        for scores in &mut scores {
            scores
                .iter_mut()
                .zip(&best)
                .for_each(|(score, best)| *score = fast_exp((*score - best).clamp(NEGLIGIBLE_SCORE, 0.0)));
        }
        scores
    }

    #[inline(always)]
    fn soft_map(&self, noisy: &Grid, variances: &Grid, priors: Option<&Llrs>, means: &mut Grid, left: &mut Grid) {
        let outputs = means.cells_mut().iter_mut().zip(left.cells_mut());
        for (index, ((cell, variances), (mean, left))) in
            noisy.cells().iter().zip(variances.cells()).zip(outputs).enumerate()
        {
            let lanes = noisy.lanes_in(index / noisy.rows());
            left.re = Reals::default();
            for (part, (amplitudes, mean)) in
                [(&cell.re, &mut mean.re), (&cell.im, &mut mean.im)].into_iter().enumerate()
            {
                let priors = priors.map_or([[0.0; LANES]; BITS], |priors| priors.of_axis(index, part));
                let (mut total, mut sum, mut squares) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
                for (weights, level) in self.weights(amplitudes, &variances.re, &priors).iter().zip(self.0) {
                    for lane in 0..LANES {
                        total[lane] += weights[lane];
                        sum[lane] += weights[lane] * level;
                        squares[lane] += weights[lane] * level * level;
                    }
                }
                for lane in 0..LANES {
                    let share = if lane < lanes { total[lane].recip() } else { 0.0 };
                    mean.0[lane] = sum[lane] * share;
                    left.re.0[lane] += (squares[lane] * share - mean.0[lane] * mean.0[lane]).max(0.0);
                }
            }
        }
    }
}

/// Each symbol's posterior mean (47) and the variance left around it, with the LDPC decoder's LLRs as the prior.
pub fn soft_map(
    constellation: &Constellation,
    noisy: &Grid,
    variances: &Grid,
    priors: Option<&Llrs>,
    means: &mut Grid,
    left: &mut Grid,
) {
    with_axis!(constellation, axis => axis.soft_map(noisy, variances, priors, means, left));
}

struct CodedSymbols<'a> {
    constellation: &'a Constellation,
    priors: &'a Llrs,
    scratch: &'a mut [Grid; 2],
}

impl Denoiser for CodedSymbols<'_> {
    fn denoise(&mut self, noisy: &Grid, variances: &[f32], clean: &mut Grid, uncertainties: &mut [f32]) {
        let [cell_variances, left] = self.scratch;
        cell_variances.fill_rows(variances.iter().copied());
        soft_map(self.constellation, noisy, cell_variances, Some(self.priors), clean, left);
        vectorized!(_ => for (row, uncertainty) in uncertainties.iter_mut().enumerate() {
            *uncertainty = left.real_sum(row) / noisy.columns() as f32;
        });
    }
}

/// The choice of PnP-SD's denoiser.
pub struct SymbolDenoisers {
    settings: ReceiverSettings,
    scratch: [Grid; 2],
}

impl SymbolDenoisers {
    pub fn new(settings: &ReceiverSettings, cells: &Grid) -> Self {
        Self { settings: settings.clone(), scratch: [cells.clone(), cells.clone()] }
    }

    pub fn with(&mut self, constellation: &Constellation, priors: Option<&Llrs>, work: impl FnOnce(&mut dyn Denoiser)) {
        let (ReceiverSettings { detector, models, symbol_denoiser, .. }, modulation) =
            (&self.settings, constellation.modulation);
        let mlp = models.symbols.get(modulation as usize).filter(|_| *detector == DetectorKind::Pnp);
        match (priors, symbol_denoiser, mlp) {
            (Some(priors), ..) => work(&mut CodedSymbols { constellation, priors, scratch: &mut self.scratch }),
            (None, Some(denoiser), _) => work(&mut CustomSymbols { denoiser: denoiser.as_ref(), modulation }),
            (None, None, Some(mlp)) => work(&mut LearnedSymbols(mlp)),
            (None, None, None) => work(&mut PosteriorMean(modulation)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn llrs_are_the_log_ratio_of_sums_over_the_constellation() {
        crate::simd::on_every_level(|| {
            let (symbols, variances) = (Grid::random(3, 20, 1), [0.3, 0.5, 1.0]);
            for modulation in Modulation::ALL {
                let (mut llrs, cell_variances) =
                    (Llrs::for_cells(&symbols), Grid::from_fn(3, 20, |row, _| f32::into(variances[row])));
                llrs.demap(&Constellation::uniform(modulation), &symbols, &cell_variances, None);
                for (cell, symbol) in symbols.values().enumerate() {
                    for bit in 0..modulation.bits() {
                        let likelihood = |value: usize| -> f64 {
                            let labels = (0..1 << modulation.bits()).filter(|label| label >> bit & 1 == value);
                            labels
                                .map(|label| {
                                    f64::from(-(symbol - modulation.point(label)).norm_sqr() / variances[cell / 20])
                                        .exp()
                                })
                                .sum()
                        };
                        let fast = llrs.values[Llrs::slot(modulation, 3, (cell / 20, cell % 20), bit)];
                        let exact = (likelihood(0) / likelihood(1)).ln().clamp(-30.0, 30.0);
                        assert!((f64::from(f32::from(fast) / SOFT_BIT_SCALE) - exact).abs() < 0.02);
                    }
                }
            }
        });
    }
}
