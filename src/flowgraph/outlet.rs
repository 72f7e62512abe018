//! Where samples go that are made only when the air is free for them.

use std::path::Path;
use std::time::{Duration, Instant};

use super::Samples;
use crate::io::{Drain, SampleFormat};
use crate::{Profile, Result};

/// A stream that is further behind the clock does not catch up.
const MAX_LAG: Duration = Duration::from_millis(250);

pub trait Outlet {
    /// Returns when it is time for the next frame.
    fn wait(&mut self);

    /// Samples that end with a pause go out without waiting for more.
    fn send(&mut self, samples: &Samples) -> Result<()>;

    /// Lets a moment of silence pass.
    fn rest(&mut self) -> Result<()>;

    fn finish(&mut self) -> Result<()>;
}

/// Stands in for a radio: an unbroken stream of cf32, paced by the clock.
pub struct PacedStream {
    drain: Drain,
    sample_rate_hz: f64,
    /// Silences are whole frames long, so that a receiver finds each frame where it expects one.
    frame_samples: usize,
    samples_into_frame: usize,
    due: Instant,
}

impl PacedStream {
    pub fn open(path: &Path, profile: &Profile) -> Result<Self> {
        let sample_rate_hz = profile.sample_rate_hz();
        let frame_samples = (profile.frame_seconds() * sample_rate_hz).round() as usize;
        Ok(Self {
            drain: Drain::open(path)?,
            sample_rate_hz,
            frame_samples,
            samples_into_frame: 0,
            due: Instant::now(),
        })
    }

    fn write(&mut self, mut bytes: Vec<u8>, samples: usize) -> Result<()> {
        bytes.resize(samples * SampleFormat::CF32.sample_bytes(), 0);
        self.samples_into_frame = (self.samples_into_frame + samples) % self.frame_samples;
        self.due += Duration::from_secs_f64(samples as f64 / self.sample_rate_hz);
        if !self.drain.write(bytes)? || self.due.elapsed() > MAX_LAG {
            self.due = Instant::now();
        }
        Ok(())
    }
}

impl Outlet for PacedStream {
    fn wait(&mut self) {
        std::thread::sleep(self.due.saturating_duration_since(Instant::now()));
    }

    fn send(&mut self, samples: &Samples) -> Result<()> {
        let (mut bytes, end) = (Vec::new(), self.samples_into_frame + samples.values().len());
        SampleFormat::CF32.encode(samples.values(), &mut bytes);
        let end = if samples.origin.pause { end.next_multiple_of(self.frame_samples) } else { end };
        self.write(bytes, end - self.samples_into_frame)
    }

    fn rest(&mut self) -> Result<()> {
        self.write(Vec::new(), self.frame_samples)
    }

    fn finish(&mut self) -> Result<()> {
        self.drain.close()
    }
}
