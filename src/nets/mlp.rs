//! The symbol denoiser: three hidden layers, a softmax over the levels, and a soft mapper.
//!
//! The two axes of square QAM are independent and symmetric, so the network sees one axis's magnitude at a time.
//! With the noise level that makes two inputs, few enough to tabulate the whole function.

use std::sync::OnceLock;

use super::Weights;
use super::conv::{Conv, Finish, Image};
use crate::Result;
use crate::waveform::Modulation;

const MAX_AMPLITUDE: f32 = 4.0;
const AMPLITUDE_STEPS: usize = 1024;
const MIN_LN_VARIANCE: f32 = -10.0;
const LN_VARIANCE_STEP: f32 = 0.25;
const VARIANCE_STEPS: usize = 52;

/// The mean of an axis's level, and the variance left around that mean.
#[derive(Clone, Copy, Debug, Default)]
pub struct SoftLevel {
    pub mean: f32,
    pub variance: f32,
}

impl SoftLevel {
    /// The softmax and the soft mapper.
    pub fn from_scores(modulation: Modulation, scores: impl Iterator<Item = f32> + Clone) -> Self {
        let best = scores.clone().fold(f32::MIN, f32::max);
        let (mut total, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for (score, level) in scores.zip(modulation.levels()) {
            let weight = crate::math::fast_exp((score - best).max(-40.0));
            (total, sum, squares) = (total + weight, sum + weight * level, squares + weight * level * level);
        }
        let mean = sum / total;
        Self { mean, variance: (squares / total - mean * mean).max(0.0) }
    }

    fn towards(self, other: Self, weight: f32) -> Self {
        Self {
            mean: self.mean + weight * (other.mean - self.mean),
            variance: self.variance + weight * (other.variance - self.variance),
        }
    }
}

#[derive(Debug)]
pub struct Mlp {
    modulation: Modulation,
    hidden: [Conv; 3],
    output: Conv,
    /// Built on first use: a strong link never needs it.
    table: OnceLock<Vec<[SoftLevel; AMPLITUDE_STEPS + 1]>>,
}

impl Mlp {
    pub fn kind(modulation: Modulation) -> String {
        format!("symbols-{}", modulation.name())
    }

    pub fn load(weights: &Weights, modulation: Modulation) -> Result<Self> {
        let first = Conv::load(weights, "hidden1", 2, None)?;
        let second = Conv::load(weights, "hidden2", first.outputs(), None)?;
        let third = Conv::load(weights, "hidden3", second.outputs(), None)?;
        let output = Conv::load(weights, "output", third.outputs(), Some(modulation.level_count()))?;
        Ok(Self { modulation, hidden: [first, second, third], output, table: OnceLock::new() })
    }

    /// The network's two inputs.
    pub fn inputs(modulation: Modulation, magnitude: f32, variance: f32) -> [f32; 2] {
        [2.0 * magnitude - 1.0, (variance / modulation.unit().powi(2)).ln() / 4.0]
    }

    /// The factor on the network's outputs, which spares it from learning that scores grow as the noise falls.
    pub fn sharpness(modulation: Modulation, variance: f32) -> f32 {
        1.0 / (variance + modulation.unit().powi(2) / 8.0)
    }

    /// Runs the network itself on magnitudes at one noise variance.
    pub fn evaluate(&self, magnitudes: &[f32], variance: f32) -> Vec<SoftLevel> {
        let mut image = Image::new(1, magnitudes.len(), 2);
        for (column, &magnitude) in magnitudes.iter().enumerate() {
            image.at_mut(0, column).copy_from_slice(&Self::inputs(self.modulation, magnitude, variance));
        }
        for (layer, finish) in
            self.hidden.iter().map(|layer| (layer, Finish::Relu)).chain([(&self.output, Finish::Linear)])
        {
            let mut next = layer.new_output(1, magnitudes.len());
            layer.apply(&image, 1, finish, &mut next);
            image = next;
        }
        let sharpness = Self::sharpness(self.modulation, variance);
        let scores = |column| image.at(0, column)[..self.output.outputs()].iter().map(move |score| score * sharpness);
        (0..magnitudes.len()).map(|column| SoftLevel::from_scores(self.modulation, scores(column))).collect()
    }

    /// The tabulated network at one noise variance, as a function of an axis's amplitude.
    pub fn at_variance(&self, variance: f32) -> impl Fn(f32) -> SoftLevel + '_ {
        let table = self.table.get_or_init(|| self.tabulate());
        let (row, blend) = locate((variance.ln() - MIN_LN_VARIANCE) / LN_VARIANCE_STEP, VARIANCE_STEPS);
        let (quieter, louder) = (&table[row], &table[row + 1]);
        move |amplitude| {
            let (index, weight) = locate(amplitude.abs() * (AMPLITUDE_STEPS as f32 / MAX_AMPLITUDE), AMPLITUDE_STEPS);
            let below = quieter[index].towards(louder[index], blend);
            let level = below.towards(quieter[index + 1].towards(louder[index + 1], blend), weight);
            SoftLevel { mean: level.mean * 1f32.copysign(amplitude), ..level }
        }
    }

    fn tabulate(&self) -> Vec<[SoftLevel; AMPLITUDE_STEPS + 1]> {
        let magnitudes: Vec<f32> =
            (0..=AMPLITUDE_STEPS).map(|step| step as f32 * MAX_AMPLITUDE / AMPLITUDE_STEPS as f32).collect();
        let row = |step: usize| {
            let levels = self.evaluate(&magnitudes, (MIN_LN_VARIANCE + step as f32 * LN_VARIANCE_STEP).exp());
            std::array::from_fn(|index| levels[index])
        };
        (0..=VARIANCE_STEPS).map(row).collect()
    }
}

/// The interval of a table with so many steps that holds a position, and how far into it the position lies.
#[inline(always)]
fn locate(position: f32, steps: usize) -> (usize, f32) {
    let index = (position as i32).clamp(0, steps as i32 - 1);
    (index as usize, (position - index as f32).clamp(0.0, 1.0))
}
