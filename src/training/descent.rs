//! Gradient descent with a progress bar.

use burn::module::Module;
use burn::optim::grad_clipping::GradientClippingConfig;
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::Tensor;
use indicatif::ProgressBar;

use super::layers::values;
use crate::Result;
use crate::error::failed;

/// Adam, with a short warm-up and a cosine decay from `peak_rate`.
pub fn descend<M: Module>(
    mut model: M,
    steps: usize,
    peak_rate: f64,
    progress: &ProgressBar,
    mut loss_of: impl FnMut(&M, usize) -> Result<Tensor<1>>,
) -> Result<M> {
    let mut optimizer =
        AdamConfig::new().with_beta_2(0.99).with_grad_clipping(Some(GradientClippingConfig::Norm(0.5))).init();
    let mut smoothed = 0.0;
    for step in 0..steps {
        let loss = loss_of(&model, step)?;
        let value = values(loss.clone())[0];
        if !value.is_finite() {
            return Err(failed!("training diverged at step {step}; try another seed"));
        }
        let done = (step as f64 + 0.5) / steps as f64;
        let rate = peak_rate * (done / 0.03).min(1.0) * (0.505 + 0.495 * (std::f64::consts::PI * done).cos());
        let gradients = GradientsParams::from_grads(loss.backward(), &model);
        model = optimizer.step(rate, model, gradients);
        smoothed += (value - smoothed) / (step + 1).min(100) as f32;
        progress.set_message(format!("loss {smoothed:.3}"));
        progress.inc(1);
    }
    Ok(model)
}
