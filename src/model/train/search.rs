//! Cross-validation, of one set of options or of a grid of them.

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::{
    Options,
    examples::{self, Example, TrainTest},
    training_set::TrainingSet,
};
use crate::model::evaluation::{Evaluation, mean};

const USUAL_FOLDS: u8 = 3;
const MAX_TRIALS: usize = 1000;

/// What to cross-validate. The default is nothing.
#[derive(Default)]
pub struct Search {
    /// The values to try for each option, as in `depth=6,8`.
    pub grid: Vec<String>,
    pub folds: Option<u8>,
}

/// One point of the grid.
pub struct Combination {
    /// The values from the grid, as in `depth=6 rounds=100`.
    choice: String,
    options: Options,
}

/// One set of options, with its means over the folds.
#[derive(Serialize)]
pub struct Trial {
    /// What the grid chose, as in `depth=6 rounds=100`.
    pub choice: String,
    pub options: Options,
    pub accuracy: f64,
    pub macro_f1: f64,
    pub log_loss: f64,
    pub log_loss_by_fold: Vec<f64>,
}

impl Search {
    /// Lists every combination in the grid. It fails if a name or a value is not valid.
    pub fn combinations(&self, options: &Options) -> Result<Vec<Combination>> {
        let mut all = vec![Combination { choice: String::new(), options: options.clone() }];
        for axis in &self.grid {
            let (name, values) = axis
                .split_once('=')
                .with_context(|| format!("--grid {axis} is not like depth=6,8"))?;
            let mut extended = Vec::new();
            for before in &all {
                for value in values.split(',').map(str::trim) {
                    extended.push(Combination {
                        choice: format!("{} {name}={value}", before.choice).trim_start().to_owned(),
                        options: before.options.with(name, value).context("--grid")?,
                    });
                }
            }
            all = extended;
            ensure!(all.len() <= MAX_TRIALS, "--grid has over {MAX_TRIALS} combinations");
        }
        Ok(all)
    }

    /// Cross-validates each combination, and returns the best first. It returns none if neither a
    /// grid nor folds were asked for. Each fold gets its own place tables, so no test row's label
    /// reaches a model through them.
    pub fn run(&self, rows: &[&Example], options: &Options, by_time: bool) -> Result<Vec<Trial>> {
        let Some(folds) =
            self.folds.or((!self.grid.is_empty()).then_some(USUAL_FOLDS)).map(usize::from)
        else {
            return Ok(Vec::new());
        };
        let combinations = self.combinations(options)?;
        let parts: Box<dyn Iterator<Item = TrainTest>> = match by_time {
            true => Box::new(examples::expanding_window(rows, folds)),
            false => Box::new(examples::k_fold(rows, folds, options.seed)),
        };
        let mut figures: Vec<Vec<Evaluation>> = combinations.iter().map(|_| Vec::new()).collect();
        for (fold, TrainTest { train: known, test: unseen }) in (1..).zip(parts) {
            let training_set = TrainingSet::of(&known, options)
                .with_context(|| format!("in fold {fold} of {folds}"))?;
            let unseen = training_set.samples_of(&unseen);
            for (Combination { choice, options }, figures) in combinations.iter().zip(&mut figures)
            {
                tracing::info!("Fold {fold} of {folds} {choice}");
                figures
                    .push(training_set.calibrate(training_set.fit(options)?.0)?.evaluate(&unseen));
            }
        }
        let trial = |(Combination { choice, options }, folds): (Combination, Vec<Evaluation>)| {
            let mean =
                |figure: fn(&Evaluation) -> f64| mean(folds.iter().map(figure)).unwrap_or_default();
            Trial {
                choice,
                options,
                accuracy: mean(|fold| fold.accuracy),
                macro_f1: mean(|fold| fold.macro_f1),
                log_loss: mean(|fold| fold.log_loss),
                log_loss_by_fold: folds.iter().map(|fold| fold.log_loss).collect(),
            }
        };
        let mut trials: Vec<Trial> = combinations.into_iter().zip(figures).map(trial).collect();
        trials.sort_by(|one, other| one.log_loss.total_cmp(&other.log_loss));
        Ok(trials)
    }
}
