//! Writing a file's bytes at their offsets, and keeping account of the holes.

use std::collections::BTreeMap;
use std::io;

use sha2::{Digest, Sha256};

use super::TransferReport;
use super::report::MAX_NAMED_RANGES;

/// Holes beyond so many are counted, but cannot be filled later.
const MAX_HOLES: usize = 100_000;

/// Where a file's bytes go.
pub trait Destination {
    /// Leaves `hole` zeros, and then writes. Returns false, with nothing done, if that is more than may be written.
    fn append(&mut self, hole: u64, bytes: &[u8]) -> io::Result<bool>;

    /// Writes over zeros that were left. Returns false if it cannot go back.
    fn patch(&mut self, offset: u64, bytes: &[u8]) -> io::Result<bool>;

    /// Hands over all that it holds. Called only after a patch.
    fn read_back(&mut self, each: &mut dyn FnMut(&[u8])) -> io::Result<()>;
}

#[derive(Default)]
pub struct Ledger {
    pub written: u64,
    /// From the start of each hole to its end.
    holes: BTreeMap<u64, u64>,
    /// Of what was appended.
    hash: Sha256,
    was_patched: bool,
    pub report: TransferReport,
}

impl Ledger {
    /// Writes whatever part of these bytes is new.
    pub fn put(&mut self, offset: u64, bytes: &[u8], destination: &mut dyn Destination) -> io::Result<()> {
        let (earlier, later) = bytes.split_at(self.written.saturating_sub(offset).min(bytes.len() as u64) as usize);
        self.fill_holes(offset, earlier, destination)?;
        if offset + (bytes.len() as u64) < self.written || self.report.over_limit {
            return Ok(());
        }
        let hole = offset.saturating_sub(self.written);
        self.report.over_limit = !destination.append(hole, later)?;
        if !self.report.over_limit {
            if hole > 0 && self.holes.len() < MAX_HOLES {
                self.holes.insert(self.written, offset);
            }
            self.hash.update(later);
            self.report.missing_bytes += hole;
            self.report.received_bytes += later.len() as u64;
            self.written += hole + later.len() as u64;
        }
        Ok(())
    }

    fn fill_holes(&mut self, offset: u64, bytes: &[u8], destination: &mut dyn Destination) -> io::Result<()> {
        let end = offset + bytes.len() as u64;
        while let Some((&first, &after)) =
            self.holes.range(..end).next_back().filter(|(_, after)| **after > offset && end > offset)
        {
            let (from, to) = (first.max(offset), after.min(end));
            if !destination.patch(from, &bytes[(from - offset) as usize..(to - offset) as usize])? {
                break;
            }
            self.holes.remove(&first);
            let room = MAX_HOLES - self.holes.len();
            self.holes
                .extend([(first, from), (to, after)].into_iter().filter(|(first, after)| first < after).take(room));
            self.report.missing_bytes -= to - from;
            self.report.received_bytes += to - from;
            self.was_patched = true;
        }
        Ok(())
    }

    pub fn has_everything(&self) -> bool {
        self.report.length == Some(self.written) && self.report.missing_bytes == 0
    }

    pub fn close(mut self, sha256: Option<[u8; 32]>, destination: &mut dyn Destination) -> io::Result<TransferReport> {
        if self.has_everything() && self.was_patched {
            self.hash = Sha256::new();
            destination.read_back(&mut |bytes| self.hash.update(bytes))?;
        }
        let complete = self.has_everything() && sha256 == Some(self.hash.finalize().into());
        Ok(TransferReport {
            complete,
            missing_ranges: self.holes.into_iter().take(MAX_NAMED_RANGES).collect(),
            ..self.report
        })
    }
}
