//! From symbols to samples, through the root-raised-cosine pulse.

use num_complex::Complex32;

use crate::Profile;
use crate::frontend::{Interpolator, Resampler, SAMPLES_PER_SYMBOL, kaiser_window};
use crate::simd::vectorized;
use crate::waveform::{SIGNAL_RMS, root_raised_cosine};

const FULL_SCALE: f32 = 0.999;
const SPAN_SYMBOLS: usize = 24;

pub struct PulseShaper {
    filter: Resampler,
    in_burst: bool,
}

impl PulseShaper {
    pub fn new(profile: &Profile) -> Self {
        let gain = f64::from(SIGNAL_RMS) / profile.mean_symbol_power().sqrt();
        let pulse = |time: f64| gain * root_raised_cosine(time) * kaiser_window(2.0 * time / SPAN_SYMBOLS as f64, 2.0);
        let interpolator = Interpolator::new(SPAN_SYMBOLS, SAMPLES_PER_SYMBOL, pulse);
        Self { filter: Resampler::new(interpolator, 1.0 / SAMPLES_PER_SYMBOL as f64), in_burst: false }
    }

    /// Appends a frame's samples, all but the last few, which wait for the next frame or for [`Self::flush`].
    pub fn shape(&mut self, symbols: &[Complex32], samples: &mut Vec<Complex32>) {
        if !std::mem::replace(&mut self.in_burst, true) {
            // Room for the first pulse to rise.
            self.run(&[Complex32::ZERO; SPAN_SYMBOLS / 2], samples);
        }
        self.run(symbols, samples);
    }

    pub fn flush(&mut self, samples: &mut Vec<Complex32>) {
        if std::mem::take(&mut self.in_burst) {
            self.run(&[Complex32::ZERO; SPAN_SYMBOLS + 1], samples);
        }
    }

    fn run(&mut self, symbols: &[Complex32], samples: &mut Vec<Complex32>) {
        let first = samples.len();
        self.filter.process(symbols, samples);
        vectorized!(_ => for value in bytemuck::cast_slice_mut::<_, f32>(&mut samples[first..]) {
            *value = value.clamp(-FULL_SCALE, FULL_SCALE);
        });
    }
}
