//! From samples to frames, without threads. Each stage is planned once, reads one value and writes the next:
//!
//! ```text
//! Capture > Sfft > Observation > PnpCe > ChannelEstimate > PnpSd > SymbolEstimate > demap > Llrs > Ldpc > Decoded
//!                                                            ^                                              |
//!                                                            +--------------- extrinsic LLRs ---------------+
//! ```
//!
//! [`ladder`] says how often, and how hard, they run on a frame. Equations are those of arXiv 2503.11102.

mod averages;
#[path = "zero_padded/centre.rs"]
mod centre;
mod decoder;
mod demapper;
#[path = "zero_padded/header.rs"]
mod header;
mod ladder;
mod ldpc;
mod losses;
#[path = "zero_padded/measure.rs"]
mod measure;
mod methods;
#[path = "zero_padded/pnp_ce.rs"]
mod pnp_ce;
#[path = "zero_padded/pnp_sd.rs"]
mod pnp_sd;
mod receiver;
#[path = "zero_padded/recovery.rs"]
mod recovery;
mod report;
#[path = "zero_padded/sfft.rs"]
mod sfft;
mod spreads;

pub use averages::Averages;
pub use decoder::Decoder;
pub use header::HeaderReader;
pub use ldpc::{Decoded, Feedback, Ldpc};
pub use losses::LossCounter;
pub use measure::Meter;
pub use methods::{DetectorKind, EstimatorKind, ReceiverSettings};
pub use pnp_ce::{ChannelEstimate, Effort, PnpCe};
pub use pnp_sd::{PnpSd, SymbolEstimate};
pub use receiver::Receiver;
pub use report::{Frame, Outcome, Picture, Quality, StrongPath};
pub use sfft::{Observation, Sfft};
