//! The severity model: one-vs-rest boosted trees and an MLP, blended and calibrated.

mod blend;
mod bundle;
mod dense;
pub mod evaluation;
mod mlp;
mod tensors;
pub mod train;
mod trees;

use std::path::Path;

use anyhow::{Context, Result};
use candle_core::{Device, Tensor};
use jiff::Timestamp;

use crate::{
    enrich::{Atlas, features},
    event::{CLASSES, Enriched, Incident, Score, Severity},
};
use blend::Blend;
use mlp::Mlp;
use trees::Forest;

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
    pub atlas: Atlas,
    /// For each input of the trees and the MLP, its place in [`features::row`].
    columns: Vec<usize>,
    forest: Forest,
    mlp: Mlp,
    blend: Blend,
    decision_weights: [f64; CLASSES],
}

impl Model {
    /// The bundle in `dir`, or the built-in one.
    pub fn open(dir: Option<&Path>, decision: Decision) -> Result<Self> {
        let mut model = match dir {
            Some(dir) => bundle::read(dir)
                .with_context(|| format!("cannot use the model in {}", dir.display()))?,
            None => bundle::starter()?,
        };
        if decision == Decision::Likeliest {
            model.decision_weights = [1.0; CLASSES];
        }
        Ok(model)
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    /// `now` is the time of arrival.
    pub fn prepare(&self, incident: Incident, now: Timestamp) -> Prepared {
        let event = self.atlas.enrich(incident, now);
        let mut row = Vec::with_capacity(self.columns.len());
        features::row(&event, &self.atlas.places, &mut row);
        Prepared { inputs: self.columns.iter().map(|&column| row[column]).collect(), event }
    }

    /// One score per event. An event's score does not depend on the others in the batch.
    pub fn score<'a>(&self, events: impl IntoIterator<Item = &'a Prepared>) -> Vec<Score> {
        let mut inputs = Vec::new();
        events.into_iter().for_each(|event| inputs.extend_from_slice(&event.inputs));
        let rows = inputs.len() / self.columns.len();
        if rows == 0 {
            return Vec::new();
        }
        let logits =
            self.logits(inputs, rows).expect("shapes were checked when the bundle was opened");
        let score = |logits: &[f32; CLASSES]| {
            let probabilities = probabilities(*logits);
            Score { severity: decide(probabilities, self.decision_weights), probabilities }
        };
        logits.as_chunks().0.iter().map(score).collect()
    }

    fn logits(&self, inputs: Vec<f32>, rows: usize) -> candle_core::Result<Vec<f32>> {
        let inputs = Tensor::from_vec(inputs, (rows, self.columns.len()), &Device::Cpu)?;
        let opinions = blend::opinions(&self.forest, &self.mlp, &inputs)?;
        self.blend.layer.forward(&opinions, dense::Pass::Score)?.flatten_all()?.to_vec1()
    }
}

/// A softmax in millionths that sum to exactly one million. None is zero: nothing is certain.
fn probabilities(logits: [f32; CLASSES]) -> [f64; CLASSES] {
    const WHOLE: f64 = 1e6;
    let likeliest = highest(logits.map(f64::from));
    let odds = logits.map(|logit| f64::from(logit - logits[likeliest]).exp());
    let total: f64 = odds.iter().sum();
    let mut parts = odds.map(|odds| (odds / total * WHOLE).round().max(1.0));
    parts[likeliest] += WHOLE - parts.iter().sum::<f64>();
    parts.map(|part| part / WHOLE)
}

fn decide(probabilities: [f64; CLASSES], weights: [f64; CLASSES]) -> Severity {
    Severity::ALL[highest(std::array::from_fn(|class| probabilities[class] * weights[class]))]
}

fn highest(values: [f64; CLASSES]) -> usize {
    (1..CLASSES).fold(0, |best, class| if values[class] > values[best] { class } else { best })
}
