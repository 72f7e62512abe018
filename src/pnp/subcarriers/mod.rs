//! PnP-CE and PnP-SD on subcarriers, where the channel is nearly one factor on each cell.

mod coarse;
mod detector;
mod estimator;
mod evidence;
mod ici;
mod lattice;
mod learned_prior;
mod moments;
mod prior;
mod sounder;
mod subspace;
mod wiener;

pub use coarse::CoarseEstimator;
pub use detector::SpreadDetector;
pub use estimator::CellEstimator;
pub use evidence::Evidence;
pub use ici::Leakage;
pub use lattice::CellLattice;
pub use learned_prior::LearnedCellPrior;
#[cfg(feature = "train")]
pub use learned_prior::{GATE_OFFSETS, GATE_RANGE, write_features};
pub use moments::Moments;
pub use prior::{CellPrior, Findings, FittedPrior, FlatCellPrior};
pub use sounder::PilotSounder;
