//! A transmitter's amplifier that is driven too hard (Rapp's model, of smoothness 2).

use num_complex::Complex32;

use crate::math::from_db;

pub struct Amplifier {
    saturation: f32,
    /// It makes up for the power that a Gaussian signal loses, so that the SNR stays as it was set.
    gain: f32,
}

fn compression(power: f32, saturation: f32) -> f32 {
    (1.0 + (power / saturation).powi(2)).sqrt().recip()
}

impl Amplifier {
    /// It saturates so far above the input's mean power.
    pub fn new(backoff_db: f64, signal_power: f64) -> Self {
        const STEPS: u16 = 1000;
        let powers = (0..STEPS).map(|step| -((f32::from(step) + 0.5) / f32::from(STEPS)).ln());
        let kept =
            powers.map(|power| power * compression(power, from_db(backoff_db) as f32)).sum::<f32>() / f32::from(STEPS);
        Self { saturation: (signal_power * from_db(backoff_db)) as f32, gain: kept.recip() }
    }

    pub fn apply(&self, block: &mut [Complex32]) {
        block
            .iter_mut()
            .for_each(|sample| *sample *= (self.gain * compression(sample.norm_sqr(), self.saturation)).sqrt());
    }
}
