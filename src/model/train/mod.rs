//! Trains a severity bundle.
//!
//! Rows are dealt into folds. One fold decides when boosting and the MLP stop, two calibrate the
//! blend and the decision rule, and the rest fit the trees and the MLP. A row's place priors come
//! from the other folds, so that its own label is never among its inputs.

mod boost;
mod calibrate;
mod network;
mod samples;

use std::{fs, path::Path};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::{blend, bundle, evaluation::Evaluation, tensors::Tensors, trees};
use crate::{
    enrich::Atlas,
    event::{Incident, Severity},
};
use samples::{Samples, Split};

const MIN_ROWS: usize = 100;

#[derive(Debug, Clone, clap::Args, Serialize)]
pub struct Options {
    /// The same files, options and seed give the same bundle
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Most boosting rounds for each class; boosting ends early when it stops helping
    #[arg(long, default_value_t = 180, value_parser = clap::value_parser!(u16).range(1..))]
    pub rounds: u16,
    /// Depth of each tree
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u8).range(1..=16))]
    pub depth: u8,
    /// How much of each tree is added
    #[arg(long, default_value_t = 0.08)]
    pub learning_rate: f64,
    /// Passes of the MLP over the rows
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..))]
    pub epochs: u16,
    /// Give each class the same total weight when fitting the trees
    #[arg(long)]
    pub class_weights: bool,
}

#[derive(Serialize)]
pub struct Report {
    pub model: String,
    pub rows: usize,
    pub trees: usize,
    /// On the calibration rows, which the trees and the MLP were not fitted on.
    pub held_out: Evaluation,
}

pub fn train(rows: Vec<(Incident, Severity)>, options: &Options, out: &Path) -> Result<Report> {
    let count = rows.len();
    ensure!(
        count >= MIN_ROWS,
        "training needs at least {MIN_ROWS} rows with a severity, and there are {count}"
    );
    ensure!(
        rows.iter().any(|row| row.1 != rows[0].1),
        "every row has severity {}: training needs at least two classes",
        rows[0].1
    );
    ensure!(
        options.learning_rate > 0.0 && options.learning_rate <= 1.0,
        "--learning-rate must be above 0 and at most 1"
    );
    let cannot_write = || format!("cannot write the model to {}", out.display());
    fs::create_dir_all(out).with_context(cannot_write)?;

    let atlas = Atlas::survey(&rows, samples::UNDATED);
    let Split { fit, stop, calibrate } = Split::of(rows, &atlas, options.seed);

    let (bias, trees) = boost::fit(&fit, &stop, options)?;
    let forest = trees::Forest::new(bias, &trees, fit.width)?;
    let mlp = network::fit(&fit, &stop, options)?;

    let opinions = blend::opinions(&forest, &mlp, &calibrate.inputs()?)?;
    let (blend, probabilities) = calibrate::blend(&opinions, &calibrate)?;
    let weights = calibrate::decision_weights(&probabilities);
    let held_out = calibrate::evaluate(&probabilities, &calibrate.labels, weights);

    let mut tensors = Tensors::default();
    trees::save(bias, &trees, &mut tensors)?;
    mlp.save(&mut tensors);
    blend.save(&mut tensors);
    tensors.put_values("decision.weight", weights)?;
    let training = serde_json::json!({"rows": count, "options": options});
    let model = bundle::write(out, &atlas, tensors, training).with_context(cannot_write)?;
    Ok(Report { model, rows: count, trees: trees.len(), held_out })
}

/// A bar on a terminal, and one line in a log.
fn progress(task: &str, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix:24} {bar:32} {pos}/{len} {elapsed}")
        .expect("the template is valid");
    let bar = ProgressBar::new(steps as u64).with_style(style).with_prefix(task.to_owned());
    if bar.is_hidden() {
        tracing::info!("{task}");
    }
    bar
}
