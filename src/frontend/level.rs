//! How loud some samples are, and what is wrong with that.

use num_complex::{Complex32, Complex64};
use serde::Serialize;

use crate::math::to_db;
use crate::simd::vectorized;

/// Clipping of a smaller share of the values does no harm.
const HARMFUL_CLIPPING: f64 = 1e-3;
/// No converter gives values of another size.
const PLAUSIBLE_MAGNITUDES: std::ops::Range<f32> = 1e-14..1e10;
const SILENCE_DBFS: f64 = -200.0;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Level {
    /// Over a sample of magnitude 1, and without DC.
    pub level_dbfs: f64,
    pub dc_dbfs: f64,
    /// Of the I and Q values: those at full scale, and those that are not numbers or of an absurd size.
    pub clipped_share: f64,
    pub absurd_share: f64,
}

/// The share of I and Q values at full scale.
fn clipped_share(samples: &[Complex32]) -> f64 {
    let values: &[f32] = bytemuck::cast_slice(samples);
    let clipped = vectorized!(_ => values.iter().map(|value| u32::from(value.abs() > 0.99)).sum::<u32>());
    f64::from(clipped) / values.len().max(1) as f64
}

/// The same, if it is enough to do harm.
pub fn harmful_clipping(samples: &[Complex32]) -> Option<f64> {
    Some(clipped_share(samples)).filter(|&share| share > HARMFUL_CLIPPING)
}

impl Level {
    /// With `has_full_scale`, a converter has clipped the samples at 1.
    pub fn of(samples: &[Complex32], has_full_scale: bool) -> Self {
        let is_sane = |value: f32| value == 0.0 || PLAUSIBLE_MAGNITUDES.contains(&value.abs());
        let (mut sum, mut energy, mut count) = (Complex64::ZERO, 0.0, 0usize);
        for sample in samples.iter().filter(|sample| is_sane(sample.re) && is_sane(sample.im)) {
            let sample = Complex64::new(sample.re.into(), sample.im.into());
            (sum, energy, count) = (sum + sample, energy + sample.norm_sqr(), count + 1);
        }
        let (dc, power) = ((sum / count.max(1) as f64).norm_sqr(), energy / count.max(1) as f64);
        Self {
            level_dbfs: to_db(power - dc).max(SILENCE_DBFS),
            dc_dbfs: to_db(dc).max(SILENCE_DBFS),
            clipped_share: if has_full_scale { clipped_share(samples) } else { 0.0 },
            absurd_share: (samples.len() - count) as f64 / samples.len().max(1) as f64,
        }
    }

    pub fn is_clipping(&self) -> bool {
        self.clipped_share > HARMFUL_CLIPPING
    }

    pub fn describe(&self) -> String {
        let remarks = [
            (self.absurd_share > 0.01).then(|| {
                format!(
                    "; {:.0}% of the samples are absurd numbers, so the format is likely wrong",
                    100.0 * self.absurd_share
                )
            }),
            self.is_clipping().then(|| format!("; {:.1}% of the values are clipped", 100.0 * self.clipped_share)),
            (self.dc_dbfs > self.level_dbfs).then(|| format!("; DC at {:.0} dBFS", self.dc_dbfs)),
        ];
        let level =
            if self.level_dbfs == SILENCE_DBFS { "silence".to_owned() } else { format!("{:.1} dBFS", self.level_dbfs) };
        std::iter::once(level).chain(remarks.into_iter().flatten()).collect()
    }
}
