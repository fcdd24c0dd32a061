//! The severity model, and the parts that any model is made of.

pub mod bundle;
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
    event::{Enriched, Scale, Score},
};
use bundle::Bundle;
use classifier::Classifier;
pub use decision::Decision;
use decision::DecisionRule;
pub use drift::DriftReport;
use drift::DriftWindow;
pub use pair::{DriftSample, ModelPair, PreparedEvent, Scores, ServedModel};
use reference::Reference;
pub use reload::Models;

const KIND: &str = "severity";
const STARTER_CARD: &str = include_str!("../../models/severity/README.md");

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
    /// Bundles of version 1 have none.
    reference: Option<Reference>,
}

impl Model {
    /// Opens the bundle in `dir`, or else the built-in one, to predict delay. It refuses a bundle on
    /// any other scale, so that an injury is never published as `predicted_severity`.
    pub fn open(dir: Option<&Path>, decision: Decision) -> Result<Self> {
        let Some(dir) = dir else {
            let model = Self::load(starter()?, decision)?;
            return Ok(Self { card: Some(STARTER_CARD.to_owned()), ..model });
        };
        Self::open_on_scale(dir, Scale::Delay, decision)
    }

    /// Opens the bundle in `dir`, which must predict on this scale.
    pub fn open_on_scale(dir: &Path, scale: Scale, decision: Decision) -> Result<Self> {
        let load = || {
            let bundle = Bundle::read(dir, KIND)?;
            ensure!(
                bundle.scale == scale,
                "it predicts on the {} scale: use a bundle on the {} scale",
                bundle.scale.name(),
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
        let mut inputs = Vec::new();
        for event in events {
            inputs.extend_from_slice(&event.inputs);
        }
        self.rule.score(&self.classifier, &inputs)
    }
}

#[cfg(feature = "starter-model")]
fn starter() -> Result<Bundle> {
    let manifest = include_bytes!("../../models/severity/bundle.json");
    let tensors = include_bytes!("../../models/severity/model.safetensors");
    Bundle::parse(manifest, &bytes::Bytes::from_static(tensors), KIND)
        .context("cannot use the built-in model")
}

#[cfg(not(feature = "starter-model"))]
fn starter() -> Result<Bundle> {
    anyhow::bail!(
        "this build has no starter model: pass --model DIR, with a bundle from `milepost train`"
    )
}
