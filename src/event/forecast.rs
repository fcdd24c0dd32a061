//! What a prediction says on each scale: delay in its own fields, and injury in a part of its own.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Explanation, PerClass, Prediction, Scale, Score, Severity};

/// The bundle's own score, on a node that learns.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct Plain {
    #[schema(value_type = Vec<f64>)]
    pub probabilities: PerClass<f64>,
    /// The centred logit of each level in tenths, by the trees and then by the MLP.
    pub members: Vec<i8>,
    /// The adapted probabilities, where they are not published because the bundle has lately been better.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<f64>>, nullable = false)]
    pub set_aside: Option<PerClass<f64>>,
}

/// How badly someone is hurt. It ranks reports for attention, and is no ground for sending less help.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct InjuryPrediction {
    /// For property damage only, pain, other injury, severe injury and fatal.
    #[schema(value_type = Vec<f64>)]
    pub probabilities: PerClass<f64>,
    /// The sum of the last two.
    pub fatal_or_severe: f64,
    /// The level that the decision rule chooses.
    #[schema(value_type = String)]
    pub level: Severity,
    pub model: String,
    pub outside_training_area: bool,
    /// True if what the node has learnt from its outcomes is in the probabilities.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub adapted: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plain: Option<Plain>,
    /// Why `fatal_or_severe` is what it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Explanation>,
}

/// What a prediction says on one scale.
#[derive(Clone, Copy)]
pub struct Forecast<'a> {
    pub model: &'a str,
    pub level: Severity,
    pub probabilities: PerClass<f64>,
    pub plain: Option<&'a Plain>,
    pub adapted: bool,
}

/// Adds up the probabilities of a severe and of a fatal injury.
pub fn fatal_or_severe(probabilities: &[f64]) -> f64 {
    let sum: f64 = probabilities.iter().skip(Severity::SEVERE_INJURY.index()).sum();
    (sum * 1e6).round() / 1e6
}

impl Prediction {
    /// Gives what is predicted on a scale, if anything is.
    pub fn forecast(&self, scale: Scale) -> Option<Forecast<'_>> {
        Some(match scale {
            Scale::Delay => Forecast {
                model: &self.model,
                level: self.predicted_severity?,
                probabilities: self.probabilities,
                plain: self.plain.as_ref(),
                adapted: self.adapted,
            },
            Scale::Injury => {
                let injury = self.injury.as_ref()?;
                Forecast {
                    model: &injury.model,
                    level: injury.level,
                    probabilities: injury.probabilities,
                    plain: injury.plain.as_ref(),
                    adapted: injury.adapted,
                }
            }
        })
    }

    /// Puts a bundle's score into the fields of its scale.
    pub fn set_score(&mut self, score: Score, model: &str, is_outside: bool, plain: Option<Plain>) {
        match score.severity.scale() {
            Scale::Delay => {
                self.model = model.to_owned();
                self.plain = plain;
                self.set_delay(score);
            }
            Scale::Injury => {
                self.injury = Some(Box::new(InjuryPrediction {
                    probabilities: score.probabilities,
                    fatal_or_severe: fatal_or_severe(&score.probabilities),
                    level: score.severity,
                    model: model.to_owned(),
                    outside_training_area: is_outside,
                    adapted: false,
                    plain,
                    explanation: None,
                }));
            }
        }
    }

    /// Replaces the score of its scale with an adapted one.
    pub fn set_adapted(&mut self, score: Score) {
        if score.severity.scale() == Scale::Delay {
            self.adapted = true;
            self.set_delay(score);
        } else if let Some(injury) = &mut self.injury {
            injury.adapted = true;
            injury.probabilities = score.probabilities;
            injury.fatal_or_severe = fatal_or_severe(&score.probabilities);
            injury.level = score.severity;
        }
    }

    /// Keeps an adapted score that is not published, so that its outcome can judge it.
    pub fn set_aside(&mut self, score: Score) {
        let plain = match (score.severity.scale(), &mut self.injury) {
            (Scale::Injury, Some(injury)) => &mut injury.plain,
            _ => &mut self.plain,
        };
        if let Some(plain) = plain {
            plain.set_aside = Some(score.probabilities);
        }
    }

    fn set_delay(&mut self, score: Score) {
        self.predicted_severity = Some(score.severity);
        self.severity_label = Some(score.severity.label().into());
        self.probabilities = score.probabilities;
    }

    pub fn set_explanation(&mut self, scale: Scale, explanation: Explanation) {
        match (scale, &mut self.injury) {
            (Scale::Injury, Some(injury)) => injury.explanation = Some(explanation),
            _ => self.explanation = Some(explanation),
        }
    }

    /// The true level that this report gives on a scale, and the one that was known before it.
    pub fn labels(&self, scale: Scale) -> [Option<Severity>; 2] {
        match scale {
            Scale::Delay => [self.event.severity, self.previous_severity],
            Scale::Injury => [self.event.injury, self.previous_injury],
        }
    }

    /// The true level that the reports of this incident have given on a scale, if any.
    pub fn label(&self, scale: Scale) -> Option<Severity> {
        let [own, previous] = self.labels(scale);
        own.or(previous)
    }

    /// Whether it predicts on some scale, and has one probability for each level there.
    pub(super) fn is_complete(&self) -> bool {
        let fits = |scale: Scale| {
            self.forecast(scale).map(|it| {
                it.level.scale() == scale
                    && it.probabilities.len() == scale.classes()
                    && !it.model.is_empty()
            })
        };
        let shadow_fits = self
            .shadow
            .as_ref()
            .is_none_or(|it| it.probabilities.len() == self.probabilities.len());
        let both = [Scale::Delay, Scale::Injury].map(fits);
        shadow_fits && both.contains(&Some(true)) && !both.contains(&Some(false))
    }
}
