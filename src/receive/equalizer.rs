//! From a frame's symbols to its noise power, its channel and the detector's estimate of each data cell.

use std::ops::Range;

use num_complex::Complex32;

use super::ReceiverSettings;
use super::centre::CentreFinder;
use crate::Profile;
use crate::frontend::Mixer;
use crate::math::energy;
use crate::pnp::admm::Denoiser;
use crate::pnp::blocks::BlockChannel;
use crate::pnp::custom::CustomPrior;
use crate::pnp::detector::Detector;
use crate::pnp::estimator::{PnpEstimator, untrained_schedule};
use crate::pnp::lattice::{Lattice, TapSynthesis};
use crate::pnp::pilot_model::PilotModel;
use crate::simd::vectorized;
use crate::waveform::{Geometry, Grid};

/// The filters leave about this much of a frame's power as error, even with no noise at all.
const NOISE_FLOOR: f32 = 3e-6;
/// The estimate's own error acts as noise on the data: about a sixth more.
const ESTIMATION_LOSS: f32 = 1.15;

const MANY_TAPS: usize = 24;
/// Taps to each side that hold most of what the pulse spills.
const TAIL_TAPS: usize = 2;
/// The network needs some rows to work with.
const MIN_TAPS: usize = 4;

/// How hard to try. Most frames need no more than the quick pass.
#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// As `Quick`, but without the weakest echoes. Where the taps are many, that halves the work for a robust payload.
    Coarse,
    /// One iteration of the estimator, and only the taps that matter.
    Quick,
    Full,
}

pub struct Equalizer {
    geometry: Geometry,
    pub lattice: Lattice,
    pilots: PilotModel,
    wider_pilots: PilotModel,
    /// A whole frame's mean power over that of its grids.
    frame_power_ratio: f32,
    pub centres: CentreFinder,
    grids: usize,
    /// For ever more taps, and last for all of them.
    estimators: Vec<PnpEstimator>,
    /// For each grid.
    pub gains: Vec<Grid>,
    /// The estimated taps at the first grid's pilots.
    pub snapshots: Grid,
    synthesis: TapSynthesis,
    channel: BlockChannel,
    pub detector: Box<dyn Detector>,
    /// The frame at unit power, its grids one below the other.
    received: Grid,
    shifted: Vec<Complex32>,
    /// Each tap's power: by least squares with the noise taken off, and as estimated.
    measured_powers: Vec<f32>,
    tap_powers: Vec<f32>,
    centre_bins: i32,
    /// The frame's mean power as it came, and the share of that which is noise.
    pub level: f32,
    pub noise: f32,
    /// The noise that the detector was told of.
    detector_noise: f32,
}

impl Equalizer {
    pub fn new(profile: &Profile, settings: &ReceiverSettings) -> Self {
        let (geometry, grids) = (profile.geometry(), profile.grids_per_frame());
        let lattice = Lattice::half_bins(geometry, profile.doppler_reach_bins());
        let shifted = |grid: usize| {
            move |rows: Range<usize>| grid * geometry.block_len() + rows.start..grid * geometry.block_len() + rows.end
        };
        let segments: Vec<_> = (0..grids).flat_map(|grid| geometry.data_rows().map(shifted(grid))).collect();
        let channel = BlockChannel::new(&segments, geometry.doppler_bins, geometry.taps());
        let estimator = |lattice: Lattice| match &settings.channel_prior {
            Some(prior) => {
                PnpEstimator::new(&lattice, Box::new(CustomPrior::new(prior.clone(), &lattice)), untrained_schedule(2))
            }
            None => settings.estimator.build(&lattice, &settings.models),
        };
        Self {
            geometry,
            lattice,
            pilots: PilotModel::new(&lattice),
            wider_pilots: PilotModel::new(&Lattice { taps: lattice.taps + 2 * TAIL_TAPS, ..lattice }),
            frame_power_ratio: (profile.mean_symbol_power() * geometry.block_len() as f64 / geometry.delay_bins as f64)
                as f32,
            centres: CentreFinder::new(&lattice),
            grids,
            estimators: [4, 2, 1]
                .map(|share| geometry.taps().div_ceil(share))
                .into_iter()
                .filter(|&taps| taps >= MIN_TAPS.min(geometry.taps()))
                .map(|taps| estimator(Lattice { taps, ..lattice }))
                .collect(),
            gains: vec![lattice.new_gains(); grids],
            snapshots: lattice.new_snapshots(),
            synthesis: TapSynthesis::new(&lattice),
            detector: settings.detector.build(&channel),
            channel,
            received: Grid::new(grids * geometry.block_len(), geometry.doppler_bins),
            shifted: Vec::with_capacity(grids * geometry.grid_len()),
            measured_powers: vec![0.0; geometry.taps()],
            tap_powers: vec![0.0; geometry.taps()],
            centre_bins: 0,
            level: 0.0,
            noise: 1.0,
            detector_noise: 1.0,
        }
    }

