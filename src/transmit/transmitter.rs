//! The transmitter's stages in a row.

use num_complex::Complex32;

use super::{Encoder, Isfft, PilotInserter, PulseShaper, ZeroPadding};
use crate::waveform::Grid;
use crate::{Mcs, Profile, Result};

/// What each of the transmitter's stages made of one frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SentStages {
    /// The encoder's symbols: data rows by Doppler bins.
    pub cells: Grid,
    /// With the pilots: delay rows by Doppler bins.
    pub grids: Grid,
    /// After the ISFFT: a column for each block.
    pub blocks: Grid,
    /// With padding or prefix, ahead of the pulse filter.
    pub symbols: Vec<Complex32>,
}

/// Turns payloads into samples at the profile's sample rate. Neither I nor Q ever reaches 1.
pub struct Transmitter {
    encoder: Encoder,
    cells: Grid,
    pilot: PilotInserter,
    grids: Grid,
    isfft: Isfft,
    blocks: Grid,
    padding: ZeroPadding,
    symbols: Vec<Complex32>,
    pulse: PulseShaper,
}

impl Transmitter {
    /// A transmitter whose first frame has sequence number 0.
    pub fn new(profile: &Profile) -> Self {
        let pilot = PilotInserter::new(profile);
        Self {
            encoder: Encoder::new(profile),
            cells: Encoder::new_output(profile),
            grids: pilot.new_output(),
            blocks: Isfft::new_output(profile),
            pilot,
            isfft: Isfft::new(profile),
            padding: ZeroPadding::new(profile),
            symbols: Vec::with_capacity(2 * profile.frame_symbols()),
            pulse: PulseShaper::new(profile),
        }
    }

    /// A transmitter whose envelope stays within `peak_db` of its mean power, from 3 to 12 dB, and whose peaks reach
    /// 0.9 of full scale. Any receiver understands it.
    pub fn with_peak_limit(profile: &Profile, peak_db: f64) -> Result<Self> {
        let mut transmitter = Self::new(profile);
        transmitter.pulse.limit_peaks(profile, peak_db)?;
        Ok(transmitter)
    }

    pub(crate) fn limited_to(profile: &Profile, peak_db: Option<f64>) -> Result<Self> {
        peak_db.map_or_else(|| Ok(Self::new(profile)), |peak_db| Self::with_peak_limit(profile, peak_db))
    }

    /// The mean power of such a transmitter's samples.
    pub(crate) fn limited_power(peak_db: f64) -> f64 {
        f64::from(super::limiter::PEAK_AMPLITUDE).powi(2) / crate::math::from_db(peak_db)
    }

    /// Appends one frame to `samples`. A payload shorter than [`Profile::payload_bytes`] is filled up with zeros.
    pub fn send(&mut self, mcs: Mcs, payload: &[u8], samples: &mut Vec<Complex32>) -> Result<()> {
        self.encoder.encode(mcs, payload, &mut self.cells)?;
        self.modulate(samples);
        Ok(())
    }

    /// Appends a test frame, which a receiver recognises and checks bit by bit. A profile of air format 1 sends
    /// its nearest choice in the place of one that only air format 2 has.
    pub fn send_test_frame(&mut self, mcs: Mcs, samples: &mut Vec<Complex32>) {
        self.encoder.encode_test_frame(mcs, &mut self.cells);
        self.modulate(samples);
    }

    /// Ends a burst of frames: appends the rest of the last one, which the pulse filter still holds.
    pub fn flush(&mut self, samples: &mut Vec<Complex32>) {
        self.pulse.flush(samples);
    }

    /// Of the frame that was sent last.
    pub fn stages(&self) -> SentStages {
        let Self { cells, grids, blocks, symbols, .. } = self;
        SentStages { cells: cells.clone(), grids: grids.clone(), blocks: blocks.clone(), symbols: symbols.clone() }
    }

    /// Of the next frame.
    pub(crate) fn sequence(&self) -> u16 {
        self.encoder.sequence
    }

    pub(crate) fn set_sequence(&mut self, sequence: u16) {
        self.encoder.sequence = sequence;
    }

    fn modulate(&mut self, samples: &mut Vec<Complex32>) {
        self.pilot.insert(&self.cells, &mut self.grids);
        self.isfft.transform(&self.grids, &mut self.blocks);
        self.padding.pad(&self.blocks, &mut self.symbols);
        self.pulse.shape(&self.symbols, samples);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::framing::Header;
    use crate::{Outcome, Receiver, Tuning};

    #[test]
    fn a_frame_of_a_later_air_format_is_named_and_not_delivered() {
        let (profile, mut samples, mut frames) = (Profile::default(), Vec::new(), Vec::new());
        let mut transmitter = Transmitter::new(&profile);
        let header = Header { version: 2, ..transmitter.encoder.next_header(Mcs::default()) };
        transmitter.encoder.encode_with(header, Mcs::default(), |_| {}, &mut transmitter.cells);
        transmitter.modulate(&mut samples);
        transmitter.flush(&mut samples);
        let mut receiver = Receiver::new(&profile, Tuning::native(&profile), &Default::default()).unwrap();
        let mut note = |frame: &crate::Frame| frames.push((frame.outcome, frame.air_version, frame.payload.len()));
        receiver.receive(&samples, &mut note);
        receiver.finish(note);
        assert_eq!(frames, [(Outcome::UnknownFormat, Some(2), 0)]);
    }
}
