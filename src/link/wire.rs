//! The bytes of a link's frames. docs/link.md gives the layout.

use std::time::Duration;

use crate::transfer::LINK_KINDS;

pub const MAX_PACKET_BYTES: usize = 9000;
pub const REPORT_BYTES: usize = 14;
pub const PIECE_HEADER_BYTES: usize = 6;
/// A report speaks of its latest frame, and of so many before it.
pub const HISTORY_FRAMES: u32 = u32::BITS;

const LAST_FLAG: u16 = 1 << 15;
const REPEAT_FLAG: u16 = 1 << 14;
const LOWEST_SNR_DB: f32 = -10.0;
const SNR_STEP_DB: f32 = 0.25;
const SPREAD_STEP_DB: f32 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Secrecy {
    Encrypted,
    /// For amateur bands: anyone can read the frames, and nobody can forge one.
    AuthenticatedOnly,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Call,
    Answer,
    FromCaller,
    FromAnswerer,
}

impl Kind {
    pub fn to_byte(self, secrecy: Secrecy) -> u8 {
        LINK_KINDS.start + self as u8 + 4 * secrecy as u8
    }

    /// `None` for the frames of files, datagrams and tests.
    pub fn from_byte(byte: u8) -> Option<(Self, Secrecy)> {
        let index = usize::from(byte.checked_sub(LINK_KINDS.start)?);
        let secrecy = *[Secrecy::Encrypted, Secrecy::AuthenticatedOnly].get(index / 4)?;
        Some(([Self::Call, Self::Answer, Self::FromCaller, Self::FromAnswerer][index % 4], secrecy))
    }
}

/// Which of the peer's frames have come. They are numbered from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Receipts {
    pub latest: u32,
    /// The lowest bit stands for the frame before the latest.
    pub history: u32,
}

impl Receipts {
    pub fn add(&mut self, number: u32) {
        let step = number - self.latest;
        let history = (u64::from(self.history) << 1 | 1).unbounded_shl(step - 1);
        *self = Self { latest: number, history: history as u32 };
    }

    /// Whether a frame up to the latest is known to have come.
    pub fn has(self, number: u32) -> bool {
        let age = self.latest - number;
        age == 0 || (age <= HISTORY_FRAMES && self.history >> (age - 1) & 1 == 1)
    }
}

/// The mean of the frames' SNRs, and their standard deviation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Snr {
    pub mean_db: f32,
    pub spread_db: f32,
}

/// What every sealed frame begins with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Report {
    pub receipts: Receipts,
    /// Since the latest frame came.
    pub held: Duration,
    pub snr: Snr,
    pub queue: Duration,
    /// No packet before this one will be sent again.
    pub oldest: u16,
}

/// Some bytes of a packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Piece<'a> {
    pub sequence: u16,
    pub offset: usize,
    pub is_last: bool,
    pub is_repeat: bool,
    pub bytes: &'a [u8],
}

impl Report {
    pub fn write(&self, body: &mut Vec<u8>) {
        let milliseconds = |time: Duration| u8::try_from(time.as_millis()).unwrap_or(u8::MAX);
        body.extend([self.receipts.latest, self.receipts.history].map(u32::to_le_bytes).as_flattened());
        body.extend([
            milliseconds(self.held),
            ((self.snr.mean_db - LOWEST_SNR_DB) / SNR_STEP_DB).round() as u8,
            (self.snr.spread_db / SPREAD_STEP_DB).round() as u8,
            milliseconds(self.queue),
        ]);
        body.extend(self.oldest.to_le_bytes());
    }

    /// With the pieces after it.
    pub fn parse(body: &[u8]) -> Option<(Self, impl Iterator<Item = Piece<'_>>)> {
        let (&latest, rest) = body.split_first_chunk()?;
        let (&history, rest) = rest.split_first_chunk()?;
        let (&[held, mean, spread, queue], rest) = rest.split_first_chunk()?;
        let (&oldest, mut rest) = rest.split_first_chunk()?;
        let report = Self {
            receipts: Receipts { latest: u32::from_le_bytes(latest), history: u32::from_le_bytes(history) },
            held: Duration::from_millis(held.into()),
            snr: Snr {
                mean_db: LOWEST_SNR_DB + SNR_STEP_DB * f32::from(mean),
                spread_db: SPREAD_STEP_DB * f32::from(spread),
            },
            queue: Duration::from_millis(queue.into()),
            oldest: u16::from_le_bytes(oldest),
        };
        Some((report, std::iter::from_fn(move || Piece::take(&mut rest))))
    }
}

impl<'a> Piece<'a> {
    pub fn write(&self, body: &mut Vec<u8>) {
        let flags = u16::from(self.is_last) * LAST_FLAG + u16::from(self.is_repeat) * REPEAT_FLAG;
        let fields = [self.sequence, self.offset as u16, self.bytes.len() as u16 | flags];
        body.extend(fields.map(u16::to_le_bytes).as_flattened());
        body.extend(self.bytes);
    }

    /// `None` at the zeros that fill a frame, and at anything that cannot be.
    fn take(body: &mut &'a [u8]) -> Option<Self> {
        let (&[s0, s1, o0, o1, l0, l1], rest) = body.split_first_chunk()?;
        let [sequence, offset, flagged] = [[s0, s1], [o0, o1], [l0, l1]].map(u16::from_le_bytes);
        let (offset, len) = (usize::from(offset), usize::from(flagged % REPEAT_FLAG));
        let (bytes, rest) = rest.split_at_checked(len).filter(|_| len > 0 && offset + len <= MAX_PACKET_BYTES)?;
        *body = rest;
        Some(Self { sequence, offset, is_last: flagged & LAST_FLAG != 0, is_repeat: flagged & REPEAT_FLAG != 0, bytes })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded_cases(2000))]

        #[test]
        fn what_is_parsed_is_written_as_it_came(body in prop::collection::vec(prop_oneof![0..3u8, any::<u8>()], 0..80)) {
            let mut written = Vec::new();
            if let Some((report, pieces)) = Report::parse(&body) {
                report.write(&mut written);
                prop_assert_eq!(written.len(), REPORT_BYTES);
                pieces.for_each(|piece| piece.write(&mut written));
            }
            prop_assert!(body.starts_with(&written) && written.is_empty() == (body.len() < REPORT_BYTES));
        }

        #[test]
        fn receipts_remember_the_last_frames(numbers in prop::collection::btree_set(1..200u32, 1..100)) {
            let mut receipts = Receipts::default();
            numbers.iter().for_each(|&number| receipts.add(number));
            for number in 1..=receipts.latest {
                let is_remembered = numbers.contains(&number) && receipts.latest - number <= HISTORY_FRAMES;
                prop_assert_eq!(receipts.has(number), is_remembered);
            }
        }
    }
}
