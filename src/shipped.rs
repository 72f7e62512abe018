//! The flowgraphs, radio configurations and profiles that are built into the program.

use std::path::Path;

use crate::Result;
use crate::settings::{choose, load};

/// One directory of files.
pub struct Shelf {
    pub directory: &'static str,
    pub what: &'static str,
    /// Names and texts.
    pub files: &'static [(&'static str, &'static str)],
}

macro_rules! shelf {
    ($directory:literal, $what:literal: $($name:literal),+) => {
        Shelf { directory: $directory, what: $what, files: &[$(($name, include_str!(concat!("../", $directory, "/", $name, ".toml")))),+] }
    };
}

pub const FLOWGRAPHS: Shelf =
    shelf!("flowgraphs", "flowgraph": "fractional-doppler", "stages", "drive", "radio-tx", "radio-rx", "two-radios");
pub const RADIOS: Shelf =
    shelf!("hw-configs", "radio configuration": "hackrf", "b200", "x310", "rtlsdr", "pluto", "lime", "bladerf");
pub const PROFILES: Shelf = shelf!("profiles", "profile": "default", "paper", "wide", "lean", "ofdm", "lean-20");

impl Shelf {
    pub fn text(&self, name: &str) -> Result<&'static str> {
        choose(self.what, name, self.files.iter().copied())
    }

    /// Parses a user's file or, for a bare name that is no file, the shipped one of that name.
    pub fn open<T>(&self, name_or_path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
        let is_bare = name_or_path.components().count() == 1 && name_or_path.extension().is_none();
        if is_bare && !name_or_path.is_file() {
            let name = name_or_path.to_string_lossy();
            return parse(self.text(&name)?).map_err(|error| error.within(format_args!("{} `{name}`", self.what)));
        }
        load(name_or_path, parse)
    }
}
