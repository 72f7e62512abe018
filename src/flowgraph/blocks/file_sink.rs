//! Frames to files. Each transfer gets a file of its own, and the air never chooses a name.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Setup, Spec};
use crate::Result;
use crate::error::Context;
use crate::flowgraph::{Block, Frames, Nothing, Ports};
use crate::io::files;
use crate::settings::ByteCount;
use crate::transfer::{Body, Destination, PACKET_HEADER_BYTES, Packet, Reassembly, TransferReport};

const DEFAULT_MAX_BYTES: u64 = 4 << 30;
/// Each may hold a stretch of 16 MiB and as much repair.
const MAX_OPEN_TRANSFERS: usize = 2;
const MAX_TRANSFERS: usize = 1000;

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FileSinkSpec {
    /// Without it, files are checked and not kept.
    pub path: Option<PathBuf>,
    /// The most that is written, over all transfers.
    pub max_bytes: Option<ByteCount>,
    pub stop_when_complete: bool,
    /// A file that does not arrive whole is a shortfall even with no path.
    #[serde(skip)]
    pub expects_file: bool,
}

enum Output {
    Nowhere,
    File(BufWriter<File>, PathBuf),
    Stream(Box<dyn Write + Send>),
}

impl Output {
    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Nowhere => Ok(()),
            Self::File(file, _) => file.flush(),
            Self::Stream(stream) => stream.flush(),
        }
    }
}

impl Destination for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Nowhere => Ok(()),
            Self::File(file, _) => file.write_all(bytes),
            Self::Stream(stream) => stream.write_all(bytes),
        }
    }

    fn skip(&mut self, count: u64) -> io::Result<()> {
        match self {
            Self::Nowhere => Ok(()),
            Self::File(file, _) => {
                file.seek(io::SeekFrom::Current(count as i64)).and_then(|end| file.get_ref().set_len(end))
            }
            Self::Stream(stream) => io::copy(&mut io::Read::take(io::repeat(0), count), stream).map(drop),
        }
    }
}

struct Ended {
    transfer: u32,
    report: TransferReport,
    file: Option<PathBuf>,
    was_kept: bool,
}

pub struct FileSink {
    path: Option<PathBuf>,
    stop_when_complete: bool,
    expects_file: bool,
    budget: u64,
    /// A pipe that is free for the next transfer. One that got an incomplete transfer takes no other.
    stream: Option<Output>,
    /// The one that was last heard from comes last.
    open: Vec<(u32, Reassembly<Output>)>,
    ended: Vec<Ended>,
}

impl Spec for FileSinkSpec {
    type Block = FileSink;

    fn build(&self, _: &Setup) -> Result<FileSink> {
        self.path.as_deref().map(files::require_writable).transpose()?;
        let unlimited = if self.path.is_some() { DEFAULT_MAX_BYTES } else { u64::MAX };
        let (budget, stop_when_complete) = (self.max_bytes.map_or(unlimited, |count| count.0), self.stop_when_complete);
        Ok(FileSink {
            path: self.path.clone(),
            expects_file: self.expects_file || self.path.is_some(),
            stop_when_complete,
            budget,
            stream: None,
            open: Vec::new(),
            ended: Vec::new(),
        })
    }
}

impl FileSink {
    fn accept(&mut self, packet: Packet, packet_bytes: usize) -> io::Result<()> {
        let Packet { transfer, body } = packet;
        if matches!(body, Body::Datagram { .. })
            || self.ended.iter().any(|ended| ended.transfer == transfer && ended.report.complete)
        {
            return Ok(());
        }
        let mut current =
            self.open.iter().position(|(name, _)| *name == transfer).map(|index| self.open.remove(index).1);
        if let Some(abandoned) = current.take_if(|reassembly| reassembly.is_restart(&body)) {
            self.end(transfer, abandoned)?;
        }
        let mut reassembly = match current {
            Some(reassembly) => reassembly,
            // What follows the last data of a transfer that has ended does not begin another.
            None if !matches!(body, Body::Data { .. }) && self.ended.iter().any(|ended| ended.transfer == transfer) => {
                return Ok(());
            }
            None if self.ended.len() + self.open.len() >= MAX_TRANSFERS => return Ok(()),
            None => self.begin()?,
        };
        reassembly.accept(body, packet_bytes, &mut self.budget)?;
        if reassembly.is_done() {
            return self.end(transfer, reassembly);
        }
        self.open.push((transfer, reassembly));
        Ok(())
    }

