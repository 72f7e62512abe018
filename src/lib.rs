#![allow(dead_code)]
mod channel;
mod coding;
mod error;
mod frontend;
mod link;
mod math;
pub mod nets;
mod pnp;
mod settings;
mod simd;
mod study;
#[cfg(test)]
mod testing;
#[cfg(feature = "train")]
pub mod training;
mod waveform;
pub use channel::*;
pub use error::{Error, Result};
pub use frontend::Tuning;
pub use link::*;
pub use waveform::Profile;
