//! What is sent, and how fast.

use std::path::PathBuf;

use clap::Args;

use crate::error::require;
use crate::flowgraph::blocks::BlockSpec;
use crate::flowgraph::blocks::file_source::FileSourceSpec;
use crate::flowgraph::blocks::test_source::TestSourceSpec;
use crate::settings::BitRate;
use crate::{Mcs, Result};

#[derive(Args)]
pub struct PayloadFlags {
    /// Send a file, or - for standard input
    #[arg(long, value_name = "FILE|-", group = "data")]
    pub input: Option<PathBuf>,
    /// Send so many numbered test frames, which a receiver checks bit by bit
    #[arg(long, value_name = "N", group = "data")]
    pub frames: Option<u64>,
    /// Modulation and code rate: qpsk, 16qam or 64qam, with 1/3, 1/2, 2/3, 3/4 or 5/6. lean and ofdm also have 256qam,
    /// and 24/120 to 111/120 [default: qpsk-1/2]
    #[arg(long)]
    pub mcs: Option<Mcs>,
    /// Choose the most robust of those that carries so many bits of file data a second, as in 1.43e6
    #[arg(long, value_name = "BIT/S", conflicts_with = "mcs", allow_hyphen_values = true)]
    pub bit_rate: Option<BitRate>,
    /// Add repair packets to a file, from 0 to 1: 0.2 outlasts the loss of a tenth of the frames
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true)]
    redundancy: Option<f64>,
}

impl PayloadFlags {
    /// The source for a file or for test frames, if either is asked for.
    pub fn source(&self) -> Result<Option<BlockSpec>> {
        require!(self.redundancy.is_none() || self.input.is_some(), "--redundancy protects a file; it needs --input");
        let file = |path: &PathBuf| {
            BlockSpec::FileSource(FileSourceSpec {
                path: path.clone(),
                mcs: self.mcs,
                bit_rate: self.bit_rate,
                redundancy: self.redundancy.unwrap_or(0.0),
            })
        };
        Ok(self.input.as_ref().map(file).or(self.frames.map(|frames| self.test_frames(frames))))
    }

    pub fn test_frames(&self, frames: u64) -> BlockSpec {
        BlockSpec::TestSource(TestSourceSpec { frames: Some(frames), mcs: self.mcs, bit_rate: self.bit_rate })
    }
}