    /// Takes a frame, and measures its level, its noise and its Doppler spectrum.
    pub fn load(&mut self, symbols: &[Complex32]) {
        self.level = (energy(symbols) / symbols.len() as f32).max(1e-30);
        self.arrange(symbols, 0);
        self.centres.clear();
        self.measure(true);
    }

    fn measure(&mut self, with_spectrum: bool) {
        self.measured_powers.fill(0.0);
        let (block_energy, mut total) = (self.pilots.block_energy(), 0.0);
        for grid in 0..self.grids {
            self.pilots.observe(&self.received, self.first_echo_row(grid));
            let (snapshots, noise) = self.pilots.fit_plainly();
            if with_spectrum {
                self.centres.add(snapshots, noise / block_energy);
            }
            add_tap_powers(snapshots, self.grids, &mut self.measured_powers);
            total += noise;
        }
        self.noise = (total / self.grids as f32).max(NOISE_FLOOR);
        self.measured_powers.iter_mut().for_each(|power| *power -= self.noise / block_energy);
    }

    /// Signal over noise, as the detector meets it.
    pub fn snr(&self) -> f32 {
        (1.0 - self.noise).max(1e-3) / self.noise
    }

    /// Whether the pilots are as strong as the frame's level implies. Other signals can leave their rows merely quiet.
    pub fn shows_pilots(&self) -> bool {
        self.measured_powers.iter().sum::<f32>() > 0.4 * (1.0 - self.noise)
    }

    /// The SNR to report. In a strong signal, much of what the pilots show as noise is the pulse's tails beyond the taps.
    pub fn snr_on_air(&mut self) -> f32 {
        const STRONG_SIGNAL_NOISE: f32 = 0.02;
        let (mut noise, grids) = (self.noise, self.grids);
        if noise < STRONG_SIGNAL_NOISE {
            let without_tails = |grid| {
                self.wider_pilots.observe(&self.received, self.first_echo_row(grid) - TAIL_TAPS);
                self.wider_pilots.fit_plainly().1 / grids as f32
            };
            let wider: f32 = (0..grids).map(without_tails).sum();
            // With strong paths at the ends of the taps, the wider fit runs into the data.
            if wider < 1.25 * noise {
                noise = wider.max(NOISE_FLOOR);
            }
        }
        self.frame_power_ratio * (1.0 - noise).max(1e-3) / noise
    }

