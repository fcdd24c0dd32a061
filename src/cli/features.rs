//! `milepost features`: writes the feature matrix as Parquet.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, ensure};
use arrow_array::{ArrayRef, Float32Array, Int32Array, RecordBatch, StringArray};
use jiff::Timestamp;

use super::{input::Skipped, training_data::TrainingData};
use crate::{
    atomic_file::Draft,
    enrich::{self, features},
    event::{Scale, Severity},
    history::ParquetWriter,
    model::{
        Decision, Model,
        train::{Options, training_set::out_of_fold},
    },
};

const BATCH_ROWS: usize = 8192;

#[derive(clap::Args)]
pub struct Args {
    /// The Parquet file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Write what this bundle computes when it scores, in the files' order [default: rows to train
    /// on, whose place features come from the other rows]
    #[arg(long, value_name = "DIR", conflicts_with_all = ["live", "from"])]
    model: Option<PathBuf>,
    /// Add the seven weather readings as they were reported, with nulls where they are missing
    #[arg(long)]
    raw_readings: bool,
    #[command(flatten)]
    data: TrainingData,
}

/// One row of the matrix.
struct Row {
    id: Option<String>,
    severity: Option<Severity>,
    /// The features, and then the raw readings.
    values: Vec<f32>,
}

pub fn run(args: &Args) -> Result<()> {
    let names = if args.raw_readings {
        features::all_names(Scale::Delay)
    } else {
        features::names(Scale::Delay)
    };
    let mut draft = Draft::create(&args.out)?;
    let mut file =
        ParquetWriter::new(draft.file().try_clone()?, &args.out, batch(&names, &[])?.schema())?;
    let mut add = |rows: &[Row]| file.write(batch(&names, rows)?);
    match &args.model {
        Some(dir) => as_scored(&args.data, dir, &mut add)?,
        None => to_train_on(&args.data, &mut add)?,
    }
    file.finish()?;
    draft.commit()?;
    tracing::info!(
        "wrote {} rows of {} features to {}",
        file.rows,
        names.len(),
        args.out.display()
    );
    Ok(())
}

fn to_train_on(data: &TrainingData, add: &mut dyn FnMut(&[Row]) -> Result<()>) -> Result<()> {
    let mut ids = Vec::new();
    let examples = data.read_with(|incident| ids.push(incident.id.clone()))?.examples;
    anyhow::ensure!(
        examples.iter().all(|row| row.label.scale() == Scale::Delay),
        "these severities are injury, and `features` is for models of delay"
    );
    let every_row = Options { max_rows: usize::MAX, position_noise: 0.0, ..Options::default() };
    out_of_fold(&Vec::from_iter(&examples), &every_row, |_, found| {
        let rows = found.into_iter().map(|(row, values)| Row {
            id: ids[row].take(),
            severity: Some(examples[row].label),
            values,
        });
        add(&rows.collect::<Vec<_>>())
    })?;
    Ok(())
}

fn as_scored(
    data: &TrainingData,
    dir: &Path,
    add: &mut dyn FnMut(&[Row]) -> Result<()>,
) -> Result<()> {
    let model = Model::open(Some(dir), Scale::Delay, Decision::default())?;
    let now = Timestamp::now();
    for path in &data.files {
        let mut table = data.input.open(path)?.peekable();
        let mut skipped = Skipped::of(path);
        let mut any = false;
        while table.peek().is_some() {
            let mut found = Vec::new();
            for row in table.by_ref().take(BATCH_ROWS) {
                let row = row?;
                match row.incident {
                    Ok(mut incident) => found.push(Row {
                        id: incident.id.take(),
                        severity: incident.severity,
                        values: model.all_features(&mut enrich::enrich(incident, now)),
                    }),
                    Err(error) => skipped.add(row.line, &error),
                }
            }
            any |= !found.is_empty();
            add(&found)?;
        }
        skipped.finish();
        ensure!(any, "{} has no usable row", path.display());
    }
    Ok(())
}

fn batch(names: &[String], rows: &[Row]) -> Result<RecordBatch> {
    let ids: ArrayRef = Arc::new(rows.iter().map(|row| row.id.as_deref()).collect::<StringArray>());
    let labels = rows.iter().map(|row| row.severity.map(|severity| severity.index() as i32 + 1));
    let features = names.iter().enumerate().map(|(column, name)| {
        let values =
            rows.iter().map(|row| Some(row.values[column]).filter(|value| !value.is_nan()));
        (name.as_str(), Arc::new(values.collect::<Float32Array>()) as ArrayRef)
    });
    let columns = [("id", ids), ("severity", Arc::new(labels.collect::<Int32Array>()))]
        .into_iter()
        .chain(features);
    Ok(RecordBatch::try_from_iter_with_nullable(
        columns.map(|(name, column)| (name, column, true)),
    )?)
}
