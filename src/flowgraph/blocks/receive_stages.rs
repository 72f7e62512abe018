//! The stages of `decoder`, each as a block of its own. They make one pass at full effort, with no feedback.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::decoder::DecoderSpec;
use super::stage::Stage;
use super::{Setup, Spec};
use crate::error::require_within;
use crate::flowgraph::delivery::Delivery;
use crate::flowgraph::messages::Captures;
use crate::flowgraph::{Block, ChannelEstimates, Frames, Observations, Ports, SymbolEstimates};
use crate::frontend::Capture;
use crate::receive::{Decoded, Decoder, Effort, Feedback, HeaderReader, Ldpc, Meter, PnpCe, PnpSd, Sfft};
use crate::{ChannelEstimate, DetectorKind, EstimatorKind, Frame, Observation, Profile, Result, SymbolEstimate};

const MAX_ITERATIONS: usize = 1000;
/// As many as `decoder` gives its last try.
const LDPC_ITERATIONS: usize = 32;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SfftSpec {}

impl Spec for SfftSpec {
    type Block = Stage<Captures, Observations>;

    fn build(&self, Setup { profile, .. }: &Setup) -> Result<Self::Block> {
        let (mut sfft, blank) = (Sfft::new(profile), Observation::new(profile));
        let (mut decoder, mut frame) = (Decoder::new(profile, &Default::default()), Frame::default());
        let mut observe = move |capture: &Capture| {
            if capture.arrival.is_settled {
                let mut observation = blank.clone();
                return sfft.observe(capture, &mut observation).then_some(observation);
            }
            // Until the carrier has settled, only decoding can tell the right Doppler centre.
            decoder.decode(capture, &mut frame).then(|| decoder.observation().clone())
        };
        Ok(Stage::new(move |captures: Captures| {
            Ok(Observations { items: Arc::new(captures.to_decode().filter_map(&mut observe).collect()), captures })
        }))
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PnpCeSpec {
    estimator: EstimatorKind,
    models: Option<PathBuf>,
}

impl Spec for PnpCeSpec {
    type Block = Stage<Observations, ChannelEstimates>;

    fn build(&self, setup: &Setup) -> Result<Self::Block> {
        let spec = DecoderSpec { estimator: self.estimator, models: self.models.clone(), ..Default::default() };
        let mut pnp_ce = PnpCe::new(&setup.profile, &spec.settings()?);
        Ok(Stage::new(move |observations: Observations| {
            observations.map(|observation| {
                let mut channel = ChannelEstimate::empty(observation);
                pnp_ce.estimate(observation, Effort::Full, &mut channel);
                Ok(channel)
            })
        }))
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PnpSdSpec {
    detector: DetectorKind,
    models: Option<PathBuf>,
    iterations: Option<usize>,
}

impl Spec for PnpSdSpec {
    type Block = Stage<ChannelEstimates, SymbolEstimates>;

    fn build(&self, Setup { profile, .. }: &Setup) -> Result<Self::Block> {
        let iterations = self.iterations.unwrap_or(PnpSd::ITERATIONS);
        require_within("iterations", iterations, 0, MAX_ITERATIONS)?;
        let spec = DecoderSpec { detector: self.detector, models: self.models.clone(), ..Default::default() };
        let (mut pnp_sd, blank) = (PnpSd::new(profile, &spec.settings()?), SymbolEstimate::empty(profile));
        Ok(Stage::new(move |channels: ChannelEstimates| {
            channels.map(|observation, channel| {
                let mut symbols = blank.clone();
                pnp_sd.begin(observation, channel, false, &mut symbols);
                pnp_sd.iterate(iterations, None, &mut symbols);
                Ok(symbols)
            })
        }))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LdpcSpec {
    iterations: Option<usize>,
}

pub struct LdpcBlock {
    profile: Profile,
    iterations: usize,
}

impl Spec for LdpcSpec {
    type Block = LdpcBlock;

    fn build(&self, setup: &Setup) -> Result<LdpcBlock> {
        let iterations = self.iterations.unwrap_or(LDPC_ITERATIONS);
        require_within("iterations", iterations, 1, MAX_ITERATIONS)?;
        Ok(LdpcBlock { profile: setup.profile.clone(), iterations })
    }
}

impl Block for LdpcBlock {
    type Input = SymbolEstimates;
    type Output = Frames;

    fn run(self, ports: &mut Ports<SymbolEstimates, Frames>) -> Result<()> {
        let profile = &self.profile;
        let (mut header, mut ldpc, mut meter) = (HeaderReader::new(profile), Ldpc::new(profile), Meter::new(profile));
        let (mut decoded, mut delivery) = (Decoded::new(profile), Delivery::new(profile, &ports.control));
        while let Some(input) = ports.receive() {
            let captures = &input.channels.observations.captures;
            let mut frames = captures.dropped();
            for (observation, channel, symbols) in input.iter() {
                // A user's own detector leaves the header unread.
                let (mut symbols, mut frame) = (symbols.clone(), Frame::default());
                header.read(&mut symbols);
                decoded.restart();
                ldpc.decode(&symbols, self.iterations, Feedback::None, &mut decoded);
                if meter.report(observation, channel, &symbols, &decoded, &mut frame) {
                    frame.picture = frames.is_empty().then(|| Box::new(meter.picture(&symbols)));
                    frames.push(frame);
                }
            }
            ports.send(delivery.account(captures.samples.clone(), frames));
        }
        Ok(())
    }
}
