//! From symbols to samples, through the filter that keeps the signal inside its band.

use num_complex::Complex32;

use crate::Profile;
use crate::frontend::{Interpolator, Resampler, SAMPLES_PER_SYMBOL, kaiser_window};
use crate::math::sinc;
use crate::simd::vectorized;
use crate::waveform::{Format, SIGNAL_RMS, root_raised_cosine};

const FULL_SCALE: f32 = 0.999;
/// Of either filter, in its inputs.
const SPAN: usize = 24;
/// Air format 2 comes as samples, and only its side lobes have to go. This is the width of that low-pass filter, over
/// the sample rate: half way between the last subcarrier and the mask's edge.
const PASSED_SHARE: f64 = 0.58;

pub struct PulseShaper {
    filter: Resampler,
    in_burst: bool,
}

impl PulseShaper {
    pub fn new(profile: &Profile) -> Self {
        let filter = |power: f64, outputs: usize, beta: f64, pulse: fn(f64) -> f64| {
            let gain = f64::from(SIGNAL_RMS) / power.sqrt();
            let response = |time: f64| gain * pulse(time) * kaiser_window(2.0 * time / SPAN as f64, beta);
            Resampler::new(Interpolator::new(SPAN, outputs, response), 1.0 / outputs as f64)
        };
        let filter = match profile.format() {
            Format::ZeroPadded(format) => {
                filter(format.mean_symbol_power(), SAMPLES_PER_SYMBOL, 2.0, root_raised_cosine)
            }
            Format::Multicarrier(format) => {
                let power = f64::from(format.mean_cell_power()) * format.subcarriers as f64;
                filter(power, 1, 1.5, |time| PASSED_SHARE * sinc(PASSED_SHARE * time))
            }
        };
        Self { filter, in_burst: false }
    }

    /// Appends a frame's samples, all but the last few, which wait for the next frame or for [`Self::flush`].
    pub fn shape(&mut self, symbols: &[Complex32], samples: &mut Vec<Complex32>) {
        if !std::mem::replace(&mut self.in_burst, true) {
            // Room for the first pulse to rise.
            self.run(&[Complex32::ZERO; SPAN / 2], samples);
        }
        self.run(symbols, samples);
    }

    pub fn flush(&mut self, samples: &mut Vec<Complex32>) {
        if std::mem::take(&mut self.in_burst) {
            self.run(&[Complex32::ZERO; SPAN + 1], samples);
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