    fn begin(&mut self) -> io::Result<Reassembly<Output>> {
        let count = self.ended.len() + self.open.len();
        if count + 1 == MAX_TRANSFERS {
            log::warn!("this is transfer {MAX_TRANSFERS}, and the last that this run takes");
        }
        if self.open.len() == MAX_OPEN_TRANSFERS {
            let (transfer, oldest) = self.open.remove(0);
            self.end(transfer, oldest)?;
        }
        Ok(Reassembly::new(match &self.path {
            None => Output::Nowhere,
            Some(path) if files::is_stream(path) => self.stream.take().unwrap_or(Output::Nowhere),
            Some(path) if count == 0 => Output::File(BufWriter::new(File::create(path)?), path.clone()),
            Some(path) => {
                let path = free_name(path);
                Output::File(BufWriter::new(File::create_new(&path)?), path)
            }
        }))
    }

    fn end(&mut self, transfer: u32, reassembly: Reassembly<Output>) -> io::Result<()> {
        let (mut output, report) = reassembly.finish(&mut self.budget)?;
        output.flush()?;
        let file = if let Output::File(_, path) = &output { Some(path.clone()) } else { None };
        let was_kept = !matches!(output, Output::Nowhere);
        if report.complete && matches!(output, Output::Stream(_)) {
            self.stream = Some(output);
        }
        self.ended.push(Ended { transfer, report, file, was_kept });
        Ok(())
    }

    /// Ends what is open. If the name that was asked for holds a broken transfer, the first whole one takes it over.
    fn close(&mut self) -> io::Result<()> {
        std::mem::take(&mut self.open)
            .into_iter()
            .try_for_each(|(transfer, reassembly)| self.end(transfer, reassembly))?;
        let broken = self.ended.iter().position(|ended| ended.file == self.path && !ended.report.complete);
        let whole = self.ended.iter().position(|ended| ended.report.complete);
        if let (Some(path), Some(broken), Some(whole)) = (&self.path, broken, whole)
            && let Some(other) = self.ended[whole].file.clone()
        {
            let aside = free_name(path);
            [(path, &aside), (&other, path), (&aside, &other)]
                .iter()
                .try_for_each(|(from, to)| std::fs::rename(from, to))?;
            (self.ended[whole].file, self.ended[broken].file) = (Some(path.clone()), Some(other));
        }
        Ok(())
    }

    fn receive(&mut self, ports: &mut Ports<Frames, Nothing>) -> io::Result<()> {
        while let Some(batch) = ports.receive() {
            for frame in batch.frames() {
                if let Some(packet) = Packet::parse(&frame.payload) {
                    self.accept(packet, frame.payload.len() - PACKET_HEADER_BYTES)?;
                }
            }
            self.open.iter_mut().try_for_each(|(_, reassembly)| reassembly.destination().flush())?;
            if self.stop_when_complete && self.ended.iter().any(|ended| ended.report.complete) {
                ports.control.stop();
            }
        }
        self.close()
    }
}

fn free_name(path: &Path) -> PathBuf {
    files::numbered(path).find(|path| path.symlink_metadata().is_err()).unwrap_or_default()
}

impl Block for FileSink {
    type Input = Frames;
    type Output = Nothing;

    fn run(mut self, ports: &mut Ports<Frames, Nothing>) -> Result<()> {
        let name = self.path.as_ref().map(|path| path.display().to_string()).unwrap_or_default();
        self.stream = self
            .path
            .as_deref()
            .filter(|path| files::is_stream(path))
            .map(files::create)
            .transpose()?
            .map(Output::Stream);
        self.receive(ports).or_failed(format_args!("cannot write {name}"))?;
        let mut summary = ports.control.summary();
        for Ended { transfer, report, file, was_kept } in &self.ended {
            let path = was_kept.then(|| file.as_ref().map_or(name.clone(), |path| path.display().to_string()));
            let came_whole = self.ended.iter().any(|other| {
                other.transfer == *transfer && other.report.complete && (other.was_kept || self.path.is_none())
            });
            if self.expects_file && !came_whole {
                summary.shortfalls.push(match &path {
                    Some(path) => format!("{path} is incomplete"),
                    None if self.path.is_none() => "the file is incomplete".to_owned(),
                    None => format!(
                        "a later transfer was not written to {name}, where it would have mixed with an incomplete one"
                    ),
                });
            }
            summary.received.get_or_insert_default().payload_bytes += report.repaired_bytes;
            summary.transfers.push(TransferReport { path, ..report.clone() });
        }
        if self.expects_file && self.ended.is_empty() {
            summary.shortfalls.push("no file was received, and nothing was written".to_owned());
        }
        Ok(())
    }

    fn writes(&self) -> Vec<PathBuf> {
        self.path.iter().cloned().collect()
    }
}
