//! What both ends know of a frame, whatever its waveform: header, code blocks and their cells, test frames.

mod codec;
mod header;
mod llrs;
mod mcs;
pub mod test_frame;

pub use codec::{CRC_BYTES, Codec, PayloadCodecs};
pub use header::{AIR_VERSION, HEADER_BYTES, Header};
pub use llrs::Llrs;
pub use mcs::Mcs;
