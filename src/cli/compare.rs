//! `milepost compare`: trains and measures every kind of model.

use std::{io::Write, path::PathBuf};

use anyhow::Result;
use bytesize::ByteSize;
use serde_json::json;

use super::{
    train::{ByTime, OptionArgs},
    training_data::TrainingData,
};
use crate::model::train::{
    Options,
    compare::compare,
    examples::{self, Example, TEST_PARTS},
};

#[derive(clap::Args)]
#[command(mut_arg("learner", |learner| learner.hide(true)))]
pub struct Args {
    /// Test on this file [default: a fifth of the rows]
    #[arg(long, value_name = "FILE", conflicts_with = "split_by_time")]
    test: Option<PathBuf>,
    #[command(flatten)]
    by_time: ByTime,
    #[command(flatten)]
    options: OptionArgs,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    data: TrainingData,
}

pub fn run(args: &Args) -> Result<()> {
    let options = Options::from(&args.options);
    let data = args.data.read()?;
    let mut tests = Vec::new();
    let mut known = Vec::from_iter(&data.examples);
    let scale = examples::check(&known)?;
    let unseen = match (&args.test, args.by_time.split_by_time) {
        (Some(path), _) => {
            args.data.input.labelled(path, Some(scale), |row| {
                tests.push(Example::new(row.incident, row.label, row.month))
            })?;
            tests.iter().collect()
        }
        (None, Some(split)) => split.take_later(&mut known)?.1,
        (None, None) => {
            let parts =
                examples::k_fold(&known, TEST_PARTS, options.seed).next().expect("there are folds");
            known = parts.train;
            parts.test
        }
    };
    let results = compare(&known, &unseen, &options)?;

    let mut out = std::io::stdout();
    if args.json {
        return Ok(writeln!(
            out,
            "{:#}",
            json!({"train_rows": known.len(), "test_rows": unseen.len(), "models": results})
        )?);
    }
    writeln!(out, "Trained on {} rows, tested on {}\n", known.len(), unseen.len())?;
    writeln!(
        out,
        "learner   accuracy  macro-F1  log loss  training s  scoring µs/row  size without places"
    )?;
    for result in results {
        write!(
            out,
            "{:8}  {:8.4}  {:8.4}  {:8.4}",
            result.learner, result.accuracy, result.macro_f1, result.log_loss
        )?;
        let size = ByteSize(result.bytes as u64).display().si().to_string();
        writeln!(
            out,
            "  {:10.1}  {:14.2}  {size:>19}",
            result.training_seconds, result.scoring_microseconds_per_row
        )?;
    }
    Ok(())
}
