//! Linear maps along the rows of a grid, the Doppler transforms among them, and down its columns.

use std::ops::Range;

use num_complex::Complex32;

use super::Grid;
use crate::math::phasor;
use crate::simd::{LANES, Lanes, Packed, Products, Simd, vectorized};

/// Multiplies every row of a grid by one matrix. At 16 to 64 columns this is faster than an FFT per row.
#[derive(Clone, Debug)]
pub struct RowTransform {
    matrix: Grid,
}

impl RowTransform {
    /// `weight(input, output)` is the share of an input column in an output column.
    pub fn new(inputs: usize, outputs: usize, weight: impl FnMut(usize, usize) -> Complex32) -> Self {
        Self { matrix: Grid::from_fn(inputs, outputs, weight) }
    }

    /// From Doppler bins to blocks. With a rectangular pulse this is the ISFFT and the Heisenberg transform in one.
    pub fn doppler_to_time(bins: usize) -> Self {
        Self::fourier(bins, 1.0, 1.0)
    }

    /// From blocks to Doppler bins: the Wigner transform and the SFFT in one.
    pub fn time_to_doppler(bins: usize) -> Self {
        Self::fourier(bins, -1.0, 1.0)
    }

    /// The unitary transform, times `scale`.
    pub fn fourier(bins: usize, sign: f64, scale: f32) -> Self {
        Self::new(bins, bins, |from, to| phasor(sign * (from * to) as f64 / bins as f64) / (bins as f32).sqrt() * scale)
    }

    pub fn apply(&self, input: &Grid, output: &mut Grid) {
        self.apply_to_rows(input, 0..output.rows(), output);
    }

    pub fn apply_to_rows(&self, input: &Grid, rows: Range<usize>, output: &mut Grid) {
        debug_assert_eq!((input.columns(), output.columns()), (self.matrix.rows(), self.matrix.columns()));
        vectorized!(simd => self.apply_kernel(simd, input, rows, output));
    }

    #[inline(always)]
    fn apply_kernel<S: Simd>(&self, simd: S, input: &Grid, rows: Range<usize>, output: &mut Grid) {
        for group in 0..output.groups() {
            let weights = self.matrix.group(group);
            for (row, out) in rows.clone().zip(&mut output.group_mut(group)[rows.clone()]) {
                let mut products = Products::new(simd);
                for (input_group, weights) in weights.chunks(LANES).enumerate() {
                    let values = &input.group(input_group)[row];
                    for ((&re, &im), weight) in values.re.0.iter().zip(&values.im.0).zip(weights) {
                        products.push(Packed::splat(simd, Complex32::new(re, im)), weight.load(simd));
                    }
                }
                out.store(products.sum());
            }
        }
    }
}

/// Multiplies every column of a grid by one matrix, or by its adjoint.
#[derive(Clone, Debug)]
pub struct ColumnTransform {
    inputs: usize,
    /// For each output row, the share of each input row in it.
    pub weights: Vec<Complex32>,
}

impl ColumnTransform {
    pub fn new(inputs: usize, outputs: usize, mut weight: impl FnMut(usize, usize) -> Complex32) -> Self {
        Self { inputs, weights: (0..inputs * outputs).map(|index| weight(index % inputs, index / inputs)).collect() }
    }

    /// Writes as many rows as there are weights for, and zeros below them.
    pub fn apply(&self, input: &Grid, output: &mut Grid) {
        vectorized!(simd => for group in 0..output.groups() {
            let (used, rest) = output.group_mut(group).split_at_mut(self.weights.len() / self.inputs);
            for (out, weights) in used.iter_mut().zip(self.weights.chunks_exact(self.inputs)) {
                let mut products = Products::new(simd);
                for (&weight, row) in weights.iter().zip(input.group(group)) {
                    products.push(Packed::splat(simd, weight), row.load(simd));
                }
                out.store(products.sum());
            }
            rest.fill(Lanes::default());
        });
    }

    pub fn apply_adjoint(&self, input: &Grid, output: &mut Grid) {
        vectorized!(simd => for group in 0..output.groups() {
            for (index, out) in output.group_mut(group).iter_mut().enumerate() {
                let mut products = Products::new(simd);
                for (weights, row) in self.weights.chunks_exact(self.inputs).zip(input.group(group)) {
                    products.push(Packed::splat(simd, weights[index]), row.load(simd));
                }
                out.store(products.conjugate_sum());
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::on_every_level;

    #[test]
    fn short_form_equals_isfft_then_heisenberg() {
        let (m, n) = (6, 20);
        let symbols = Grid::random(m, n, 1);
        let time_frequency = Grid::from_fn(m, n, |carrier, slot| {
            let term =
                |l, k| symbols.get(l, k) * phasor((slot * k) as f64 / n as f64 - (carrier * l) as f64 / m as f64);
            (0..m).flat_map(|l| (0..n).map(move |k| term(l, k))).sum::<Complex32>() / ((m * n) as f32).sqrt()
        });
        let expected = Grid::from_fn(m, n, |sample, slot| {
            let term = |carrier| time_frequency.get(carrier, slot) * phasor((carrier * sample) as f64 / m as f64);
            (0..m).map(term).sum::<Complex32>() / (m as f32).sqrt()
        });
        on_every_level(|| {
            let (mut blocks, mut back) = (Grid::random(m, n, 2), Grid::random(m, n, 3));
            RowTransform::doppler_to_time(n).apply(&symbols, &mut blocks);
            RowTransform::time_to_doppler(n).apply(&blocks, &mut back);
            assert!(blocks.distance(&expected) < 1e-4);
            assert!(back.distance(&symbols) < 1e-4);
        });
    }
}
