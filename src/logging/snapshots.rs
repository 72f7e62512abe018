//! Delay-Doppler snapshots as one NumPy array (format 1.0) that grows, and is valid after every step.

use std::io::{self, Read};

use crate::io::npy::{self, MAGIC};

/// Of one length whatever the shape, so that it can be rewritten in place.
pub const HEADER_BYTES: usize = 128;
const MAX_CELLS: usize = 1 << 16;

/// The header of an array of `f32` with this many snapshots, delays and Doppler shifts.
pub fn header(shape: [usize; 3]) -> Vec<u8> {
    npy::header("'<f4'", &shape, HEADER_BYTES)
}

pub struct SnapshotReader<R> {
    source: R,
    pub rows: usize,
    pub columns: usize,
}

impl<R: Read> SnapshotReader<R> {
    /// `None` unless this is an array as [`header`] describes them, with something in it.
    pub fn new(mut source: R) -> Option<Self> {
        let mut bytes = [0; HEADER_BYTES];
        source.read_exact(&mut bytes).ok()?;
        let shape = str::from_utf8(&bytes[MAGIC.len() + 2..]).ok()?.split(['(', ')']).nth(1)?;
        let shape: [usize; 3] =
            shape.split(", ").map_while(|size| size.parse().ok()).collect::<Vec<_>>().try_into().ok()?;
        let is_ours = header(shape) == bytes && (1..=MAX_CELLS).contains(&shape[1].saturating_mul(shape[2]));
        is_ours.then_some(Self { source, rows: shape[1], columns: shape[2] })
    }

    pub fn next(&mut self) -> io::Result<Vec<f32>> {
        let mut bytes = vec![0; 4 * self.rows * self.columns];
        self.source.read_exact(&mut bytes)?;
        Ok(bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect())
    }
}
