//! From payloads to samples, without threads. Each stage reads one value and writes the next:
//!
//! ```text
//! payload > Encoder > data cells > PilotInserter > grid > Isfft > blocks > ZeroPadding > symbols > PulseShaper > samples
//! ```

mod encoder;
mod isfft;
mod limiter;
mod pilot;
mod pulse;
mod transmitter;
mod zero_padding;

pub use encoder::Encoder;
pub use isfft::Isfft;
pub use pilot::PilotInserter;
pub use pulse::PulseShaper;
pub use transmitter::{SentStages, Transmitter};
pub use zero_padding::ZeroPadding;
