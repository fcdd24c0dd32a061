//! Trees, an MLP or both, under one linear layer on their log probabilities. That layer both weighs
//! the members and calibrates the result.

use anyhow::{Context, Result, ensure};
use candle_core::{DType, Device, Tensor};

use super::{
    dense::{Dense, Pass},
    forest::Forest,
    mlp::Mlp,
    tensors::Tensors,
    trees::Trees,
};

/// Beyond this, the exponential of a margin would overflow or vanish.
const MARGIN_LIMIT: f32 = 30.0;
/// The lowest share that a leaf can give. A class that a leaf has not seen is still possible.
const LEAST_SHARE: f32 = 1e-4;

/// The number of variants of each class. An MLP learns a class better if it must also predict the
/// variant.
pub const VARIANTS: usize = 3;

/// What a member's outputs mean. The numbers are part of the bundle format.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Link {
    /// The log odds of each class against the rest.
    OneVsRest = 0,
    Softmax = 1,
    /// The share of each class.
    Shares = 2,
    /// A softmax over each class in each of [`VARIANTS`], which are then added up.
    SoftmaxOfVariants = 3,
}

impl Link {
    fn log_probabilities(self, outputs: &Tensor) -> candle_core::Result<Tensor> {
        let logits = match self {
            Self::OneVsRest => {
                (outputs.clamp(-MARGIN_LIMIT, MARGIN_LIMIT)?.neg()?.exp()? + 1.0)?.log()?.neg()?
            }
            Self::Softmax => outputs.clone(),
            Self::SoftmaxOfVariants => {
                outputs.reshape((outputs.dim(0)?, VARIANTS, ()))?.log_sum_exp(1)?
            }
            Self::Shares => outputs.clamp(LEAST_SHARE, 1.0)?.log()?,
        };
        log_softmax(&logits)
    }

    fn classes(self, outputs: usize) -> usize {
        match self {
            Self::SoftmaxOfVariants if outputs.is_multiple_of(VARIANTS) => outputs / VARIANTS,
            Self::SoftmaxOfVariants => 0,
            _ => outputs,
        }
    }

    /// Reads a link. Bundles of version 1 store none, and always have the `usual` one.
    fn load(tensors: &Tensors, name: &str, usual: Self) -> Result<Self> {
        if !tensors.has(name) {
            return Ok(usual);
        }
        let number = tensors.values::<u8>(name, Some(1))?[0];
        let link = [Self::OneVsRest, Self::Softmax, Self::Shares, Self::SoftmaxOfVariants]
            .into_iter()
            .find(|link| *link as u8 == number);
        link.with_context(|| format!("{name} is not known"))
    }
}

/// Normalises each row of logits to log probabilities.
fn log_softmax(logits: &Tensor) -> candle_core::Result<Tensor> {
    let shifted = logits.broadcast_sub(&logits.max_keepdim(1)?)?;
    shifted.broadcast_sub(&shifted.exp()?.sum_keepdim(1)?.log()?)
}

/// What a classifier is made of, as it is fitted and stored.
#[derive(Clone, Default)]
pub struct Members {
    pub trees: Option<(Trees, Link)>,
    pub mlp: Option<(Mlp, Link)>,
}

/// Computes class probabilities from rows of features.
pub struct Classifier {
    pub(super) forest: Option<(Forest, Link)>,
    mlp: Option<(Mlp, Link)>,
    pub(super) blend: Dense,
    features: usize,
}

impl Classifier {
    /// Makes a classifier whose blend is the plain average of its members.
    pub fn new(members: &Members, features: usize) -> Result<Self> {
        let forest = members
            .trees
            .as_ref()
            .map(|(trees, link)| anyhow::Ok((Forest::new(trees, features)?, *link)))
            .transpose()?;
        let outputs = forest
            .iter()
            .map(|(forest, link)| link.classes(forest.outputs()))
            .chain(members.mlp.iter().map(|(mlp, link)| link.classes(mlp.outputs())));
        let outputs: Vec<usize> = outputs.collect();
        let classes = *outputs.first().context("it has neither trees nor an MLP")?;
        ensure!(
            classes > 1 && outputs.iter().all(|own| *own == classes),
            "its members do not have the same classes"
        );
        let share = (Tensor::eye(classes, DType::F32, &Device::Cpu)? / outputs.len() as f64)?;
        let blend = Dense {
            weight: Tensor::cat(&vec![share; outputs.len()], 0)?,
            bias: Tensor::zeros(classes, DType::F32, &Device::Cpu)?,
        };
        Ok(Self { forest, mlp: members.mlp.clone(), blend, features })
    }

