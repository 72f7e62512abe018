//! Reading a pipe without being stuck in it.

#[cfg_attr(target_os = "linux", path = "polled.rs")]
#[cfg_attr(not(target_os = "linux"), path = "threaded.rs")]
mod pipe;

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use super::files;
use crate::Result;

const PATIENCE: Duration = Duration::from_millis(20);

/// Opens a file, a pipe or `-`. A read that finds nothing in a pipe for a while fails with `WouldBlock`.
pub fn open_feed(path: &Path) -> Result<Box<dyn Read + Send>> {
    Ok(if files::is_stream(path) { Box::new(pipe::Pipe::open(path)?) } else { Box::new(files::open(path)?) })
}
