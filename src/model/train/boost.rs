//! Fits one set of boosted trees per class with hessboost, and lays them out flat.

use std::{num::NonZeroUsize, ops::ControlFlow};

use anyhow::Result;
use hessboost::{prelude::*, tree::RegTree};

use super::{Options, Samples, progress};
use crate::{
    event::{CLASSES, Severity},
    model::trees::{Node, Tree},
};

const PATIENCE: NonZeroUsize = NonZeroUsize::new(30).expect("30 is not 0");
/// The margin of a class that the rows never show, or always show: odds of about 1 in 20,000.
const CERTAIN: f32 = 10.0;

/// The margin that each class starts from, and the trees of all classes.
pub fn fit(
    fit: &Samples,
    stop: &Samples,
    options: &Options,
) -> Result<([f32; CLASSES], Vec<Tree>)> {
    let mut bias = [0.0; CLASSES];
    let mut trees = Vec::new();
    for severity in Severity::ALL {
        let class = severity.index();
        let members = fit.labels.iter().filter(|&&label| label == severity).count();
        if members == 0 || members == fit.labels.len() {
            tracing::warn!(
                "{members} of {} fitted rows have severity {severity}, so no trees are grown for it",
                fit.labels.len()
            );
            bias[class] = if members == 0 { -CERTAIN } else { CERTAIN };
            continue;
        }
        let share = options.class_weights.then(|| members as f32 / fit.labels.len() as f32);
        let model = one_vs_rest(fit, stop, severity, share, options)?;
        bias[class] = model.base_score();
        let kept = model.best_iteration().map_or(model.num_trees(), |best| best + 1);
        trees.extend(model.trees()[..kept].iter().map(|tree| flatten(tree, class as u8)));
    }
    Ok((bias, trees))
}

/// With the class's `share` of the rows, it is weighted to count as much as the rest.
fn one_vs_rest(
    fit: &Samples,
    stop: &Samples,
    severity: Severity,
    share: Option<f32>,
    options: &Options,
) -> Result<BoostedModel> {
    let matrix = |samples: &Samples| {
        let each = |member: f32, other: f32| -> Vec<f32> {
            samples
                .labels
                .iter()
                .map(|&label| if label == severity { member } else { other })
                .collect()
        };
        let matrix = DMatrix::from_dense(&samples.values, samples.labels.len(), samples.width)?
            .with_labels(&each(1.0, 0.0))?;
        match share {
            Some(share) => matrix.with_weights(&each(0.5 / share, 0.5 / (1.0 - share))),
            None => Ok(matrix),
        }
    };
    let params = TrainingParams::builder()
        .objective(Objective::BinaryLogistic(RegLoss::default()))
        .eval_metric(EvalMetric::LogLoss)
        .tree_method(TreeMethod::Hist)
        .seed(options.seed)
        .max_depth(options.depth.into())
        .eta(options.learning_rate)
        .min_child_weight(5.0)
        .lambda(20.0)
        .subsample(0.8)
        .colsample_bytree(0.5)
        .build()?;
    let (fit, stop) = (matrix(fit)?, matrix(stop)?);
    let bar = progress(&format!("Trees for severity {severity}"), options.rounds.into());
    let trained = Trainer::new(&params, &fit, options.rounds.into())
        .eval(&stop, "stop")
        .early_stopping_rounds(PATIENCE)
        .on_round(|_| {
            bar.inc(1);
            ControlFlow::Continue(())
        })
        .train()?;
    bar.abandon();
    Ok(trained.model)
}

/// Breadth first, which puts siblings side by side.
fn flatten(tree: &RegTree, class: u8) -> Tree {
    let mut order = vec![0];
    let mut nodes = Vec::new();
    while let Some(&next) = order.get(nodes.len()) {
        let node = tree.node(next);
        if node.is_leaf() {
            nodes.push(Node { feature: 0, value: node.leaf_value, left: 0 });
        } else {
            nodes.push(Node {
                feature: node.split_feature,
                value: node.split_cond,
                left: order.len() as u32,
            });
            order.extend([node.left as usize, node.right as usize]);
        }
    }
    Tree { class, nodes }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::trees::Forest;

    #[test]
    fn our_op_gives_the_margins_of_the_crate_that_grew_the_trees() -> Result<()> {
        let values: Vec<f32> = (0..6000).map(|index| ((index * 7919) % 101) as f32).collect();
        let label = |row: &[f32]| {
            Severity::ALL[usize::from(row[0] > 30.0 && (row[1] * row[2]) % 7.0 < 4.0)]
        };
        let samples = Samples { labels: values.chunks(3).map(label).collect(), values, width: 3 };
        let options = Options {
            seed: 1,
            rounds: 21,
            depth: 5,
            learning_rate: 0.3,
            epochs: 1,
            class_weights: false,
        };

        let (bias, trees) = fit(&samples, &samples, &options)?;
        let ours = Forest::new(bias, &trees, 3)?.margins(&samples.values, 3);
        let grown = one_vs_rest(&samples, &samples, Severity::ALL[1], None, &options)?;
        for (row, ours) in samples.values.chunks(3).zip(ours.chunks(CLASSES)) {
            assert!((ours[1] - grown.predict_margin_row(row, Iterations::Best)?).abs() < 1e-4);
            assert_eq!(ours[3], -CERTAIN);
        }
        Ok(())
    }
}
