//! Describing an estimated channel in physical units.

use super::report::{MAX_PATHS, Picture, Quality, StrongPath};
use crate::Profile;
use crate::math::{dot, to_db};
use crate::pnp::lattice::Lattice;
use crate::waveform::{Grid, RowTransform};

/// Weaker peaks, as a share of the strongest, may be its side lobes.
const WEAKEST_PATH: f32 = 0.01;

pub struct ChannelMeter {
    lattice: Lattice,
    symbol_us: f32,
    bin_hz: f32,
    to_spectrum: RowTransform,
    spectrum: Grid,
    /// From gains to the taps' rate of change, in Doppler bins.
    to_rates: RowTransform,
    rates: Grid,
    powers: Vec<f32>,
    centre_bins: f32,
}

impl ChannelMeter {
    pub fn new(profile: &Profile, lattice: &Lattice) -> Self {
        let blocks = lattice.geometry.doppler_bins;
        let window = |block: usize| {
            (std::f32::consts::PI * (block as f32 + 0.5) / blocks as f32).sin() * std::f32::consts::FRAC_PI_2
        };
        Self {
            lattice: *lattice,
            symbol_us: (1e6 / profile.symbol_rate_hz()) as f32,
            bin_hz: profile.doppler_bin_hz() as f32,
            to_spectrum: RowTransform::new(blocks, lattice.columns(), |block, column| {
                lattice.atom(column, block).conj() * window(block) / blocks as f32
            }),
            spectrum: lattice.new_gains(),
            to_rates: RowTransform::new(lattice.columns(), blocks, |column, block| {
                lattice.atom(column, block) * lattice.doppler_bins(column) as f32
            }),
            rates: lattice.new_snapshots(),
            powers: vec![0.0; lattice.geometry.taps() * lattice.columns()],
            centre_bins: 0.0,
        }
    }

    /// Fills in the spreads and the paths, and adds the mean Doppler shift to the carrier offset.
    pub fn measure(&mut self, gains: &Grid, snapshots: &Grid, centre_bins: i32, quality: &mut Quality) {
        let (blocks, columns) = (snapshots.columns(), self.lattice.columns());
        let (mut total, mut delays, mut squares) = (1e-20, 0.0, 0.0);
        for tap in 0..snapshots.rows() {
            let (power, delay) = (snapshots.energy(tap..tap + 1), tap as f32);
            (total, delays, squares) = (total + power, delays + power * delay, squares + power * delay * delay);
        }
        self.to_rates.apply(gains, &mut self.rates);
        let [rates, taps] = [&self.rates, snapshots].map(|grid| bytemuck::cast_slice::<_, f32>(grid.cells()));
        let (mean_delay, mean_bins) = (delays / total, dot(rates, taps) / total);
        let deviation = |mean_square: f32, mean: f32| (mean_square - mean * mean).max(0.0).sqrt();
        self.centre_bins = centre_bins as f32;
        quality.delay_spread_us = deviation(squares / total, mean_delay) * self.symbol_us;
        quality.doppler_spread_hz = deviation(self.rates.energy(0..snapshots.rows()) / total, mean_bins) * self.bin_hz;
        quality.carrier_offset_hz += (self.centre_bins + mean_bins) * self.bin_hz;

        self.to_spectrum.apply(snapshots, &mut self.spectrum);
        for (tap, powers) in self.powers.chunks_mut(columns).enumerate() {
            powers
                .iter_mut()
                .enumerate()
                .for_each(|(column, power)| *power = self.spectrum.get(tap, column).norm_sqr() * blocks as f32 / total);
        }
        let floor = WEAKEST_PATH * self.powers.iter().copied().fold(0.0, f32::max);
        quality.paths.clear();
        for (cell, &power) in self.powers.iter().enumerate().filter(|&(_, &power)| power > floor) {
            let (tap, column) = (cell / columns, cell % columns);
            let neighbours = &self.powers[tap * columns..][column.saturating_sub(1)..(column + 2).min(columns)];
            if neighbours.iter().all(|&neighbour| neighbour <= power) {
                let power_db = to_db(power.into()) as f32;
                let path = StrongPath {
                    delay_us: (tap as f32 - mean_delay) * self.symbol_us,
                    doppler_hz: self.doppler_hz(column),
                    power_db,
                };
                quality.paths.insert(quality.paths.partition_point(|stronger| stronger.power_db >= power_db), path);
                quality.paths.truncate(MAX_PATHS);
            }
        }
    }

    fn doppler_hz(&self, column: usize) -> f32 {
        (self.lattice.doppler_bins(column) as f32 + self.centre_bins) * self.bin_hz
    }

    /// The channel that was measured last, with some of these symbols.
    pub fn picture(&self, symbols: &Grid) -> Picture {
        const SYMBOLS: usize = 600;
        Picture {
            powers: self.powers.clone(),
            columns: self.lattice.columns(),
            delay_step_us: self.symbol_us,
            first_doppler_hz: self.doppler_hz(0),
            doppler_step_hz: self.lattice.step_bins as f32 * self.bin_hz,
            symbols: symbols.values().take(SYMBOLS).collect(),
        }
    }
}
