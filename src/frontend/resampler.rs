//! One polyphase filter for pulse shaping, matched filtering and changes of sample rate.

use fearless_simd::f64x8;
use num_complex::Complex32;

use crate::buffer::SampleBuffer;
use crate::math::sinc;
use crate::simd::{Bytes, LANES, Reals, Simd, SimdBase, SimdFloat, f32x16, vectorized};

/// Complex samples in one vector.
const PER_VECTOR: usize = LANES / 2;
/// Positions are fixed-point numbers, so that rounding cannot depend on how a stream is cut.
const FRACTION_BITS: u32 = 32;

fn fixed(samples: f64) -> u64 {
    (samples * (1u64 << FRACTION_BITS) as f64).round() as u64
}

/// The Kaiser window at `x` from -1 to 1.
pub fn kaiser_window(x: f64, beta: f64) -> f64 {
    let bessel = |x: f64| {
        (1..25).scan(1.0, |term, k| Some(std::mem::replace(term, *term * (x / f64::from(2 * k)).powi(2)))).sum::<f64>()
    };
    bessel(beta * (1.0 - x * x).max(0.0).sqrt()) / bessel(beta)
}

/// Evaluates a filtered signal between its samples.
#[derive(Clone)]
pub struct Interpolator {
    /// For each phase, every tap twice: once for I and once for Q.
    taps: Vec<Reals>,
    vectors: usize,
    phase_bits: u32,
}

impl Interpolator {
    /// `response` takes a time in input samples, and is cut off beyond half the `span`. The span is rounded up to a
    /// multiple of 8, and `phases` to a power of two.
    pub fn new(span: usize, phases: usize, response: impl Fn(f64) -> f64) -> Self {
        let (vectors, phases) = (span.div_ceil(PER_VECTOR), phases.next_power_of_two());
        let middle = (vectors * PER_VECTOR / 2) as f64;
        let mut taps = vec![Reals::default(); phases * vectors];
        for (phase, taps) in taps.chunks_mut(vectors).enumerate() {
            for (index, pair) in bytemuck::cast_slice_mut::<_, [f32; 2]>(taps).iter_mut().enumerate() {
                *pair = [response(middle - 1.0 + phase as f64 / phases as f64 - index as f64) as f32; 2];
            }
        }
        Self { taps, vectors, phase_bits: phases.ilog2() }
    }

    /// A low-pass filter with 60 dB of rejection. Its edges are in cycles per input sample.
    pub fn low_pass(pass: f64, stop: f64) -> Self {
        let span = ((3.7 / (stop - pass)).ceil() as usize).next_multiple_of(PER_VECTOR);
        let width = pass + stop;
        Self::new(span, (1500.0 * pass).ceil() as usize, |time| {
            width * sinc(width * time) * kaiser_window(2.0 * time / span as f64, 5.8)
        })
    }

    /// How many samples an output needs to each side of its position.
    pub fn margin(&self) -> usize {
        self.vectors * PER_VECTOR / 2 + 1
    }

    /// Sets `output[i]` to the signal at position `first + i * step` of `input`.
    pub fn sample(&self, input: &[Complex32], first: f64, step: f64, output: &mut [Complex32]) {
        self.sample_fixed(input, fixed(first), fixed(step), output);
    }

    fn sample_fixed(&self, input: &[Complex32], first: u64, step: u64, output: &mut [Complex32]) {
        let start =
            first + (1 << (FRACTION_BITS - self.phase_bits - 1)) - fixed((self.vectors * PER_VECTOR / 2 - 1) as f64);
        vectorized!(simd => {
            let tiled = match self.vectors {
                2 => self.tiles::<_, 2>(simd, input, start, step, output),
                3 => self.tiles::<_, 3>(simd, input, start, step, output),
                4 => self.tiles::<_, 4>(simd, input, start, step, output),
                _ => 0,
            };
            self.kernel(simd, input, start + tiled as u64 * step, step, &mut output[tiled..]);
        });
    }

    /// The input from a window's start on, and the taps for that position.
    #[inline(always)]
    fn operands<'a>(&'a self, input: &'a [Complex32], position: u64) -> (&'a [[f32; LANES]], &'a [Reals]) {
        let phase = (u64::from(position as u32) >> (FRACTION_BITS - self.phase_bits)) as usize;
        let values: &[f32] = bytemuck::cast_slice(&input[(position >> FRACTION_BITS) as usize..]);
        (values.as_chunks().0, &self.taps[phase * self.vectors..][..self.vectors])
    }

    /// Where some number of steps makes exactly one vector, outputs that far apart share their taps and most of their
    /// input. Loading those once is three times faster, and gives the very same sums. Returns the outputs done.
    #[inline(always)]
    fn tiles<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        input: &[Complex32],
        start: u64,
        step: u64,
        output: &mut [Complex32],
    ) -> usize {
        let vector = fixed(PER_VECTOR as f64);
        if !vector.is_multiple_of(step) {
            return 0;
        }
        let apart = (vector / step) as usize;
        for (index, tile) in output.chunks_exact_mut(apart * PER_VECTOR).enumerate() {
            for offset in 0..apart {
                let (values, taps) = self.operands(input, start + step * (index * tile.len() + offset) as u64);
                let (values, taps) = (&values[..PER_VECTOR + VECTORS - 1], &taps[..VECTORS]);
                let mut sums = [f32x16::splat(simd, 0.0); PER_VECTOR];
                for (part, taps) in taps.iter().enumerate() {
                    for (sum, values) in sums.iter_mut().zip(&values[part..]) {
                        *sum = f32x16::load_array_ref(simd, values).mul_add(taps.load(simd), *sum);
                    }
                }
                let totals: [Complex32; PER_VECTOR] = bytemuck::cast(total_each(sums).to_array());
                for (row, total) in totals.into_iter().enumerate() {
                    tile[row * apart + offset] = total;
                }
            }
        }
        output.len() - output.len() % (apart * PER_VECTOR)
    }

    #[inline(always)]
    fn kernel<S: Simd>(&self, simd: S, input: &[Complex32], start: u64, step: u64, output: &mut [Complex32]) {
        let last = output.len().saturating_sub(1);
        for (group, output) in output.chunks_mut(PER_VECTOR).enumerate() {
            let mut sums = [f32x16::splat(simd, 0.0); PER_VECTOR];
            for (index, sum) in sums.iter_mut().enumerate() {
                // Past the end the last output is repeated, so that every output takes the same arithmetic.
                let (values, taps) = self.operands(input, start + step * (group * PER_VECTOR + index).min(last) as u64);
                for (values, taps) in values[..taps.len()].iter().zip(taps) {
                    *sum = f32x16::load_array_ref(simd, values).mul_add(taps.load(simd), *sum);
                }
            }
            let totals = total_each(sums);
            match bytemuck::cast_slice_mut(output) {
                whole if whole.len() == LANES => totals.store_slice(whole),
                part => part.copy_from_slice(&totals.to_array()[..part.len()]),
            }
        }
    }
}

