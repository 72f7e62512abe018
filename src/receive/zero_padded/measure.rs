//! From what the stages made of a frame to the report that users get.

use super::ldpc::Decoded;
use super::pnp_ce::ChannelEstimate;
use super::pnp_sd::SymbolEstimate;
use super::sfft::{NOISE_FLOOR, Observation, snr_at};
use super::spreads::ChannelMeter;
use super::{Frame, Outcome, Picture};
use crate::Profile;
use crate::framing::test_frame;
use crate::math::to_db;
use crate::pnp::lattice::Lattice;
use crate::pnp::pilot_model::PilotModel;

/// Below this noise variance, much of what the pilots show as noise is the pulse's tails beyond the taps.
const STRONG_SIGNAL_NOISE: f32 = 0.02;
/// Taps to each side that hold most of what the pulse spills.
const TAIL_TAPS: usize = 2;
/// A wider fit that leaves this much more has run into the data, with strong paths at the ends of the taps.
const SPOILT_FIT: f32 = 1.25;

pub struct Meter {
    channel: ChannelMeter,
    wider_pilots: PilotModel,
    /// A whole frame's mean power over that of its grids.
    frame_power_ratio: f32,
    pattern: Vec<u8>,
}

impl Meter {
    pub fn new(profile: &Profile) -> Self {
        let (lattice, geometry) = (Lattice::of_profile(profile), profile.geometry());
        let grid_power = geometry.delay_bins as f64 / geometry.block_len() as f64;
        Self {
            channel: ChannelMeter::new(profile, &lattice),
            wider_pilots: PilotModel::new(&Lattice { taps: lattice.taps + 2 * TAIL_TAPS, ..lattice }),
            frame_power_ratio: (profile.mean_symbol_power() / grid_power) as f32,
            pattern: Vec::new(),
        }
    }

    /// Overwrites `frame`. Returns false if neither a header nor a sure preamble shows that there was one.
    pub fn report(
        &mut self,
        observation: &Observation,
        channel: &ChannelEstimate,
        symbols: &SymbolEstimate,
        decoded: &Decoded,
        frame: &mut Frame,
    ) -> bool {
        if symbols.header.is_none() && !observation.arrival.is_certain {
            return false;
        }
        frame.reset_for(&observation.arrival);
        let (quality, decibels) = (&mut frame.quality, |ratio: f32| to_db(ratio.into()) as f32);
        quality.snr_db = decibels(self.frame_power_ratio * snr_at(self.noise_on_air(observation)));
        quality.level_dbfs = decibels(observation.level);
        quality.carrier_offset_hz = observation.arrival.carrier_offset_hz as f32;
        quality.evm_db = symbols.header_error(|_| 1.0).map(decibels);
        quality.estimator_iterations = channel.iterations as u32;
        quality.detector_iterations = symbols.iterations as u32;
        quality.ldpc_iterations = decoded.iterations as u32;
        self.channel.measure(&channel.gains[0], &channel.snapshots, observation.centre_bins, quality);

        let Some(header) = symbols.header else { return true };
        (frame.air_version, frame.outcome) = (Some(header.version), Outcome::UnknownFormat);
        let Some(mcs) = header.mcs() else { return true };
        (frame.sequence, frame.mcs, frame.outcome) = (Some(header.sequence), Some(mcs), Outcome::CrcFailed);
        frame.bit_errors = test_frame::count_errors(header.sequence, &decoded.payload, &mut self.pattern);
        if decoded.passed_crc {
            frame.outcome = Outcome::Ok;
            frame.payload.extend_from_slice(&decoded.payload);
        }
        true
    }

    /// A closer look at the frame that was reported last.
    pub fn picture(&self, symbols: &SymbolEstimate) -> Picture {
        self.channel.picture(&symbols.symbols)
    }

    fn noise_on_air(&mut self, observation: &Observation) -> f32 {
        let noise = observation.noise_variance;
        if noise >= STRONG_SIGNAL_NOISE {
            return noise;
        }
        let without_tails = |first_row: usize| {
            self.wider_pilots.observe(&observation.blocks, first_row - TAIL_TAPS);
            self.wider_pilots.fit_plainly().1
        };
        let wider = observation.echo_rows().map(without_tails).sum::<f32>() / observation.echo_rows().len() as f32;
        if wider < SPOILT_FIT * noise { wider.max(NOISE_FLOOR) } else { noise }
    }
}
