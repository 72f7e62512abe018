//! From a payload to the QAM symbols of a frame's data cells: header, CRC, scrambler, LDPC and interleaver.

use crate::coding::{CRC32, scramble};
use crate::error::require;
use crate::framing::{CRC_BYTES, Codec, Header, Mcs, PayloadCodecs, test_frame};
use crate::waveform::Grid;
use crate::{Profile, Result};

pub struct Encoder {
    profile: Profile,
    header: Codec,
    payloads: PayloadCodecs,
    sequence: u16,
}

impl Encoder {
    pub fn new(profile: &Profile) -> Self {
        Self {
            profile: profile.clone(),
            header: Codec::for_header(profile),
            payloads: PayloadCodecs::new(profile),
            sequence: 0,
        }
    }

    pub fn new_output(&self) -> Grid {
        self.profile.new_data_cells()
    }

    /// Encodes the next frame. A payload that is too short is filled up with zeros.
    pub fn encode(&mut self, mcs: Mcs, payload: &[u8], cells: &mut Grid) -> Result<()> {
        let (length, capacity) = (payload.len(), self.profile.payload_bytes(mcs));
        require!(length <= capacity, "a payload of {length} bytes does not fit a {mcs} frame of {capacity}");
        self.encode_with(Header::new(mcs, self.sequence), mcs, |bytes| bytes[..length].copy_from_slice(payload), cells);
        Ok(())
    }

    pub fn encode_test_frame(&mut self, mcs: Mcs, cells: &mut Grid) {
        let header = Header::new(mcs, self.sequence);
        self.encode_with(header, mcs, |bytes| test_frame::write_pattern(header.sequence, bytes), cells);
    }

    /// `write` fills in the payload, which it is given as zeros.
    pub(super) fn encode_with(&mut self, header: Header, mcs: Mcs, write: impl FnOnce(&mut [u8]), cells: &mut Grid) {
        cells.clear();
        self.header.bytes.copy_from_slice(&header.to_bytes());
        self.header.encode(cells);

        let codec = self.payloads.get(mcs);
        let length = codec.bytes.len() - CRC_BYTES;
        let (payload, check) = codec.bytes.split_at_mut(length);
        payload.fill(0);
        write(payload);
        check.copy_from_slice(&CRC32.checksum(payload).to_le_bytes());
        scramble(header.sequence.into(), &mut codec.bytes);
        codec.encode(cells);
        self.sequence = self.sequence.wrapping_add(1);
    }
}
