//! A fully connected layer.

use anyhow::Result;
use candle_core::{CpuStorage, CustomOp3, Layout, Shape, Tensor};

use super::tensors::{Tensors, matrix};

#[derive(Clone, Copy)]
pub enum Pass {
    /// Candle's matrix product, which has a gradient.
    Train,
    /// [`Affine`].
    Score,
}

#[derive(Clone)]
pub struct Dense {
    /// Inputs by outputs.
    pub weight: Tensor,
    pub bias: Tensor,
}

impl Dense {
    pub fn forward(&self, inputs: &Tensor, pass: Pass) -> candle_core::Result<Tensor> {
        match pass {
            Pass::Train => inputs.matmul(&self.weight)?.broadcast_add(&self.bias),
            Pass::Score => inputs.apply_op3_no_bwd(&self.weight, &self.bias, &Affine),
        }
    }

    pub fn outputs(&self) -> usize {
        self.bias.elem_count()
    }

    pub fn save(&self, name: &str, tensors: &mut Tensors) {
        tensors.put(&format!("{name}.weight"), &self.weight);
        tensors.put(&format!("{name}.bias"), &self.bias);
    }

    pub fn load(name: &str, tensors: &Tensors, inputs: usize) -> Result<Self> {
        let bias = format!("{name}.bias");
        let outputs = tensors.get(&bias)?.elem_count();
        anyhow::ensure!(outputs > 0, "the tensor {bias} is empty");
        Ok(Self {
            weight: tensors.floats(&format!("{name}.weight"), (inputs, outputs))?,
            bias: tensors.floats(&bias, outputs)?,
        })
    }
}

/// `inputs × weight + bias` on the calling thread. Candle's own product counts the machine's cores
/// on every call, which costs many times the arithmetic of a lone event, and its rounding depends
/// on the size of the batch.
struct Affine;

impl CustomOp3 for Affine {
    fn name(&self) -> &'static str {
        "affine"
    }

    fn cpu_fwd(
        &self,
        inputs: &CpuStorage,
        inputs_layout: &Layout,
        weight: &CpuStorage,
        weight_layout: &Layout,
        bias: &CpuStorage,
        _: &Layout,
    ) -> candle_core::Result<(CpuStorage, Shape)> {
        let (inputs, width) = matrix(inputs, inputs_layout)?;
        let (weight, outputs) = matrix(weight, weight_layout)?;
        let rows = inputs.len() / width;
        let mut sums = bias.as_slice::<f32>()?.repeat(rows);
        for (row, sums) in inputs.chunks_exact(width).zip(sums.chunks_exact_mut(outputs)) {
            // After a ReLU, about half of the inputs are zero.
            for (input, weights) in
                row.iter().zip(weight.chunks_exact(outputs)).filter(|(input, _)| **input != 0.0)
            {
                for (sum, weight) in sums.iter_mut().zip(weights) {
                    *sum += input * weight;
                }
            }
        }
        Ok((CpuStorage::F32(sums), Shape::from((rows, outputs))))
    }
}

#[cfg(test)]
mod tests {
    use candle_core::Device;

    use super::*;

    #[test]
    fn scoring_and_training_compute_the_same_layer() -> Result<()> {
        let wave = |count: u32| Tensor::arange(0f32, count as f32, &Device::Cpu)?.sin();
        let layer = Dense { weight: wave(35)?.reshape((7, 5))?, bias: wave(5)? };
        let inputs = wave(21)?.relu()?.reshape((3, 7))?;
        let difference =
            (layer.forward(&inputs, Pass::Score)? - layer.forward(&inputs, Pass::Train)?)?;
        assert!(difference.abs()?.max_all()?.to_scalar::<f32>()? < 1e-5);
        Ok(())
    }
}
