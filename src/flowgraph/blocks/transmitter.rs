//! Packets to samples.

use serde::{Deserialize, Serialize};

use super::{Setup, Spec};
use crate::flowgraph::emission::Emission;
use crate::flowgraph::messages::Packets;
use crate::flowgraph::{Block, Ports, Samples};
use crate::{Profile, Result, Transmitter};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TransmitterSpec {
    pub peak_db: Option<f64>,
}

pub struct TransmitterBlock(Profile, Transmitter);

impl Spec for TransmitterSpec {
    type Block = TransmitterBlock;

    fn build(&self, setup: &Setup) -> Result<TransmitterBlock> {
        Ok(TransmitterBlock(setup.profile.clone(), Transmitter::limited_to(&setup.profile, self.peak_db)?))
    }
}

impl Block for TransmitterBlock {
    type Input = Packets;
    type Output = Samples;

    fn run(self, ports: &mut Ports<Packets, Samples>) -> Result<()> {
        let (mut transmitter, mut emission) = (self.1, Emission::new(&self.0, &ports.control));
        while let Some(packets) = ports.receive() {
            let mut samples = emission.buffer();
            for payload in &packets.payloads {
                let mcs = packets.mcs.of(transmitter.sequence());
                match payload {
                    Some(payload) => transmitter.send(mcs, payload, &mut samples)?,
                    None => transmitter.send_test_frame(mcs, &mut samples),
                }
            }
            if packets.pause {
                transmitter.flush(&mut samples);
            }
            ports.send(emission.account(samples, Some(packets.load(&self.0))));
        }
        let mut samples = emission.buffer();
        transmitter.flush(&mut samples);
        ports.send(emission.account(samples, None));
        Ok(())
    }
}
