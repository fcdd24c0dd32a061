//! The severity model, and the parts that any model is made of.

pub mod bundle;
mod choice;
pub mod classifier;
mod decision;
mod dense;
mod drift;
pub mod evaluation;
mod explain;

pub mod forest;
mod mlp;
mod pair;
mod priors_file;
mod reference;
mod reload;
pub mod tensors;
#[cfg(feature = "training")]
pub mod train;
pub mod trees;
pub mod vector;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::{
    enrich::{
        SpatialPriors, features,
        input::{self, InputColumns},
    },
    event::{Enriched, Plain, Scale, Score},
};
use bundle::Bundle;
pub use choice::{ModelChoice, STARTER};
use classifier::Classifier;
pub use decision::Decision;
use decision::DecisionRule;
pub use drift::DriftReport;
use drift::DriftWindow;
pub use pair::{DriftSample, ModelPair, PreparedEvent, Scores, ServedModel};
use reference::Reference;
pub use reload::Models;

const KIND: &str = "severity";
/// Members' logits are kept to this many below the likeliest level.
const LOWEST_LOGIT: f32 = -12.0;

/// An enriched event with the features of one model.
pub struct Prepared {
    pub event: Enriched,
    inputs: Vec<f32>,
}

/// A severity bundle that is ready to score.
pub struct Model {
    id: String,
    /// How it was made, for people to read.
    pub training: serde_json::Value,
    /// Its README.md.
    pub card: Option<String>,
    pub priors: SpatialPriors,
    /// For each of the classifier's features, its place in a row of all features.
    columns: Vec<usize>,
    /// The classifier's features, by the input that they are made from.
    inputs: Vec<InputColumns>,
    /// The columns of latitude and longitude.
    position: Vec<usize>,
    classifier: Classifier,
    rule: DecisionRule,
    decision: Decision,
    /// Bundles of version 1 have none.
    reference: Option<Reference>,
}

impl Model {
    /// Opens the bundle in `dir`, or else the built-in one. It refuses a bundle on another scale, so
    /// that an injury is never published as a delay.
    pub fn open(dir: Option<&Path>, scale: Scale, decision: Decision) -> Result<Self> {
        let Some(dir) = dir else {
            let (bundle, card) = choice::starter(scale)?;
            return Ok(Self { card: Some(card.to_owned()), ..Self::load(bundle, decision)? });
        };
        let load = || {
            let bundle = Bundle::read(dir, KIND)?;
            ensure!(
                bundle.scale == scale,
                "it predicts on the {} scale: pass it to {}, or use a bundle on the {} scale",
                bundle.scale.name(),
                if scale == Scale::Delay { "--injury-model" } else { "--model" },
                scale.name()
            );
            Self::load(bundle, decision)
        };
        let model = load().with_context(|| format!("cannot use the model in {}", dir.display()))?;
        Ok(Self { card: std::fs::read_to_string(dir.join("README.md")).ok(), ..model })
    }

    fn load(bundle: Bundle, decision: Decision) -> Result<Self> {
        let Bundle { id, scale, features: names, time_zones, training, tensors } = bundle;
        let classes = scale.classes();
        let columns = bundle::columns(&names, &features::all_names(scale))?;
        let classifier = Classifier::load(&tensors, columns.len())?;
        ensure!(classifier.classes() == classes, "it does not have {classes} classes");
        let weights: Vec<f64> = tensors.values("decision.weight", Some(classes))?;
        let rule = match decision {
            Decision::Tuned => DecisionRule { scale, weights: weights.into_iter().collect() },
            Decision::Likeliest => DecisionRule::likeliest(scale),
        };
        Ok(Self {
            id,
            training,
            priors: priors_file::load(&tensors, scale, time_zones)?,
            inputs: input::columns(&names),
            position: (0..names.len())
                .filter(|&column| matches!(&*names[column], "latitude" | "longitude"))
                .collect(),
            card: None,
            classifier,
            rule,
            decision,
            reference: Reference::load(&tensors, columns.len(), scale)?,
            columns,
        })
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    /// The scale that the model predicts on.
    pub fn scale(&self) -> Scale {
        self.rule.scale
    }

    /// Completes an event from [`crate::enrich::enrich`], and computes its features.
    pub fn prepare(&self, mut event: Enriched) -> Prepared {
        let row = self.all_features(&mut event);
        Prepared { inputs: self.columns.iter().map(|&column| row[column]).collect(), event }
    }

    /// Completes an event, and computes every feature and raw reading, whether or not this model
    /// uses it.
    pub fn all_features(&self, event: &mut Enriched) -> Vec<f32> {
        self.priors.complete(event);
        let mut row = Vec::with_capacity(features::ROW_CAPACITY);
        features::row(event, &self.priors.places, &mut row);
        features::raw_readings(event, &mut row);
        row
    }

    /// Makes a function that runs only the trees on these events, for timing. Returns `None` if the
    /// model has no trees.
    pub fn trees_alone(
        &self,
        events: &[Prepared],
    ) -> Option<impl Fn(vector::Instructions) -> Vec<f32>> {
        let inputs: Vec<f32> = events.iter().flat_map(|event| &event.inputs).copied().collect();
        let (forest, _) = self.classifier.forest.as_ref()?;
        Some(move |instructions| forest.margins_with(instructions, &inputs, self.columns.len()))
    }

    /// Scores each event. An event's score does not depend on the others in the batch.
    pub fn score<'a>(&self, events: impl IntoIterator<Item = &'a Prepared>) -> Vec<Score> {
        self.score_with_plain(events, false).into_iter().map(|(score, _)| score).collect()
    }

    /// Does the same, and with `keeps_plain` also gives what a learner needs of each score.
    pub fn score_with_plain<'a>(
        &self,
        events: impl IntoIterator<Item = &'a Prepared>,
        keeps_plain: bool,
    ) -> Vec<(Score, Option<Plain>)> {
        let mut inputs = Vec::new();
        for event in events {
            inputs.extend_from_slice(&event.inputs);
        }
        let classes = self.scale().classes();
        let (probabilities, members) =
            self.classifier.probabilities_and_members(&inputs, keeps_plain);
        let mut members =
            members.chunks_exact((members.len() * classes / probabilities.len().max(1)).max(1));
        let score = |exact: &[f64]| {
            let score = self.decide(exact);
            let plain = members.next().map(|logs| Plain {
                probabilities: score.probabilities,
                members: logs.chunks_exact(classes).flat_map(centred).collect(),
                set_aside: None,
            });
            (score, plain)
        };
        probabilities.chunks_exact(classes).map(score).collect()
    }

    /// Makes the score of these probabilities, with the level that the decision rule chooses.
    pub fn decide(&self, probabilities: &[f64]) -> Score {
        self.rule.score_of(probabilities)
    }

    /// Whether the decision rule favours the rare levels, and does not take the likeliest.
    pub fn is_tuned(&self) -> bool {
        self.decision == Decision::Tuned
    }
}

/// Shifts log probabilities so that their mean is 0, and gives them in tenths.
fn centred(logs: &[f32]) -> impl Iterator<Item = i8> {
    let logs = logs.iter().map(|log| log.max(LOWEST_LOGIT));
    let mean = logs.clone().sum::<f32>() / logs.len() as f32;
    logs.map(move |log| ((log - mean) * 10.0).round() as i8)
}
