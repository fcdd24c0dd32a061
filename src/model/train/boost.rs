//! Grows trees with hessboost, and lays them out flat.

use std::{num::NonZeroUsize, ops::ControlFlow};

use anyhow::Result;
use hessboost::{
    config::{MultiStrategy, TrainingParamsBuilder},
    prelude::*,
    tree::RegTree,
};

use super::{Learner, Options, Samples, progress};
use crate::model::{
    classifier::Link,
    trees::{Node, Tree, Trees},
};

const PATIENCE: NonZeroUsize = NonZeroUsize::new(30).expect("30 is not 0");
/// The margin of a class that the rows never show, or always show: odds of about 1 in 20,000.
const CERTAIN: f32 = 10.0;
/// The fewest rows in a leaf of a decision tree or a random forest.
const LEAF_ROWS: f64 = 10.0;

/// Wraps samples for hessboost. Copies with other labels share its values and their bins.
fn matrix(samples: &Samples) -> Result<DMatrix> {
    let matrix = DMatrix::from_dense_shared(
        samples.values.clone(),
        samples.labels.len(),
        samples.width,
        f32::NAN,
    )?;
    Ok(if samples.weights.is_empty() { matrix } else { matrix.with_weights(&samples.weights)? })
}

/// Which features some row lacks.
fn gaps(samples: &Samples) -> Vec<bool> {
    let mut gaps = vec![false; samples.width];
    for row in samples.values.chunks_exact(samples.width) {
        for (gap, value) in gaps.iter_mut().zip(row) {
            *gap |= value.is_nan();
        }
    }
    gaps
}

fn params(options: &Options) -> TrainingParamsBuilder {
    TrainingParams::builder()
        .tree_method(TreeMethod::Hist)
        .seed(options.seed)
        .max_depth(options.depth.into())
}

fn boosting(options: &Options) -> TrainingParamsBuilder {
    params(options)
        .eta(options.learning_rate)
        .min_child_weight(5.0)
        .lambda(20.0)
        .subsample(0.8)
        .colsample_bytree(0.5)
}

fn boost(
    task: &str,
    params: &TrainingParams,
    fit: &DMatrix,
    stop: Option<&DMatrix>,
    options: &Options,
) -> Result<BoostedModel> {
    let bar = progress(task, options.rounds.into());
    let mut trainer = Trainer::new(params, fit, options.rounds.into());
    if let Some(stop) = stop {
        trainer = trainer.eval(stop, "stop").early_stopping_rounds(PATIENCE);
    }
    let trained = trainer
        .on_round(|_| {
            bar.inc(1);
            ControlFlow::Continue(())
        })
        .train()?;
    bar.abandon();
    Ok(trained.model)
}

/// Grows boosted trees for each class against the rest. With two classes, only the second gets
/// trees.
pub fn one_vs_rest(
    fit: &Samples,
    stop: Option<&Samples>,
    options: &Options,
) -> Result<(Trees, Link)> {
    let params = boosting(options)
        .objective(Objective::BinaryLogistic(RegLoss::default()))
        .eval_metric(EvalMetric::LogLoss)
        .build()?;
    let known = matrix(fit)?;
    let unseen = stop.map(matrix).transpose()?;
    let gaps = gaps(fit);
    let mut all = Trees { bias: vec![0.0; fit.classes], trees: Vec::new() };
    let (first, link) = if fit.classes == 2 { (1, Link::Softmax) } else { (0, Link::OneVsRest) };
    for class in first..fit.classes as u8 {
        let members = fit.labels.iter().filter(|&&label| label == class).count();
        if members == 0 || members == fit.labels.len() {
            tracing::warn!(
                "{members} of {} fitted rows are of class {}, so no trees are grown for it",
                fit.labels.len(),
                class + 1
            );
            all.bias[usize::from(class)] = if members == 0 { -CERTAIN } else { CERTAIN };
            continue;
        }
        let share = members as f32 / fit.labels.len() as f32;
        let labelled = |matrix: &DMatrix, samples: &Samples| {
            let each = |member: f32, other: f32| {
                Vec::from_iter(
                    samples.labels.iter().map(|&label| if label == class { member } else { other }),
                )
            };
            let matrix = matrix.clone().with_labels(&each(1.0, 0.0))?;
            // Weighted, the class counts as much as the rest.
            if options.class_weights {
                matrix.with_weights(&each(0.5 / share, 0.5 / (1.0 - share)))
            } else {
                Ok(matrix)
            }
        };
        let unseen =
            unseen.as_ref().zip(stop).map(|(matrix, stop)| labelled(matrix, stop)).transpose()?;
        let task = format!("Trees for class {}", class + 1);
        let own = flatten(
            &boost(&task, &params, &labelled(&known, fit)?, unseen.as_ref(), options)?,
            &gaps,
        );
        all.bias[usize::from(class)] = own.bias[0];
        all.trees.extend(own.trees.into_iter().map(|tree| Tree { class, ..tree }));
    }
    Ok((all, link))
}

/// Boosted trees for the median of a number.
pub fn regression(fit: &Samples, targets: &[f32], options: &Options) -> Result<Trees> {
    let params = boosting(options).objective(Objective::AbsoluteError).build()?;
    Ok(flatten(
        &boost(
            "Trees for the amount",
            &params,
            &matrix(fit)?.with_labels(targets)?,
            None,
            options,
        )?,
        &gaps(fit),
    ))
}

