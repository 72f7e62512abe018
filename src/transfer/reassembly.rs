//! Putting one file together from its packets, in order, with bounded memory.

use std::fmt;
use std::io;

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::Body;
use super::repair::{Stretch, stretch_packets};

const MAX_NAMED_RANGES: usize = 1000;

/// Where a file's bytes go.
pub trait Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Leaves so many zeros.
    fn skip(&mut self, count: u64) -> io::Result<()>;
}

/// How a transfer ended.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct TransferReport {
    /// Where it was written.
    pub path: Option<String>,
    /// Every byte arrived, and the whole file has the sender's SHA-256.
    pub complete: bool,
    /// Unknown if the closing packet never came.
    pub length: Option<u64>,
    /// Good bytes, each at its own offset.
    pub received_bytes: u64,
    /// Those of them that the fountain code brought back.
    pub repaired_bytes: u64,
    /// Bytes that are known to be missing, and stand as zeros.
    pub missing_bytes: u64,
    /// The first 1,000 missing ranges, each as its first offset and the offset after it.
    pub missing_ranges: Vec<(u64, u64)>,
    /// It reached past the limit on output, and was cut off there.
    pub over_limit: bool,
}

impl fmt::Display for TransferReport {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        const SHOWN: usize = 20;
        write!(formatter, "{}: ", self.path.as_deref().unwrap_or("a file (not kept)"))?;
        if self.complete {
            write!(formatter, "{} bytes, complete, SHA-256 verified", self.received_bytes)?;
            return if self.repaired_bytes > 0 {
                write!(formatter, ", {} bytes by repair", self.repaired_bytes)
            } else {
                Ok(())
            };
        }
        write!(formatter, "incomplete, {} good bytes", self.received_bytes)?;
        for (index, (first, after)) in self.missing_ranges.iter().take(SHOWN).enumerate() {
            write!(formatter, "{}{first}-{}", if index == 0 { "; missing bytes " } else { ", " }, after - 1)?;
        }
        if self.missing_ranges.len() > SHOWN {
            write!(
                formatter,
                " and more, {} in all (--json lists up to {MAX_NAMED_RANGES} ranges)",
                self.missing_bytes
            )?;
        }
        let reached = self.received_bytes + self.missing_bytes;
        match self.length {
            _ if self.over_limit => {
                write!(formatter, "; cut off at byte {reached} by the limit on output (--max-bytes)")
            }
            None => write!(formatter, "; its end was not received, so anything from byte {reached} on is missing"),
            Some(_) if self.missing_bytes == 0 => write!(formatter, "; its SHA-256 is not the sender's"),
            Some(_) => Ok(()),
        }
    }
}

/// Writes in order, and keeps the account.
struct Writer<D> {
    destination: D,
    written: u64,
    hash: Sha256,
    report: TransferReport,
}

impl<D: Destination> Writer<D> {
    /// Writes bytes at or after the current offset, as far as `budget` allows.
    fn put(&mut self, offset: u64, bytes: &[u8], budget: &mut u64) -> io::Result<()> {
        let Some(hole) = offset.checked_sub(self.written) else { return Ok(()) };
        let growth = hole + bytes.len() as u64;
        self.report.over_limit |= growth > *budget;
        if self.report.over_limit {
            return Ok(());
        }
        if hole > 0 {
            self.destination.skip(hole)?;
            self.report.missing_bytes += hole;
            if self.report.missing_ranges.len() < MAX_NAMED_RANGES {
                self.report.missing_ranges.push((self.written, offset));
            }
        }
        self.destination.write(bytes)?;
        self.hash.update(bytes);
        self.report.received_bytes += bytes.len() as u64;
        self.written += growth;
        *budget -= growth;
        Ok(())
    }
}

pub struct Reassembly<D> {
    writer: Writer<D>,
    sha256: Option<[u8; 32]>,
    /// The stretch that repair is working on, and the first of its packets that is not yet written.
    held: Option<(Stretch, usize)>,
    next_data_offset: u64,
    /// Bytes that came in packets of their own.
    direct_bytes: u64,
}

impl<D: Destination> Reassembly<D> {
    pub fn new(destination: D) -> Self {
        let writer = Writer { destination, written: 0, hash: Sha256::new(), report: TransferReport::default() };
        Self { writer, sha256: None, held: None, next_data_offset: 0, direct_bytes: 0 }
    }

