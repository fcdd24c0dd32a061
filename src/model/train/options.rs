//! The choices of one training run.

use anyhow::{Context, Result, bail, ensure};

use serde::Serialize;

use super::examples::Example;
use crate::enrich::{Place, PlaceList};

/// Places of a degree.
const COARSEST_GRID: u32 = 16;

/// A kind of model that can be trained.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Serialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::EnumMessage,
)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[serde(rename_all = "snake_case")]
pub enum Learner {
    /// One decision tree
    Tree,
    /// A random forest
    Forest,
    /// One-vs-rest logistic regression
    Logistic,
    /// One-vs-rest boosted trees
    Boosted,
    /// A multi-layer perceptron
    Mlp,
    /// The boosted trees and the MLP, blended
    Ensemble,
}

/// The settings of one training run. A bundle's manifest stores them under these names.
#[derive(Debug, Clone, Serialize)]
pub struct Options {
    pub learner: Learner,
    pub seed: u64,
    /// The most boosting rounds for each class, or the number of trees in a forest.
    pub rounds: u16,
    pub depth: u8,
    pub learning_rate: f64,
    /// The most passes of the MLP or the regression over the rows.
    pub epochs: u16,
    /// Whether each class has the same total weight when trees are fitted.
    pub class_weights: bool,
    /// The share of fitted rows whose position is moved by about 10 m.
    pub position_noise: f64,
    /// The most rows to fit on. The place tables always take all rows.
    pub max_rows: usize,
    /// The most places that the bundle keeps. To stay within that, nearby accidents share a place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_places: Option<usize>,
    /// The side of a place, as a power of two of cells. [`Self::for_rows`] sets it from `max_places`.
    #[serde(skip)]
    pub place_grid: u32,
    /// Whether the newest rows are treated like any others, and neither test nor calibrate.
    pub ignore_dates: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            learner: Learner::Ensemble,
            seed: 1,
            rounds: 180,
            depth: 8,
            learning_rate: 0.08,
            epochs: 16,
            class_weights: false,
            position_noise: 0.25,
            max_rows: 2_000_000,
            max_places: None,
            place_grid: 0,
            ignore_dates: false,
        }
    }
}

impl Options {
    /// Fails if an option is out of range, and names its flag.
    pub fn check(&self) -> Result<()> {
        ensure!(self.rounds > 0 && self.epochs > 0, "--rounds and --epochs must be 1 or more");
        ensure!((1..=16).contains(&self.depth), "--depth must be from 1 to 16");
        ensure!(
            self.learning_rate > 0.0 && self.learning_rate <= 1.0,
            "--learning-rate must be above 0 and at most 1"
        );
        ensure!((0.0..=1.0).contains(&self.position_noise), "--position-noise must be from 0 to 1");
        ensure!(self.max_rows >= 1000, "--max-rows must be 1000 or more");
        ensure!(
            self.max_places.is_none_or(|most| most >= 1000),
            "--max-places must be 1000 or more"
        );
        Ok(())
    }

    /// Returns a copy with the finest grid of places that these rows fit.
    pub fn for_rows(&self, rows: &[&Example]) -> Self {
        let fits = |grid: &u32| {
            let places =
                rows.iter().map(|row| Place::of_one(&row.event, row.label).coarsened(*grid));
            self.max_places.is_none_or(|most| {
                rows.len() <= most || PlaceList::new(rows[0].label.scale(), places).len() <= most
            })
        };
        Self { place_grid: (0..COARSEST_GRID).find(fits).unwrap_or(COARSEST_GRID), ..self.clone() }
    }

    /// Returns a copy with one option changed, given the name of its flag.
    pub fn with(&self, name: &str, value: &str) -> Result<Self> {
        let mut options = self.clone();
        let invalid = || format!("{value:?} is not a value of {name}");
        match name.replace('_', "-").as_str() {
            "learner" => options.learner = value.parse::<Learner>().ok().with_context(invalid)?,
            "rounds" => options.rounds = value.parse().with_context(invalid)?,
            "depth" => options.depth = value.parse().with_context(invalid)?,
            "learning-rate" => options.learning_rate = value.parse().with_context(invalid)?,
            "epochs" => options.epochs = value.parse().with_context(invalid)?,
            "class-weights" => options.class_weights = value.parse().with_context(invalid)?,
            _ => bail!(
                "{name} is not learner, rounds, depth, learning-rate, epochs or class-weights"
            ),
        }
        options.check().map(|()| options)
    }
}
