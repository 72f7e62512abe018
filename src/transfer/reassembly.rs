//! Putting one file together from its packets, with bounded memory.
//!
//! A transfer is named after its content, so a packet that comes again, from a second sending or from a driver that
//! repeats a buffer, can only help.

use std::io;

use super::ledger::Ledger;
use super::repair::{Stretch, stretch_packets};
use super::{Body, Destination, TransferReport};

#[derive(Default)]
pub struct Reassembly {
    ledger: Ledger,
    sha256: Option<[u8; 32]>,
    /// The stretch that repair is working on, and the first of its packets that is not yet written.
    held: Option<(Stretch, usize)>,
}

/// What has become of the stretch that is held.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    /// Repair may still fill its holes.
    Open,
    /// Another follows, so even its last packet is full.
    Passed,
    Abandoned,
}

impl Reassembly {
    /// Whether there is nothing more to wait for.
    pub fn is_done(&self) -> bool {
        self.ledger.has_everything()
    }

    /// Whether the sender has finished, and only another sending can fill the holes.
    pub fn is_stranded(&self) -> bool {
        self.sha256.is_some() && self.held.is_none() && self.ledger.written > 0 && !self.is_done()
    }

    /// Takes a packet from a frame that has room for `packet_bytes`.
    pub fn accept(&mut self, body: Body, packet_bytes: usize, destination: &mut dyn Destination) -> io::Result<()> {
        match body {
            Body::Data { offset, protected: true, bytes } if offset.is_multiple_of(packet_bytes as u64) => {
                let (index, per_stretch) = (offset / packet_bytes as u64, stretch_packets(packet_bytes) as u64);
                self.hold(index / per_stretch, packet_bytes, destination)?
                    .add_source((index % per_stretch) as usize, bytes);
            }
            Body::Data { offset, bytes, .. } => {
                self.release(Fate::Abandoned, destination)?;
                self.ledger.put(offset, bytes, destination)?;
            }
            Body::Repair { stretch, sources, number, bytes } => {
                self.hold(stretch, packet_bytes, destination)?.add_repair(sources.into(), number.into(), bytes);
            }
            Body::End { length, sha256 } => (self.ledger.report.length, self.sha256) = (Some(length), Some(*sha256)),
            Body::Datagram { .. } => {}
        }
        self.release(Fate::Open, destination)
    }

    /// A transfer of which no byte came leaves the destination untouched, unless the file is empty.
    pub fn finish(mut self, destination: &mut dyn Destination) -> io::Result<TransferReport> {
        self.release(Fate::Abandoned, destination)?;
        if let Some(length) = self.ledger.report.length.filter(|&length| length == 0 || self.ledger.written > 0) {
            self.ledger.put(length, &[], destination)?;
        }
        self.ledger.close(self.sha256, destination)
    }

    fn hold(
        &mut self,
        number: u64,
        packet_bytes: usize,
        destination: &mut dyn Destination,
    ) -> io::Result<&mut Stretch> {
        if let Some((stretch, _)) =
            self.held.as_ref().filter(|(held, _)| (held.number, held.packet_bytes) != (number, packet_bytes))
        {
            let is_next = stretch.packet_bytes == packet_bytes && stretch.number < number;
            self.release(if is_next { Fate::Passed } else { Fate::Abandoned }, destination)?;
        }
        Ok(&mut self.held.get_or_insert_with(|| (Stretch::new(number, packet_bytes), 0)).0)
    }

