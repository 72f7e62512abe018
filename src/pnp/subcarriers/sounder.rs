//! A first look at a frame's channel and noise, from its pilots alone.

use std::f64::consts::PI;

use num_complex::Complex32;

use super::CellLattice;
use crate::simd::{Products, vectorized};
use crate::waveform::{CellMap, Grid, Multicarrier, RowTransform};

/// The quietest third of the delays lies this far under the noise, by chance alone.
const QUIET_BIAS: f32 = 1.4;
/// A delay must stand this far over the noise to count as a path.
const PATH_MARGIN: f32 = 1.8;

/// The windows make so many cells of the spectrum out of one sample of noise.
const WINDOW_SPREAD: f32 = 2.0;
/// A path at the edge of what the pilots follow has its image just past the other edge.
const IMAGE_MARGIN_BINS: f64 = 0.5;

pub struct PilotSounder {
    /// For each delay: what to multiply each pilot by. A sine window along both axes keeps the side lobes down.
    weights: Vec<Grid>,
    to_dopplers: RowTransform,
    snapshots: Grid,
    spectrum: Grid,
    /// What unit noise on the cells leaves at each delay.
    noise_gain: f32,
    powers: Vec<f32>,
    sorted: Vec<f32>,
}

impl PilotSounder {
    /// Measures so many delays, in samples from the window's start.
    pub fn new(format: &Multicarrier, first_delay: f64, step: f64, delays: usize) -> Self {
        let (lattice, map) = (CellLattice::new(format), CellMap::new(format));
        let window = |index: usize, count: usize| (PI * (index as f64 + 0.5) / count as f64).sin() as f32;
        let at_delay = |delay: usize| {
            Grid::from_fn(map.pilots.rows(), format.blocks, |row, block| {
                let subcarrier = map.pilots.subcarrier(row, block);
                let taper = window(subcarrier, format.subcarriers) * window(block, format.blocks);
                lattice.delay_atom(first_delay + delay as f64 * step, subcarrier).conj()
                    / map.pilot_symbols.get(row, block)
                    * taper
            })
        };
        let (weights, reach): (Vec<_>, _) =
            ((0..delays).map(at_delay).collect(), (lattice.followed_bins - IMAGE_MARGIN_BINS).floor().max(1.0));
        let columns = 2 * reach as usize + 1;
        Self {
            to_dopplers: RowTransform::new(format.blocks, columns, |block, column| {
                lattice.doppler_atom(column as f64 - reach, block).conj()
            }),
            snapshots: Grid::new(delays, format.blocks),
            spectrum: Grid::new(delays, columns),
            noise_gain: weights[0].dot(&weights[0]) * columns as f32,
            weights,
            powers: vec![0.0; delays],
            sorted: vec![0.0; delays],
        }
    }

    /// The variance of the noise on each cell. Above about 25 dB it shows the side lobes instead.
    pub fn noise_variance(&mut self, pilots: &Grid) -> f32 {
        vectorized!(simd => for (delay, weights) in self.weights.iter().enumerate() {
            for group in 0..pilots.groups() {
                let mut products = Products::new(simd);
                for (weight, pilot) in weights.group(group).iter().zip(pilots.group(group)) {
                    products.push(weight.load(simd), pilot.load(simd));
                }
                self.snapshots.group_mut(group)[delay].store(products.sum());
            }
        });
        self.to_dopplers.apply(&self.snapshots, &mut self.spectrum);
        vectorized!(_ => for (delay, power) in self.powers.iter_mut().enumerate() {
            *power = self.spectrum.energy(delay..delay + 1) / self.noise_gain;
        });
        self.sorted.copy_from_slice(&self.powers);
        self.sorted.sort_unstable_by(f32::total_cmp);
        QUIET_BIAS * crate::math::mean(&self.sorted[..self.sorted.len() / 3])
    }

    /// After both have measured the noise: the energies of this sounder's and another's, the sum of their products, and
    /// how many unrelated samples those hold. They are taken at the delays that are quietest for the two together.
    pub fn compare_noise(&self, other: &Self) -> ([f32; 2], Complex32, f32) {
        let (both, count) = (|delay: usize| self.powers[delay] + other.powers[delay], self.powers.len());
        let quiet =
            (0..count).filter(|&delay| 2 * (0..count).filter(|&rival| both(rival) < both(delay)).count() < count);
        let (mut energies, mut cross, mut cells) = ([0.0; 2], Complex32::ZERO, 0);
        for rows in quiet.map(|delay| delay..delay + 1) {
            energies =
                [energies[0] + self.spectrum.energy(rows.clone()), energies[1] + other.spectrum.energy(rows.clone())];
            (cross, cells) =
                (cross + self.spectrum.inner_product(&other.spectrum, rows), cells + self.spectrum.columns());
        }
        (energies, cross, cells as f32 / WINDOW_SPREAD)
    }

    /// Each delay's share of the power that stands out of the noise.
    pub fn delay_profile(&mut self, pilots: &Grid) -> &[f32] {
        let floor = PATH_MARGIN * self.noise_variance(pilots);
        let total = self.powers.iter().sum::<f32>() + f32::MIN_POSITIVE;
        self.powers.iter_mut().for_each(|power| *power = (*power - floor).max(0.0) / total);
        &self.powers
    }
}