    /// Whether a packet can only come from a transmitter that has started this file again.
    pub fn is_restart(&self, body: &Body) -> bool {
        matches!(*body, Body::Data { offset, .. } if offset < self.next_data_offset || self.sha256.is_some())
    }

    /// Whether there is nothing more to wait for.
    pub fn is_done(&self) -> bool {
        self.writer.report.length == Some(self.writer.written)
    }

    pub fn destination(&mut self) -> &mut D {
        &mut self.writer.destination
    }

    /// Takes a packet from a frame that has room for `packet_bytes`. What is written comes out of `budget`.
    pub fn accept(&mut self, body: Body, packet_bytes: usize, budget: &mut u64) -> io::Result<()> {
        match body {
            Body::Data { offset, protected, bytes } => {
                self.next_data_offset = offset + bytes.len() as u64;
                self.direct_bytes += bytes.len() as u64;
                let (index, per_stretch) = (offset / packet_bytes as u64, stretch_packets(packet_bytes) as u64);
                if !protected || offset % packet_bytes as u64 != 0 {
                    self.release(true, budget)?;
                    return self.writer.put(offset, bytes, budget);
                }
                self.hold(index / per_stretch, packet_bytes, budget)?.add_source((index % per_stretch) as usize, bytes);
            }
            Body::Repair { stretch, sources, number, bytes } => {
                self.hold(stretch, packet_bytes, budget)?.add_repair(sources.into(), number.into(), bytes);
            }
            Body::End { length, sha256 } => (self.writer.report.length, self.sha256) = (Some(length), Some(*sha256)),
            Body::Datagram { .. } => {}
        }
        self.release(false, budget)
    }

    pub fn finish(mut self, budget: &mut u64) -> io::Result<(D, TransferReport)> {
        self.release(true, budget)?;
        self.writer.put(self.writer.report.length.unwrap_or(0), &[], budget)?;
        let is_done = self.is_done();
        let Writer { destination, hash, mut report, .. } = self.writer;
        report.repaired_bytes = report.received_bytes.saturating_sub(self.direct_bytes);
        report.complete = is_done && report.missing_bytes == 0 && self.sha256 == Some(hash.finalize().into());
        Ok((destination, report))
    }

    fn hold(&mut self, number: u64, packet_bytes: usize, budget: &mut u64) -> io::Result<&mut Stretch> {
        if self
            .held
            .as_ref()
            .is_some_and(|(stretch, _)| (stretch.number, stretch.packet_bytes) != (number, packet_bytes))
        {
            self.release_held(true, true, budget)?;
            self.held = None;
        }
        Ok(&mut self.held.get_or_insert_with(|| (Stretch::new(number, packet_bytes), 0)).0)
    }

    fn release(&mut self, past_holes: bool, budget: &mut u64) -> io::Result<()> {
        self.release_held(past_holes, false, budget)
    }

    fn release_held(&mut self, past_holes: bool, more_follows: bool, budget: &mut u64) -> io::Result<()> {
        let Some((stretch, next)) = &mut self.held else { return Ok(()) };
        while *next < stretch.capacity() {
            let (offset, (bytes, is_certain)) = (stretch.offset_of(*next), stretch.packet(*next));
            let usable = match self.writer.report.length {
                Some(length) => length.saturating_sub(offset).min(bytes.len() as u64) as usize,
                None if is_certain || more_follows => bytes.len(),
                None => 0,
            };
            if usable > 0 {
                self.writer.put(offset, &bytes[..usable], budget)?;
            } else if !past_holes {
                break;
            }
            *next += 1;
        }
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

    impl Destination for Vec<u8> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
            self.extend_from_slice(bytes);
            Ok(())
        }

        fn skip(&mut self, count: u64) -> io::Result<()> {
            self.resize(self.len() + count as usize, 0);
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

    fn receive(
        payloads: &[Vec<u8>],
        mut is_lost: impl FnMut(usize) -> bool,
        mut budget: u64,
    ) -> (Vec<u8>, TransferReport) {
        let mut reassembly = Reassembly::new(Vec::new());
        for (_, payload) in payloads.iter().enumerate().filter(|&(index, _)| !is_lost(index)) {
            if let Some(packet) = Packet::parse(payload) {
                reassembly.accept(packet.body, payload.len() - PACKET_HEADER_BYTES, &mut budget).unwrap();
            }
        }
        reassembly.finish(&mut budget).unwrap()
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
