//! Trainable layers, and their export to the model file.

use burn::module::{Module, Param};
use burn::nn::{BatchNorm, BatchNormConfig};
use burn::tensor::module::conv2d;
use burn::tensor::ops::ConvOptions;
use burn::tensor::{Device, Tensor, TensorData};

use crate::Result;
use crate::math::{Random, gaussian};
use crate::nets::weights::{Array, Weights};

pub fn tensor<const D: usize>(values: Vec<f32>, shape: [usize; D], device: &Device) -> Tensor<D> {
    Tensor::from_data(TensorData::new(values, shape), device)
}

pub fn tensor_of<const D: usize>(array: &Array, device: &Device) -> Tensor<D> {
    Tensor::from_data(TensorData::new(array.values.clone(), array.shape.clone()), device)
}

pub fn values<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.into_data().iter::<f32>().collect()
}

pub fn array<const D: usize>(tensor: Tensor<D>) -> Array {
    Array { shape: tensor.dims().to_vec(), values: values(tensor) }
}

/// A convolution, with batch norm until that is folded away.
#[derive(Module, Debug)]
pub struct Layer {
    weight: Param<Tensor<4>>,
    bias: Param<Tensor<1>>,
    norm: Option<BatchNorm>,
}

impl Layer {
    /// He initialisation times `gain`, from our own generator, so that every backend starts from the same weights.
    pub fn new(inputs: usize, outputs: usize, size: usize, gain: f32, random: &mut Random, device: &Device) -> Self {
        let fan_in = inputs * size * size;
        let weights = (0..outputs * fan_in).map(|_| gain * gaussian(random, 4.0 / fan_in as f32).re).collect();
        Self {
            weight: Param::from_tensor(tensor(weights, [outputs, inputs, size, size], device)),
            bias: Param::from_tensor(Tensor::zeros([outputs], device)),
            norm: None,
        }
    }

    pub fn normalised(self, device: &Device) -> Self {
        Self { norm: Some(BatchNormConfig::new(self.bias.dims()[0]).init(device)), ..self }
    }

    /// Takes and gives `[batch, channel, row, column]`.
    pub fn forward(&self, input: Tensor<4>, stride: usize) -> Tensor<4> {
        let padding = self.weight.dims()[2] / 2;
        let options = ConvOptions::new([stride; 2], [padding; 2], [1; 2], 1);
        let output = conv2d(input, self.weight.val(), Some(self.bias.val()), options);
        match &self.norm {
            Some(norm) => norm.forward(output),
            None => output,
        }
    }

    /// A 1 x 1 layer as the matrix product that it is; takes and gives `[batch, channel]`.
    pub fn forward_dense(&self, input: Tensor<2>) -> Tensor<2> {
        let [outputs, inputs, ..] = self.weight.dims();
        input.matmul(self.weight.val().reshape([outputs, inputs]).transpose()) + self.bias.val().unsqueeze()
    }

    /// The same function with batch norm's running statistics merged into the weights.
    pub fn folded(self, device: &Device) -> Self {
        let Some(norm) = &self.norm else { return self };
        let (variances, means) = (values(norm.running_var.value_sync()), values(norm.running_mean.value_sync()));
        let scales: Vec<f32> = values(norm.gamma.val())
            .iter()
            .zip(variances)
            .map(|(gamma, variance)| gamma / (variance + norm.epsilon as f32).sqrt())
            .collect();
        let (mut weights, mut biases) = (values(self.weight.val()), values(self.bias.val()));
        let fan_in = weights.len() / biases.len();
        for (output, beta) in values(norm.beta.val()).into_iter().enumerate() {
            weights[output * fan_in..][..fan_in].iter_mut().for_each(|weight| *weight *= scales[output]);
            biases[output] = (biases[output] - means[output]) * scales[output] + beta;
        }
        Self {
            weight: Param::from_tensor(tensor(weights, self.weight.dims(), device)),
            bias: Param::from_tensor(tensor(biases, self.bias.dims(), device)),
            norm: None,
        }
    }

    pub fn import(name: &str, weights: &Weights, device: &Device) -> Result<Self> {
        let (weight, bias) = (weights.get(&format!("{name}.weight"))?, weights.get(&format!("{name}.bias"))?);
        Ok(Self {
            weight: Param::from_tensor(tensor_of(weight, device)),
            bias: Param::from_tensor(tensor_of(bias, device)),
            norm: None,
        })
    }

    pub fn export(&self, name: &str, weights: &mut Weights) {
        weights.arrays.insert(format!("{name}.weight"), array(self.weight.val()));
        weights.arrays.insert(format!("{name}.bias"), array(self.bias.val()));
    }
}
