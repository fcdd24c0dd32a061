//! The severity model, and the parts that any model is made of.

pub mod bundle;
pub mod classifier;
mod dense;
mod drift;
pub mod evaluation;
mod explain;
#[cfg(feature = "training")]
pub mod foreign;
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
        input::{self, Input},
    },
    event::{CLASSES, Enriched, Score, Severity},
};
use bundle::Bundle;
use classifier::Classifier;
pub use drift::{Drift, DriftReport};
pub use pair::{ModelPair, PreparedEvent, Scores, ServedModel};
use reference::Reference;
pub use reload::Models;

const KIND: &str = "severity";
const STARTER_CARD: &str = include_str!("../../models/severity/README.md");

/// How `predicted_severity` follows from the probabilities.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Decision {
    /// Weighted to find the rare classes
    #[default]
    Tuned,
    /// The class with the highest probability
    Likeliest,
}

/// An enriched event with the features of one model.
pub struct Prepared {
    pub event: Enriched,
    inputs: Vec<f32>,
}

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
    inputs: Vec<(Input, Vec<usize>)>,
    /// Those that are the position itself.
    position: Vec<usize>,
    classifier: Classifier,
    decision_weights: [f64; CLASSES],
    /// Bundles of version 1 have none.
    reference: Option<Reference>,
}

impl Model {
    /// The bundle in `dir`, or the built-in one.
    pub fn open(dir: Option<&Path>, decision: Decision) -> Result<Self> {
        let mut model = match dir {
            Some(dir) => Bundle::read(dir, KIND)
                .and_then(Self::load)
                .with_context(|| format!("cannot use the model in {}", dir.display()))?,
            None => Self::load(starter()?)?,
        };
        model.card = match dir {
            Some(dir) => std::fs::read_to_string(dir.join("README.md")).ok(),
            None => Some(STARTER_CARD.to_owned()),
        };
        if decision == Decision::Likeliest {
            model.decision_weights = [1.0; CLASSES];
        }
        Ok(model)
    }

    fn load(Bundle { id, features: names, time_zones, training, tensors }: Bundle) -> Result<Self> {
        let columns =
            bundle::columns(&names, &[features::names(), features::raw_names()].concat())?;
        let classifier = Classifier::load(&tensors, columns.len())?;
        ensure!(classifier.classes() == CLASSES, "it does not have {CLASSES} classes");
        let weights: Vec<f64> = tensors.values("decision.weight", Some(CLASSES))?;
        Ok(Self {
            id,
            training,
            priors: priors_file::load(&tensors, time_zones)?,
            inputs: input::columns(&names),
            position: (0..names.len())
                .filter(|&column| matches!(&*names[column], "latitude" | "longitude"))
                .collect(),
            card: None,
            classifier,
            decision_weights: std::array::from_fn(|class| weights[class]),
            reference: Reference::load(&tensors, columns.len())?,
            columns,
        })
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    /// Completes an event from [`crate::enrich::describe`], and computes its features.
    pub fn prepare(&self, mut event: Enriched) -> Prepared {
        let row = self.all_features(&mut event);
        Prepared { inputs: self.columns.iter().map(|&column| row[column]).collect(), event }
    }

    /// Also those that this model does not use, and then the raw readings.
    pub fn all_features(&self, event: &mut Enriched) -> Vec<f32> {
        self.priors.complete(event);
        let mut row = Vec::with_capacity(192);
        features::row(event, &self.priors.places, &mut row);
        features::raw_readings(event, &mut row);
        row
    }

    /// Does the trees' part of scoring alone, for it to be timed. `None` without trees.
    pub fn trees_alone(
        &self,
        events: &[Prepared],
    ) -> Option<impl Fn(vector::Instructions) -> Vec<f32>> {
        let inputs: Vec<f32> = events.iter().flat_map(|event| &event.inputs).copied().collect();
        let (forest, _) = self.classifier.forest.as_ref()?;
        Some(move |instructions| forest.margins_with(instructions, &inputs, self.columns.len()))
    }

    /// One score per event. An event's score does not depend on the others in the batch.
    pub fn score<'a>(&self, events: impl IntoIterator<Item = &'a Prepared>) -> Vec<Score> {
        let mut inputs = Vec::new();
        events.into_iter().for_each(|event| inputs.extend_from_slice(&event.inputs));
        scores(&self.classifier, self.decision_weights, &inputs)
    }
}

#[cfg(feature = "starter-model")]
fn starter() -> Result<Bundle> {
    let (manifest, tensors) = (
        include_bytes!("../../models/severity/bundle.json"),
        include_bytes!("../../models/severity/model.safetensors"),
    );
    Bundle::parse(manifest, tensors, KIND).context("cannot use the built-in model")
}

#[cfg(not(feature = "starter-model"))]
fn starter() -> Result<Bundle> {
    anyhow::bail!(
        "this build has no starter model: pass --model DIR, with a bundle from `milepost train`"
    )
}

fn scores(classifier: &Classifier, weights: [f64; CLASSES], inputs: &[f32]) -> Vec<Score> {
    let score = |exact: &[f64; CLASSES]| {
        let probabilities = rounded(*exact);
        Score { severity: decide(probabilities, weights), probabilities }
    };
    classifier.probabilities(inputs).as_chunks().0.iter().map(score).collect()
}

/// In millionths that sum to exactly one million. None is zero: nothing is certain.
fn rounded(probabilities: [f64; CLASSES]) -> [f64; CLASSES] {
    const WHOLE: f64 = 1e6;
    let mut parts = probabilities.map(|probability| (probability * WHOLE).round().max(1.0));
    parts[highest(probabilities)] += WHOLE - parts.iter().sum::<f64>();
    parts.map(|part| part / WHOLE)
}

fn decide(probabilities: [f64; CLASSES], weights: [f64; CLASSES]) -> Severity {
    Severity::ALL[highest(std::array::from_fn(|class| probabilities[class] * weights[class]))]
}

fn highest(values: [f64; CLASSES]) -> usize {
    (1..CLASSES).fold(0, |best, class| if values[class] > values[best] { class } else { best })
}
