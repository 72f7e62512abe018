//! Packets to samples.

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::{Setup, Spec};
use crate::flowgraph::messages::{Origin, Packets};
use crate::flowgraph::pool::Pool;
use crate::flowgraph::{Block, Ports, Samples};
use crate::math::{energy, to_db};
use crate::simd::vectorized;
use crate::transfer::Packet;
use crate::{Profile, Result, Transmitter, Tuning};

/// Silence after a pause. It pushes the last frame through the blocks of whatever is at the far end of a pipe.
const PAUSE_SAMPLES: usize = 16_384;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TransmitterSpec {}

pub struct TransmitterBlock(Profile);

impl Spec for TransmitterSpec {
    type Block = TransmitterBlock;

    fn build(&self, setup: &Setup) -> Result<TransmitterBlock> {
        Ok(TransmitterBlock(setup.profile.clone()))
    }
}

impl Block for TransmitterBlock {
    type Input = Packets;
    type Output = Samples;

    fn run(self, ports: &mut Ports<Packets, Samples>) -> Result<()> {
        let (profile, pool) = (self.0, Pool::new());
        let (mut transmitter, mut origin) = (Transmitter::new(&profile), Origin::new(Tuning::native(&profile)));
        let (mut peak, mut total_energy, mut frames) = (0f32, 0.0, 0);
        loop {
            let (packets, mut samples, mut bytes) = (ports.receive(), pool.take_empty(), 0);
            for (mcs, payload) in
                packets.iter().flat_map(|packets| packets.payloads.iter().map(|payload| (packets.mcs, payload)))
            {
                match payload {
                    Some(payload) => transmitter.send(mcs, payload, &mut samples)?,
                    None => transmitter.send_test_frame(mcs, &mut samples),
                }
                bytes += payload.as_deref().map_or(profile.payload_bytes(mcs), Packet::user_bytes);
            }
            origin.pause = packets.as_ref().is_none_or(|packets| packets.pause);
            if origin.pause {
                transmitter.flush(&mut samples);
            }
            // Positive floats are ordered as their bits are, and a maximum of integers vectorises.
            peak = peak.max(f32::from_bits(
                vectorized!(_ => samples.iter().map(|sample| sample.norm_sqr().to_bits()).fold(0, u32::max)),
            ));
            total_energy += f64::from(vectorized!(_ => energy(&samples)));
            if origin.pause && packets.is_some() {
                samples.extend(std::iter::repeat_n(Complex32::ZERO, PAUSE_SAMPLES));
            }
            let count = packets.as_ref().map_or(0, |packets| packets.payloads.len());
            frames += count;
            {
                let mut summary = ports.control.summary();
                let sent = summary.sent.get_or_insert_default();
                (sent.frames_sent, sent.payload_bytes) =
                    (sent.frames_sent + count as u64, sent.payload_bytes + bytes as u64);
                sent.symbol_rate = profile.symbol_rate_hz();
                sent.record_samples(origin.first_index + samples.len() as u64, profile.sample_rate_hz(), false);
                if frames > 0 {
                    sent.peak_to_average_db = to_db(
                        f64::from(peak) * frames as f64 * profile.frame_seconds() * profile.sample_rate_hz()
                            / total_energy,
                    );
                }
            }
            ports.send(origin.stamp(samples));
            if packets.is_none() {
                return Ok(());
            }
        }
    }
}
