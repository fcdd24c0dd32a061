//! `milepost train`: trains a severity bundle.

use std::{io::Write, path::PathBuf};

use anyhow::Result;

use super::{choice::choice, evaluate::figures, training_data::TrainingData};
use crate::model::train::{Learner, Options, examples::TimeSplit, search::Search, train};

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write the bundle and its report.html to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    options: OptionArgs,
    #[command(flatten)]
    by_time: ByTime,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    data: TrainingData,
    #[command(flatten)]
    search: SearchArgs,
}

#[derive(clap::Args)]
pub struct OptionArgs {
    /// The kind of model
    #[arg(long, value_parser = choice::<Learner>(), default_value_t = Options::default().learner)]
    learner: Learner,
    /// The same files, options and seed give the same bundle
    #[arg(long, default_value_t = Options::default().seed)]
    seed: u64,
    /// Most boosting rounds for each class, ending early when they stop helping; or a forest's trees
    #[arg(long, default_value_t = Options::default().rounds)]
    rounds: u16,
    /// Depth of each tree, up to 16
    #[arg(long, default_value_t = Options::default().depth)]
    depth: u8,
    /// How much of each boosted tree is added
    #[arg(long, default_value_t = Options::default().learning_rate)]
    learning_rate: f64,
    /// Passes of the MLP or the regression over the rows; fewer beyond 12 million rows in all
    #[arg(long, default_value_t = Options::default().epochs)]
    epochs: u16,
    /// Give each class the same total weight when fitting the trees
    #[arg(long)]
    class_weights: bool,
    /// The share of fitted rows whose position is moved by about 10 m, as a GPS receiver would
    #[arg(long, value_name = "SHARE", default_value_t = Options::default().position_noise)]
    position_noise: f64,
    /// Fit on an even sample of this many rows at most; the place tables always take all
    #[arg(long, value_name = "N", default_value_t = Options::default().max_rows)]
    max_rows: usize,
    /// Keep at most this many places, at 16 bytes each, by merging nearby accidents
    #[arg(long, value_name = "N")]
    max_places: Option<usize>,
    /// Treat the newest rows like any others: neither test on them, nor calibrate on them
    #[arg(long)]
    ignore_dates: bool,
}

impl From<&OptionArgs> for Options {
    fn from(args: &OptionArgs) -> Self {
        Self {
            learner: args.learner,
            seed: args.seed,
            rounds: args.rounds,
            depth: args.depth,
            learning_rate: args.learning_rate,
            epochs: args.epochs,
            class_weights: args.class_weights,
            position_noise: args.position_noise,
            max_rows: args.max_rows,
            max_places: args.max_places,
            place_grid: 0,
            ignore_dates: args.ignore_dates,
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Tuning")]
struct SearchArgs {
    /// Try each value of an option, as in --grid depth=6,8 --grid learning-rate=0.05,0.1, and keep
    /// the combination with the least log loss
    #[arg(long, value_name = "OPTION=LIST")]
    grid: Vec<String>,
    /// Cross-validate in this many folds [default: 3 with --grid]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u8).range(2..=20))]
    folds: Option<u8>,
}

#[derive(clap::Args)]
pub struct ByTime {
    /// Train up to this day or year, and keep the rest out of the bundle as a test; auto keeps out the newest fifth
    #[arg(long, value_name = "DATE")]
    pub split_by_time: Option<TimeSplit>,
}

pub fn run(args: &Args) -> Result<()> {
    let options = Options::from(&args.options);
    let search = Search { grid: args.search.grid.clone(), folds: args.search.folds };
    // A mistake in the flags is reported before any file is read.
    options.check()?;
    search.combinations(&options)?;
    let data = args.data.read()?;
    let report = train(data.examples, &options, &search, args.by_time.split_by_time, &args.out)?;

    let mut out = std::io::stdout();
    if args.json {
        let mut json = serde_json::to_value(&report)?;
        json["duplicates"] = data.duplicates.into();
        json["skipped"] = data.skipped.into();
        return Ok(writeln!(out, "{json:#}")?);
    }
    if !report.search.is_empty() {
        writeln!(out, "accuracy  macro-F1  log loss  (means over the folds)")?;
        for trial in &report.search {
            writeln!(
                out,
                "{:8.4}  {:8.4}  {:8.4}  {}",
                trial.accuracy, trial.macro_f1, trial.log_loss, trial.choice
            )?;
        }
        writeln!(out)?;
    }
    writeln!(out, "Wrote {} and report.html to {}", report.model, args.out.display())?;
    writeln!(
        out,
        "{} rows ({} duplicates dropped, {} skipped), {} of them fitted; {} trees\n",
        report.rows, data.duplicates, data.skipped, report.fitted_rows, report.trees
    )?;
    let later = report.later.iter().map(|later| (format!("after {}", later.after), &later.figures));
    figures(
        &mut out,
        &Vec::from_iter(later.chain([("calibration rows".to_owned(), &report.held_out)])),
    )?;
    if report.later.as_ref().is_some_and(|later| later.in_bundle) {
        writeln!(
            out,
            "\nExpect the first row on new accidents. After that test, its rows have calibrated the bundle."
        )?;
    }
    Ok(())
}
