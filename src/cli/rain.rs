//! `milepost rain`: trains, measures and runs rain bundles.

use std::{
    collections::{BTreeMap, HashMap},
    io::{self, BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;

use super::input::{FileArgs, Skipped};
#[cfg(feature = "training")]
use super::train::{ByTime, OptionArgs};
use crate::{
    event::{Name, RainEstimate},
    weather::rain::{
        Moment, RainModel, Recent, Series,
        evaluation::{Evaluation, evaluate},
    },
};
#[cfg(feature = "training")]
use crate::{model::train::Options, weather::rain::train::train};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Train a rain bundle on stations' observations with a gauge
    #[cfg(feature = "training")]
    #[command(mut_arg("learner", |learner| learner.default_value("boosted")),
        mut_arg("rounds", |rounds| rounds.default_value("180").help("Boosting rounds, or a forest's trees")),
        mut_arg("depth", |depth| depth.default_value("5")),
        mut_arg("learning_rate", |rate| rate.default_value("0.05")),
        mut_arg("epochs", |epochs| epochs.default_value("6")),
        mut_arg("class_weights", |weights| weights.hide(true)),
        mut_arg("max_rows", |rows| rows.hide(true)),
        mut_arg("position_noise", |noise| noise.hide(true))
    )]
    Train {
        #[command(flatten)]
        data: Data,
        /// The folder to write the bundle to
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        #[command(flatten)]
        options: OptionArgs,
        #[command(flatten)]
        by_time: ByTime,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
    },
    /// Measure a rain bundle against the gauge
    Evaluate {
        #[command(flatten)]
        data: Data,
        #[command(flatten)]
        model: ModelArg,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
    },
    /// Print an estimate for each row, as JSON Lines
    Score {
        #[command(flatten)]
        data: Data,
        #[command(flatten)]
        model: ModelArg,
    },
}

#[derive(clap::Args)]
pub struct Data {
    /// Observations in our fields or World Weather Online's; a device or location column parts the stations
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    input: FileArgs,
}

#[derive(clap::Args)]
pub struct ModelArg {
    /// A bundle from `milepost rain train` [default: the built-in one]
    #[arg(long, env = "MILEPOST_RAIN_MODEL", value_name = "DIR")]
    model: Option<PathBuf>,
}

impl Data {
    /// Reads a series for each station. The rows of a file that name none count as one station.
    fn stations(&self) -> Result<Vec<Series>> {
        let mut stations = BTreeMap::<_, Vec<_>>::new();
        for (number, path) in self.files.iter().enumerate() {
            let mut skipped = Skipped::of(path);
            for row in self.input.observations(path)? {
                let row = row?;
                match row.observation {
                    Ok(observation) => stations
                        .entry(observation.device.clone().ok_or(number))
                        .or_default()
                        .push(observation),
                    Err(error) => skipped.add(row.line, &error),
                }
            }
            skipped.finish();
        }
        stations.into_values().map(Series::of).collect()
    }
}

pub fn run(command: &Command) -> Result<()> {
    let mut out = io::stdout();
    match command {
        #[cfg(feature = "training")]
        Command::Train { data, out: dir, options, by_time, json } => {
            let options = Options::from(options);
            let report = train(&data.stations()?, &options, by_time.split_by_time, dir)?;
            if *json {
                return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?);
            }
            writeln!(out, "Wrote {} to {}", report.model, dir.display())?;
            writeln!(
                out,
                "{} rows of {} stations, with a step of {} seconds",
                report.rows, report.stations, report.step_seconds
            )?;
            if let Some(later) = &report.later {
                figures(&mut out, later)?;
            }
            Ok(())
        }
        Command::Evaluate { data, model, json } => {
            let model = RainModel::open(model.model.as_deref())?;
            let report = evaluate(&model, &data.stations()?, None);
            report
                .now
                .as_ref()
                .context("no row has a gauge reading, such as precipMM, to measure against")?;
            if *json {
                let mut json = serde_json::to_value(&report)?;
                json["model"] = model.id().into();
                return Ok(writeln!(out, "{json:#}")?);
            }
            writeln!(out, "{}", model.id())?;
            Ok(figures(&mut out, &report)?)
        }
        Command::Score { data, model } => score(data, &RainModel::open(model.model.as_deref())?),
    }
}

fn figures(out: &mut impl Write, report: &Evaluation) -> io::Result<()> {
    if let Some(day) = report.after {
        writeln!(out, "\nOn the rows after {day}:")?;
    }
    writeln!(out, "\nrain           rows   Brier  baseline  accuracy  precision  recall      F1")?;
    for (name, measured) in [("now", &report.now), ("next step", &report.next)] {
        let Some(measured) = measured else { continue };
        write!(
            out,
            "{name:9}  {:8}  {:6.4}  {:8.4}",
            measured.rows, measured.brier, measured.baseline_brier
        )?;
        writeln!(
            out,
            "  {:8.4}  {:9.4}  {:6.4}  {:6.4}",
            measured.accuracy, measured.precision, measured.recall, measured.f1
        )?;
    }
    writeln!(
        out,
        "The baseline is the training rows' share of rain now, and no change in the next step."
    )?;
    if let Some(amount) = &report.amount {
        writeln!(
            out,
            "\nAmount on {} rows with rain: MAE {:.3} mm, RMSE {:.3} mm",
            amount.rows, amount.mae, amount.rmse
        )?;
        writeln!(
            out,
            "The training rows' median has MAE {:.3} mm, RMSE {:.3} mm",
            amount.baseline_mae, amount.baseline_rmse
        )?;
    }
    Ok(())
}

/// Prints an estimate for each row. It uses only the rows before it, as in a running node.
fn score(data: &Data, model: &RainModel) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let now = Timestamp::now();
    for path in &data.files {
        let mut stations = HashMap::<Name, Recent>::new();
        let mut skipped = Skipped::of(path);
        let mut rows = 0;
        for row in data.input.observations(path)? {
            rows += 1;
            let row = row?;
            let json = match row.observation {
                Ok(mut observation) => {
                    let id = observation.id.take().unwrap_or_else(|| format!("row-{rows}"));
                    let device = observation.device.take().unwrap_or_else(|| Name::lossy("file"));
                    let rain = model.estimate(
                        &observation,
                        &Moment::of(&observation, now),
                        stations.entry(device.clone()).or_default(),
                    );
                    serde_json::to_string(&RainEstimate::new(
                        id,
                        device,
                        observation,
                        rain,
                        model.id(),
                    ))?
                }
                Err(error) => skipped.line_for(row.line, &error),
            };
            writeln!(out, "{json}")?;
        }
        out.flush()?;
        ensure!(skipped.finish() < rows, "{} has no row that can be scored", path.display());
    }
    Ok(())
}
