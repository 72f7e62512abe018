//! Coding and interleaving for one part of a frame: its header, or its payload.

use std::ops::Range;

use super::Llrs;
use super::Mcs;
use super::header::HEADER_BYTES;
use crate::Profile;
use crate::coding::{LdpcCode, LdpcDecoder, LdpcEncoder, MAX_SOFT_BIT};
use crate::waveform::{Grid, HEADER_CELLS, Modulation};

pub const CRC_BYTES: usize = 4;

/// How a payload is cut into equal code blocks.
#[derive(Clone, Copy)]
struct Segmentation {
    blocks: usize,
    cells_per_block: usize,
    bytes_per_block: usize,
}

impl Segmentation {
    fn of_payload(profile: &Profile, mcs: Mcs) -> Self {
        let (cells, (numerator, denominator)) = (profile.data_cells() - HEADER_CELLS, mcs.rate());
        let message_bits = |cells: usize| cells * mcs.modulation().bits() * numerator / denominator;
        let blocks = message_bits(cells).div_ceil(LdpcCode::MAX_MESSAGE_BITS);
        Self { blocks, cells_per_block: cells / blocks, bytes_per_block: message_bits(cells / blocks) / 8 }
    }
}

impl Profile {
    /// The bytes that one frame carries.
    pub fn payload_bytes(&self, mcs: Mcs) -> usize {
        let Segmentation { blocks, bytes_per_block, .. } = Segmentation::of_payload(self, mcs);
        blocks * bytes_per_block - CRC_BYTES
    }
}

/// The data cells as (row, column), in the order in which they are filled. Neighbours in that order lie far apart.
pub fn cell_order(profile: &Profile) -> impl Iterator<Item = (usize, usize)> + use<> {
    let (count, columns) = (profile.data_cells(), profile.geometry().doppler_bins);
    let shares_no_factor =
        |stride: &usize| (2..=*stride).all(|factor| !stride.is_multiple_of(factor) || count % factor != 0);
    // Near the golden section, where multiples spread most evenly.
    let stride = (count * 382 / 1000..count).find(shares_no_factor).unwrap_or(1);
    (0..count).map(move |index| index * stride % count).map(move |cell| (cell / columns, cell % columns))
}

pub struct Codec {
    modulation: Modulation,
    segmentation: Segmentation,
    cells: Vec<(u32, u32)>,
    /// Where in [`Llrs`] each coded bit lies.
    slots: Vec<u32>,
    points: Vec<num_complex::Complex32>,
    encoder: LdpcEncoder,
    decoder: LdpcDecoder,
    bits: Vec<u8>,
    soft: Vec<i16>,
    /// Blocks whose checks hold, which later passes leave alone.
    solved: Vec<bool>,
    /// What to encode, or what was decoded.
    pub bytes: Vec<u8>,
}

impl Codec {
    pub fn for_header(profile: &Profile) -> Self {
        let whole = Segmentation { blocks: 1, cells_per_block: HEADER_CELLS, bytes_per_block: HEADER_BYTES };
        Self::new(profile, Modulation::Qpsk, whole, 0)
    }

    pub fn for_payload(profile: &Profile, mcs: Mcs) -> Self {
        Self::new(profile, mcs.modulation(), Segmentation::of_payload(profile, mcs), HEADER_CELLS)
    }

    fn new(profile: &Profile, modulation: Modulation, segmentation: Segmentation, first_cell: usize) -> Self {
        let Segmentation { blocks, cells_per_block, bytes_per_block } = segmentation;
        let cells: Vec<_> = cell_order(profile).skip(first_cell).take(blocks * cells_per_block).collect();
        let (rows, sent_bits) =
            (profile.data_cells() / profile.geometry().doppler_bins, cells_per_block * modulation.bits());
        // As in TS 38.212, section 5.4.2.2, the start of the codeword takes each symbol's safest bits.
        let slots = cells.chunks(cells_per_block).flat_map(|block| {
            (0..modulation.bits())
                .flat_map(move |bit| block.iter().map(move |&cell| Llrs::slot(modulation, rows, cell, bit) as u32))
        });
        let code = LdpcCode::new(8 * bytes_per_block, sent_bits);
        Self {
            modulation,
            segmentation,
            slots: slots.collect(),
            cells: cells.iter().map(|&(row, column)| (row as u32, column as u32)).collect(),
            points: (0..1 << modulation.bits()).map(|label| modulation.point(label)).collect(),
            encoder: LdpcEncoder::new(&code),
            decoder: LdpcDecoder::new(&code),
            bits: vec![0; sent_bits],
            soft: vec![0; sent_bits],
            solved: vec![false; blocks],
            bytes: vec![0; blocks * bytes_per_block],
        }
    }

