//! Fountain-code repair (RaptorQ, RFC 6330) for one stretch of a file at a time.
//!
//! A stretch's packets are dealt to several source blocks, one to each in every round, and each round starts at a
//! pseudo-random block. A long outage and a periodic loss then both cost every block the same share.

use raptorq::{
    EncodingPacket, ObjectTransmissionInformation, PayloadId, SourceBlockDecoder, SourceBlockEncoder,
    SourceBlockEncodingPlan,
};

use crate::coding::scramble;

const MAX_STRETCH_BYTES: usize = 16 << 20;
const MAX_STRETCH_PACKETS: usize = 32_768;
const MAX_BLOCK_PACKETS: usize = 1024;
/// With so many symbols more than it lacks, a block fails to decode less than once in 10^9.
const SPARE_SYMBOLS: usize = 4;

/// The packets in every stretch but the last.
pub fn stretch_packets(packet_bytes: usize) -> usize {
    (MAX_STRETCH_BYTES / packet_bytes).min(MAX_STRETCH_PACKETS)
}

/// How a stretch is dealt. Its last round is filled up with packets of zeros, which are not sent.
#[derive(Clone, Copy, PartialEq)]
struct Deal {
    sources: usize,
    blocks: usize,
    rounds: usize,
    packet_bytes: usize,
}

impl Deal {
    fn new(sources: usize, packet_bytes: usize) -> Self {
        let blocks = sources.div_ceil(MAX_BLOCK_PACKETS);
        Self { sources, blocks, rounds: sources.div_ceil(blocks), packet_bytes }
    }

    fn first_block(&self, round: usize) -> usize {
        let mut bytes = [0; 2];
        scramble(round as u64, &mut bytes);
        usize::from(u16::from_le_bytes(bytes)) % self.blocks
    }

    /// The round and the block of a repair packet. Those carry on where the sources end.
    fn place_of_repair(&self, number: usize) -> (usize, usize) {
        let round = self.rounds + number / self.blocks;
        (round, (number + self.first_block(round)) % self.blocks)
    }

    /// The source packets of a block, in order.
    fn members(self, block: usize) -> impl Iterator<Item = usize> {
        (0..self.rounds)
            .map(move |round| round * self.blocks + (block + self.blocks - self.first_block(round)) % self.blocks)
    }

    fn information(&self) -> ObjectTransmissionInformation {
        ObjectTransmissionInformation::new((self.rounds * self.packet_bytes) as u64, self.packet_bytes as u16, 1, 1, 1)
    }

    /// A source packet, filled up with zeros.
    fn source(&self, stretch: &[u8], index: usize) -> Vec<u8> {
        let mut bytes = stretch.chunks(self.packet_bytes).nth(index).unwrap_or_default().to_vec();
        bytes.resize(self.packet_bytes, 0);
        bytes
    }
}

/// The repair packets of a stretch, in order of their numbers.
pub fn repair_packets(stretch: &[u8], packet_bytes: usize, redundancy: f64) -> impl Iterator<Item = Vec<u8>> + use<> {
    let deal = Deal::new(stretch.len().div_ceil(packet_bytes), packet_bytes);
    // A short block needs more than its share, to outlast the loss of half that share by chance.
    let expected = deal.rounds as f64 * redundancy / 2.0;
    let rounds = (expected + expected.max(4.0 * expected.sqrt() + 1.0)).ceil() as usize;
    let plan = SourceBlockEncodingPlan::generate(deal.rounds as u16);
    let encode = |block| {
        let sources: Vec<_> = deal.members(block).map(|index| deal.source(stretch, index)).collect();
        SourceBlockEncoder::with_encoding_plan(0, &deal.information(), &sources.concat(), &plan)
            .repair_packets(0, rounds as u32)
            .into_iter()
    };
    let mut blocks: Vec<_> = (0..deal.blocks).map(encode).collect();
    (0..rounds * deal.blocks).filter_map(move |number| Some(blocks[deal.place_of_repair(number).1].next()?.split().1))
}

/// What has arrived of one stretch.
pub struct Stretch {
    pub number: u64,
    pub packet_bytes: usize,
    bytes: Vec<u8>,
    /// How many bytes of each packet are known. A repaired packet counts as full.
    lengths: Vec<u16>,
    deal: Option<Deal>,
    repairs: Vec<Vec<EncodingPacket>>,
    repaired: Vec<bool>,
}

impl Stretch {
    pub fn new(number: u64, packet_bytes: usize) -> Self {
        let lengths = vec![0; stretch_packets(packet_bytes)];
        Self {
            number,
            packet_bytes,
            bytes: Vec::new(),
            repaired: vec![false; lengths.len()],
            lengths,
            deal: None,
            repairs: Vec::new(),
        }
    }

    /// Where in the file one of the packets starts.
    pub fn offset_of(&self, index: usize) -> u64 {
        (self.number * self.lengths.len() as u64 + index as u64) * self.packet_bytes as u64
    }

    pub fn capacity(&self) -> usize {
        self.lengths.len()
    }

    /// A packet, or nothing if it is missing, and whether it came from repair.
    pub fn packet(&self, index: usize) -> (&[u8], bool) {
        let bytes =
            self.bytes.get(index * self.packet_bytes..).map_or(&[][..], |rest| &rest[..self.lengths[index].into()]);
        (bytes, self.repaired[index])
    }

    pub fn is_last(&self, index: usize) -> bool {
        self.deal.is_some_and(|deal| index + 1 == deal.sources)
    }

    pub fn add_source(&mut self, index: usize, bytes: &[u8]) {
        self.bytes.resize(self.bytes.len().max((index + 1) * self.packet_bytes), 0);
        self.bytes[index * self.packet_bytes..][..bytes.len()].copy_from_slice(bytes);
        (self.lengths[index], self.repaired[index]) = (bytes.len() as u16, false);
    }

    /// Repairs the packet's block if that is now possible.
    pub fn add_repair(&mut self, sources: usize, number: usize, bytes: &[u8]) {
        if !(1..=self.capacity()).contains(&sources) {
            return;
        }
        let deal = *self.deal.get_or_insert(Deal::new(sources, self.packet_bytes));
        let (round, block) = deal.place_of_repair(number);
        let is_missing = |index: &usize| *index < deal.sources && self.lengths[*index] == 0;
        let missing = deal.members(block).filter(is_missing).count();
        self.repairs.resize(deal.blocks, Vec::new());
        if deal.sources != sources || missing == 0 || self.repairs[block].len() >= missing + SPARE_SYMBOLS {
            return;
        }
        if self.repairs[block].iter().any(|known| known.payload_id().encoding_symbol_id() == round as u32) {
            return;
        }
        self.repairs[block].push(EncodingPacket::new(PayloadId::new(0, round as u32), bytes.to_vec()));
        if self.repairs[block].len() < missing {
            return;
        }
        let known = deal.members(block).zip(0..).filter(|(index, _)| !is_missing(index));
        let known =
            known.map(|(index, round)| EncodingPacket::new(PayloadId::new(0, round), deal.source(&self.bytes, index)));
        let mut decoder = SourceBlockDecoder::new(0, &deal.information(), deal.information().transfer_length());
        let Some(decoded) = decoder.decode(known.chain(self.repairs[block].iter().cloned())) else { return };
        for (index, packet) in deal.members(block).zip(decoded.chunks(self.packet_bytes)) {
            if index < sources && self.lengths[index] == 0 {
                self.add_source(index, packet);
                self.repaired[index] = true;
            }
        }
        self.repairs[block] = Vec::new();
    }
}
