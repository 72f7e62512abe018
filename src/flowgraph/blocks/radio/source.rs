//! Samples from a radio, with an eye on their level.

use std::time::Duration;

use super::RadioSourceSpec;
use crate::Result;
use crate::flowgraph::blocks::{Setup, Spec, sample_limit};
use crate::flowgraph::interval::Interval;
use crate::flowgraph::messages::{Origin, batch_samples};
use crate::flowgraph::pool::Pool;
use crate::flowgraph::{Block, Nothing, Ports, Samples};
use crate::frontend::Level;
use crate::io::radio::{Direction, Radio, Reception};
use crate::settings::Hertz;

const WARNING_INTERVAL_S: f64 = 10.0;
const WEAK_SECONDS: f64 = 1.0;

pub struct RadioSource {
    radio: Radio,
    limit: u64,
    weak_for_s: f64,
    /// For overflow, clipping and weakness.
    warnings: [Interval; 3],
}

impl Spec for RadioSourceSpec {
    type Block = RadioSource;

    fn build(&self, setup: &Setup) -> Result<RadioSource> {
        let (config, frequency_hz) = self.0.checked(false)?;
        let radio = Radio::open(&config, Direction::Rx, frequency_hz, &setup.profile)?;
        Ok(RadioSource {
            limit: sample_limit(self.0.duration_s, radio.tuning.sample_rate_hz)?,
            radio,
            weak_for_s: 0.0,
            warnings: [Interval::new(WARNING_INTERVAL_S); 3],
        })
    }
}

impl RadioSource {
    fn watch(&mut self, samples: &Samples) {
        // A few samples show the level, once the DC spike is taken out of them.
        let some = &samples.values()[..samples.values().len().min(4096)];
        let level_dbfs = Level::of(some, false).level_dbfs;
        let is_weak = level_dbfs < self.radio.weakest_dbfs();
        self.weak_for_s = if is_weak { self.weak_for_s + samples.seconds() } else { 0.0 };
        let ([overflow, clipping, weakness], now_s) = (&mut self.warnings, samples.end_s());
        if samples.origin.gap.is_some() && overflow.is_due(now_s) {
            log::warn!("overflow: samples from the radio were lost; try a lower sample rate or another USB port");
        }
        if let Some(share) = samples.clipped_share().filter(|_| clipping.is_due(now_s)) {
            let (percent, gains) = (100.0 * share, self.radio.describe_gains());
            log::warn!(
                "the input is clipping ({percent:.1}% of values); lower {gains} with --gain, or add attenuation"
            );
        }
        if self.weak_for_s > WEAK_SECONDS && weakness.is_due(now_s) {
            log::warn!(
                "the input is too weak ({level_dbfs:.0} dBFS); raise {} with --gain",
                self.radio.describe_gains()
            );
        }
    }
}

impl Block for RadioSource {
    type Input = Nothing;
    type Output = Samples;

    fn run(mut self, ports: &mut Ports<Nothing, Samples>) -> Result<()> {
        let (tuning, pool) = (self.radio.tuning, Pool::new());
        let mut reception = Reception::start(&self.radio, batch_samples(tuning.sample_rate_hz))?;
        let frequency_hz = Some(self.radio.centre_hz);
        ports.control.view().source = Some(format!("the radio was tuned to {}", Hertz(self.radio.centre_hz)));
        let mut origin =
            Origin { frequency_hz, format: reception.format, has_full_scale: true, live: true, ..Origin::new(tuning) };
        while origin.first_index < self.limit && !ports.should_stop() {
            let Some(buffer) = reception.next()? else { continue };
            let mut values = pool.take_empty();
            reception.format.decode(&buffer.bytes, &mut values);
            if origin.first_index == 0 || buffer.gap.is_some() {
                // From here on the samples keep the time.
                origin.time = buffer.time - Duration::from_secs_f64(values.len() as f64 / tuning.sample_rate_hz);
            }
            values.truncate((self.limit - origin.first_index).try_into().unwrap_or(usize::MAX));
            (origin.gap, origin.behind) = (buffer.gap, reception.is_behind());
            let samples = origin.stamp(values);
            self.watch(&samples);
            ports.send(samples);
        }
        Ok(())
    }
}
