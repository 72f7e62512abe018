//! From payloads to samples.

use num_complex::Complex32;

use super::modulator::Modulator;
use crate::error::require;
use crate::framing::{Header, Mcs, test_frame};
use crate::frontend::{Interpolator, Resampler, SAMPLES_PER_SYMBOL, kaiser_window};
use crate::simd::vectorized;
use crate::waveform::{SIGNAL_RMS, root_raised_cosine};
use crate::{Profile, Result};

const FULL_SCALE: f32 = 0.999;
const PULSE_SPAN_SYMBOLS: usize = 24;

/// Turns payloads into samples at the profile's sample rate. Neither I nor Q ever reaches 1.
pub struct Transmitter {
    profile: Profile,
    modulator: Modulator,
    shaper: Resampler,
    sequence: u16,
    in_burst: bool,
}

impl Transmitter {
    /// A transmitter whose first frame has sequence number 0.
    pub fn new(profile: &Profile) -> Self {
        let gain = f64::from(SIGNAL_RMS) / profile.mean_symbol_power().sqrt();
        let pulse =
            |time: f64| gain * root_raised_cosine(time) * kaiser_window(2.0 * time / PULSE_SPAN_SYMBOLS as f64, 2.0);
        Self {
            profile: profile.clone(),
            modulator: Modulator::new(profile),
            shaper: Resampler::new(
                Interpolator::new(PULSE_SPAN_SYMBOLS, SAMPLES_PER_SYMBOL, pulse),
                1.0 / SAMPLES_PER_SYMBOL as f64,
            ),
            sequence: 0,
            in_burst: false,
        }
    }

    /// Appends one frame to `samples`. A payload shorter than [`Profile::payload_bytes`] is filled up with zeros.
    pub fn send(&mut self, mcs: Mcs, payload: &[u8], samples: &mut Vec<Complex32>) -> Result<()> {
        let capacity = self.profile.payload_bytes(mcs);
        require!(
            payload.len() <= capacity,
            "a payload of {} bytes does not fit a {mcs} frame of {capacity}",
            payload.len()
        );
        self.emit(
            Header::new(mcs, self.sequence),
            mcs,
            |bytes| bytes[..payload.len()].copy_from_slice(payload),
            samples,
        );
        Ok(())
    }

    /// Appends a test frame, which a receiver recognises and checks bit by bit.
    pub fn send_test_frame(&mut self, mcs: Mcs, samples: &mut Vec<Complex32>) {
        let sequence = self.sequence;
        self.emit(Header::new(mcs, sequence), mcs, |bytes| test_frame::write_pattern(sequence, bytes), samples);
    }

    /// Ends a burst of frames: appends the rest of the last one, which the pulse filter still holds.
    pub fn flush(&mut self, samples: &mut Vec<Complex32>) {
        if std::mem::take(&mut self.in_burst) {
            Self::shape(&mut self.shaper, &[Complex32::ZERO; PULSE_SPAN_SYMBOLS + 1], samples);
        }
    }

    fn emit(&mut self, header: Header, mcs: Mcs, write: impl FnOnce(&mut [u8]), samples: &mut Vec<Complex32>) {
        if !std::mem::replace(&mut self.in_burst, true) {
            // Room for the first pulse to rise.
            Self::shape(&mut self.shaper, &[Complex32::ZERO; PULSE_SPAN_SYMBOLS / 2], samples);
        }
        Self::shape(&mut self.shaper, self.modulator.modulate(header, mcs, write), samples);
        self.sequence = self.sequence.wrapping_add(1);
    }

    fn shape(shaper: &mut Resampler, symbols: &[Complex32], samples: &mut Vec<Complex32>) {
        let first = samples.len();
        shaper.process(symbols, samples);
        vectorized!(_ => for value in bytemuck::cast_slice_mut::<_, f32>(&mut samples[first..]) {
            *value = value.clamp(-FULL_SCALE, FULL_SCALE);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Outcome, Receiver, Tuning};

    #[test]
    fn a_frame_of_a_later_air_format_is_named_and_not_delivered() {
        let (profile, mut samples, mut frames) = (Profile::default(), Vec::new(), Vec::new());
        let mut transmitter = Transmitter::new(&profile);
        transmitter.emit(Header { version: 2, ..Header::new(Mcs::default(), 0) }, Mcs::default(), |_| {}, &mut samples);
        transmitter.flush(&mut samples);
        let mut receiver = Receiver::new(&profile, Tuning::native(&profile), &Default::default()).unwrap();
        let mut note = |frame: &crate::Frame| frames.push((frame.outcome, frame.air_version, frame.payload.len()));
        receiver.receive(&samples, &mut note);
        receiver.finish(note);
        assert_eq!(frames, [(Outcome::UnknownFormat, Some(2), 0)]);
    }
}
