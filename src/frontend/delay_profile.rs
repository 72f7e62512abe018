//! The mean power of a channel's paths by delay, kept around the position that the clock follows.

const MEMORY_FRAMES: f32 = 8.0;

pub struct DelayProfile {
    powers: Vec<f32>,
    /// The step that lies at the clock's position.
    origin: usize,
    samples_per_step: f64,
    frames: f32,
}

impl DelayProfile {
    pub fn new(steps: usize, origin: usize, samples_per_step: f64) -> Self {
        Self { powers: vec![0.0; steps], origin, samples_per_step, frames: 0.0 }
    }

    pub fn forget(&mut self) {
        self.frames = 0.0;
    }

    /// The mean delay of one frame's powers, and the larger of their variance and the mean profile's, in samples.
    pub fn compare(&self, powers: &[f32]) -> (f64, f64) {
        let (offset, spread) = self.moments(powers);
        (offset, if self.frames > 0.0 { spread.max(self.moments(&self.powers).1) } else { spread })
    }

    /// Takes one frame's powers, measured before the clock's position moved by so many samples.
    pub fn add(&mut self, powers: &[f32], moved: f64) {
        self.frames = (self.frames + 1.0).min(MEMORY_FRAMES);
        for (step, mean) in self.powers.iter_mut().enumerate() {
            *mean += (interpolate(powers, step as f64 + moved / self.samples_per_step) - *mean) / self.frames;
        }
    }

    /// Each delay in samples, with its power.
    pub fn paths(&self) -> impl Iterator<Item = (f64, f32)> + Clone {
        self.delays().zip(self.powers.iter().copied())
    }

    /// The first step's delay in samples, and each step's power.
    pub fn powers(&self) -> (f64, &[f32]) {
        (-(self.origin as f64) * self.samples_per_step, &self.powers)
    }

    pub fn power_at(&self, delay_samples: f64) -> f32 {
        interpolate(&self.powers, self.origin as f64 + delay_samples / self.samples_per_step)
    }

    fn delays(&self) -> impl Iterator<Item = f64> + Clone {
        (0..self.powers.len()).map(|step| (step as f64 - self.origin as f64) * self.samples_per_step)
    }

    fn moments(&self, powers: &[f32]) -> (f64, f64) {
        let (mut total, mut sum, mut squares) = (1e-12, 0.0, 0.0);
        for (delay, power) in self.delays().zip(powers.iter().map(|&power| f64::from(power))) {
            (total, sum, squares) = (total + power, sum + power * delay, squares + power * delay * delay);
        }
        (sum / total, squares / total - (sum / total).powi(2))
    }
}

fn interpolate(values: &[f32], position: f64) -> f32 {
    match values.get(position as usize..) {
        Some([below, above, ..]) if position >= 0.0 => {
            below + (above - below) * (position - position as usize as f64) as f32
        }
        _ => 0.0,
    }
}
