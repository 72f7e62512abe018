//! What is sent, and in which air format.

use std::path::PathBuf;

use clap::Args;

use crate::error::require;
use crate::flowgraph::blocks::BlockSpec;
use crate::flowgraph::blocks::file_source::FileSourceSpec;
use crate::flowgraph::blocks::iq_file::IqSourceSpec;
use crate::flowgraph::blocks::test_source::TestSourceSpec;
use crate::flowgraph::loader::Plan;
use crate::io::files;
use crate::{Mcs, Profile, Result};

#[derive(Args)]
pub struct ProfileFlag {
    /// The air format, which both ends must share: default, paper, wide, or a file
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<PathBuf>,
}

impl ProfileFlag {
    pub fn given(&self) -> Result<Option<Profile>> {
        self.profile.as_ref().map(Profile::open).transpose()
    }

    pub fn load(&self) -> Result<Profile> {
        Ok(self.given()?.unwrap_or_default())
    }

    /// An empty plan. Unless the flag is given, the profile is that of the recording to be read, if it is one of ours.
    pub fn plan(&self, source: Option<&IqSourceSpec>) -> Result<Plan> {
        let profile = match (self.given()?, source) {
            (None, Some(source)) if !files::is_stream(&source.path) => source.open()?.profile,
            (given, _) => given,
        };
        let mut plan = Plan::new(profile.unwrap_or_default());
        plan.sources.extend(self.profile.clone());
        Ok(plan)
    }
}

#[derive(Args)]
pub struct PayloadFlags {
    /// Send a file, or - for standard input
    #[arg(long, value_name = "FILE|-", group = "data")]
    pub input: Option<PathBuf>,
    /// Send so many numbered test frames, which a receiver checks bit by bit
    #[arg(long, value_name = "N", group = "data")]
    pub frames: Option<u64>,
    /// Modulation and code rate: qpsk, 16qam or 64qam, with 1/3, 1/2, 2/3, 3/4 or 5/6
    #[arg(long, default_value_t)]
    pub mcs: Mcs,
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
                redundancy: self.redundancy.unwrap_or(0.0),
            })
        };
        Ok(self.input.as_ref().map(file).or(self.frames.map(|frames| self.test_frames(frames))))
    }

    pub fn test_frames(&self, frames: u64) -> BlockSpec {
        BlockSpec::TestSource(TestSourceSpec { frames: Some(frames), mcs: self.mcs })
    }
}