    /// Writes the held packets up to the first hole or, if the stretch is not open, all of them.
    fn release(&mut self, fate: Fate, destination: &mut dyn Destination) -> io::Result<()> {
        let Some((stretch, next)) = &mut self.held else { return Ok(()) };
        while *next < stretch.capacity() {
            let (offset, (bytes, was_repaired)) = (stretch.offset_of(*next), stretch.packet(*next));
            let usable = match self.ledger.report.length {
                Some(length) => length.saturating_sub(offset).min(bytes.len() as u64) as usize,
                // Repair fills the file's last packet up with zeros, and only the length tells them from data.
                None if was_repaired && stretch.is_last(*next) && fate != Fate::Passed => 0,
                None => bytes.len(),
            };
            if usable > 0 {
                let before = self.ledger.report.received_bytes;
                self.ledger.put(offset, &bytes[..usable], destination)?;
                self.ledger.report.repaired_bytes +=
                    u64::from(was_repaired) * (self.ledger.report.received_bytes - before);
            } else if fate == Fate::Open {
                return Ok(());
            }
            *next += 1;
        }
        self.held.take_if(|_| fate != Fate::Open);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::RngExt;

    use super::*;
    use crate::testing::{random_bytes, seeded_cases};
    use crate::transfer::{FileSender, PACKET_HEADER_BYTES, Packet};

    struct Memory {
        bytes: Vec<u8>,
        limit: u64,
    }

    impl Destination for Memory {
        fn append(&mut self, hole: u64, bytes: &[u8]) -> io::Result<bool> {
            let fits = (self.bytes.len() + bytes.len()) as u64 + hole <= self.limit;
            if fits {
                self.bytes.extend(std::iter::repeat_n(&0, hole as usize).chain(bytes));
            }
            Ok(fits)
        }

        fn patch(&mut self, offset: u64, bytes: &[u8]) -> io::Result<bool> {
            self.bytes[offset as usize..][..bytes.len()].copy_from_slice(bytes);
            Ok(true)
        }

        fn read_back(&mut self, each: &mut dyn FnMut(&[u8])) -> io::Result<()> {
            each(&self.bytes);
            Ok(())
        }
    }

    fn payloads(file: &[u8], packet_bytes: usize, redundancy: f64) -> Vec<Vec<u8>> {
        let mut sender = FileSender::new(1, packet_bytes, redundancy);
        sender.write(file).unwrap();
        sender.finish();
        sender.payloads.iter_mut().for_each(|payload| payload.resize(PACKET_HEADER_BYTES + packet_bytes, 0));
        sender.payloads.into()
    }

    fn receive(payloads: &[Vec<u8>], mut is_lost: impl FnMut(usize) -> bool, limit: u64) -> (Vec<u8>, TransferReport) {
        let (mut reassembly, mut memory) = (Reassembly::default(), Memory { bytes: Vec::new(), limit });
        for (_, payload) in payloads.iter().enumerate().filter(|&(index, _)| !is_lost(index)) {
            if let Some(packet) = Packet::parse(payload) {
                reassembly.accept(packet.body, payload.len() - PACKET_HEADER_BYTES, &mut memory).unwrap();
            }
        }
        let report = reassembly.finish(&mut memory).unwrap();
        (memory.bytes, report)
    }

    #[test]
    fn a_second_sending_fills_the_holes_even_in_other_packets() {
        let file = random_bytes(6, 5000);
        for (first, second) in [(0.0, 0.0), (0.01, 0.0), (0.0, 0.01), (0.01, 0.01)] {
            let (first, second) = (payloads(&file, 100, first), payloads(&file, 170, second));
            let is_lost = |index: usize| {
                if index < first.len() { index < 25 && index % 3 != 1 } else { index == first.len() + 20 }
            };
            let (output, report) = receive(&[&first[..], &second].concat(), is_lost, u64::MAX);
            assert!(report.complete && output == file && report.received_bytes == 5000, "{report}");
        }
    }

    #[test]
    fn packets_that_come_again_in_place_of_others_are_a_loss_like_any() {
        let file = random_bytes(7, 20_000);
        let mut sent = payloads(&file, 100, 0.2);
        (100..110).for_each(|index| sent[index] = sent[index - 50].clone());
        let (output, report) = receive(&sent, |_| false, u64::MAX);
        assert!(report.complete && output == file && report.repaired_bytes == 1000, "{report}");
    }

    #[test]
    fn good_bytes_stand_at_their_offsets_and_the_holes_are_named() {
        let file = random_bytes(1, 950);
        let (output, report) = receive(&payloads(&file, 100, 0.0), |index| [0, 3, 4, 9].contains(&index), u64::MAX);
        assert_eq!((report.complete, &report.missing_ranges[..]), (false, &[(0, 100), (300, 500), (900, 950)][..]));
        assert_eq!((output.len(), &output[100..300], &output[500..900]), (950, &file[100..300], &file[500..900]));
        assert!(output[300..500].iter().all(|&byte| byte == 0));
    }

    #[test]
    fn a_tenth_lost_in_any_pattern_is_repaired() {
        // 25 blocks, so that a loss of period 10 would fall on five of them if packets were dealt in turn.
        let file = random_bytes(2, 25_000 * 40 + 7);
        let (sent, mut random) = (payloads(&file, 40, 0.2), crate::math::seeded(1, 0));
        let count = sent.len();
        let patterns: [&mut dyn FnMut(usize) -> bool; 5] = [
            &mut |index| index < count / 10,
            &mut |index| index >= count - count / 10,
            &mut |index| (24_000..27_000).contains(&index),
            &mut |index| index % 10 == 0,
            &mut |_| random.random_bool(0.1),
        ];
        for is_lost in patterns {
            let (output, report) = receive(&sent, is_lost, u64::MAX);
            assert!(report.complete && output == file, "{report}");
        }
    }

    #[test]
    fn repair_works_at_the_edges_of_stretches() {
        for length in [0, 1, 40, 32_768 * 40, 32_768 * 40 + 1] {
            let file = random_bytes(3, length);
            let (output, report) = receive(&payloads(&file, 40, 0.05), |index| index == 0 || index == 32_767, u64::MAX);
            assert!(report.complete && output == file, "{length}: {report}");
        }
    }

    #[test]
    fn a_wrong_byte_fails_the_hash() {
        let mut sent = payloads(&random_bytes(4, 500), 100, 0.0);
        sent[2][50] ^= 1;
        assert!(!receive(&sent, |_| false, u64::MAX).1.complete);
    }

    proptest! {
        #![proptest_config(seeded_cases(300))]

        #[test]
        fn forged_packets_neither_panic_nor_pass_the_budget(changes in prop::collection::vec((0..40usize, 0..14usize, any::<u8>()), 0..30)) {
            let file = random_bytes(5, 1000);
            let mut sent = payloads(&file, 40, 0.5);
            for (packet, byte, value) in changes {
                sent[packet][byte] = if byte == 0 { value % 8 } else { value };
            }
            let (output, report) = receive(&sent, |_| false, 100_000);
            prop_assert!(output.len() <= 100_000);
            prop_assert!(!report.complete || output == file);
        }
    }
}
