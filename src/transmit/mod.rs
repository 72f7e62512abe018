//! From payloads to samples, without threads.

mod modulator;
mod transmitter;

pub use transmitter::Transmitter;
