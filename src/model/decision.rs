//! Turns a classifier's probabilities into scores.

use super::classifier::Classifier;
use crate::event::{PerClass, Scale, Score};

/// How `predicted_severity` follows from the probabilities.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    strum::Display,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::EnumMessage,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Decision {
    /// Weighted to find the rare classes
    #[default]
    Tuned,
    /// The class with the highest probability
    Likeliest,
}

/// Picks the level whose probability times its weight is the highest.
#[derive(Clone, Copy)]
pub struct DecisionRule {
    pub scale: Scale,
    pub weights: PerClass<f64>,
}

impl DecisionRule {
    /// Makes the rule that picks the likeliest level.
    pub fn likeliest(scale: Scale) -> Self {
        Self { scale, weights: scale.per_class(|_| 1.0) }
    }

    /// Returns the index of the level to predict.
    pub fn decide(&self, probabilities: &[f64]) -> usize {
        let mut weighted = self.weights;
        for (weight, probability) in weighted.iter_mut().zip(probabilities) {
            *weight *= probability;
        }
        argmax(&weighted)
    }

    /// Scores rows of features. The classifier must have one class for each level of the scale.
    pub fn score(&self, classifier: &Classifier, inputs: &[f32]) -> Vec<Score> {
        classifier
            .probabilities(inputs)
            .chunks_exact(self.scale.classes())
            .map(|exact| self.score_of(exact))
            .collect()
    }

    /// Rounds probabilities, and chooses their level.
    pub fn score_of(&self, exact: &[f64]) -> Score {
        let probabilities = rounded(exact);
        let severity = self.scale.level(self.decide(&probabilities));
        Score { severity: severity.expect("there is one weight for each level"), probabilities }
    }
}

/// Rounds to millionths that add up to exactly 1. None becomes zero, as no class is impossible.
fn rounded(probabilities: &[f64]) -> PerClass<f64> {
    const WHOLE: f64 = 1e6;
    let mut parts: PerClass<f64> =
        probabilities.iter().map(|probability| (probability * WHOLE).round().max(1.0)).collect();
    let remainder = WHOLE - parts.iter().sum::<f64>();
    parts[argmax(probabilities)] += remainder;
    parts.iter().map(|part| part / WHOLE).collect()
}

/// Returns the index of the highest value, or of the first one if several are equal.
pub fn argmax(values: &[f64]) -> usize {
    (1..values.len()).fold(0, |best, class| if values[class] > values[best] { class } else { best })
}
