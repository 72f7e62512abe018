//! Following a transmitter from frame to frame: its carrier, its clock, and where its paths lie.

use num_complex::Complex32;

use super::SAMPLES_PER_SYMBOL;
use super::sounding::{STEPS_PER_SYMBOL, Sounding};
use crate::Profile;
use crate::math::{phasor, turns};

/// The carrier is averaged over about so many frames, which takes the fading's own Doppler out of it.
const CARRIER_MEMORY_FRAMES: f32 = 32.0;
const PROFILE_MEMORY_FRAMES: f32 = 8.0;
/// How far two cheap clocks are apart before anything is measured, and the most that is believed.
const CLOCK_DEVIATION: f64 = 40e-6;
pub const MAX_CLOCK_ERROR: f64 = 500e-6;
const SAMPLES_PER_STEP: f64 = SAMPLES_PER_SYMBOL as f64 / STEPS_PER_SYMBOL as f64;

pub struct Tracker {
    taps: usize,
    chirp_symbols: f64,
    frame_samples: f64,
    pub turns_per_symbol: f64,
    carrier_weight: f32,
    /// The state of a Kalman filter: the sample at which the middle of the paths brings the preamble's first symbol,
    /// and the samples from one frame to the next.
    pub position: f64,
    period: f64,
    /// Of the position, of the two together, and of the period.
    covariance: [f64; 3],
    /// The mean of the soundings' delay profiles.
    powers: Vec<f32>,
    frames: f32,
}

impl Tracker {
    pub fn new(profile: &Profile, sounding: &Sounding) -> Self {
        let frame_samples = (profile.frame_symbols() * SAMPLES_PER_SYMBOL) as f64;
        Self {
            taps: profile.geometry().taps(),
            chirp_symbols: profile.chirp_symbols() as f64,
            frame_samples,
            turns_per_symbol: 0.0,
            carrier_weight: 0.0,
            position: 0.0,
            period: frame_samples,
            covariance: [0.0; 3],
            powers: vec![0.0; sounding.powers.len()],
            frames: 0.0,
        }
    }

    /// Forgets everything, and starts from a sounding that was made at this position and carrier.
    pub fn acquire(&mut self, position: f64, turns_per_symbol: f64, sounding: &Sounding) {
        (self.position, self.period) = (position, self.frame_samples);
        (self.turns_per_symbol, self.carrier_weight) = (turns_per_symbol, 0.0);
        self.covariance[2] = (CLOCK_DEVIATION * self.frame_samples).powi(2);
        self.forget_timing();
        self.update(sounding);
    }

    fn forget_timing(&mut self) {
        (self.covariance[0], self.covariance[1], self.frames) = (1e4, 0.0, 0.0);
    }

    /// Learns from a sounding that was made at [`Self::position`].
    pub fn update(&mut self, sounding: &Sounding) {
        let rotation = self.carrier_weight * (1.0 - 1.0 / CARRIER_MEMORY_FRAMES) + sounding.rotation;
        self.turns_per_symbol += turns(rotation) / self.chirp_symbols;
        self.carrier_weight = rotation.norm();

        let (offset, spread) = moments(&sounding.powers);
        let spread = if self.frames > 0.0 { spread.max(moments(&self.powers).1) } else { spread };
        // Fading moves the middle of the paths by much of their spread. The pulse's own width is no such spread.
        let doubt = 0.002 + 0.5 * (spread - 0.6).max(0.0) + 0.03 * f64::from(1.0 / sounding.score - 1.0).max(0.0);
        if offset * offset > 25.0 * (self.covariance[0] + doubt) {
            // Samples were lost on the way.
            self.forget_timing();
        }
        let [position, both, period] = self.covariance;
        let (position_gain, period_gain) = (position / (position + doubt), both / (position + doubt));
        let moved = position_gain * offset;
        self.position += moved;
        let slack = MAX_CLOCK_ERROR * self.frame_samples;
        self.period =
            (self.period + period_gain * offset).clamp(self.frame_samples - slack, self.frame_samples + slack);
        self.covariance = [position * (1.0 - position_gain), both * (1.0 - position_gain), period - period_gain * both];

        self.frames = (self.frames + 1.0).min(PROFILE_MEMORY_FRAMES);
        for (step, mean) in self.powers.iter_mut().enumerate() {
            *mean += (interpolate(&sounding.powers, step as f64 + moved / SAMPLES_PER_STEP) - *mean) / self.frames;
        }
    }

    /// Moves on to where the next frame is due.
    pub fn advance(&mut self) {
        let [position, both, period] = self.covariance;
        self.position += self.period;
        self.covariance =
            [position + 2.0 * both + period + 1e-5, both + period, period + (2e-8 * self.frame_samples).powi(2)];
    }

    /// Received samples in one of the transmitter's symbols.
    pub fn samples_per_symbol(&self) -> f64 {
        self.period / self.frame_samples * SAMPLES_PER_SYMBOL as f64
    }

    /// Where to take the frame's first symbol so that the paths lie in the taps, the strongest right on one.
    pub fn frame_start(&self) -> f64 {
        let phasors: [Complex32; STEPS_PER_SYMBOL] =
            std::array::from_fn(|step| phasor(step as f64 / STEPS_PER_SYMBOL as f64));
        let line: Complex32 =
            self.powers.iter().zip(phasors.iter().cycle()).map(|(power, phasor)| phasor * (power * power)).sum();
        let half = (self.taps - 1) as f64 / 2.0;
        // Among windows that hold the same paths, the one with most room for the pulse's tails wins.
        let weight = |tap: usize| 1.0 - 0.02 * ((tap as f64 - half) / half).powi(4) as f32;
        let held = |first: f64| (0..self.taps).map(|tap| weight(tap) * self.power_at(first + tap as f64)).sum::<f32>();
        // The bias decides when the profile is empty.
        let first = best_of((0..=self.taps).map(|back| turns(line) - back as f64), |first| {
            held(first) - 1e-6 * (first + half).abs() as f32
        });
        self.position + first * SAMPLES_PER_SYMBOL as f64
    }

    /// The mean power at a delay in symbols from the middle of the paths.
    fn power_at(&self, delay: f64) -> f32 {
        interpolate(&self.powers, (self.powers.len() / 2) as f64 + delay * STEPS_PER_SYMBOL as f64)
    }
}

fn best_of(candidates: impl Iterator<Item = f64>, merit: impl Fn(f64) -> f32) -> f64 {
    candidates
        .map(|candidate| (candidate, merit(candidate)))
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(0.0, |(best, _)| best)
}

/// The mean, from the middle, and the variance of a delay profile, in samples.
fn moments(powers: &[f32]) -> (f64, f64) {
    let (mut total, mut sum, mut squares) = (1e-12, 0.0, 0.0);
    for (step, &power) in powers.iter().enumerate() {
        let (delay, power) = ((step as f64 - (powers.len() / 2) as f64) * SAMPLES_PER_STEP, f64::from(power));
        (total, sum, squares) = (total + power, sum + power * delay, squares + power * delay * delay);
    }
    (sum / total, squares / total - (sum / total).powi(2))
}

fn interpolate(values: &[f32], position: f64) -> f32 {
    match values.get(position as usize..) {
        Some([below, above, ..]) if position >= 0.0 => {
            below + (above - below) * (position - position as usize as f64) as f32
        }
        _ => 0.0,
    }
}
