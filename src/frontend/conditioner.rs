//! From any sample rate and centre to a clean stream at two samples a symbol.

use num_complex::Complex32;

use super::interference::{BLOCK, InterferenceFilter};
use super::{Mixer, Resampler};
use crate::error::{require, require_within};
use crate::settings::Hertz;
use crate::simd::vectorized;
use crate::{Profile, Result};

const MAX_RATE_RATIO: f64 = 1000.0;
/// Values outside this range become zero. Their squares would leave `f32`, or slow it down.
const SANE_MAGNITUDES: (f32, f32) = (1e-14, 1e10);

/// Where a signal lies in a stream of samples.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// Samples per second.
    pub sample_rate_hz: f64,
    /// How far the signal's centre lies above the stream's.
    pub offset_hz: f64,
}

impl Tuning {
    /// A stream with the signal `offset_hz` above its centre.
    pub fn new(sample_rate_hz: f64, offset_hz: f64) -> Self {
        Self { sample_rate_hz, offset_hz }
    }

    /// The profile's own sample rate, centred on the signal.
    pub fn native(profile: &Profile) -> Self {
        Self::new(profile.sample_rate_hz(), 0.0)
    }

    /// Refuses a rate or an offset that nothing can be done with.
    pub(crate) fn validate(&self, profile: &Profile) -> Result<()> {
        let native_hz = profile.sample_rate_hz();
        require_within("the sample rate in Hz", self.sample_rate_hz, native_hz / 128.0, native_hz * MAX_RATE_RATIO)?;
        require_within("the offset in Hz", self.offset_hz, -self.sample_rate_hz / 2.0, self.sample_rate_hz / 2.0)
    }

    /// Refuses a stream that is too narrow for the whole signal.
    pub(crate) fn require_room(&self, profile: &Profile) -> Result<()> {
        self.validate(profile)?;
        let needed_hz = profile.bandwidth_hz() + 2.0 * self.offset_hz.abs();
        require!(
            self.sample_rate_hz >= needed_hz,
            "a sample rate of {} cannot hold profile `{}`{}, which needs {}",
            Hertz(self.sample_rate_hz),
            profile.name(),
            if self.offset_hz == 0.0 { String::new() } else { format!(" at an offset of {}", Hertz(self.offset_hz)) },
            Hertz(needed_hz)
        );
        Ok(())
    }
}

pub struct Conditioner {
    mixer: Mixer,
    resampler: Option<Resampler>,
    interference: InterferenceFilter,
    sane: Vec<Complex32>,
    /// Less than a block, waiting for the rest of it.
    partial: Vec<Complex32>,
}

impl Conditioner {
    pub fn new(profile: &Profile, tuning: Tuning) -> Result<Self> {
        tuning.validate(profile)?;
        // Wider than the signal by the carrier offset that the search covers.
        let kept_hz = 0.75 * profile.symbol_rate_hz();
        let (from_hz, to_hz) = (tuning.sample_rate_hz, profile.sample_rate_hz());
        Ok(Self {
            mixer: Mixer::new(-tuning.offset_hz / from_hz),
            resampler: (from_hz != to_hz).then(|| Resampler::between(from_hz, to_hz, kept_hz)),
            interference: InterferenceFilter::new(profile),
            sane: Vec::with_capacity(BLOCK),
            partial: Vec::with_capacity(2 * BLOCK),
        })
    }

    /// Appends the whole blocks that the input completes.
    pub fn process(&mut self, input: &[Complex32], output: &mut Vec<Complex32>) {
        let start = output.len();
        output.append(&mut self.partial);
        for piece in input.chunks(BLOCK) {
            let sane = if self.resampler.is_some() { &mut self.sane } else { &mut *output };
            let first = sane.len();
            sane.extend_from_slice(piece);
            vectorized!(_ => sanitize(bytemuck::cast_slice_mut(&mut sane[first..])));
            self.mixer.mix(&mut sane[first..]);
            if let Some(resampler) = &mut self.resampler {
                resampler.process(&self.sane, output);
                self.sane.clear();
            }
        }
        let whole = start + (output.len() - start) / BLOCK * BLOCK;
        self.partial.extend(output.drain(whole..));
        output[start..].chunks_mut(BLOCK).for_each(|block| self.interference.clean(block));
    }

    /// Appends what is left at the end of the stream.
    pub fn flush(&mut self, output: &mut Vec<Complex32>) {
        if let Some(resampler) = &mut self.resampler {
            resampler.flush(&mut self.partial);
        }
        self.partial.chunks_mut(BLOCK).for_each(|block| self.interference.clean(block));
        output.append(&mut self.partial);
    }
}

#[inline(always)]
fn sanitize(values: &mut [f32]) {
    let (smallest, largest) = SANE_MAGNITUDES;
    for value in values {
        *value = if (value.abs() > smallest) & (value.abs() < largest) { *value } else { 0.0 };
    }
}
