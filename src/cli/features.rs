use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, ensure};
use arrow_array::{ArrayRef, Float32Array, Int32Array, RecordBatch, StringArray};
use jiff::Timestamp;

use super::{input::Skipped, training_data::TrainingData};
use crate::{
    enrich::{self, features},
    event::Severity,
    history::ParquetWriter,
    model::{
        Decision, Model,
        train::{Options, study::out_of_fold},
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

type Row<'a> = (Option<&'a str>, Option<Severity>, &'a [f32]);

pub fn run(args: &Args) -> Result<()> {
    let mut names = features::names();
    names.extend(features::raw_names().into_iter().filter(|_| args.raw_readings));
    let draft = args.out.with_added_extension("part");
    let write = || {
        let mut file = ParquetWriter::create(&draft, batch(&names, &[])?.schema())?;
        let mut add = |rows: &[Row]| file.write(batch(&names, rows)?);
        match &args.model {
            Some(dir) => as_scored(&args.data, dir, &mut add)?,
            None => to_train_on(&args.data, &mut add)?,
        }
        file.finish()?;
        std::fs::rename(&draft, &args.out)?;
        anyhow::Ok(file.rows)
    };
    let rows = write().inspect_err(|_| drop(std::fs::remove_file(&draft)))?;
    tracing::info!("wrote {rows} rows of {} features to {}", names.len(), args.out.display());
    Ok(())
}

fn to_train_on(data: &TrainingData, add: &mut dyn FnMut(&[Row]) -> Result<()>) -> Result<()> {
    let mut ids = Vec::new();
    let examples = data.read_with(|incident| ids.push(incident.id.clone()))?.examples;
    let every_row = Options { max_rows: usize::MAX, position_noise: 0.0, ..Options::default() };
    out_of_fold(&Vec::from_iter(&examples), &every_row, |_, found| {
        add(&Vec::from_iter(
            found.iter().map(|(row, values)| {
                (ids[*row].as_deref(), Some(examples[*row].label), &values[..])
            }),
        ))
    })?;
    Ok(())
}

fn as_scored(
    data: &TrainingData,
    dir: &Path,
    add: &mut dyn FnMut(&[Row]) -> Result<()>,
) -> Result<()> {
    let (model, now) = (Model::open(Some(dir), Decision::default())?, Timestamp::now());
    for path in &data.files {
        let (mut table, mut skipped, mut any) =
            (data.input.open(path)?.peekable(), Skipped::of(path), false);
        while table.peek().is_some() {
            let mut found = Vec::new();
            for row in table.by_ref().take(BATCH_ROWS) {
                let row = row?;
                match row.incident {
                    Ok(mut incident) => found.push((
                        incident.id.take(),
                        incident.severity,
                        model.all_features(&mut enrich::enrich(incident, now)),
                    )),
                    Err(error) => skipped.add(row.line, &error),
                }
            }
            any |= !found.is_empty();
            add(&Vec::from_iter(
                found.iter().map(|(id, severity, values)| (id.as_deref(), *severity, &values[..])),
            ))?;
        }
        skipped.finish();
        ensure!(any, "{} has no usable row", path.display());
    }
    Ok(())
}

fn batch(names: &[String], rows: &[Row]) -> Result<RecordBatch> {
    let ids: ArrayRef = Arc::new(rows.iter().map(|row| row.0).collect::<StringArray>());
    let labels = rows.iter().map(|row| row.1.map(|severity| severity.index() as i32 + 1));
    let features = names.iter().enumerate().map(|(column, name)| {
        let values = rows.iter().map(|row| Some(row.2[column]).filter(|value| !value.is_nan()));
        (name.as_str(), Arc::new(values.collect::<Float32Array>()) as ArrayRef)
    });
    let columns = [("id", ids), ("severity", Arc::new(labels.collect::<Int32Array>()))]
        .into_iter()
        .chain(features);
    Ok(RecordBatch::try_from_iter_with_nullable(
        columns.map(|(name, column)| (name, column, true)),
    )?)
}
