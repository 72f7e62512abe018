//! Samples to a radio, at whatever rate and offset it has ended up with.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::RadioSinkSpec;
use crate::Result;
use crate::flowgraph::blocks::resampler::Conversion;
use crate::flowgraph::blocks::{Setup, Spec};
use crate::flowgraph::messages::batch_samples;
use crate::flowgraph::{Block, Control, Nothing, Ports, Samples};
use crate::io::radio::{Direction, Radio};

pub struct RadioSink {
    radio: Radio,
    conversion: Conversion,
}

impl Spec for RadioSinkSpec {
    type Block = RadioSink;

    fn build(&self, setup: &Setup) -> Result<RadioSink> {
        let (config, frequency_hz) = self.0.checked(true)?;
        let radio = Radio::open(&config, Direction::Tx, 1, frequency_hz, &setup.profile)?;
        Ok(RadioSink { conversion: Conversion::new(&setup.profile, radio.tuning)?, radio })
    }
}

/// Counts a transmitter as on for as long as its thread holds this.
struct OnAir(Arc<Control>);

impl OnAir {
    fn new(control: &Arc<Control>) -> Self {
        control.transmitters_on.fetch_add(1, Ordering::SeqCst);
        Self(control.clone())
    }

    fn is_abandoned(&self) -> bool {
        self.0.abandon.load(Ordering::SeqCst)
    }
}

impl Drop for OnAir {
    fn drop(&mut self) {
        self.0.transmitters_on.fetch_sub(1, Ordering::SeqCst);
    }
}

impl Block for RadioSink {
    type Input = Samples;
    type Output = Nothing;

    fn run(mut self, ports: &mut Ports<Samples, Nothing>) -> Result<()> {
        let on_air = OnAir::new(&ports.control);
        let mut transmission =
            self.radio.transmit(batch_samples(self.radio.tuning.sample_rate_hz), move || on_air.is_abandoned())?;
        let mut reported = 0;
        let mut report = |underflows: u64, control: &Control| {
            if underflows > 0 && reported == 0 {
                log::warn!(
                    "underflow: the radio ran out of samples, which costs the frame on the air; is the computer busy?"
                );
            }
            if let Some(sent) = &mut control.summary().sent {
                sent.underflows += underflows - reported;
            }
            reported = underflows;
        };
        while let Some(input) = ports.receive() {
            self.conversion.convert(&input, |output| {
                ports.control.count_converted(&output);
                transmission.send(output.values(), output.origin.pause)
            })?;
            report(transmission.underflows(), &ports.control);
        }
        transmission.finish().inspect(|()| report(transmission.underflows(), &ports.control))
    }
}
