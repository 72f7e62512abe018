//! Writing a pipe without being stuck in it.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, SendTimeoutError, Sender};

use super::files;
use crate::Result;
use crate::error::Context;

const PATIENCE: Duration = Duration::from_millis(200);

/// A file or a pipe, written on a thread of its own. A named pipe may lose its reader, and gain another.
pub struct Drain {
    pieces: Option<Sender<Vec<u8>>>,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Drain {
    pub fn open(path: &Path) -> Result<Self> {
        let ((pieces, queue), path) = (crossbeam_channel::bounded(1), path.to_owned());
        let thread = std::thread::Builder::new().name("pipe".to_owned()).spawn(move || pump(path, queue));
        Ok(Self { pieces: Some(pieces), thread: Some(thread.or_failed("cannot start a thread")?) })
    }

    /// Returns false, and drops the piece whole, if nobody takes it in time.
    pub fn write(&mut self, piece: Vec<u8>) -> Result<bool> {
        match self.pieces.as_ref().map(|pieces| pieces.send_timeout(piece, PATIENCE)) {
            Some(Ok(())) => Ok(true),
            Some(Err(SendTimeoutError::Disconnected(_))) => self.close().map(|()| false),
            Some(Err(SendTimeoutError::Timeout(_))) | None => Ok(false),
        }
    }

    /// Waits a moment for the last pieces.
    pub fn close(&mut self) -> Result<()> {
        self.pieces = None;
        self.thread.as_ref().inspect(|thread| super::wait_briefly_for(thread));
        let finished = self.thread.take().filter(JoinHandle::is_finished);
        finished.map_or(Ok(()), |thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }
}

fn pump(path: PathBuf, queue: Receiver<Vec<u8>>) -> Result<()> {
    let is_cut = |error: &io::Error| error.kind() == ErrorKind::BrokenPipe && files::is_named_pipe(&path);
    loop {
        let mut file = files::create(&path)?;
        match queue.iter().try_for_each(|piece| file.write_all(&piece).and_then(|()| file.flush())) {
            Err(error) if is_cut(&error) => {}
            result => return result.or_failed(format_args!("cannot write {}", path.display())),
        }
    }
}
