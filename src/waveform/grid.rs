//! A complex matrix laid out for SIMD.

use std::ops::Range;

use num_complex::Complex32;

use crate::simd::{LANES, Lanes};

/// Rows are delays. Columns are Doppler bins or, in the time domain, blocks.
///
/// Columns lie across SIMD lanes, in groups of [`LANES`]; the lanes past the last column hold zero.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    rows: usize,
    columns: usize,
    cells: Vec<Lanes>,
}

impl Grid {
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { rows, columns, cells: vec![Lanes::default(); rows * columns.div_ceil(LANES)] }
    }

    pub fn from_fn(rows: usize, columns: usize, mut cell: impl FnMut(usize, usize) -> Complex32) -> Self {
        let mut grid = Self::new(rows, columns);
        for row in 0..rows {
            for column in 0..columns {
                grid.set(row, column, cell(row, column));
            }
        }
        grid
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn groups(&self) -> usize {
        self.columns.div_ceil(LANES)
    }

    /// How many lanes of a group are columns.
    pub fn lanes_in(&self, group: usize) -> usize {
        (self.columns - group * LANES).min(LANES)
    }

    #[inline(always)]
    pub fn get(&self, row: usize, column: usize) -> Complex32 {
        self.cells[column / LANES * self.rows + row].get(column % LANES)
    }

    #[inline(always)]
    pub fn set(&mut self, row: usize, column: usize, value: Complex32) {
        self.cells[column / LANES * self.rows + row].set(column % LANES, value);
    }

    /// Every row of one group of columns.
    #[inline(always)]
    pub fn group(&self, group: usize) -> &[Lanes] {
        &self.cells[group * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub fn group_mut(&mut self, group: usize) -> &mut [Lanes] {
        &mut self.cells[group * self.rows..][..self.rows]
    }

    /// Every row of the first group, then of the next.
    #[inline(always)]
    pub fn cells(&self) -> &[Lanes] {
        &self.cells
    }

    #[inline(always)]
    pub fn cells_mut(&mut self) -> &mut [Lanes] {
        &mut self.cells
    }

    /// Every value, row by row.
    pub fn values(&self) -> impl Iterator<Item = Complex32> + '_ {
        (0..self.rows).flat_map(move |row| (0..self.columns).map(move |column| self.get(row, column)))
    }

    pub fn clear(&mut self) {
        self.cells.fill(Lanes::default());
    }

    /// Copies some rows of another grid to this one, from `first_row` on.
    pub fn paste(&mut self, first_row: usize, source: &Grid, rows: Range<usize>) {
        for group in 0..self.groups() {
            self.group_mut(group)[first_row..][..rows.len()].copy_from_slice(&source.group(group)[rows.clone()]);
        }
    }

    /// Fills this grid with the rows of another, from `first_row` on.
    pub fn copy_rows(&mut self, source: &Grid, first_row: usize) {
        self.paste(0, source, first_row..first_row + self.rows);
    }

    /// Makes this grid the rows of another from `first_row` on, with zeros around them.
    pub fn embed(&mut self, source: &Grid, first_row: usize) {
        self.clear();
        self.paste(first_row, source, 0..source.rows);
    }

    /// The sum of squared magnitudes in some rows.
    #[inline(always)]
    pub fn energy(&self, rows: Range<usize>) -> f32 {
        // Regrouping the real numbers in pairs does not change the sum of their squares.
        (0..self.groups())
            .map(|group| crate::math::energy(bytemuck::cast_slice(&self.group(group)[rows.clone()])))
            .sum()
    }
}

#[cfg(test)]
impl Grid {
    pub fn random(rows: usize, columns: usize, seed: u64) -> Self {
        let mut random = crate::math::seeded(seed, 0);
        Self::from_fn(rows, columns, |_, _| crate::math::gaussian(&mut random, 1.0))
    }

    /// The largest difference between two grids.
    pub fn distance(&self, other: &Grid) -> f32 {
        self.values().zip(other.values()).map(|(a, b)| (a - b).norm()).max_by(f32::total_cmp).unwrap_or(0.0)
    }
}
