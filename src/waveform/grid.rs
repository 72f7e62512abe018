//! A complex matrix laid out for SIMD.

use std::ops::Range;

use num_complex::Complex32;

use crate::Result;
use crate::error::require;
use crate::simd::{LANES, Lanes};

/// A complex matrix. Rows are delays; columns are Doppler bins or, in the time domain, blocks.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    rows: usize,
    columns: usize,
    /// Columns lie across SIMD lanes, in groups of [`LANES`]; the lanes past the last column hold zero.
    cells: Vec<Lanes>,
}

impl Grid {
    /// Zeros.
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { rows, columns, cells: vec![Lanes::default(); rows * columns.div_ceil(LANES)] }
    }

    /// Takes each cell from its row and column.
    pub fn from_fn(rows: usize, columns: usize, mut cell: impl FnMut(usize, usize) -> Complex32) -> Self {
        let mut grid = Self::new(rows, columns);
        for row in 0..rows {
            for column in 0..columns {
                grid.set(row, column, cell(row, column));
            }
        }
        grid
    }

    /// Its height.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Its width.
    pub fn columns(&self) -> usize {
        self.columns
    }

    pub(crate) fn groups(&self) -> usize {
        self.columns.div_ceil(LANES)
    }

    /// How many lanes of a group are columns.
    pub(crate) fn lanes_in(&self, group: usize) -> usize {
        (self.columns - group * LANES).min(LANES)
    }

    /// One cell, which must lie inside the grid.
    #[inline(always)]
    pub fn get(&self, row: usize, column: usize) -> Complex32 {
        self.cells[column / LANES * self.rows + row].get(column % LANES)
    }

    /// Changes one cell, which must lie inside the grid.
    #[inline(always)]
    pub fn set(&mut self, row: usize, column: usize, value: Complex32) {
        self.cells[column / LANES * self.rows + row].set(column % LANES, value);
    }

    /// Every row of one group of columns.
    #[inline(always)]
    pub(crate) fn group(&self, group: usize) -> &[Lanes] {
        &self.cells[group * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub(crate) fn group_mut(&mut self, group: usize) -> &mut [Lanes] {
        &mut self.cells[group * self.rows..][..self.rows]
    }

    /// Every row of the first group, then of the next.
    #[inline(always)]
    pub(crate) fn cells(&self) -> &[Lanes] {
        &self.cells
    }

    #[inline(always)]
    pub(crate) fn cells_mut(&mut self) -> &mut [Lanes] {
        &mut self.cells
    }

    /// Every value, row by row.
    pub fn values(&self) -> impl Iterator<Item = Complex32> + '_ {
        (0..self.rows).flat_map(move |row| (0..self.columns).map(move |column| self.get(row, column)))
    }

    /// Refuses a user's grid that is not shaped as `usual` is, or not finite.
    pub(crate) fn require_shape(&self, what: &str, usual: &Grid) -> Result<()> {
        let [given, needed] = [self, usual].map(|grid| (grid.rows, grid.columns));
        require!(given == needed, "{what} have {given:?} rows and columns, where the profile has {needed:?}");
        require!(self.energy(0..self.rows).is_finite(), "{what} hold a value that is not finite");
        Ok(())
    }

    pub(crate) fn clear(&mut self) {
        self.cells.fill(Lanes::default());
    }

    /// Copies some rows of another grid to this one, from `first_row` on.
    pub(crate) fn paste(&mut self, first_row: usize, source: &Grid, rows: Range<usize>) {
        for group in 0..self.groups() {
            self.group_mut(group)[first_row..][..rows.len()].copy_from_slice(&source.group(group)[rows.clone()]);
        }
    }

    /// Fills this grid with the rows of another, from `first_row` on.
    pub(crate) fn copy_rows(&mut self, source: &Grid, first_row: usize) {
        self.paste(0, source, first_row..first_row + self.rows);
    }

    /// Makes this grid the rows of another from `first_row` on, with zeros around them.
    pub(crate) fn embed(&mut self, source: &Grid, first_row: usize) {
        self.clear();
        self.paste(first_row, source, 0..source.rows);
    }

    /// The sum of squared magnitudes in some rows.
    #[inline(always)]
    pub(crate) fn energy(&self, rows: Range<usize>) -> f32 {
        // Regrouping the real numbers in pairs does not change the sum of their squares.
        (0..self.groups())
            .map(|group| crate::math::energy(bytemuck::cast_slice(&self.group(group)[rows.clone()])))
            .sum()
    }
}

#[cfg(test)]
impl Grid {
    pub(crate) fn random(rows: usize, columns: usize, seed: u64) -> Self {
        let mut random = crate::math::seeded(seed, 0);
        Self::from_fn(rows, columns, |_, _| crate::math::gaussian(&mut random, 1.0))
    }

    /// The largest difference between two grids.
    pub(crate) fn distance(&self, other: &Grid) -> f32 {
        self.values().zip(other.values()).map(|(a, b)| (a - b).norm()).max_by(f32::total_cmp).unwrap_or(0.0)
    }
}
