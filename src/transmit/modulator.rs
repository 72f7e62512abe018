//! From a header and a payload to a frame's symbols.

use num_complex::Complex32;

use crate::Profile;
use crate::coding::{CRC32, scramble};
use crate::framing::{CRC_BYTES, Codec, Header, Mcs, PayloadCodecs};
use crate::simd::LANES;
use crate::waveform::{Grid, RowTransform, preamble};

pub struct Modulator {
    profile: Profile,
    header: Codec,
    payloads: PayloadCodecs,
    to_time: RowTransform,
    cells: Grid,
    blocks: Grid,
    /// A whole frame. Preamble, pilots, guards and padding are written once.
    symbols: Vec<Complex32>,
}

impl Modulator {
    pub fn new(profile: &Profile) -> Self {
        let geometry = profile.geometry();
        let (mut symbols, pilot) = (preamble(profile.chirp_symbols()), geometry.pilot_blocks());
        symbols.resize(profile.frame_symbols(), Complex32::ZERO);
        for (block, symbols) in symbols[profile.preamble_symbols()..].chunks_mut(geometry.block_len()).enumerate() {
            for row in 0..geometry.pilot_rows {
                symbols[geometry.first_pilot_row() + row] = pilot.get(row, block % geometry.doppler_bins);
            }
        }
        let cells = Grid::new(geometry.data_row_count() * profile.grids_per_frame(), geometry.doppler_bins);
        Self {
            profile: profile.clone(),
            header: Codec::for_header(profile),
            payloads: PayloadCodecs::new(profile),
            to_time: RowTransform::doppler_to_time(geometry.doppler_bins),
            blocks: cells.clone(),
            cells,
            symbols,
        }
    }

    /// `write` fills in the payload, which it is given as zeros.
    pub fn modulate(&mut self, header: Header, mcs: Mcs, write: impl FnOnce(&mut [u8])) -> &[Complex32] {
        self.cells.clear();
        self.header.bytes.copy_from_slice(&header.to_bytes());
        self.header.encode(&mut self.cells);

        let codec = self.payloads.get(mcs);
        let length = codec.bytes.len() - CRC_BYTES;
        let (payload, check) = codec.bytes.split_at_mut(length);
        payload.fill(0);
        write(payload);
        check.copy_from_slice(&CRC32.checksum(payload).to_le_bytes());
        scramble(header.sequence.into(), &mut codec.bytes);
        codec.encode(&mut self.cells);

        self.to_time.apply(&self.cells, &mut self.blocks);
        let geometry = self.profile.geometry();
        for (block, symbols) in
            self.symbols[self.profile.preamble_symbols()..].chunks_mut(geometry.block_len()).enumerate()
        {
            let (first_row, column) =
                (block / geometry.doppler_bins * geometry.data_row_count(), block % geometry.doppler_bins);
            let (mut rows, lane) = (self.blocks.group(column / LANES)[first_row..].iter(), column % LANES);
            for positions in geometry.data_rows() {
                symbols[positions].iter_mut().zip(&mut rows).for_each(|(symbol, row)| *symbol = row.get(lane));
            }
        }
        &self.symbols
    }
}
