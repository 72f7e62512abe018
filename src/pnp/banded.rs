//! Hermitian banded systems, a different one in each SIMD lane.

use crate::simd::{Lanes, Packed, Products, Reals, Simd, SimdBase, f32x16, vectorized};

/// The factors `L D Lᴴ` of a banded matrix plus a real diagonal. Factoring costs `rows * band² / 2` products.
///
/// A banded matrix is a slice in which element `row * band + j` lies `j` places left of the diagonal.
#[derive(Clone)]
pub struct BandedSolver {
    band: usize,
    lower: Vec<Lanes>,
    inverse_pivots: Vec<Reals>,
    /// The band of the inverse, for the last rows worked on.
    inverse: Vec<Lanes>,
    scratch: Vec<Lanes>,
}

impl BandedSolver {
    pub fn new(rows: usize, max_band: usize) -> Self {
        Self {
            band: max_band,
            lower: vec![Lanes::default(); rows * max_band],
            inverse_pivots: vec![Reals::default(); rows],
            inverse: vec![Lanes::default(); max_band.next_power_of_two() * max_band],
            scratch: vec![Lanes::default(); max_band],
        }
    }

    pub fn factor(&mut self, matrix: &[Lanes], band: usize, diagonal: &[f32]) {
        self.band = band;
        vectorized!(simd => self.factor_kernel(simd, matrix, diagonal));
    }

    /// The same for a full Toeplitz matrix, from its first column, which is used up. Schur's algorithm takes `rows²`
    /// products.
    pub fn factor_toeplitz(&mut self, column: &mut [Lanes], diagonal: f32) {
        self.band = column.len();
        vectorized!(simd => self.schur_kernel(simd, column, diagonal));
    }

    /// Replaces the right-hand side with the solution.
    pub fn solve(&self, values: &mut [Lanes]) {
        vectorized!(simd => self.solve_kernel(simd, values));
    }

    /// Hands over the inverse's diagonal, from the last row back to `first_row`.
    pub fn visit_inverse_diagonal(&mut self, first_row: usize, visit: impl FnMut(usize, &Reals)) {
        vectorized!(simd => self.inverse_kernel(simd, first_row, visit));
    }

    #[inline(always)]
    fn factor_kernel<S: Simd>(&mut self, simd: S, matrix: &[Lanes], diagonal: &[f32]) {
        let band = self.band;
        for (row, (entries, &added)) in matrix.chunks_exact(band).zip(diagonal).enumerate() {
            let reach = band.min(row + 1);
            let (above, current) = self.lower.split_at_mut(row * band);
            // This row of `L D`.
            let scaled = &mut self.scratch[..reach];
            let whole = entries[0].re.load(simd) + added;
            let mut pivot = whole;
            for j in (1..reach).rev() {
                let mut known = Products::new(simd);
                for (earlier, own) in above[(row - j) * band + 1..].iter().zip(&scaled[j + 1..]).rev() {
                    known.push(earlier.load(simd), own.load(simd));
                }
                let entry = entries[j].load(simd) - known.conjugate_sum();
                let inverse_pivot = self.inverse_pivots[row - j].load(simd);
                scaled[j].store(entry);
                current[j].store(entry.scale(inverse_pivot));
                pivot -= entry.norm_sqr() * inverse_pivot;
            }
            // Rounding can push a nearly singular pivot through zero, and idle lanes hold nothing at all.
            let pivot = pivot.max(whole * 1e-7).max(1e-30);
            self.inverse_pivots[row].store(f32x16::splat(simd, 1.0) / pivot);
        }
    }

    #[inline(always)]
    fn schur_kernel<S: Simd>(&mut self, simd: S, leading: &mut [Lanes], diagonal: f32) {
        let (rows, whole) = (leading.len(), leading[0].re.load(simd) + diagonal);
        leading[0].store(whole.into());
        let trailing = &mut self.scratch[..rows];
        trailing.copy_from_slice(leading);
        // `leading` is one column of `L D` after the other, from the diagonal down.
        for column in 0..rows {
            let inverse_pivot = 1.0 / leading[0].re.load(simd).max(whole * 1e-7).max(1e-30);
            self.inverse_pivots[column].store(inverse_pivot);
            let reflection = trailing[(column + 1).min(rows - 1)].load(simd) * inverse_pivot;
            for (below, entry) in leading[..rows - column].iter_mut().enumerate() {
                let own = entry.load(simd);
                self.lower[(column + below) * rows + below].store(own * inverse_pivot);
                if let Some(other) = trailing.get_mut(column + 1 + below) {
                    entry.store(own - other.load(simd) * reflection.conj());
                    other.store(other.load(simd) - own * reflection);
                }
            }
        }
    }

