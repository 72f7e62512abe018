//! Two-dimensional convolution, with output channels across SIMD lanes.

use super::Weights;
use crate::Result;
use crate::error::{invalid, require};
use crate::simd::{LANES, Reals, Simd, SimdBase, SimdFloat, f32x16, vectorized};

/// Positions computed together, so that each weight is loaded once for all of them.
const RUN: usize = 8;
const MAX_CHANNELS: usize = 256;

/// A feature map, position by position, inside a border of zeros.
#[derive(Clone)]
pub struct Image {
    rows: usize,
    columns: usize,
    /// Positions in a stored row: enough for a whole last run, also at a stride of two.
    width: usize,
    channels: usize,
    values: Vec<f32>,
}

impl Image {
    pub fn new(rows: usize, columns: usize, channels: usize) -> Self {
        let width = columns.next_multiple_of(2 * RUN) + 2;
        Self { rows, columns, width, channels, values: vec![0.0; (rows + 2) * width * channels] }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> &[f32] {
        &self.values[((row + 1) * self.width + column + 1) * self.channels..][..self.channels]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, row: usize, column: usize) -> &mut [f32] {
        &mut self.values[((row + 1) * self.width + column + 1) * self.channels..][..self.channels]
    }
}

/// What becomes of a convolution's sums.
#[derive(Clone, Copy, PartialEq)]
pub enum Finish {
    Linear,
    Relu,
    /// Add what the output image holds already, then rectify: the end of a residual block.
    AddRelu,
}

/// A 1 x 1 or 3 x 3 convolution with a bias, padded with zeros.
#[derive(Clone, Debug)]
pub struct Conv {
    inputs: usize,
    outputs: usize,
    size: usize,
    /// By group of outputs, kernel row, kernel column and input.
    weights: Vec<Reals>,
    biases: Vec<Reals>,
}

impl Conv {
    /// Reads `NAME.weight`, shaped `[outputs, inputs, size, size]`, and `NAME.bias`.
    pub fn load(weights: &Weights, name: &str, inputs: usize, wanted_outputs: Option<usize>) -> Result<Self> {
        let (kernel, bias) = (weights.get(&format!("{name}.weight"))?, weights.get(&format!("{name}.bias"))?);
        let (outputs, size) = match kernel.shape[..] {
            [outputs @ 1..=MAX_CHANNELS, given, size @ (1 | 3), other]
                if given == inputs && other == size && wanted_outputs.is_none_or(|wanted| wanted == outputs) =>
            {
                (outputs, size)
            }
            _ => {
                let outputs = wanted_outputs.map_or(format!("up to {MAX_CHANNELS}"), |count| count.to_string());
                return Err(invalid!(
                    "tensor `{name}.weight` has shape {:?}, not [{outputs}, {inputs}, 1 or 3, 1 or 3]",
                    kernel.shape
                ));
            }
        };
        require!(bias.shape == [outputs], "tensor `{name}.bias` has shape {:?}, not [{outputs}]", bias.shape);
        require!(
            wanted_outputs.is_some() || outputs.is_multiple_of(LANES),
            "layer `{name}` has {outputs} channels, which is not a multiple of {LANES}"
        );
        let (groups, area) = (outputs.div_ceil(LANES), size * size);
        let (mut packed, mut biases) = (vec![Reals::default(); groups * area * inputs], vec![Reals::default(); groups]);
        for (index, &value) in kernel.values.iter().enumerate() {
            let (output, input, place) = (index / area / inputs, index / area % inputs, index % area);
            packed[(output / LANES * area + place) * inputs + input].0[output % LANES] = value;
        }
        bytemuck::cast_slice_mut(&mut biases)[..outputs].copy_from_slice(&bias.values);
        Ok(Self { inputs, outputs, size, weights: packed, biases })
    }

    pub fn outputs(&self) -> usize {
        self.outputs
    }

    pub fn new_output(&self, rows: usize, columns: usize) -> Image {
        Image::new(rows, columns, self.outputs.next_multiple_of(LANES))
    }

    pub fn apply(&self, input: &Image, stride: usize, finish: Finish, output: &mut Image) {
        debug_assert_eq!((input.channels, input.rows.div_ceil(stride)), (self.inputs, output.rows));
        vectorized!(simd => self.dispatch_run(simd, input, stride, finish, output));
    }

    #[inline(always)]
    fn dispatch_run<S: Simd>(&self, simd: S, input: &Image, stride: usize, finish: Finish, output: &mut Image) {
        // Narrower registers cannot hold a whole run of sums.
        if S::f32s::LEN == LANES {
            self.kernel::<S, RUN>(simd, input, stride, finish, output);
        } else {
            self.kernel::<S, { RUN / 2 }>(simd, input, stride, finish, output);
        }
    }

    #[inline(always)]
    fn kernel<S: Simd, const N: usize>(
        &self,
        simd: S,
        input: &Image,
        stride: usize,
        finish: Finish,
        output: &mut Image,
    ) {
        let span = self.size * self.inputs;
        let inset = 1 - self.size / 2;
        for (group, (weights, bias)) in self.weights.chunks_exact(self.size * span).zip(&self.biases).enumerate() {
            for row in 0..output.rows {
                for first in (0..output.columns).step_by(N) {
                    let mut sums = [bias.load(simd); N];
                    for (kernel_row, weights) in weights.chunks_exact(span).enumerate() {
                        let corner = (row * stride + kernel_row + inset) * input.width + first * stride + inset;
                        let mut windows = [&input.values[..span]; N];
                        for (position, window) in windows.iter_mut().enumerate() {
                            *window = &input.values[(corner + position * stride) * self.inputs..][..span];
                        }
                        for (index, weight) in weights[..span].iter().enumerate() {
                            let weight = weight.load(simd);
                            for (sum, window) in sums.iter_mut().zip(&windows) {
                                *sum = weight.mul_add(window[index], *sum);
                            }
                        }
                    }
                    for (column, mut sum) in (first..output.columns).zip(sums) {
                        let out = &mut output.at_mut(row, column)[group * LANES..][..LANES];
                        if finish == Finish::AddRelu {
                            sum += f32x16::from_slice(simd, out);
                        }
                        if finish == Finish::Linear { sum } else { sum.max(0.0) }.store_slice(out);
                    }
                }
            }
        }
    }
}
