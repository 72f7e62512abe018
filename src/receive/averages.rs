//! The receiver's estimates over many frames.

use serde::Serialize;
use serde::ser::SerializeMap;

use super::Quality;
use crate::math::{from_db, to_db};

/// Sums from which the means follow. Frames count by their signal power, as they do in the quantities' definitions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Averages {
    signal: f64,
    noise: f64,
    carrier_offset_hz: f64,
    clock_offset_ppm: f64,
    delay_spread_squared: f64,
    doppler_spread_squared: f64,
}

impl Averages {
    pub fn add(&mut self, quality: &Quality) {
        let (snr, level) = (from_db(quality.snr_db.into()), from_db(quality.level_dbfs.into()));
        let signal = level * snr / (1.0 + snr);
        self.merge(&Self {
            signal,
            noise: level / (1.0 + snr),
            carrier_offset_hz: signal * f64::from(quality.carrier_offset_hz),
            clock_offset_ppm: signal * f64::from(quality.clock_offset_ppm),
            delay_spread_squared: signal * f64::from(quality.delay_spread_us).powi(2),
            doppler_spread_squared: signal * f64::from(quality.doppler_spread_hz).powi(2),
        });
    }

    pub fn merge(&mut self, other: &Self) {
        self.add_times(other, 1.0);
    }

    /// The averages of the frames that have been added since `earlier`.
    pub fn since(mut self, earlier: &Self) -> Self {
        self.add_times(earlier, -1.0);
        self
    }

    fn add_times(&mut self, other: &Self, factor: f64) {
        self.signal += factor * other.signal;
        self.noise += factor * other.noise;
        self.carrier_offset_hz += factor * other.carrier_offset_hz;
        self.clock_offset_ppm += factor * other.clock_offset_ppm;
        self.delay_spread_squared += factor * other.delay_spread_squared;
        self.doppler_spread_squared += factor * other.doppler_spread_squared;
    }

    fn mean(&self, sum: f64) -> Option<f64> {
        Some(sum / self.signal).filter(|mean| mean.is_finite())
    }

    pub fn snr_db(&self) -> Option<f64> {
        self.mean(self.noise).map(|ratio| -to_db(ratio))
    }

    pub fn carrier_offset_hz(&self) -> Option<f64> {
        self.mean(self.carrier_offset_hz)
    }

    pub fn clock_offset_ppm(&self) -> Option<f64> {
        self.mean(self.clock_offset_ppm)
    }

    pub fn delay_spread_us(&self) -> Option<f64> {
        self.mean(self.delay_spread_squared).map(f64::sqrt)
    }

    pub fn doppler_spread_hz(&self) -> Option<f64> {
        self.mean(self.doppler_spread_squared).map(f64::sqrt)
    }
}

impl Serialize for Averages {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("snr_db", &self.snr_db())?;
        map.serialize_entry("carrier_offset_hz", &self.carrier_offset_hz())?;
        map.serialize_entry("clock_offset_ppm", &self.clock_offset_ppm())?;
        map.serialize_entry("delay_spread_us", &self.delay_spread_us())?;
        map.serialize_entry("doppler_spread_hz", &self.doppler_spread_hz())?;
        map.end()
    }
}
