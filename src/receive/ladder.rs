//! Running the stages on one observation, with no more effort than it takes.

use std::time::{Duration, Instant};

use super::ReceiverSettings;
use super::ldpc::{Decoded, Feedback, Ldpc};
use super::pnp_ce::{ChannelEstimate, Effort, PnpCe};
use super::pnp_sd::{PnpSd, SymbolEstimate};
use super::sfft::{Observation, Sfft};
use crate::Profile;

/// One rung of the ladder.
pub struct Pass {
    /// Without it, the channel estimate stays and the detector goes on from where it was.
    estimator: Option<Effort>,
    /// Of the denoiser, after the first least-squares step.
    detector_iterations: usize,
    ldpc_iterations: usize,
    feedback: Feedback,
    /// It is repeated for as long as the detector gains, at most so often.
    rounds: usize,
}

/// Where the taps are many, leaving out the weakest halves the work for a robust payload.
const COARSE: Pass = Pass { estimator: Some(Effort::Coarse), ..QUICK };
/// Enough for most frames, at a third of the cost of the next.
const QUICK: Pass = Pass {
    estimator: Some(Effort::Quick),
    detector_iterations: 0,
    ldpc_iterations: 12,
    feedback: Feedback::None,
    rounds: 1,
};
/// The paper's receiver: Algorithm 1, then Algorithm 2.
const FULL: Pass = Pass {
    estimator: Some(Effort::Full),
    detector_iterations: PnpSd::ITERATIONS,
    ldpc_iterations: 16,
    feedback: Feedback::Gives,
    rounds: 1,
};
/// Turbo equalisation: the code knows far more of a symbol than its constellation does.
const TURBO: Pass =
    Pass { estimator: None, detector_iterations: 1, feedback: Feedback::TakesAndGives, rounds: 8, ..FULL };

/// For a frame that is met for the first time, and for one that has failed before.
pub const LADDER: &[Pass] = &[COARSE, QUICK, FULL, TURBO];
pub const WITHOUT_SHORT_CUTS: &[Pass] = &[FULL, TURBO];

/// With fewer taps a coarse pass saves less than its failures cost.
const MANY_TAPS: usize = 24;
/// A coarse estimate may leave out this share of the noise that the payload can bear.
const BEARABLE_SHARE: f32 = 0.2;
/// No code succeeds below Shannon's limit. This share of it allows for the error of the SNR's estimate.
const HOPELESS_SHARE: f32 = 0.8;
/// A round that leaves more than this share of the detector's variance is the last.
const STALLED_SHARE: f32 = 0.995;

/// What each stage has made of one observation.
pub struct Attempt {
    pub observation: Observation,
    pub channel: ChannelEstimate,
    pub symbols: SymbolEstimate,
    pub decoded: Decoded,
}

impl Attempt {
    pub fn new(profile: &Profile) -> Self {
        let observation = Observation::new(profile);
        Self {
            channel: ChannelEstimate::empty(&observation),
            observation,
            symbols: SymbolEstimate::empty(profile),
            decoded: Decoded::new(profile),
        }
    }

    /// Drops all that was made of an earlier observation.
    pub fn restart(&mut self) {
        self.channel.restart();
        self.decoded.restart();
        (self.symbols.header, self.symbols.iterations) = (None, 0);
    }

    /// Counts another attempt's iterations as its own.
    pub fn charge(&mut self, other: &Self) {
        self.symbols.iterations += other.symbols.iterations;
        self.decoded.iterations += other.decoded.iterations;
    }

    fn has_been_decoded(&self) -> bool {
        !self.decoded.payload.is_empty()
    }

    fn is_hopeless(&self) -> bool {
        let is_short = |mcs: crate::Mcs| self.observation.snr() < HOPELESS_SHARE * mcs.shannon_snr();
        self.has_been_decoded() && self.symbols.mcs().is_some_and(is_short)
    }
}

/// Where a decoder's time has gone.
#[derive(Clone, Copy, Debug, Default)]
pub struct StageTimes {
    pub estimation: Duration,
    pub detection: Duration,
    pub decoding: Duration,
}

pub fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *total += started.elapsed();
    result
}

pub struct Stages {
    pub sfft: Sfft,
    pnp_ce: PnpCe,
    pnp_sd: PnpSd,
    ldpc: Ldpc,
    pub times: StageTimes,
}

impl Stages {
    pub fn new(profile: &Profile, settings: &ReceiverSettings) -> Self {
        Self {
            sfft: Sfft::new(profile),
            pnp_ce: PnpCe::new(profile, settings),
            pnp_sd: PnpSd::new(profile, settings),
            ldpc: Ldpc::new(profile),
            times: StageTimes::default(),
        }
    }

    /// Takes one pass after another until the CRC passes.
    pub fn climb(&mut self, ladder: &[Pass], attempt: &mut Attempt) {
        attempt.restart();
        for pass in ladder {
            for _ in 0..pass.rounds {
                if attempt.decoded.passed_crc || attempt.is_hopeless() {
                    return;
                }
                if !self.run(pass, attempt) {
                    break;
                }
            }
        }
    }

    /// Estimates the channel and begins to detect, which reads the header. Returns whether anything has changed.
    pub fn equalize(&mut self, effort: Effort, attempt: &mut Attempt) -> bool {
        let Attempt { observation, channel, symbols, .. } = attempt;
        let is_new = timed(&mut self.times.estimation, || self.pnp_ce.estimate(observation, effort, channel));
        if is_new {
            let is_sketch = effort != Effort::Full;
            timed(&mut self.times.detection, || self.pnp_sd.begin(observation, channel, is_sketch, symbols));
        }
        is_new
    }

    /// Returns whether another round of this pass may help.
    fn run(&mut self, pass: &Pass, attempt: &mut Attempt) -> bool {
        let is_coarse = pass.estimator == Some(Effort::Coarse);
        if is_coarse && attempt.observation.lattice.taps <= MANY_TAPS {
            return false;
        }
        let is_repeat = pass.estimator.is_some_and(|effort| !self.equalize(effort, attempt));
        let Some(mcs) = attempt.symbols.mcs() else { return false };
        let leaves_out_too_much = is_coarse && attempt.channel.left_out * mcs.shannon_snr() > BEARABLE_SHARE;
        if leaves_out_too_much || (is_repeat && attempt.has_been_decoded()) {
            return false;
        }
        let Attempt { symbols, decoded, .. } = attempt;
        let (variance, feedback) =
            (symbols.mean_variance(), if self.pnp_sd.takes_feedback() { pass.feedback } else { Feedback::None });
        if feedback == pass.feedback || pass.estimator.is_some() {
            let priors = (feedback == Feedback::TakesAndGives).then_some(&decoded.extrinsic);
            timed(&mut self.times.detection, || self.pnp_sd.iterate(pass.detector_iterations, priors, symbols));
        }
        let has_stalled = pass.rounds > 1 && symbols.mean_variance() > STALLED_SHARE * variance;
        // Nothing comes after that, so the code gets all that it can use.
        let iterations = if has_stalled { 2 * pass.ldpc_iterations } else { pass.ldpc_iterations };
        timed(&mut self.times.decoding, || self.ldpc.decode(symbols, iterations, feedback, decoded));
        !has_stalled
    }
}
