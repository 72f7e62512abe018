//! The demapper: between noisy symbols and LLRs, in both directions.

use super::header::KnownCell;
use crate::coding::{MAX_SOFT_BIT, SOFT_BIT_SCALE};
use crate::framing::Llrs;
use crate::math::{fast_exp, fast_ln};
use crate::pnp::admm::Denoiser;
use crate::simd::{LANES, Reals, vectorized};
use crate::waveform::{Grid, Modulation};

/// Levels that score this far below the best are as good as impossible.
const NEGLIGIBLE_SCORE: f32 = -50.0;

type Row = [f32; LANES];

impl Llrs {
    /// The exact LLRs of symbols in Gaussian noise, whose variance is given for each row.
    /// Each bit's value uses the `extrinsic` about the other bits of its symbol.
    pub fn demap(&mut self, modulation: Modulation, symbols: &Grid, variances: &[f32], extrinsic: Option<&Llrs>) {
        vectorized!(_ => match modulation {
            Modulation::Qpsk => self.demap_qpsk(symbols, variances),
            Modulation::Qam16 => self.demap_qam(&Axis::<2, 4>::new(modulation), symbols, variances, extrinsic),
            Modulation::Qam64 => self.demap_qam(&Axis::<3, 8>::new(modulation), symbols, variances, extrinsic),
        });
    }

    #[inline(always)]
    fn demap_qpsk(&mut self, symbols: &Grid, variances: &[f32]) {
        let cells = symbols.cells().iter().zip(variances.iter().cycle());
        for (out, (cell, variance)) in self.values.as_chunks_mut::<{ 2 * LANES }>().0.iter_mut().zip(cells) {
            let factor = 4.0 * Modulation::Qpsk.unit() / variance;
            out.iter_mut()
                .zip(bytemuck::cast_ref::<_, [f32; 2 * LANES]>(cell))
                .for_each(|(out, value)| *out = quantize(value * factor));
        }
    }

    #[inline(always)]
    fn demap_qam<const BITS: usize, const LEVELS: usize>(
        &mut self,
        axis: &Axis<BITS, LEVELS>,
        symbols: &Grid,
        variances: &[f32],
        extrinsic: Option<&Llrs>,
    ) {
        for (index, (cell, variance)) in symbols.cells().iter().zip(variances.iter().cycle()).enumerate() {
            for (part, amplitudes) in [&cell.re, &cell.im].into_iter().enumerate() {
                let priors = extrinsic.map_or([[0.0; LANES]; BITS], |extrinsic| extrinsic.of_axis(index, part));
                let weights = axis.weights(amplitudes, *variance, &priors);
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
    fn new(modulation: Modulation) -> Self {
        Self(std::array::from_fn(|label| {
            modulation.point((0..BITS).map(|bit| (label >> bit & 1) << (2 * bit)).sum()).re
        }))
    }

    /// How likely each level is, up to a common factor.
    #[inline(always)]
    fn weights(&self, amplitudes: &Reals, variance: f32, priors: &[Row; BITS]) -> [Row; LEVELS] {
        let (mut scores, mut best, precision) = ([[0.0; LANES]; LEVELS], [f32::MIN; LANES], variance.recip());
        for (label, (scores, level)) in scores.iter_mut().zip(self.0).enumerate() {
            scores
                .iter_mut()
                .zip(&amplitudes.0)
                .for_each(|(score, amplitude)| *score = -(amplitude - level).powi(2) * precision);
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
}

/// The posterior mean (47) with the LDPC decoder's extrinsic LLRs as its prior.
pub struct CodedSymbols<'a> {
    pub modulation: Modulation,
    pub priors: &'a Llrs,
}

impl CodedSymbols<'_> {
    #[inline(always)]
    fn kernel<const BITS: usize, const LEVELS: usize>(
        &self,
        noisy: &Grid,
        variances: &[f32],
        clean: &mut Grid,
        uncertainties: &mut [f32],
    ) {
        let (axis, rows, columns) = (Axis::<BITS, LEVELS>::new(self.modulation), noisy.rows(), noisy.columns());
        uncertainties.fill(0.0);
        for (index, (cell, out)) in noisy.cells().iter().zip(clean.cells_mut()).enumerate() {
            let (row, lanes) = (index % rows, noisy.lanes_in(index / rows));
            for (part, (amplitudes, out)) in [(&cell.re, &mut out.re), (&cell.im, &mut out.im)].into_iter().enumerate()
            {
                let weights = axis.weights(amplitudes, variances[row], &self.priors.of_axis(index, part));
                let (mut total, mut sum, mut left) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
                for (weights, level) in weights.iter().zip(axis.0) {
                    for lane in 0..LANES {
                        total[lane] += weights[lane];
                        sum[lane] += weights[lane] * level;
                        left[lane] += weights[lane] * level * level;
                    }
                }
                for lane in 0..LANES {
                    out.0[lane] = sum[lane] / total[lane];
                    left[lane] = left[lane] / total[lane] - out.0[lane] * out.0[lane];
                }
                out.0[lanes..].fill(0.0);
                uncertainties[row] += left[..lanes].iter().sum::<f32>().max(0.0) / columns as f32;
            }
        }
    }
}

impl Denoiser for CodedSymbols<'_> {
    fn denoise(&mut self, noisy: &Grid, variances: &[f32], clean: &mut Grid, uncertainties: &mut [f32]) {
        vectorized!(_ => match self.modulation {
            Modulation::Qpsk => self.kernel::<1, 2>(noisy, variances, clean, uncertainties),
            Modulation::Qam16 => self.kernel::<2, 4>(noisy, variances, clean, uncertainties),
            Modulation::Qam64 => self.kernel::<3, 8>(noisy, variances, clean, uncertainties),
        });
    }
}

/// Another denoiser, with the header's cells, which are known by then, put right.
pub struct WithKnownCells<'a> {
    pub inner: &'a mut dyn Denoiser,
    pub cells: &'a [KnownCell],
}

impl Denoiser for WithKnownCells<'_> {
    fn denoise(&mut self, noisy: &Grid, variances: &[f32], clean: &mut Grid, uncertainties: &mut [f32]) {
        self.inner.denoise(noisy, variances, clean, uncertainties);
        for &(row, column, symbol) in self.cells {
            clean.set(row, column, symbol);
            uncertainties[row] *= 1.0 - 1.0 / noisy.columns() as f32;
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
                let mut llrs = Llrs::new(3, 20);
                llrs.demap(modulation, &symbols, &variances, None);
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
