//! A small multi-layer perceptron on standardised features. With one layer it is a regression.

use anyhow::Result;
use candle_core::{CpuStorage, CustomOp3, Layout, Shape, Tensor};

use super::{
    dense::{Dense, Pass},
    tensors::{Tensors, matrix},
};

/// In standard deviations. Keeps a position on another continent from swamping the network.
const INPUT_LIMIT: f32 = 5.0;

/// A network of dense layers with ReLU between them.
#[derive(Clone)]
pub struct Mlp {
    pub mean: Tensor,
    /// One over the standard deviation; zero for a feature that never varied.
    pub scale: Tensor,
    pub layers: Vec<Dense>,
}

impl Mlp {
    /// Standardises rows of features, and computes the last layer's outputs.
    pub fn logits(&self, inputs: &Tensor, pass: Pass) -> candle_core::Result<Tensor> {
        let mut values =
            inputs.contiguous()?.apply_op3_no_bwd(&self.mean, &self.scale, &Standardise)?;
        for (index, layer) in self.layers.iter().enumerate() {
            values = layer.forward(&if index == 0 { values } else { values.relu()? }, pass)?;
        }
        Ok(values)
    }

    pub fn outputs(&self) -> usize {
        self.layers.last().map_or(0, Dense::outputs)
    }

    pub fn save(&self, tensors: &mut Tensors) {
        tensors.put("mlp.mean", &self.mean);
        tensors.put("mlp.scale", &self.scale);
        for (index, layer) in self.layers.iter().enumerate() {
            layer.save(&format!("mlp.{index}"), tensors);
        }
    }

    pub fn load(tensors: &Tensors, features: usize) -> Result<Self> {
        let mut layers = Vec::new();
        let mut width = features;
        while tensors.has(&format!("mlp.{}.weight", layers.len())) {
            let layer = Dense::load(&format!("mlp.{}", layers.len()), tensors, width)?;
            width = layer.outputs();
            layers.push(layer);
        }

        Ok(Self {
            mean: tensors.floats("mlp.mean", features)?,
            scale: tensors.floats("mlp.scale", features)?,
            layers,
        })
    }
}

/// `(inputs - mean) × scale` within the limit, in one pass. A missing value stands at the mean.
struct Standardise;

impl CustomOp3 for Standardise {
    fn name(&self) -> &'static str {
        "standardise"
    }

    fn cpu_fwd(
        &self,
        inputs: &CpuStorage,
        layout: &Layout,
        mean: &CpuStorage,
        _: &Layout,
        scale: &CpuStorage,
        _: &Layout,
    ) -> candle_core::Result<(CpuStorage, Shape)> {
        let (inputs, width) = matrix(inputs, layout)?;
        let columns = mean.as_slice::<f32>()?.iter().zip(scale.as_slice::<f32>()?);
        let mut values = inputs.to_vec();
        for row in values.chunks_exact_mut(width) {
            for (value, (mean, scale)) in row.iter_mut().zip(columns.clone()) {
                let standard = (*value - mean) * scale;
                *value =
                    if standard.is_nan() { 0.0 } else { standard.clamp(-INPUT_LIMIT, INPUT_LIMIT) };
            }
        }
        Ok((CpuStorage::F32(values), layout.shape().clone()))
    }
}