/// A decision tree or a random forest, whose leaves hold the share of each class. Least squares on
/// the classes as 0 and 1 chooses the splits that Gini impurity does.
pub fn shares(fit: &Samples, options: &Options) -> Result<Trees> {
    let mut params = params(options)
        .objective(Objective::SquaredError(RegLoss::default()))
        .multi_strategy(MultiStrategy::MultiOutputTree)
        .eta(1.0)
        .lambda(0.0)
        .min_child_weight(LEAF_ROWS);
    if options.learner == Learner::Forest {
        // About as many distinct rows as a bootstrap draws, and the usual root of the features.
        params = params
            .num_parallel_tree(options.rounds.into())
            .subsample(0.632)
            .colsample_bynode((fit.width as f64).sqrt().recip());
    }
    let one_hot = |label: &u8| {
        (0..fit.classes as u8).map(|class| f32::from(class == *label)).collect::<Vec<_>>()
    };
    let mut matrix = matrix(fit)?
        .with_label_matrix(&fit.labels.iter().flat_map(one_hot).collect::<Vec<_>>(), fit.classes)?;
    if options.class_weights {
        let mut counts = vec![0.0; fit.classes];
        for label in &fit.labels {
            counts[usize::from(*label)] += 1.0;
        }
        let even = fit.labels.len() as f32 / fit.classes as f32;
        matrix = matrix.with_weights(&Vec::from_iter(
            fit.labels.iter().map(|label| even / counts[usize::from(*label)]),
        ))?;
    }
    let _bar = progress(
        if options.learner == Learner::Forest { "Random forest" } else { "Decision tree" },
        1,
    );
    let mut trees = flatten(&train(&params.build()?, &matrix, 1)?, &gaps(fit));
    trees.trees.sort_by_key(|tree| tree.class);
    Ok(trees)
}

/// Converts hessboost's trees to ours, up to the best round if the model names one. A tree whose
/// leaves hold several outputs becomes one tree for each.
pub fn flatten(model: &BoostedModel, may_be_missing: &[bool]) -> Trees {
    let kept =
        model.best_iteration().map_or(usize::MAX, |best| (best + 1) * model.trees_per_iteration());
    let mut trees = Vec::new();
    for ((tree, weight), outputs) in
        model.trees().iter().zip(model.tree_weights()).zip(model.tree_outputs()).take(kept)
    {
        for output in outputs {
            let value = |node| {
                weight
                    * if tree.is_vector_leaf() {
                        tree.leaf_vector(node)[output]
                    } else {
                        tree.node(node).leaf_value
                    }
            };
            trees.push(Tree {
                class: output as u8,
                nodes: breadth_first(tree, value, may_be_missing),
            });
        }
    }
    Trees {
        bias: model.base_scores().iter().copied().cycle().take(model.n_outputs()).collect(),
        trees,
    }
}

fn breadth_first(
    tree: &RegTree,
    leaf_value: impl Fn(usize) -> f32,
    may_be_missing: &[bool],
) -> Vec<Node> {
    let mut order = vec![0];
    let mut nodes = Vec::new();
    while let Some(&next) = order.get(nodes.len()) {
        let node = tree.node(next);
        if node.is_leaf() {
            nodes.push(Node {
                feature: 0,
                value: leaf_value(next),
                left: 0,
                missing_goes_right: false,
            });
        } else {
            nodes.push(Node {
                feature: node.split_feature,
                value: node.split_cond,
                left: order.len() as u32,
                missing_goes_right: !node.default_left
                    && may_be_missing[node.split_feature as usize],
            });
            order.extend([node.left as usize, node.right as usize]);
        }
    }
    nodes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{forest::Forest, tensors::Tensors};

    #[test]
    fn our_op_gives_the_margins_of_the_crate_that_grew_the_trees() -> Result<()> {
        let mut samples = Samples::new(3, 2);
        for index in 0..2000u32 {
            let mut row = [0, 1, 2].map(|column| ((index * 3 + column) * 7919 % 101) as f32);
            let label = row[0] > 30.0 && (row[1] * row[2]) % 7.0 < 4.0;
            if row[0] > 80.0 || index % 17 == 0 {
                row[index as usize % 2] = f32::NAN;
            }
            samples.push(&row, label.into());
        }
        let options = Options { rounds: 21, depth: 5, learning_rate: 0.3, ..Options::default() };
        let data = matrix(&samples)?
            .with_labels(&Vec::from_iter(samples.labels.iter().map(|label| f32::from(*label))))?;
        let params =
            boosting(&options).objective(Objective::BinaryLogistic(RegLoss::default())).build()?;
        let grown = boost("test", &params, &data, Some(&data), &options)?;

        let mut stored = Tensors::default();
        flatten(&grown, &gaps(&samples)).save(&mut stored)?;
        let trees = Trees::load(&stored)?;
        assert!(
            trees.trees.iter().flat_map(|tree| &tree.nodes).any(|node| node.missing_goes_right)
        );
        for (row, ours) in
            samples.values.chunks(3).zip(Forest::new(&trees, 3)?.margins(&samples.values, 3))
        {
            assert!((ours - grown.predict_margin_row(row, Iterations::Best)?).abs() < 1e-4);
        }
        Ok(())
    }
}
