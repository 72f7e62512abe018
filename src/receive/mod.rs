//! From samples to frames, without threads.

mod averages;
mod centre;
mod decoder;
mod demapper;
mod equalizer;
mod losses;
mod measure;
mod methods;
mod receiver;
mod report;

pub use averages::Averages;
pub use decoder::Decoder;
pub use losses::LossCounter;
pub use methods::{DetectorKind, EstimatorKind, ReceiverSettings};
pub use receiver::Receiver;
pub use report::{Frame, Outcome, Picture, Quality, StrongPath};
