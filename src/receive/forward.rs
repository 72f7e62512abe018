//! A decoder's stages one at a time, each at full effort and with no feedback, on values that can leave the thread.

use super::decoder::{Decoder, on_bench};
use super::equalizer::{Effort, Equalizer};
use super::ladder::{Attempt, LAST_LDPC_ITERATIONS, Stages};
use super::ldpc::Feedback;
use super::values::Form;
use super::{ChannelEstimate, EstimatorKind, Frame, Observation, ReceiverSettings, SymbolEstimate};
use crate::error::{invalid, require};
use crate::frontend::Capture;
use crate::{Profile, Result};

pub struct ForwardStages(Decoder);

impl ForwardStages {
    pub fn new(profile: &Profile, settings: &ReceiverSettings) -> Result<Self> {
        Decoder::new(profile, settings).map(Self)
    }

    /// For a block that only detects, and so must leave the channel's estimate as it was given.
    pub fn for_detector(profile: &Profile, settings: &ReceiverSettings) -> Result<Self> {
        Self::new(profile, &ReceiverSettings { estimator: EstimatorKind::PnpPilots, ..settings.clone() })
    }

    pub fn sfft(&mut self, capture: &Capture) -> Option<Observation> {
        let is_frame = match &mut self.0 {
            // Until the carrier has settled, only decoding can tell the right Doppler centre.
            decoder @ Decoder::ZeroPadded(..) if !capture.arrival.is_settled => {
                decoder.decode(capture, &mut Frame::default())
            }
            decoder => on_bench!(decoder, bench => bench.stages.observe(capture, &mut bench.attempt)),
        };
        is_frame.then(|| self.0.observation())
    }

    pub fn pnp_ce(&mut self, observation: &Observation) -> Result<ChannelEstimate> {
        fn estimate<E: Equalizer>(stages: &mut Stages<E>, observation: &E::Observation) -> Box<E::Channel> {
            let mut channel = stages.equalizer.new_channel();
            stages.equalizer.estimate(observation, Effort::Full, &mut channel);
            Box::new(channel)
        }
        Ok(ChannelEstimate(match (&mut self.0, &observation.0) {
            (Decoder::ZeroPadded(bench, _), Form::ZeroPadded(seen)) => {
                Form::ZeroPadded(estimate(&mut bench.stages, seen))
            }
            (Decoder::Multicarrier(bench, _), Form::Multicarrier(seen)) => {
                Form::Multicarrier(estimate(&mut bench.stages, seen))
            }
            _ => return Err(foreign()),
        }))
    }

    /// Without `iterations`, as many as the decoder takes.
    pub fn pnp_sd(
        &mut self,
        observation: &Observation,
        channel: &ChannelEstimate,
        iterations: Option<usize>,
    ) -> Result<SymbolEstimate> {
        fn detect<E: Equalizer>(
            stages: &mut Stages<E>,
            attempt: &mut Attempt<E>,
            iterations: Option<usize>,
        ) -> SymbolEstimate {
            let Attempt { observation, channel, symbols, .. } = attempt;
            stages.equalizer.detect(observation, channel, Effort::Full, symbols);
            for _ in 0..iterations.unwrap_or(E::DETECTOR_ITERATIONS) {
                stages.equalizer.iterate(observation, channel, None, symbols, &mut stages.times);
            }
            symbols.clone()
        }
        self.load(observation, channel)?;
        Ok(on_bench!(&mut self.0, bench => detect(&mut bench.stages, &mut bench.attempt, iterations)))
    }

    /// Returns no frame if there was none after all.
    pub fn ldpc(
        &mut self,
        (observation, channel, symbols): (&Observation, &ChannelEstimate, &SymbolEstimate),
        iterations: Option<usize>,
    ) -> Result<Option<Frame>> {
        fn decode<E: Equalizer>(stages: &mut Stages<E>, attempt: &mut Attempt<E>, iterations: usize) -> Option<Frame> {
            let mut frame = Frame::default();
            stages.equalizer.read_header(&attempt.observation, &attempt.channel, &mut attempt.symbols);
            stages.ldpc.decode(&attempt.symbols, iterations, Feedback::None, &mut attempt.decoded);
            stages.report(attempt, &mut frame).then_some(frame)
        }
        self.load(observation, channel)?;
        on_bench!(&mut self.0, bench => {
            symbols.symbols.require_shape("a symbol estimate's symbols", &bench.attempt.symbols.symbols)?;
            bench.attempt.symbols.clone_from(symbols);
            Ok(decode(&mut bench.stages, &mut bench.attempt, iterations.unwrap_or(LAST_LDPC_ITERATIONS)))
        })
    }

    /// A closer look at the frame that [`Self::ldpc`] returned last.
    pub fn picture(&self) -> super::Picture {
        self.0.picture()
    }

    fn load(&mut self, observation: &Observation, channel: &ChannelEstimate) -> Result<()> {
        fn load<E: Equalizer>(attempt: &mut Attempt<E>, observation: &E::Observation, channel: &E::Channel) {
            attempt.observation.clone_from(observation);
            attempt.channel.clone_from(channel);
            attempt.symbols.restart();
            attempt.decoded.restart();
        }
        require!(
            channel.0.branch_count() <= observation.0.branch_count(),
            "a channel estimate has more branches than its observation"
        );
        match (&mut self.0, &observation.0, &channel.0) {
            (Decoder::ZeroPadded(bench, _), Form::ZeroPadded(seen), Form::ZeroPadded(channel)) => {
                load(&mut bench.attempt, seen, channel)
            }
            (Decoder::Multicarrier(bench, _), Form::Multicarrier(seen), Form::Multicarrier(channel)) => {
                load(&mut bench.attempt, seen, channel)
            }
            _ => return Err(foreign()),
        }
        Ok(())
    }
}

fn foreign() -> crate::Error {
    invalid!("it was given a frame of another air format than its profile's")
}
