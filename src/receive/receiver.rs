//! From samples to frames.

use num_complex::Complex32;

use super::{Decoder, Frame, LossCounter, ReceiverSettings};
use crate::frontend::{Capture, Synchronizer, Tuning};
use crate::{Profile, Result};

/// Finds and decodes frames in a stream of samples. It knows the profile and nothing else.
///
/// The frames do not depend on how the stream is cut into pieces. Once it has met each modulation and code rate, it
/// allocates nothing.
pub struct Receiver {
    synchronizer: Synchronizer,
    decoder: Decoder,
    capture: Capture,
    frame: Frame,
    losses: LossCounter,
}

impl Receiver {
    /// A receiver for a stream in which the signal lies as `tuning` says.
    pub fn new(profile: &Profile, tuning: Tuning, settings: &ReceiverSettings) -> Result<Self> {
        Ok(Self {
            synchronizer: Synchronizer::new(profile, tuning)?,
            decoder: Decoder::new(profile, settings)?,
            capture: Capture::with_room_for(profile),
            frame: Frame::default(),
            losses: LossCounter::new(profile),
        })
    }

    /// Takes the next samples, and calls `on_frame` for each frame that they complete, decoded or not.
    pub fn receive(&mut self, samples: &[Complex32], mut on_frame: impl FnMut(&Frame)) {
        for piece in samples.chunks(1 << 14) {
            self.synchronizer.push(piece);
            self.drain(&mut on_frame);
        }
    }

    /// Ends the stream, and hands over the frames that were still waiting for samples.
    pub fn finish(mut self, mut on_frame: impl FnMut(&Frame)) {
        self.synchronizer.finish();
        self.drain(&mut on_frame);
    }

    fn drain(&mut self, on_frame: &mut impl FnMut(&Frame)) {
        while self.synchronizer.next(&mut self.capture) {
            if self.decoder.decode(&self.capture, &mut self.frame) {
                self.losses.count(&mut self.frame);
                on_frame(&self.frame);
            }
        }
    }
}
