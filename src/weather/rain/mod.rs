//! The rain model: whether it is raining, how much, and whether it will in the next step.

pub mod evaluation;
mod features;
mod series;
#[cfg(feature = "training")]
pub mod train;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::{
    event::{Observation, Rain},
    model::{
        bundle::{self, Bundle},
        classifier::Classifier,
        forest::Forest,
        trees::Trees,
    },
};
pub use features::{Moment, Recent};
pub use series::Series;

const KIND: &str = "rain";

/// A rain bundle that is ready to estimate.
pub struct RainModel {
    id: String,
    pub training: serde_json::Value,
    step_seconds: i64,
    /// The share of the training rows with rain.
    wet_share: f64,
    /// The median amount of those rows.
    median_mm: f64,
    /// For each feature of `next`, its place among all. `now` and `amount` take the first few.
    columns: Vec<usize>,
    without_gauge: usize,
    now: Classifier,
    /// The logarithm of the millimetres.
    amount: Option<Forest>,
    next: Classifier,
}

impl RainModel {
    /// Opens the bundle in `dir`, or else the built-in one.
    pub fn open(dir: Option<&Path>) -> Result<Self> {
        match dir {
            Some(dir) => Bundle::read(dir, KIND)
                .and_then(Self::load)
                .with_context(|| format!("cannot use the rain model in {}", dir.display())),
            None => Self::load(starter()?),
        }
    }

    fn load(Bundle { id, features: names, training, tensors, .. }: Bundle) -> Result<Self> {
        let columns = bundle::columns(&names, &features::names())?;
        let without_gauge = names.iter().take_while(|name| !features::is_of_gauge(name)).count();
        let step_seconds = tensors.values::<i64>("step_seconds", Some(1))?[0];
        let usual = tensors.values::<f64>("usual", Some(2))?;
        ensure!(
            step_seconds > 0 && without_gauge > 0,
            "it has no step, or no feature but the gauge"
        );
        let now = Classifier::load(&tensors.within("now"), without_gauge)?;
        let next = Classifier::load(&tensors.within("next"), columns.len())?;
        ensure!(now.classes() == 2 && next.classes() == 2, "it does not have 2 classes");
        let amount = tensors
            .has("amount.trees.size")
            .then(|| Forest::new(&Trees::load(&tensors.within("amount"))?, without_gauge))
            .transpose()?;
        Ok(Self {
            id,
            training,
            step_seconds,
            wet_share: usual[0],
            median_mm: usual[1],
            columns,
            without_gauge,
            now,
            amount,
            next,
        })
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    /// Estimates the rain for an observation, and adds the observation to its station's `recent`
    /// readings.
    pub fn estimate(
        &self,
        observation: &Observation,
        moment: &Moment,
        recent: &mut Recent,
    ) -> Rain {
        let all = features::row(&recent.add(observation, moment, self.step_seconds));
        let row: Vec<f32> = self.columns.iter().map(|&column| all[column]).collect();
        let without_gauge = &row[..self.without_gauge];
        // In millionths, and never certain.
        let chance = |classifier: &Classifier, row| {
            (classifier.probabilities(row)[1] * 1e6).round().clamp(1.0, 999_999.0) / 1e6
        };
        let mm = |forest: &Forest| {
            (f64::from(forest.margins(without_gauge, self.without_gauge)[0]).exp() * 100.0)
                .round()
                .max(1.0)
                / 100.0
        };
        let rain_probability = chance(&self.now, without_gauge);
        Rain {
            raining: rain_probability >= 0.5,
            rain_probability,
            rain_mm: self.amount.as_ref().map(mm),
            next_rain_probability: chance(&self.next, &row),
            step_seconds: self.step_seconds,
        }
    }
}

#[cfg(feature = "starter-model")]
fn starter() -> Result<Bundle> {
    let manifest = include_bytes!("../../../models/rain/bundle.json");
    let tensors = include_bytes!("../../../models/rain/model.safetensors");
    Bundle::parse(manifest, &bytes::Bytes::from_static(tensors), KIND)
        .context("cannot use the built-in rain model")
}

#[cfg(not(feature = "starter-model"))]
fn starter() -> Result<Bundle> {
    anyhow::bail!("this build has no starter rain model: pass one from `milepost rain train`")
}
