//! A Fourier transform down the columns of a grid, sixteen columns at a time.

use num_complex::Complex32;

use super::Grid;
use crate::math::phasor;
use crate::simd::{Lanes, Packed, Products, Simd, vectorized};

/// Stockham's algorithm, for any length. It is not scaled.
pub struct ColumnFft {
    /// The prime factors of the length.
    radices: Vec<usize>,
    /// For each pass and each of its outputs, the weight of each input.
    weights: Vec<Complex32>,
    scratch: Vec<Lanes>,
}

impl ColumnFft {
    /// `sign` is that of the exponent.
    pub fn new(len: usize, sign: f64) -> Self {
        let (mut radices, mut weights, mut done) = (Vec::new(), Vec::new(), 1);
        while let Some(radix) = (2..=len / done).find(|radix| (len / done).is_multiple_of(*radix)) {
            done *= radix;
            radices.push(radix);
            let weight = |index: usize| phasor(sign * (index / radix * (index % radix)) as f64 / done as f64);
            weights.extend((0..done * radix).map(weight));
        }
        Self { radices, weights, scratch: vec![Lanes::default(); len] }
    }

    pub fn apply(&mut self, grid: &mut Grid) {
        vectorized!(simd => for run in grid.cells_mut().chunks_exact_mut(self.scratch.len()) {
            let (mut from, mut to, mut weights, mut done) = (&mut *run, &mut self.scratch[..], &self.weights[..], 1);
            for &radix in &self.radices {
                let (own, later) = weights.split_at(done * radix * radix);
                merge(simd, from, to, own, radix);
                (from, to, weights, done) = (to, from, later, done * radix);
            }
            if self.radices.len() % 2 == 1 {
                to.copy_from_slice(from);
            }
        });
    }
}

/// Makes each `radix` interleaved transforms into one. Bin `k` of transform `t` of `count` lies at `k * count + t`.
#[inline(always)]
fn merge<S: Simd>(simd: S, from: &[Lanes], to: &mut [Lanes], weights: &[Complex32], radix: usize) {
    let count = from.len() * radix / weights.len();
    let inputs = from.chunks_exact(count * radix).cycle();
    for ((outputs, inputs), weights) in to.chunks_exact_mut(count).zip(inputs).zip(weights.chunks_exact(radix)) {
        for (transform, out) in outputs.iter_mut().enumerate() {
            let mut products = Products::new(simd);
            for (part, &weight) in weights.iter().enumerate().skip(1) {
                products.push(Packed::splat(simd, weight), inputs[part * count + transform].load(simd));
            }
            out.store(inputs[transform].load(simd) + products.sum());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_sum_that_defines_it() {
        for len in [1, 2, 7, 12, 15, 105] {
            let input = Grid::random(len, 20, 1);
            let expected = Grid::from_fn(len, 20, |row, column| {
                let term = |at: usize| input.get(at, column) * phasor(-((at * row) as f64) / len as f64);
                (0..len).map(term).sum()
            });
            crate::simd::on_every_level(|| {
                let mut grid = input.clone();
                ColumnFft::new(len, -1.0).apply(&mut grid);
                assert!(grid.distance(&expected) < 1e-4, "{len}");
            });
        }
    }
}
