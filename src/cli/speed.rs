//! `milepost speed`: times decoding, enrichment and scoring.

use std::{
    collections::BTreeMap,
    hint::black_box,
    io::Write,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use bytes::Bytes;
use jiff::Timestamp;
use serde_json::json;

use super::input::{FileArgs, ModelArgs};
use crate::{enrich::enrich, event::payload::RawEvent, model::vector::Instructions};

const MOST_ROWS: usize = 4096;
const BATCH_ROWS: usize = 256;
const TIME: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Args {
    /// Incidents; the first 4,096 are used
    file: PathBuf,
    /// Print the microseconds as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    input: FileArgs,
}

pub fn run(args: &Args) -> Result<()> {
    let model = args.model.open()?;
    let now = Timestamp::now();
    let mut messages = Vec::new();
    for row in args.input.open(&args.file)?.take(MOST_ROWS) {
        if let Ok(incident) = row?.incident {
            messages.push(RawEvent::new(Bytes::from(serde_json::to_vec(&incident)?)));
        }
    }
    ensure!(!messages.is_empty(), "{} has no row that can be scored", args.file.display());
    let prepare = |message: &RawEvent| Some(model.prepare(enrich(message.decode(now).ok()?, now)));
    let rows = messages.len();

    let one_event = microseconds(rows, || {
        for message in &messages {
            black_box(model.score(&prepare(message)));
        }
    });
    let in_batches = microseconds(rows, || {
        for batch in messages.chunks(BATCH_ROWS) {
            black_box(model.score(&Vec::from_iter(batch.iter().filter_map(prepare))));
        }
    });
    let prepared: Vec<_> = messages.iter().filter_map(prepare).collect();
    let mut trees = BTreeMap::new();
    if let Some(margins) = model.trees_alone(&prepared) {
        trees.extend(
            Instructions::available()
                .map(|set| (set.name(), microseconds(rows, || drop(black_box(margins(set)))))),
        );
    }

    let mut out = std::io::stdout();
    if args.json {
        let report = json!({"model": model.id(), "rows": rows, "one_event": one_event, "in_batches": in_batches, "trees": trees, "instructions": Instructions::best().name()});
        return Ok(writeln!(out, "{report:#}")?);
    }
    writeln!(out, "{} on {rows} rows, in µs a row", model.id())?;
    writeln!(out, "{one_event:7.2}  decode, enrich and score, one at a time")?;
    writeln!(out, "{in_batches:7.2}  the same in batches of {BATCH_ROWS}")?;
    for (set, time) in trees {
        writeln!(out, "{time:7.2}  the trees alone in batches, {set}")?;
    }
    Ok(())
}

/// Measures the median microseconds for each row, over as many passes as fit in the time.
fn microseconds(rows: usize, mut pass: impl FnMut()) -> f64 {
    let began = Instant::now();
    let mut times = Vec::new();
    while times.len() < 5 || began.elapsed() < TIME {
        let started = Instant::now();
        pass();
        times.push(started.elapsed());
    }
    times.sort();
    times[times.len() / 2].as_secs_f64() * 1e6 / rows as f64
}
