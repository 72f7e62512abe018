//! Frequency shifting.

use num_complex::Complex32;

use crate::math::phasor;
use crate::simd::{Simd, multiply_interleaved, vectorized};

/// The phase is exact at the start of each span, and taken from a table within it.
const SPAN: usize = 256;

/// Multiplies a stream by a tone.
#[derive(Clone)]
pub struct Mixer {
    turns_per_sample: f64,
    ramp: [Complex32; SPAN],
    turns: f64,
    used: usize,
}

impl Mixer {
    pub fn new(turns_per_sample: f64) -> Self {
        let (step, mut tone) =
            (num_complex::Complex64::cis(std::f64::consts::TAU * turns_per_sample), num_complex::Complex64::ONE);
        let ramp = std::array::from_fn(|_| {
            let now = Complex32::new(tone.re as f32, tone.im as f32);
            tone *= step;
            now
        });
        Self { turns_per_sample, ramp, turns: 0.0, used: 0 }
    }

    /// Goes on at another frequency, from the phase that it has reached.
    pub fn retune(&mut self, turns_per_sample: f64) {
        *self = Self { turns: self.turns + self.used as f64 * self.turns_per_sample, ..Self::new(turns_per_sample) };
    }

    pub fn mix(&mut self, samples: &mut [Complex32]) {
        if self.turns_per_sample != 0.0 || self.turns != 0.0 {
            vectorized!(simd => self.mix_kernel(simd, samples));
        }
    }

    #[inline(always)]
    fn mix_kernel<S: Simd>(&mut self, simd: S, mut samples: &mut [Complex32]) {
        while !samples.is_empty() {
            let (now, later) = samples.split_at_mut(samples.len().min(SPAN - self.used));
            multiply_interleaved(simd, now, &self.ramp[self.used..], phasor(self.turns));
            self.used = (self.used + now.len()) % SPAN;
            if self.used == 0 {
                self.turns = (self.turns + SPAN as f64 * self.turns_per_sample).fract();
            }
            samples = later;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn makes_the_same_tone_however_the_stream_is_cut() {
        crate::simd::on_every_level(|| {
            let [mut whole, mut pieces] = [(); 2].map(|()| vec![Complex32::ONE; 3000]);
            Mixer::new(-0.1234).mix(&mut whole);
            let mut mixer = Mixer::new(-0.1234);
            pieces.chunks_mut(77).for_each(|piece| mixer.mix(piece));
            assert_eq!(whole, pieces);
            assert!(
                whole.iter().enumerate().all(|(index, value)| (value - phasor(-0.1234 * index as f64)).norm() < 1e-5)
            );
        });
    }
}