/// The sum of each vector's complex numbers.
#[inline(always)]
fn total_each<S: Simd>([a, b, c, d, e, f, g, h]: [f32x16<S>; PER_VECTOR]) -> f32x16<S> {
    fold(fold(fold(a, b), fold(c, d)), fold(fold(e, f), fold(g, h)))
}

/// Adds neighbouring complex numbers: those of `a` into the low half, those of `b` into the high.
#[inline(always)]
fn fold<S: Simd>(a: f32x16<S>, b: f32x16<S>) -> f32x16<S> {
    let (even, odd) = a.bitcast::<f64x8<S>>().deinterleave(b.bitcast::<f64x8<S>>());
    even.bitcast::<f32x16<S>>() + odd.bitcast::<f32x16<S>>()
}

/// An [`Interpolator`] on a stream. Output `i` is the signal at input position `i * step`.
#[derive(Clone)]
pub struct Resampler {
    interpolator: Interpolator,
    step: u64,
    pending: Vec<Complex32>,
    position: u64,
}

impl Resampler {
    pub fn new(interpolator: Interpolator, step: f64) -> Self {
        let margin = interpolator.margin();
        Self { interpolator, step: fixed(step), pending: vec![Complex32::ZERO; margin], position: fixed(margin as f64) }
    }

    /// Changes the rate of a stream, and leaves `kept_hz` to each side of its centre untouched and free of aliases.
    pub fn between(from_hz: f64, to_hz: f64, kept_hz: f64) -> Self {
        let narrower_hz = from_hz.min(to_hz);
        let kept_hz = kept_hz.min(0.46 * narrower_hz);
        Self::new(Interpolator::low_pass(kept_hz / from_hz, (narrower_hz - kept_hz) / from_hz), from_hz / to_hz)
    }

    /// Appends to `output` all that the input so far allows.
    pub fn process(&mut self, input: &[Complex32], output: &mut Vec<Complex32>) {
        let margin = self.interpolator.margin();
        self.pending.append_samples(input);
        let end = (self.pending.len().saturating_sub(margin) as u64) << FRACTION_BITS;
        let count = end.saturating_sub(self.position).div_ceil(self.step);
        let written = output.len();
        output.resize_with_zeros(written + count as usize);
        self.interpolator.sample_fixed(&self.pending, self.position, self.step, &mut output[written..]);
        self.position += count * self.step;
        let done = ((self.position >> FRACTION_BITS) as usize - margin).min(self.pending.len());
        self.pending.drain(..done);
        self.position -= (done as u64) << FRACTION_BITS;
    }

    /// Appends the outputs that were waiting for input past the end.
    pub fn flush(&mut self, output: &mut Vec<Complex32>) {
        self.process(&vec![Complex32::ZERO; self.interpolator.margin()], output);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{energy, phasor, to_db};

    fn resample(from_hz: f64, to_hz: f64, tone_hz: f64, chunk: usize) -> Vec<Complex32> {
        let tone: Vec<_> = (0..20_000).map(|index| phasor(tone_hz / from_hz * f64::from(index))).collect();
        let (mut resampler, mut output) = (Resampler::between(from_hz, to_hz, 1.4e6), Vec::new());
        tone.chunks(chunk).for_each(|chunk| resampler.process(chunk, &mut output));
        output
    }

    #[test]
    fn a_tone_in_the_band_keeps_its_level_and_phase() {
        crate::simd::on_every_level(|| {
            for (from_hz, to_hz) in [(8e6, 4e6), (4e6, 8e6), (3.2e6, 4e6), (61.44e6, 4e6), (4e6, 7.692e6)] {
                let output = resample(from_hz, to_hz, 1.2e6, 1000);
                let errors: Vec<_> =
                    (100..output.len()).map(|index| output[index] - phasor(1.2e6 / to_hz * index as f64)).collect();
                assert!(to_db(f64::from(energy(&errors)) / errors.len() as f64) < -50.0, "{from_hz} to {to_hz}");
                assert_eq!(output, resample(from_hz, to_hz, 1.2e6, 7));
            }
        });
    }

    #[test]
    fn a_tone_that_would_alias_is_rejected() {
        let output = resample(8e6, 4e6, 2.7e6, 1000);
        assert!(to_db(f64::from(energy(&output[100..])) / output.len() as f64) < -57.0);
    }
}
