//! Fits the blend and the decision rule, on rows that the trees and the MLP have not seen.

use anyhow::Result;
use candle_core::{DType, Device, Tensor, Var};
use candle_nn::{AdamW, Optimizer, ParamsAdamW, loss::cross_entropy};

use super::{Samples, progress};
use crate::{
    event::{PerClass, Scale},
    model::{
        decision::DecisionRule,
        dense::{Dense, Pass},
    },
};

const STEPS: u32 = 600;
const PEAK_LEARNING_RATE: f64 = 0.05;
/// How strongly, in rows, the weights are held to a plain average of the members. It is what
/// keeps the blend sound on a few dozen rows.
const PULL_TO_AVERAGE: f64 = 30.0;
/// The biases are held loosely, as they must be free to undo class weights.
const PULL_TO_ZERO: f64 = 0.2;
/// How often the search for decision weights visits each class.
const SEARCH_PASSES: usize = 3;

/// Fits the layer that blends the members' outputs, starting from their plain `average`.
pub fn blend(average: &Dense, member_outputs: &Tensor, samples: &Samples) -> Result<Dense> {
    let average = &average.weight;
    let weight = Var::from_tensor(&average.copy()?)?;
    let bias = Var::zeros(samples.classes, DType::F32, &Device::Cpu)?;
    let layer = Dense { weight: weight.as_tensor().clone(), bias: bias.as_tensor().clone() };
    let mut optimizer = AdamW::new(
        vec![weight, bias],
        ParamsAdamW { weight_decay: 0.0, ..ParamsAdamW::default() },
    )?;

    let targets = samples.targets()?;
    let rows = samples.labels.len() as f64;
    let bar = progress("Calibrating", STEPS as usize);
    for step in 0..STEPS {
        let weight_pull =
            ((&layer.weight - average)?.sqr()?.sum_all()? * (PULL_TO_AVERAGE / rows))?;
        let bias_pull = (layer.bias.sqr()?.sum_all()? * (PULL_TO_ZERO / rows))?;
        let loss = cross_entropy(&layer.forward(member_outputs, Pass::Train)?, &targets)?;
        optimizer
            .set_learning_rate(PEAK_LEARNING_RATE * f64::from(STEPS - step) / f64::from(STEPS));
        optimizer.backward_step(&(loss + weight_pull + bias_pull)?)?;
        bar.inc(1);
    }
    bar.finish();
    Ok(Dense { weight: layer.weight.detach(), bias: layer.bias.detach() })
}

/// Finds the weights that give the best expected macro-F1, one class at a time.
pub fn decision_rule(scale: Scale, probabilities: &[PerClass<f64>]) -> DecisionRule {
    // From 1 outward, so that of equally good weights the mildest stays.
    let candidates =
        (0..=48).flat_map(|step| [step, -step]).map(|step| (f64::from(step) / 8.0).exp2());
    let expected: PerClass<f64> =
        scale.per_class(|level| probabilities.iter().map(|row| row[level.index()]).sum());
    let mut best = DecisionRule::likeliest(scale);
    let mut best_f1 = 0.0;
    for class in (0..scale.classes()).cycle().take(SEARCH_PASSES * scale.classes()) {
        for candidate in candidates.clone() {
            let mut rule = best;
            rule.weights[class] = candidate;
            let f1 = expected_f1(probabilities, &expected, &rule);
            if f1 > best_f1 {
                best = rule;
                best_f1 = f1;
            }
        }
    }
    best
}

/// Adds up the classes' F1, counting each row toward each class by its calibrated probability. The
/// true labels have too few rows of a rare class, so a search on them would fit noise.
fn expected_f1(probabilities: &[PerClass<f64>], expected: &[f64], rule: &DecisionRule) -> f64 {
    let mut hits = rule.scale.per_class(|_| 0f64);
    let mut predicted = hits;
    for row in probabilities {
        let class = rule.decide(row);
        hits[class] += row[class];
        predicted[class] += 1.0;
    }
    // A class that is not expected even once has nothing to find.
    let classes = (0..expected.len()).filter(|&class| expected[class] >= 1.0);
    classes.map(|class| 2.0 * hits[class] / (expected[class] + predicted[class])).sum()
}
