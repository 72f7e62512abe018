//! A Fourier transform along the rows of a grid, in two steps.
//!
//! Every `radix`-th input makes a shorter transform that repeats within sixteen outputs, and so serves each group of
//! columns. At 40 columns that is 55 products a row, where the matrix has 120.

use super::Grid;
use crate::math::phasor;
use crate::simd::{LANES, Lanes, Packed, Products, vectorized};

pub struct RowFft {
    /// Of the shorter transforms: a row for each input, repeated across the lanes.
    short: Grid,
    /// A row for each of them.
    twiddles: Grid,
    parts: Vec<Lanes>,
}

impl RowFft {
    /// The unitary transform, times `scale`. `sign` is that of the exponent.
    pub fn new(len: usize, sign: f64, scale: f32) -> Self {
        let period = LANES.min(1 << len.trailing_zeros());
        let weight = |from: usize, to: usize, len: usize| phasor(sign * (from * to) as f64 / len as f64);
        Self {
            short: Grid::from_fn(period, LANES, |from, to| weight(from, to, period)),
            twiddles: Grid::from_fn(len / period, len, |from, to| {
                weight(from, to, len) * (scale / (len as f32).sqrt())
            }),
            parts: vec![Lanes::default(); len / period],
        }
    }

    /// Transforms as many rows as `output` has.
    pub fn apply(&mut self, input: &Grid, output: &mut Grid) {
        let (radix, cells, rows) = (self.parts.len(), input.cells(), input.rows());
        vectorized!(simd => for row in 0..output.rows() {
            for (first, part) in self.parts.iter_mut().enumerate() {
                let mut products = Products::new(simd);
                for (step, weight) in self.short.cells().iter().enumerate() {
                    let column = first + step * radix;
                    let value = cells[column / LANES * rows + row].get(column % LANES);
                    products.push(Packed::splat(simd, value), weight.load(simd));
                }
                part.store(products.sum());
            }
            for group in 0..output.groups() {
                let mut products = Products::new(simd);
                for (part, twiddle) in self.parts.iter().zip(self.twiddles.group(group)) {
                    products.push(part.load(simd), twiddle.load(simd));
                }
                output.group_mut(group)[row].store(products.sum());
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::waveform::RowTransform;

    #[test]
    fn matches_the_matrix() {
        for len in [16, 17, 22, 40, 64] {
            let (input, mut expected) = (Grid::random(3, len, 1), Grid::new(3, len));
            RowTransform::fourier(len, -1.0, 0.5).apply(&input, &mut expected);
            crate::simd::on_every_level(|| {
                let mut output = Grid::random(3, len, 2);
                RowFft::new(len, -1.0, 0.5).apply(&input, &mut output);
                assert!(output.distance(&expected) < 1e-4, "{len}");
            });
        }
    }
}
