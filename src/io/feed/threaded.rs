//! A pipe that is read on a thread of its own, where `poll` cannot be trusted with one.

use std::io::{self, Read};
use std::path::Path;

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::PATIENCE;
use crate::Result;
use crate::error::Context;
use crate::io::files;

const PIECE_BYTES: usize = 1 << 16;

pub struct Pipe {
    pieces: Receiver<io::Result<Vec<u8>>>,
    current: io::Cursor<Vec<u8>>,
}

impl Pipe {
    pub fn open(path: &Path) -> Result<Self> {
        let ((sender, pieces), path) = (crossbeam_channel::bounded(16), path.to_owned());
        let pump = move || -> io::Result<()> {
            // Opening a named pipe waits for its writer, so that happens here too.
            let opened = if files::is_standard_stream(&path) {
                Ok(Box::new(io::stdin()) as Box<dyn Read>)
            } else {
                std::fs::File::open(&path).map(|file| Box::new(file) as _)
            };
            let mut pipe = match opened {
                Ok(pipe) => pipe,
                Err(error) => return sender.send(Err(error)).map_err(io::Error::other),
            };
            loop {
                let mut piece = vec![0; PIECE_BYTES];
                match pipe.read(&mut piece) {
                    Ok(0) => return Ok(()),
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    result => sender.send(result.map(|count| piece[..count].to_vec())).map_err(io::Error::other)?,
                }
            }
        };
        std::thread::Builder::new().name("pipe".to_owned()).spawn(pump).or_failed("cannot start a thread")?;
        Ok(Self { pieces, current: io::Cursor::default() })
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64 {
            match self.pieces.recv_timeout(PATIENCE) {
                Ok(piece) => self.current = io::Cursor::new(piece?),
                Err(RecvTimeoutError::Timeout) => return Err(io::ErrorKind::WouldBlock.into()),
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
            }
        }
        self.current.read(buffer)
    }
}