    pub fn classes(&self) -> usize {
        self.blend.outputs()
    }

    /// Computes, for each row, the trees' log probability of each class and then the MLP's.
    pub(super) fn member_outputs(&self, inputs: &[f32]) -> candle_core::Result<Tensor> {
        let inputs = Tensor::from_slice(
            inputs,
            (inputs.len() / self.features, self.features),
            &Device::Cpu,
        )?;
        let of_forest = self
            .forest
            .iter()
            .map(|(forest, link)| link.log_probabilities(&inputs.apply_op1_no_bwd(forest)?));
        let of_mlp = self
            .mlp
            .iter()
            .map(|(mlp, link)| link.log_probabilities(&mlp.logits(&inputs, Pass::Score)?));
        Tensor::cat(&of_forest.chain(of_mlp).collect::<Result<Vec<_>, _>>()?, 1)?.contiguous()
    }

    /// Computes the probability of each class, row after row.
    pub fn probabilities(&self, inputs: &[f32]) -> Vec<f64> {
        self.probabilities_and_members(inputs, false).0
    }

    /// Does the same, and with `keeps_members` also gives [`Self::member_outputs`], row after row.
    pub fn probabilities_and_members(
        &self,
        inputs: &[f32],
        keeps_members: bool,
    ) -> (Vec<f64>, Vec<f32>) {
        if inputs.is_empty() {
            return Default::default();
        }
        let compute = || -> candle_core::Result<[Vec<f32>; 2]> {
            let members = self.member_outputs(inputs)?;
            let logits = self.blend.forward(&members, Pass::Score)?.flatten_all()?.to_vec1()?;
            Ok([logits, if keeps_members { members.flatten_all()?.to_vec1()? } else { Vec::new() }])
        };
        let [logits, members] =
            compute().expect("shapes were checked when the classifier was made");
        let mut all = Vec::with_capacity(logits.len());
        for row in logits.chunks_exact(self.classes()) {
            let highest = row.iter().copied().fold(f32::MIN, f32::max);
            let start = all.len();
            all.extend(row.iter().map(|logit| f64::from(logit - highest).exp()));
            let total: f64 = all[start..].iter().sum();
            for odds in &mut all[start..] {
                *odds /= total;
            }
        }
        (all, members)
    }

    /// The average of the training rows, if a member has kept it.
    pub(super) fn average_row(&self) -> Option<Vec<f32>> {
        self.mlp.as_ref()?.0.mean.to_vec1().ok()
    }

    /// Stores the blend, and the `members` that the classifier was made from.
    pub fn save(&self, members: &Members, tensors: &mut Tensors) -> Result<()> {
        if let Some((trees, link)) = &members.trees {
            trees.save(tensors)?;
            tensors.put_values("trees.link", [*link as u8])?;
        }
        if let Some((mlp, link)) = &members.mlp {
            mlp.save(tensors);
            tensors.put_values("mlp.link", [*link as u8])?;
        }
        self.blend.save("blend", tensors);
        Ok(())
    }

    /// Reads a classifier, and checks that its parts fit each other and this number of features.
    pub fn load(tensors: &Tensors, features: usize) -> Result<Self> {
        let trees = || {
            anyhow::Ok((Trees::load(tensors)?, Link::load(tensors, "trees.link", Link::OneVsRest)?))
        };
        let mlp = || {
            anyhow::Ok((
                Mlp::load(tensors, features)?,
                Link::load(tensors, "mlp.link", Link::Softmax)?,
            ))
        };
        let members = Members {
            trees: tensors.has("trees.size").then(trees).transpose()?,
            mlp: tensors.has("mlp.mean").then(mlp).transpose()?,
        };
        let average = Self::new(&members, features)?;
        let blend = Dense::load("blend", tensors, average.blend.weight.dim(0)?)?;
        ensure!(
            blend.outputs() == average.classes(),
            "the blend does not have its members' classes"
        );
        Ok(Self { blend, ..average })
    }
}
