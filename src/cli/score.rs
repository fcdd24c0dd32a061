//! `milepost score`: prints a prediction for each row of a file.

use std::{
    io::{self, BufWriter, Write},
    path::PathBuf,
    sync::Arc,
};

use anyhow::{Result, ensure};
use jiff::Timestamp;
use rayon::prelude::*;

use super::input::{FileArgs, ModelArgs, Skipped};
use crate::{
    enrich::enrich,
    event::{Enriched, Name, ValidationError},
    model::{ModelPair, PreparedEvent},
};

const BATCH_ROWS: usize = 256;

#[derive(clap::Args)]
pub struct Args {
    /// CSV, JSON, Parquet, xlsx or SQLite
    file: PathBuf,
    /// Add the reasons for each score, which takes a few milliseconds a row
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    input: FileArgs,
}

/// A row of the file that can be scored.
struct ValidRow {
    id: String,
    device: Name,
    prepared: PreparedEvent,
    /// The event before a model has completed it, if it is to be explained.
    to_explain: Option<Enriched>,
}

struct Row {
    line: u64,
    content: Result<ValidRow, ValidationError>,
}

pub fn run(args: &Args) -> Result<()> {
    let model = Arc::new(args.model.choice().open()?);
    let mut table = args.input.open(&args.file)?;
    let now = Timestamp::now();
    let default_device = Name::lossy("file");
    let mut out = BufWriter::new(io::stdout().lock());
    let mut skipped = Skipped::of(&args.file);
    let mut rows = 0;
    loop {
        let mut batch = Vec::new();
        for row in table.by_ref().take(BATCH_ROWS) {
            let row = row?;
            rows += 1;
            let content = row.incident.map(|mut incident| {
                let id = incident.id.take().unwrap_or_else(|| format!("row-{rows}"));
                let device = incident.device.take().unwrap_or_else(|| default_device.clone());
                let event = enrich(incident, now);
                ValidRow {
                    id,
                    device,
                    to_explain: args.explain.then(|| event.clone()),
                    prepared: model.prepare(event),
                }
            });
            batch.push(Row { line: row.line, content });
        }
        if batch.is_empty() {
            break;
        }
        write_batch(&mut out, batch, &model, &mut skipped)?;
    }
    out.flush()?;
    ensure!(skipped.finish() < rows, "{} has no row that can be scored", args.file.display());
    Ok(())
}

/// Scores a batch, and writes a line for each row: its prediction, or why it has none.
fn write_batch(
    out: &mut impl Write,
    batch: Vec<Row>,
    models: &ModelPair,
    skipped: &mut Skipped,
) -> Result<()> {
    let valid = batch.iter().filter_map(|row| row.content.as_ref().ok());
    let mut scores = models.score(&Vec::from_iter(valid.map(|row| &row.prepared))).into_iter();
    let mut rows = Vec::new();
    for Row { line, content } in batch {
        rows.push(match content {
            Ok(ValidRow { id, device, prepared, to_explain }) => {
                let scores = scores.next().expect("there is a score for each valid row");
                Ok((prepared.into_prediction(id, device, scores), to_explain))
            }
            Err(error) => Err(skipped.line_for(line, &error)),
        });
    }
    let to_explain: Vec<_> = rows
        .iter_mut()
        .flatten()
        .filter_map(|(prediction, event)| Some((prediction, event.take()?)))
        .collect();
    to_explain.into_par_iter().for_each(|(prediction, event)| models.explain(prediction, &event));
    for row in rows {
        match row {
            Ok((prediction, _)) => writeln!(out, "{}", serde_json::to_string(&prediction)?)?,
            Err(line) => writeln!(out, "{line}")?,
        }
    }
    Ok(())
}
