//! The first stage: from a captured frame to its subcarriers, with its level and its noise.
//!
//! Both least-squares steps are solved between frequency and time, where the channel is nearly diagonal. The
//! observation is kept in that form, after the Wigner transform and before the SFFT (4).

use super::spoilage::mark_removed;
use crate::frontend::{Arrival, Capture};
use crate::math::phasor;
use crate::pnp::subcarriers::{CellLattice, PilotSounder};
use crate::simd::vectorized;
use crate::waveform::{BlockTransform, CellMap, Cells, ColumnFft, Grid, Multicarrier, RowTransform, update};

/// The filters leave about this much of a frame's power as error, even with no noise at all.
pub const NOISE_FLOOR: f32 = 1e-5;
/// A frame whose pilots show more noise than this is taken to have so much: it is beyond any header anyway.
pub const MAX_NOISE: f32 = 0.9;

#[derive(Clone, Debug)]
pub struct Observation {
    pub arrival: Arrival,
    pub format: Multicarrier,
    /// At unit mean power.
    pub cells: Grid,
    /// The variance that blanks and cuts have left on each, as a real part.
    pub extra: Grid,
    /// The power on the subcarriers, as it came.
    pub level: f32,
    pub noise_variance: f32,
}

impl Observation {
    pub fn new(format: &Multicarrier) -> Self {
        Self {
            arrival: Arrival::default(),
            format: format.clone(),
            cells: format.new_cells(),
            extra: format.new_cells(),
            level: 0.0,
            noise_variance: 1.0,
        }
    }

    pub fn delay_doppler(&self) -> Grid {
        let (rows, mut grid) = (self.cells.rows(), self.cells.clone());
        RowTransform::fourier(grid.columns(), -1.0, (rows as f32).sqrt().recip()).apply(&self.cells, &mut grid);
        ColumnFft::new(rows, 1.0).apply(&mut grid);
        grid
    }

    pub fn pilot_response(&self) -> (Vec<Grid>, f32) {
        let (map, mut matched) = (CellMap::new(&self.format), self.format.new_cells());
        map.pilots.scatter(&map.pilot_symbols, 0, &mut matched);
        let energy = matched.dot(&matched);
        let scale = (matched.rows() * matched.columns()) as f32 / energy;
        update!(matched, [&self.cells], |pilot, [cell]| cell * pilot.conj() * scale);
        (vec![CellLattice::new(&self.format).spectrum_of(&matched)], self.noise_variance / energy)
    }

    pub fn delays_us(&self) -> Vec<f64> {
        let lattice = CellLattice::new(&self.format);
        (0..lattice.rows).map(|row| lattice.delay_samples(row) * 1e6 / self.format.sample_rate_hz()).collect()
    }

    pub fn doppler_hz(&self) -> Vec<f64> {
        let lattice = CellLattice::new(&self.format);
        (0..lattice.columns).map(|column| lattice.doppler_bins(column) * self.format.doppler_bin_hz()).collect()
    }
}

pub struct Sfft {
    transform: BlockTransform,
    /// For each block: the phase on its first subcarrier, and the step to the next, that put its timing right.
    ramps: Grid,
    pilot_cells: Cells,
    pilots: Grid,
    sounder: PilotSounder,
}

impl Sfft {
    pub fn new(format: &Multicarrier) -> Self {
        let (lattice, pilot_cells) = (CellLattice::new(format), CellMap::new(format).pilots);
        Self {
            transform: BlockTransform::new(format),
            ramps: Grid::new(2, format.blocks),
            pilots: pilot_cells.new_grid(),
            pilot_cells,
            sounder: PilotSounder::new(
                format,
                lattice.delay_samples(0),
                2.0 * lattice.delay_step_samples(),
                lattice.rows / 2,
            ),
        }
    }

    /// Returns false if the capture holds nothing.
    pub fn observe(&mut self, capture: &Capture, observation: &mut Observation) -> bool {
        let Observation { format, cells, extra, .. } = observation;
        let (size, block_len) =
            (format.fft_size as f64, format.block_len() as f64 / (1.0 + 1e-6 * capture.arrival.clock_offset_ppm));
        for block in 0..format.blocks {
            // The clocks slip by whole samples, which the window follows, and by a fraction, which is a phase ramp.
            let start = format.prefix as f64 + block as f64 * block_len;
            self.transform.wigner(&capture.symbols[start.round() as usize..], block, cells);
            let turns = (start - start.round()) / size;
            self.ramps.set(0, block, phasor(turns * format.frequency_of(0) as f64));
            self.ramps.set(1, block, phasor(turns));
        }
        let removed = &capture.arrival.removed;
        let kept = ((1.0 - removed.blanked_share) * (1.0 - removed.excised_share)).max(0.1);
        let power = cells.dot(cells) / (cells.rows() * cells.columns()) as f32 / kept;
        mark_removed(capture, format, cells, extra);
        if !power.is_normal() {
            return false;
        }
        vectorized!(simd => for group in 0..cells.groups() {
            let (mut phase, step) = (self.ramps.group(group)[0].load(simd).scale(power.sqrt().recip()), self.ramps.group(group)[1].load(simd));
            for row in cells.group_mut(group) {
                row.store(row.load(simd) * phase);
                phase = phase * step;
            }
        });
        self.pilot_cells.gather(cells, &mut self.pilots);
        observation.level = power * (format.subcarriers as f64 / (size * size)) as f32;
        observation.noise_variance = self.sounder.noise_variance(&self.pilots).clamp(NOISE_FLOOR, MAX_NOISE);
        observation.arrival = capture.arrival;
        true
    }
}