    /// The efforts to try before the full one.
    pub fn short_cuts(&self) -> &'static [Effort] {
        if self.geometry.taps() > MANY_TAPS { &[Effort::Coarse, Effort::Quick] } else { &[Effort::Quick] }
    }

    /// The share of the frame's power that the last estimate leaves out.
    pub fn left_out(&self) -> f32 {
        self.detector_noise - ESTIMATION_LOSS * self.noise
    }

    fn first_echo_row(&self, grid: usize) -> usize {
        grid * self.geometry.block_len() + self.geometry.echo_rows().start
    }

    fn arrange(&mut self, symbols: &[Complex32], centre_bins: i32) {
        self.centre_bins = centre_bins;
        let symbols = if centre_bins == 0 {
            symbols
        } else {
            self.shifted.clear();
            self.shifted.extend_from_slice(symbols);
            Mixer::new(-f64::from(centre_bins) / self.geometry.grid_len() as f64).mix(&mut self.shifted);
            &self.shifted
        };
        let (block_len, blocks, scale) =
            (self.geometry.block_len(), self.geometry.doppler_bins, self.level.sqrt().recip());
        for (block, symbols) in symbols.chunks_exact(block_len).enumerate() {
            let (group, lane) = (block % blocks / crate::simd::LANES, block % blocks % crate::simd::LANES);
            let rows = &mut self.received.group_mut(group)[block / blocks * block_len..];
            rows.iter_mut().zip(symbols).for_each(|(row, symbol)| row.set(lane, symbol * scale));
        }
    }

    /// Centres the lattice so many bins from the carrier.
    pub fn recentre(&mut self, symbols: &[Complex32], centre_bins: i32) {
        if centre_bins != self.centre_bins {
            self.arrange(symbols, centre_bins);
            self.measure(false);
        }
    }

    /// The estimator with the fewest taps that leave no more than `tolerance` outside, and its first tap.
    fn narrowest(&self, tolerance: f32) -> (usize, usize) {
        let total: f32 = self.measured_powers.iter().sum();
        let fits = |(index, estimator): (usize, &PnpEstimator)| {
            let held = self
                .measured_powers
                .windows(estimator.gains().rows())
                .map(|window| window.iter().sum::<f32>())
                .enumerate();
            held.max_by(|a, b| a.1.total_cmp(&b.1))
                .filter(|(_, held)| total - held <= tolerance)
                .map(|(first_tap, _)| (index, first_tap))
        };
        self.estimators.iter().enumerate().find_map(fits).unwrap_or((self.estimators.len() - 1, 0))
    }

    /// Estimates the channel, and returns the iterations that took.
    pub fn estimate(&mut self, effort: Effort) -> usize {
        let is_full = effort == Effort::Full;
        // The share of the power that may be left out at each end of the taps.
        let tolerance = match effort {
            Effort::Coarse => (0.1 * self.noise).max(0.02),
            Effort::Quick => (0.1 * self.noise).max(1e-3),
            Effort::Full => 0.02 * self.noise,
        };
        let (index, first_tap) = if is_full { (self.estimators.len() - 1, 0) } else { self.narrowest(2.0 * tolerance) };
        self.tap_powers.fill(0.0);
        for grid in (0..self.grids).rev() {
            let (first_row, estimator) = (self.first_echo_row(grid) + first_tap, &mut self.estimators[index]);
            estimator.begin(&self.received, first_row, self.noise);
            if is_full {
                estimator.finish()
            } else {
                estimator.iterate()
            }
            self.gains[grid].embed(estimator.gains(), first_tap);
            self.snapshots.embed(estimator.snapshots(), first_tap);
            add_tap_powers(&self.snapshots, self.grids, &mut self.tap_powers);
        }
        // The detector's work grows with the square of the taps, so those at the ends that hardly matter are left out.
        let negligible = |powers: &mut dyn Iterator<Item = &f32>| {
            powers
                .scan(0.0, |sum, power| Some(std::mem::replace(sum, *sum + power) + power))
                .take_while(|&sum| sum < tolerance)
                .count()
        };
        let first = negligible(&mut self.tap_powers.iter()).min(self.geometry.taps() - 1);
        let delays = first..(self.geometry.taps() - negligible(&mut self.tap_powers.iter().rev())).max(first + 1);
        let powers = if is_full { &self.tap_powers } else { &self.measured_powers };
        let left_out: f32 = powers[..delays.start].iter().chain(&powers[delays.end..]).sum();
        self.detector_noise = ESTIMATION_LOSS * self.noise + left_out.max(0.0);
        for (grid, gains) in self.gains.iter().enumerate() {
            self.synthesis.write(gains, grid, delays.clone(), &mut self.channel);
        }
        self.estimators[index].iterations()
    }

    /// Makes the detector's first estimate, with the noise taken as so many times what the pilots showed.
    pub fn detect(&mut self, effort: Effort, noise_scale: f32) {
        match effort {
            Effort::Coarse | Effort::Quick => {
                self.detector.sketch(&self.channel, &self.received, self.detector_noise * noise_scale)
            }
            Effort::Full => self.detector.begin(&self.channel, &self.received, self.detector_noise * noise_scale),
        }
    }

    pub fn refine(&mut self, denoiser: &mut dyn Denoiser) {
        self.detector.refine(&self.channel, denoiser);
    }

    pub fn centre_bins(&self) -> i32 {
        self.centre_bins
    }
}

/// Adds one of so many grids' share to the mean power of each tap.
fn add_tap_powers(snapshots: &Grid, grids: usize, powers: &mut [f32]) {
    let share = 1.0 / (grids * snapshots.columns()) as f32;
    vectorized!(_ => powers.iter_mut().enumerate().for_each(|(tap, power)| *power += share * snapshots.energy(tap..tap + 1)));
}
