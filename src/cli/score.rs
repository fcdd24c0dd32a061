//! `milepost score`: prints a prediction for each row of a file.

use std::{
    io::{self, BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Result, ensure};
use jiff::Timestamp;
use rayon::prelude::*;

use super::input::{FileArgs, ModelArgs, Skipped};
use crate::{
    enrich::enrich,
    event::{Name, Prediction, Score, ValidationError},
    model::{Model, Prepared},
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
    prepared: Prepared,
}

struct Row {
    line: u64,
    content: Result<ValidRow, ValidationError>,
}

pub fn run(args: &Args) -> Result<()> {
    let model = args.model.open()?;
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
            let content = row.incident.map(|mut incident| ValidRow {
                id: incident.id.take().unwrap_or_else(|| format!("row-{rows}")),
                device: incident.device.take().unwrap_or_else(|| default_device.clone()),
                prepared: model.prepare(enrich(incident, now)),
            });
            batch.push(Row { line: row.line, content });
        }
        if batch.is_empty() {
            break;
        }
        write_batch(&mut out, batch, &model, args.explain, &mut skipped)?;
    }
    out.flush()?;
    ensure!(skipped.finish() < rows, "{} has no row that can be scored", args.file.display());
    Ok(())
}

/// Scores a batch, and writes a line for each row: its prediction, or why it has none.
fn write_batch(
    out: &mut impl Write,
    batch: Vec<Row>,
    model: &Model,
    with_explanations: bool,
    skipped: &mut Skipped,
) -> Result<()> {
    let valid = batch.iter().filter_map(|row| row.content.as_ref().ok());
    let prepared: Vec<&Prepared> = valid.map(|row| &row.prepared).collect();
    let scores = model.score(prepared.iter().copied());
    let explanations = if with_explanations {
        let explain =
            |(prepared, score): (&&Prepared, &Score)| model.explain(prepared, score.severity);
        prepared.par_iter().zip(&scores).map(explain).collect()
    } else {
        Vec::new()
    };
    let mut scores = scores.into_iter();
    let mut explanations = explanations.into_iter();
    for Row { line, content } in batch {
        let json = match content {
            Ok(ValidRow { id, device, prepared }) => {
                let score = scores.next().expect("there is a score for each valid row");
                let mut prediction = Prediction::new(id, device, prepared.event, score, model.id());
                prediction.explanation = explanations.next();
                serde_json::to_string(&prediction)?
            }
            Err(error) => skipped.line_for(line, &error),
        };
        writeln!(out, "{json}")?;
    }
    Ok(())
}
