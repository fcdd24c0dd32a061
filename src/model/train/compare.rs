//! Every kind of model on one split.

use std::time::Instant;

use anyhow::Result;

use serde::Serialize;
use strum::VariantArray;

use super::{Learner, Options, examples::Example, training_set::TrainingSet};
use crate::model::classifier::Members;

/// The quality and cost of one kind of model.
#[derive(Serialize)]
pub struct LearnerResult {
    pub learner: Learner,
    pub accuracy: f64,
    pub macro_f1: f64,
    pub log_loss: f64,
    /// Fitting and calibration. The features are the same for all, and are not counted.
    pub training_seconds: f64,
    /// On one thread, in batches, from ready features.
    pub scoring_microseconds_per_row: f64,
    /// Without the place tables, which are the same for all.
    pub bytes: usize,
}

/// Trains every kind of model on the `known` rows, and measures it on the `unseen` ones.
pub fn compare(
    known: &[&Example],
    unseen: &[&Example],
    options: &Options,
) -> Result<Vec<LearnerResult>> {
    options.check()?;
    let options = &options.for_rows(known);
    let training_set = TrainingSet::of(known, options)?;
    let unseen = training_set.samples_of(unseen);
    // The ensemble comes last, and is made of the boosted trees and the MLP before it.
    let mut ensemble = Members::default();
    let mut ensemble_seconds = 0.0;
    let mut results = Vec::new();
    for &learner in Learner::VARIANTS {
        let started = Instant::now();
        let (members, earlier_seconds) = match learner {
            Learner::Ensemble => (std::mem::take(&mut ensemble), ensemble_seconds),
            _ => (training_set.fit(&Options { learner, ..options.clone() })?.0, 0.0),
        };
        if matches!(learner, Learner::Boosted | Learner::Mlp) {
            ensemble_seconds += started.elapsed().as_secs_f64();
            ensemble = Members {
                trees: ensemble.trees.or(members.trees.clone()),
                mlp: members.mlp.clone(),
            };
        }
        let candidate = training_set.calibrate(members)?;
        let training_seconds = earlier_seconds + started.elapsed().as_secs_f64();

        let started = Instant::now();
        let scored: usize =
            candidate.batches(&unseen).map(|batch| candidate.score_batch(batch).len()).sum();
        let scoring_microseconds_per_row = started.elapsed().as_secs_f64() * 1e6 / scored as f64;
        let figures = candidate.evaluate(&unseen);
        results.push(LearnerResult {
            learner,
            accuracy: figures.accuracy,
            macro_f1: figures.macro_f1,
            log_loss: figures.log_loss,
            training_seconds,
            scoring_microseconds_per_row,
            bytes: candidate.tensors()?.to_bytes()?.len(),
        });
    }
    Ok(results)
}
