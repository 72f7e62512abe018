//! The six bytes that say how to read a frame.

use super::Mcs;
use crate::coding::{CRC16, scramble};

/// The version of the air format that this release sends and reads.
pub const AIR_VERSION: u8 = 1;
pub const HEADER_BYTES: usize = 6;
/// Payloads are scrambled with their sequence number as the seed, so the header takes the next number.
const SCRAMBLER_SEED: u64 = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub version: u8,
    pub mcs_index: u8,
    pub sequence: u16,
}

impl Header {
    pub fn new(mcs: Mcs, sequence: u16) -> Self {
        Self { version: AIR_VERSION, mcs_index: mcs.index() as u8, sequence }
    }

    /// How the payload is sent, unless the frame is of a format that this release does not know.
    pub fn mcs(&self) -> Option<Mcs> {
        Mcs::ALL.get(usize::from(self.mcs_index)).copied().filter(|_| self.version == AIR_VERSION)
    }

    pub fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let [low, high] = self.sequence.to_le_bytes();
        let [check_low, check_high] = CRC16.checksum(&[self.version, self.mcs_index, low, high]).to_le_bytes();
        let mut bytes = [self.version, self.mcs_index, low, high, check_low, check_high];
        scramble(SCRAMBLER_SEED, &mut bytes);
        bytes
    }

    pub fn from_bytes(scrambled: [u8; HEADER_BYTES]) -> Option<Self> {
        let mut bytes = scrambled;
        scramble(SCRAMBLER_SEED, &mut bytes);
        let header =
            Self { version: bytes[0], mcs_index: bytes[1], sequence: u16::from_le_bytes([bytes[2], bytes[3]]) };
        (header.to_bytes() == scrambled).then_some(header)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded_cases(2000))]

        #[test]
        fn any_header_returns_and_any_one_wrong_bit_is_noticed(version: u8, mcs_index: u8, sequence: u16, bit in 0..48usize) {
            let header = Header { version, mcs_index, sequence };
            let mut bytes = header.to_bytes();
            prop_assert_eq!(Header::from_bytes(bytes), Some(header));
            prop_assert_eq!(header.mcs().is_some(), version == 1 && mcs_index < 15);
            bytes[bit / 8] ^= 1 << (bit % 8);
            prop_assert_eq!(Header::from_bytes(bytes), None);
        }
    }
}
