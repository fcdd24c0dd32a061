//! Joins the trees and the MLP. One linear layer on their log probabilities both weighs the two
//! and calibrates the result.

use anyhow::{Result, ensure};
use candle_core::Tensor;
use candle_nn::ops::log_softmax;

use super::{
    dense::{Dense, Pass},
    mlp::Mlp,
    tensors::Tensors,
    trees::Forest,
};
use crate::event::CLASSES;

/// Beyond this, the exponential of a margin would overflow or vanish.
const MARGIN_LIMIT: f32 = 30.0;

pub struct Blend {
    pub layer: Dense,
}

/// For each row, the trees' log probability of each class, then the MLP's.
pub fn opinions(forest: &Forest, mlp: &Mlp, inputs: &Tensor) -> candle_core::Result<Tensor> {
    let margins = inputs.apply_op1_no_bwd(forest)?.clamp(-MARGIN_LIMIT, MARGIN_LIMIT)?;
    let one_vs_rest = (margins.neg()?.exp()? + 1.0)?.log()?.neg()?;
    Tensor::cat(
        &[log_softmax(&one_vs_rest, 1)?, log_softmax(&mlp.logits(inputs, Pass::Score)?, 1)?],
        1,
    )?
    .contiguous()
}

impl Blend {
    pub fn save(&self, tensors: &mut Tensors) {
        self.layer.save("blend", tensors);
    }

    pub fn load(tensors: &Tensors) -> Result<Self> {
        let layer = Dense::load("blend", tensors, 2 * CLASSES)?;
        ensure!(layer.outputs() == CLASSES, "the blend does not end in {CLASSES} classes");
        Ok(Self { layer })
    }
}
