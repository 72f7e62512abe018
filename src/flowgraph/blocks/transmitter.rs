//! Packets to samples.

use serde::{Deserialize, Serialize};

use super::{Setup, Spec};
use crate::flowgraph::emission::Emission;
use crate::flowgraph::messages::Packets;
use crate::flowgraph::{Block, Ports, Samples};
use crate::{Profile, Result, Transmitter};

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
        let (mut transmitter, mut emission) = (Transmitter::new(&self.0), Emission::new(&self.0, &ports.control));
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
