//! From a frame's data cells to its whole delay-Doppler grid `x_DD`, with the pilot between its guards.

use crate::Profile;
use crate::waveform::{Geometry, Grid};

pub struct PilotInserter {
    geometry: Geometry,
    grids: usize,
    pilot: Grid,
}

impl PilotInserter {
    pub fn new(profile: &Profile) -> Self {
        Self { geometry: profile.geometry(), grids: profile.grids_per_frame(), pilot: profile.geometry().pilot() }
    }

    /// A frame's grids, one below the other.
    pub fn new_output(&self) -> Grid {
        Grid::new(self.grids * self.geometry.delay_bins, self.geometry.doppler_bins)
    }

    pub fn insert(&self, cells: &Grid, grids: &mut Grid) {
        grids.clear();
        let mut next_row = 0;
        for top in (0..grids.rows()).step_by(self.geometry.delay_bins) {
            for rows in self.geometry.data_rows() {
                grids.paste(top + rows.start, cells, next_row..next_row + rows.len());
                next_row += rows.len();
            }
            grids.paste(top + self.geometry.first_pilot_row(), &self.pilot, 0..self.pilot.rows());
        }
    }
}