    #[inline(always)]
    fn solve_kernel<S: Simd>(&self, simd: S, values: &mut [Lanes]) {
        let (band, rows) = (self.band, values.len());
        for row in 0..rows {
            let mut known = Products::new(simd);
            for j in (1..band.min(row + 1)).rev() {
                known.push(self.lower[row * band + j].load(simd), values[row - j].load(simd));
            }
            let value = values[row].load(simd) - known.sum();
            values[row].store(value);
        }
        for row in (0..rows).rev() {
            let mut known = Products::new(simd);
            for j in (1..band.min(rows - row)).rev() {
                known.push(self.lower[(row + j) * band + j].load(simd), values[row + j].load(simd));
            }
            let value = values[row].load(simd).scale(self.inverse_pivots[row].load(simd)) - known.conjugate_sum();
            values[row].store(value);
        }
    }

    /// Takahashi's recursion: the inverse's band follows from the factors alone, last row first.
    #[inline(always)]
    fn inverse_kernel<S: Simd>(&mut self, simd: S, first_row: usize, mut visit: impl FnMut(usize, &Reals)) {
        let (band, rows) = (self.band, self.inverse_pivots.len());
        let ring_mask = band.next_power_of_two() - 1;
        let start_of = |row: usize| (row & ring_mask) * band;
        for row in (first_row..rows).rev() {
            let reach = band.min(rows - row);
            let column = &mut self.scratch[..reach];
            for (j, entry) in column.iter_mut().enumerate().skip(1) {
                *entry = self.lower[(row + j) * band + j];
            }
            let mut diagonal = self.inverse_pivots[row].load(simd);
            for j in 1..reach {
                let (mut left, mut below) = (Products::new(simd), Products::new(simd));
                let own = start_of(row + j);
                for (known, factor) in self.inverse[own..own + j].iter().zip(column[1..=j].iter().rev()) {
                    left.push(known.load(simd), factor.load(simd));
                }
                for (k, factor) in column.iter().enumerate().skip(j + 1) {
                    below.push(self.inverse[start_of(row + k) + k - j].load(simd), factor.load(simd));
                }
                let (negated, factor) = (left.sum() + below.conjugate_sum(), column[j].load(simd));
                self.inverse[own + j].store(negated.scale(-1.0));
                diagonal += factor.re * negated.re + factor.im * negated.im;
            }
            self.inverse[start_of(row)].store(Packed { re: diagonal, im: f32x16::splat(simd, 0.0) });
            visit(row, &self.inverse[start_of(row)].re);
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use num_complex::Complex32;

    use super::*;
    use crate::math::{gaussian, seeded};
    use crate::simd::on_every_level;

    #[test]
    fn solution_and_inverse_diagonal_match_a_dense_inverse() {
        for (rows, band) in [(1, 1), (7, 1), (3, 5), (20, 5), (20, 20), (90, 12), (70, 64)] {
            let mut random = seeded(1, 0);
            let channel = DMatrix::from_fn(rows + band, rows, |seen, sent| {
                gaussian(&mut random, f32::from((sent..sent + band).contains(&seen)) / band as f32)
            });
            let gram = channel.adjoint() * &channel;
            let added: Vec<f32> = (0..rows).map(|row| 0.05 + 0.01 * row as f32).collect();
            let dense = &gram + DMatrix::from_diagonal(&DVector::from_fn(rows, |row, _| Complex32::from(added[row])));
            let inverse = dense.try_inverse().unwrap();
            let right = DVector::from_fn(rows, |_, _| gaussian(&mut random, 1.0));
            let expected = &inverse * &right;
            on_every_level(|| {
                let (mut matrix, mut values) = (vec![Lanes::default(); rows * band], vec![Lanes::default(); rows]);
                for row in 0..rows {
                    values[row].set(0, right[row]);
                    (0..band.min(row + 1)).for_each(|j| matrix[row * band + j].set(0, gram[(row, row - j)]));
                }
                let (mut solver, mut diagonal) = (BandedSolver::new(rows, band), vec![0.0; rows]);
                solver.factor(&matrix, band, &added);
                solver.solve(&mut values);
                solver.visit_inverse_diagonal(0, |row, inverse| diagonal[row] = inverse.0[0]);
                for row in 0..rows {
                    assert!((values[row].get(0) - expected[row]).norm() < 1e-3, "{rows} rows, band {band}");
                    assert!((diagonal[row] / inverse[(row, row)].re - 1.0).abs() < 1e-3, "{rows} rows, band {band}");
                }
            });
        }
    }
}
