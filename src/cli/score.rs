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
    event::{Name, Prediction, Score},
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

pub fn run(args: &Args) -> Result<()> {
    let model = args.model.open()?;
    let mut table = args.input.open(&args.file)?;
    let (now, default_device) = (Timestamp::now(), Name::lossy("file"));
    let mut out = BufWriter::new(io::stdout().lock());
    let (mut skipped, mut rows) = (Skipped::of(&args.file), 0);
    loop {
        let mut batch = Vec::new();
        for row in table.by_ref().take(BATCH_ROWS) {
            let row = row?;
            rows += 1;
            let event = row.incident.map(|mut incident| {
                let id = incident.id.take().unwrap_or_else(|| format!("row-{rows}"));
                (id, incident.device.take(), model.prepare(enrich(incident, now)))
            });
            batch.push((row.line, event));
        }
        if batch.is_empty() {
            break;
        }
        let prepared =
            Vec::from_iter(batch.iter().filter_map(|(_, event)| Some(&event.as_ref().ok()?.2)));
        let scores = model.score(prepared.iter().copied());
        let explain = |(prepared, score): (&&_, &Score)| model.explain(prepared, score.severity);
        let explanations =
            args.explain.then(|| prepared.par_iter().zip(&scores).map(explain).collect::<Vec<_>>());
        let (mut scores, mut explanations) =
            (scores.into_iter(), explanations.into_iter().flatten());
        for (line, event) in &batch {
            let json = match event {
                Ok((id, device, prepared)) => {
                    let score = scores.next().expect("there is a score for each event");
                    let device = device.as_ref().unwrap_or(&default_device);
                    let mut prediction =
                        Prediction::new(id, device, &prepared.event, score, model.id());
                    prediction.explanation = explanations.next();
                    serde_json::to_string(&prediction)?
                }
                Err(error) => skipped.line_for(*line, error),
            };
            writeln!(out, "{json}")?;
        }
    }
    out.flush()?;
    ensure!(skipped.finish() < rows, "{} has no row that can be scored", args.file.display());
    Ok(())
}
