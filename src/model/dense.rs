//! A fully connected layer.

use anyhow::Result;
use candle_core::{CpuStorage, CustomOp3, Layout, Shape, Tensor};

use super::{
    tensors::{Tensors, matrix},
    vector::Instructions,
};

/// The rows whose outputs are computed together.
const BLOCK_ROWS: usize = 4;

/// Selects how a layer is computed.
#[derive(Clone, Copy)]
pub enum Pass {
    /// Candle's matrix product, which has a gradient.
    Train,
    /// [`Affine`].
    Score,
}

/// A layer that computes `inputs × weight + bias`.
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
        let instructions = Instructions::best();
        // Only the widest vectors have the registers for several rows, which then share each load.
        let blocked = if instructions.bytes() >= 64 { rows - rows % BLOCK_ROWS } else { 0 };
        let (block_sums, other_sums) = sums.split_at_mut(blocked * outputs);
        let (block_inputs, other_inputs) = inputs.split_at(blocked * width);
        instructions.run(
            #[inline(always)]
            || {
                add_all_products::<BLOCK_ROWS>(block_sums, block_inputs, weight, outputs);
                add_all_products::<1>(other_sums, other_inputs, weight, outputs);
            },
        );
        Ok((CpuStorage::F32(sums), Shape::from((rows, outputs))))
    }
}

/// Computes every output, for `ROWS` rows at a time.
#[inline(always)]
fn add_all_products<const ROWS: usize>(
    sums: &mut [f32],
    inputs: &[f32],
    weight: &[f32],
    outputs: usize,
) {
    let mut first = 0;
    add_products::<ROWS, 64>(&mut first, sums, inputs, weight, outputs);
    add_products::<ROWS, 4>(&mut first, sums, inputs, weight, outputs);
    add_products::<ROWS, 1>(&mut first, sums, inputs, weight, outputs);
}

/// Computes the outputs from `first` on, in as many runs of `N` as fit. A run's sums stay in
/// registers.
#[inline(always)]
fn add_products<const ROWS: usize, const N: usize>(
    first: &mut usize,
    sums: &mut [f32],
    inputs: &[f32],
    weight: &[f32],
    outputs: usize,
) {
    let width = weight.len() / outputs;
    while *first + N <= outputs {
        for (rows, sums) in
            inputs.chunks_exact(ROWS * width).zip(sums.chunks_exact_mut(ROWS * outputs))
        {
            let mut own = [[0f32; N]; ROWS];
            for (own, sums) in own.iter_mut().zip(sums.chunks_exact(outputs)) {
                *own = *sums[*first..].first_chunk().expect("the run fits");
            }
            for (column, weights) in weight.chunks_exact(outputs).enumerate() {
                let weights: &[f32; N] = weights[*first..].first_chunk().expect("the run fits");
                for row in 0..ROWS {
                    let input = rows[row * width + column];
                    for lane in 0..N {
                        own[row][lane] += input * weights[lane];
                    }
                }
            }
            for (own, sums) in own.iter().zip(sums.chunks_exact_mut(outputs)) {
                sums[*first..*first + N].copy_from_slice(own);
            }
        }
        *first += N;
    }
}

#[cfg(test)]
mod tests {
    use candle_core::Device;

    use super::*;

    #[test]
    fn scoring_and_training_compute_the_same_layer() -> Result<()> {
        let wave = |count: u32| Tensor::arange(0f32, count as f32, &Device::Cpu)?.sin();
        let layer = Dense { weight: wave(7 * 133)?.reshape((7, 133))?, bias: wave(133)? };
        let inputs = wave(42)?.relu()?.reshape((6, 7))?;
        let difference =
            (layer.forward(&inputs, Pass::Score)? - layer.forward(&inputs, Pass::Train)?)?;
        assert!(difference.abs()?.max_all()?.to_scalar::<f32>()? < 1e-5);
        Ok(())
    }
}
