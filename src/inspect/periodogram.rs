//! The power spectrum of some samples, by Welch's method.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

pub const BINS: usize = 128;
const MAX_SEGMENTS: usize = 256;

pub struct Periodogram {
    fft: Arc<dyn Fft<f32>>,
    hann: [f32; BINS],
}

impl Periodogram {
    pub fn new() -> Self {
        let hann = std::array::from_fn(|index| (std::f32::consts::PI * index as f32 / BINS as f32).sin().powi(2));
        Self { fft: FftPlanner::new().plan_fft_forward(BINS), hann }
    }

    /// From the lowest frequency up, scaled so that white noise shows its own power. None if the samples are too few,
    /// or not finite.
    pub fn of(&self, samples: &[Complex32]) -> Option<[f32; BINS]> {
        let segments = samples.as_chunks::<BINS>().0;
        let (segments, mut powers) = (&segments[..segments.len().min(MAX_SEGMENTS)], [0.0; BINS]);
        for segment in segments {
            let mut bins: [Complex32; BINS] = std::array::from_fn(|index| segment[index] * self.hann[index]);
            self.fft.process(&mut bins);
            let scale = (0.375 * (BINS * segments.len()) as f32).recip();
            powers.iter_mut().zip(bins).for_each(|(sum, bin)| *sum += bin.norm_sqr() * scale);
        }
        powers.rotate_left(BINS / 2);
        (!segments.is_empty() && powers.iter().all(|power| power.is_finite())).then_some(powers)
    }

    /// The middle of a bin, in turns per sample.
    pub fn frequency_of(bin: usize) -> f64 {
        bin as f64 / BINS as f64 - 0.5
    }
}
