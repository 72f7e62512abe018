//! A pipe that is read only once `poll` has found something in it.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{Mode, OFlags};

use super::PATIENCE;
use crate::Result;
use crate::error::Context;
use crate::io::files;

/// The usual 64 KiB is less than a frame, and would wake the writer twice for each.
const CAPACITY_BYTES: usize = 1 << 18;

pub struct Pipe(File);

impl Pipe {
    /// Does not wait for a named pipe's writer.
    pub fn open(path: &Path) -> Result<Self> {
        let opened = if files::is_standard_stream(path) {
            io::stdin().as_fd().try_clone_to_owned()
        } else {
            rustix::fs::open(path, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())
                .map_err(Into::into)
        };
        let descriptor = opened.or_invalid(format_args!("cannot read {}", path.display()))?;
        let _ = rustix::pipe::fcntl_setpipe_size(&descriptor, CAPACITY_BYTES);
        Ok(Self(descriptor.into()))
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match poll(&mut [PollFd::new(&self.0, PollFlags::IN)], PATIENCE.try_into().ok().as_ref())? {
            0 => Err(io::ErrorKind::WouldBlock.into()),
            _ => self.0.read(buffer),
        }
    }
}
