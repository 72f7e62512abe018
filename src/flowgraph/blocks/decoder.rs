//! Captures to frames, on several threads and in order.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use serde::{Deserialize, Serialize};

use super::{Setup, Spec};
use crate::error::require_within;
use crate::flowgraph::messages::Captures;
use crate::flowgraph::{Block, Frames, Nothing, Ports, Samples};
use crate::receive::{Decoder, LossCounter};
use crate::{DetectorKind, EstimatorKind, Frame, Models, Outcome, Profile, ReceiverSettings, Result};

const MAX_THREADS: usize = 64;
/// More threads than this wait for synchronisation, unless the channel is hard.
const DEFAULT_MAX_THREADS: usize = 4;
/// Lock counts as lost after so many frames' time without a header.
const LOCK_FRAMES: f64 = 8.0;
const WARNING_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DecoderSpec {
    pub estimator: EstimatorKind,
    pub detector: DetectorKind,
    pub models: Option<PathBuf>,
    pub threads: Option<usize>,
}

pub struct DecoderBlock {
    profile: Profile,
    decoders: Vec<Decoder>,
}

impl DecoderSpec {
    pub fn settings(&self) -> Result<ReceiverSettings> {
        let models = self.models.as_deref().map_or_else(|| Ok(Models::default()), Models::load)?;
        Ok(ReceiverSettings {
            estimator: self.estimator,
            detector: self.detector,
            models,
            ..ReceiverSettings::default()
        })
    }
}

impl Spec for DecoderSpec {
    type Block = DecoderBlock;

    fn build(&self, setup: &Setup) -> Result<DecoderBlock> {
        let threads = self
            .threads
            .unwrap_or(std::thread::available_parallelism().map_or(1, usize::from).min(DEFAULT_MAX_THREADS));
        require_within("threads", threads, 1, MAX_THREADS)?;
        let settings = self.settings()?;
        Ok(DecoderBlock {
            profile: setup.profile.clone(),
            decoders: (0..threads).map(|_| Decoder::new(&setup.profile, &settings)).collect(),
        })
    }
}

type Decoded = (Samples, Vec<Frame>);

fn decode(decoder: &mut Decoder, batch: Captures) -> Decoded {
    let mut frames: Vec<Frame> = Vec::with_capacity(batch.captures.len());
    for capture in batch.captures.iter() {
        let mut frame = Frame::default();
        if batch.samples.origin.behind {
            frame.reset_for(&capture.arrival);
            frames.extend(capture.arrival.is_certain.then_some(Frame { outcome: Outcome::Dropped, ..frame }));
        } else if decoder.decode(capture, &mut frame) {
            frame.picture = frames.is_empty().then(|| Box::new(decoder.picture()));
            frames.push(frame);
        }
    }
    (batch.samples, frames)
}

/// Takes the batches in order, counts, and passes them on.
fn deliver(profile: &Profile, in_order: Receiver<Receiver<Decoded>>, mut ports: Ports<Nothing, Frames>) {
    let (mut losses, mut last_header, mut warned, mut has_named_format) =
        (LossCounter::default(), None, None::<Instant>, false);
    for (samples, mut frames) in in_order.iter().map_while(|pending| pending.recv().ok()) {
        for frame in &mut frames {
            losses.count(frame);
            last_header = frame.sequence.map(|_| frame.sample_index).or(last_header);
            if frame.outcome == Outcome::UnknownFormat && !std::mem::replace(&mut has_named_format, true) {
                log::warn!(
                    "frames of air format version {} are arriving, which this release cannot read; update otfs",
                    frame.air_version.unwrap_or(0)
                );
            }
        }
        let patience = LOCK_FRAMES * profile.frame_seconds() * samples.tuning().sample_rate_hz;
        let locked = last_header.is_some_and(|index| (samples.end_index().saturating_sub(index) as f64) < patience);
        let batch = Frames { samples, frames: Arc::new(frames), locked };
        let dropped = {
            let mut summary = ports.control.summary();
            let received = summary.received.get_or_insert_default();
            received.add(&batch, profile);
            received.frames_dropped
        };
        if batch.frames().iter().any(|frame| frame.outcome == Outcome::Dropped)
            && warned.is_none_or(|at| at.elapsed() > WARNING_INTERVAL)
        {
            log::warn!(
                "the receiver is falling behind and drops frames ({dropped} so far); `otfs bench` shows what this computer can hold"
            );
            warned = Some(Instant::now());
        }
        ports.control.view().update(&batch);
        ports.send(batch);
    }
}

impl Block for DecoderBlock {
    type Input = Captures;
    type Output = Frames;

    fn run(self, ports: &mut Ports<Captures, Frames>) -> Result<()> {
        ports.control.summary().received.get_or_insert_default();
        let (jobs, open_jobs) = bounded::<(Captures, Sender<Decoded>)>(1);
        let (order, in_order) = bounded(2 * self.decoders.len() + 1);
        std::thread::scope(|scope| {
            let deliverer = ports.for_helper();
            let mut threads = vec![scope.spawn(|| deliver(&self.profile, in_order, deliverer))];
            for (mut decoder, open_jobs) in self.decoders.into_iter().zip(std::iter::repeat(open_jobs)) {
                let mut meter = ports.meter.for_helper();
                threads.push(scope.spawn(move || {
                    for (batch, done) in open_jobs {
                        let _ = done.send(decode(&mut decoder, batch));
                        meter.account();
                    }
                }));
            }
            while let Some(batch) = ports.receive() {
                let (done, pending) = bounded(1);
                if order.send(pending).is_err() || jobs.send((batch, done)).is_err() {
                    break;
                }
            }
            drop((jobs, order));
            threads
                .into_iter()
                .for_each(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flowgraph::Graph;

    /// Says that the source is behind, for the third to fifth message.
    struct Backlog;

    impl Block for Backlog {
        type Input = Samples;
        type Output = Samples;

        fn run(self, ports: &mut Ports<Samples, Samples>) -> Result<()> {
            for index in 0.. {
                let Some(mut samples) = ports.receive() else { break };
                samples.origin.behind = (2..5).contains(&index);
                ports.send(samples);
            }
            Ok(())
        }
    }

    #[test]
    fn a_receiver_that_is_behind_drops_whole_frames_and_counts_them() {
        let halves = "connections = ['a -> b', 'c -> d -> e']\n[blocks]\na = {type = 'test_source', frames = 70}\n\
            b.type = 'transmitter'\nc.type = 'synchronizer'\nd.type = 'decoder'\ne.type = 'file_sink'";
        let mut graph = Graph::from_toml(halves).unwrap();
        graph.add("backlog", Backlog).and(graph.connect("b", "backlog")).and(graph.connect("backlog", "c")).unwrap();
        let received = graph.start().unwrap().wait().unwrap().received.unwrap();
        assert_eq!(
            (received.frames_ok, received.frames_dropped, received.frames_missed, received.bit_errors),
            (49, 21, 0, 0)
        );
    }
}