    /// The cells that this part takes, as (row, column).
    pub fn cells(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.cells.iter().map(|&(row, column)| (row as usize, column as usize))
    }

    fn of_block(block: usize, size: usize) -> Range<usize> {
        block * size..(block + 1) * size
    }

    /// Writes the symbols for [`Self::bytes`] into their cells.
    pub fn encode(&mut self, symbols: &mut Grid) {
        let Segmentation { blocks, cells_per_block, bytes_per_block } = self.segmentation;
        for block in 0..blocks {
            self.encoder.encode(&self.bytes[Self::of_block(block, bytes_per_block)], &mut self.bits);
            let (labels, later_bits) = self.bits.split_at_mut(cells_per_block);
            for (bit, values) in (1..self.modulation.bits()).zip(later_bits.chunks(cells_per_block)) {
                labels.iter_mut().zip(values).for_each(|(label, value)| *label |= value << bit);
            }
            for (&(row, column), &label) in self.cells[Self::of_block(block, cells_per_block)].iter().zip(&*labels) {
                symbols.set(row as usize, column as usize, self.points[usize::from(label)]);
            }
        }
    }

    /// Forgets which blocks were solved.
    pub fn restart(&mut self) {
        self.solved.fill(false);
    }

    /// Decodes into [`Self::bytes`], and returns the most iterations that a block took and whether all were solved.
    /// With `extrinsic`, writes there what the code says of each bit.
    pub fn decode(&mut self, llrs: &Llrs, max_iterations: usize, mut extrinsic: Option<&mut Llrs>) -> (usize, bool) {
        let mut most_iterations = 0;
        for block in 0..self.segmentation.blocks {
            let slots = &self.slots[Self::of_block(block, self.soft.len())];
            let bytes = &mut self.bytes[Self::of_block(block, self.segmentation.bytes_per_block)];
            if !self.solved[block] {
                self.soft.iter_mut().zip(slots).for_each(|(soft, &slot)| *soft = llrs.values[slot as usize]);
                self.decoder.load(&self.soft);
                let (iterations, solved) = self.decoder.decode(max_iterations);
                self.decoder.message(bytes);
                (most_iterations, self.solved[block]) = (most_iterations.max(iterations), solved);
            }
            let Some(extrinsic) = extrinsic.as_deref_mut() else { continue };
            if self.solved[block] {
                self.encoder.encode(bytes, &mut self.bits);
                self.soft
                    .iter_mut()
                    .zip(&self.bits)
                    .for_each(|(soft, &bit)| *soft = MAX_SOFT_BIT * (1 - 2 * i16::from(bit)));
            } else {
                self.decoder.extrinsic(&mut self.soft);
            }
            self.soft.iter().zip(slots).for_each(|(&soft, &slot)| extrinsic.values[slot as usize] = soft);
        }
        (most_iterations, self.solved.iter().all(|&solved| solved))
    }
}

/// A codec for each modulation and code rate, built when it is first met.
pub struct PayloadCodecs {
    profile: Profile,
    codecs: [Option<Codec>; Mcs::ALL.len()],
}

impl PayloadCodecs {
    pub fn new(profile: &Profile) -> Self {
        Self { profile: profile.clone(), codecs: Default::default() }
    }

    pub fn get(&mut self, mcs: Mcs) -> &mut Codec {
        self.codecs[mcs.index()].get_or_insert_with(|| Codec::for_payload(&self.profile, mcs))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_data_cell_is_filled_once() {
        for name in ["default", "paper", "wide"] {
            let profile = Profile::named(name).unwrap();
            assert_eq!(cell_order(&profile).collect::<HashSet<_>>().len(), profile.data_cells());
        }
    }
}
