//! Trains a severity bundle.
//!
//! Rows are split into folds. One fold decides when boosting and the MLP stop, two calibrate the
//! blend and the decision rule, and the rest fit the trees and the MLP. A row's place priors come
//! from the other folds, so that its own label is never among its inputs.
//!
//! Where rows have dates, the newest are set aside first. They test the model as later accidents
//! would. Then they calibrate it again, and join its places.

pub mod boost;
mod calibrate;
pub mod compare;
pub mod examples;
pub mod foreign;
mod html;
pub mod learn;
mod network;
mod options;
mod samples;
pub mod search;
mod summary;
#[cfg(test)]
mod tests;
pub mod training_set;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use serde_json::json;

use super::{
    bundle,
    classifier::{Classifier, Members},
    evaluation::Evaluation,
};
use examples::{Example, TimeSplit};
use foreign::Foreign;
use learn::FitSeconds;
pub use options::{Learner, Options};
pub use samples::Samples;
use samples::Split;
use search::{Search, Trial};
use training_set::{Importance, TrainingSet};

const HTML_REPORT: &str = "report.html";
/// The newest of this many parts of the rows are tested on, if there are so many rows in all.
const TESTED_PARTS: usize = 10;
const MIN_ROWS_TO_TEST: usize = 5000;
/// Imported trees are not fitted here; this many rows describe the data well enough.
const ROWS_TO_DESCRIBE: usize = 200_000;

/// What a training run made, and how good it is.
#[derive(Serialize)]
pub struct Report {
    pub model: String,
    pub options: Options,
    /// The rows that the bundle was made from.
    pub rows: usize,
    /// The rows that the trees and the MLP were fitted on.
    pub fitted_rows: usize,
    pub trees: usize,
    pub seconds: FitSeconds,
    /// On the calibration rows, which the trees and the MLP were not fitted on.
    pub held_out: Evaluation,
    /// On the newest rows, before the model had seen any of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub later: Option<Later>,
    /// The best first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub search: Vec<Trial>,
    /// How much the log loss rises when an input is shuffled, the most first.
    pub importance: Vec<Importance>,
}

/// The figures on the rows after a split by time.
#[derive(Serialize)]
pub struct Later {
    pub after: jiff::civil::Date,
    pub rows: usize,
    /// Whether these rows have calibrated the bundle since, and are among its places.
    pub in_bundle: bool,
    #[serde(flatten)]
    pub figures: Evaluation,
}

/// Trains a bundle on the scale of the examples' labels, and writes it and its report to `out`.
pub fn train(
    examples: Vec<Example>,
    options: &Options,
    search: &Search,
    by_time: Option<TimeSplit>,
    out: &Path,
) -> Result<Report> {
    options.check()?;
    let mut rows: Vec<&Example> = examples.iter().collect();
    let all = rows.clone();
    let is_dated = !options.ignore_dates && rows.len() >= MIN_ROWS_TO_TEST;
    let later = match by_time {
        Some(split) => Some(split.take_later(&mut rows)?),
        None => examples::day_before_newest(&rows, TESTED_PARTS)
            .filter(|_| is_dated)
            .map(|last| (last, rows.extract_if(.., |row| row.date > Some(last)).collect())),
    };
    if later.is_none() && !options.ignore_dates {
        tracing::info!(
            "the rows are too few, or lack dates, so nothing tests the model on later accidents"
        );
    }
    examples::check(&rows)?;
    bundle::make_folder(out)?;
    let in_bundle = by_time.is_none();
    let options = &options.for_rows(if in_bundle { &all } else { &rows });
    let trials = search.run(&rows, options, by_time.is_some())?;
    let options = trials.first().map_or(options, |best| &best.options).clone();

    let mut training_set = TrainingSet::of(&rows, &options)?;
    let count = if in_bundle { all.len() } else { rows.len() };
    let later = later.map(|(after, mut rows): (_, Vec<_>)| {
        let step = rows.len().div_ceil(options.max_rows / TESTED_PARTS);
        if in_bundle {
            rows = rows.into_iter().step_by(step).collect();
        }
        (after, training_set.samples_of(&rows))
    });
    let all_priors = (in_bundle && later.is_some()).then(|| training_set.priors_of(&all, &options));
    drop(examples);
    let (members, seconds) = training_set.fit(&options)?;
    let mut candidate = training_set.calibrate(members.clone())?;
    let figures = later.as_ref().map(|(after, samples)| Later {
        after: *after,
        rows: samples.labels.len(),
        in_bundle,
        figures: candidate.evaluate(samples),
    });
    if let Some(((_, newest), priors)) = later.zip(all_priors) {
        training_set.extend(newest, priors);
        candidate = training_set.calibrate(members)?;
    }
    let later = figures;
    let held_out = candidate.evaluate(&training_set.split.calibrate);
    let mut training = json!({
        "rows": count,
        "options": options,
        "held_out": {"accuracy": held_out.accuracy, "macro_f1": held_out.macro_f1, "log_loss": held_out.log_loss},
    });
    if let Some(Later { after, figures, .. }) = &later {
        training["later"] = json!({"after": after, "accuracy": figures.accuracy, "macro_f1": figures.macro_f1, "log_loss": figures.log_loss});
    }
    let report = Report {
        model: training_set.write(&candidate, training, out)?,
        rows: count,
        fitted_rows: training_set.split.fit.labels.len(),
        trees: candidate.trees(),
        importance: training_set.importance(&candidate),
        search: trials,
        options,
        seconds,
        held_out,
        later,
    };
    let page = out.join(HTML_REPORT);
    std::fs::write(&page, html::page(&report)?)
        .with_context(|| format!("cannot write {}", page.display()))?;
    Ok(report)
}

/// Makes a bundle of trees that were grown on the features of these rows, and returns its id. The
/// trees' probabilities are not calibrated again.
pub fn import(foreign: Foreign, examples: &[Example], out: &Path) -> Result<String> {
    let scale = foreign.scale;
    ensure!(
        examples.iter().all(|row| row.label.scale() == scale),
        "the model is on the {} scale, and some rows are not",
        scale.name()
    );
    let options = Options { max_rows: ROWS_TO_DESCRIBE, ..Options::default() };
    let training_set =
        TrainingSet::with_features(&Vec::from_iter(examples), &options, foreign.features)?;
    let members = Members { trees: Some((foreign.trees, foreign.link)), mlp: None };
    let candidate =
        training_set.tune(Classifier::new(&members, training_set.features.len())?, members);
    let training = json!({"rows": examples.len(), "options": {"learner": "imported"}});
    training_set.write(&candidate, training, out)
}

/// Shows progress as a bar on a terminal, and as one line in a log.
fn progress(task: &str, steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix:24} {bar:32} {pos}/{len} {elapsed}")
        .expect("the template is valid");
    let bar = ProgressBar::new(steps as u64).with_style(style).with_prefix(task.to_owned());
    if bar.is_hidden() {
        tracing::info!("{task}");
    }
    bar
}
