//! `milepost hotspots`: lists hotspots, or measures their ranking.

use std::{
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};

use super::{
    input::{FileArgs, ModelArgs},
    records::RecordSourceArgs,
    report::{self, SelectionArgs},
    vehicles::HotspotPercent,
};
use crate::{
    history::{History, Points},
    hotspot::{
        Accidents, Hotspots,
        evaluation::{TestAccident, evaluate},
    },
};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Csv,
    Geojson,
}

#[derive(clap::Args)]
pub struct Args {
    /// [default: as --out ends, or else csv]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// The same as --format geojson; with --evaluate, print the figures as JSON
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Only the worst so many
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Measure the ranking: which share of this file's accidents is in the top 1 % and 5 % of cells
    #[arg(long, value_name = "FILE", conflicts_with_all = ["format", "out", "limit"])]
    evaluate: Option<PathBuf>,
    #[command(flatten)]
    percent: HotspotPercent,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    node: RecordSourceArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    input: FileArgs,
}

pub fn run(args: &Args) -> Result<()> {
    let selection = args.selection.selection();
    if selection.dataset.is_none() && History::new(&args.node.folder.data_dir).names()?.is_empty() {
        ensure!(
            !selection.has_filters(),
            "filters need history: add some with `milepost import FILE`"
        );
        tracing::info!(
            "there is no history in {}, so these are from the bundle's places",
            args.node.folder.data_dir.display()
        );
        return answer(args, &args.model.open()?.priors.places);
    }
    let dataset = report::dataset(&args.node, &selection)?;
    let live = dataset.is_live().then(|| args.node.open()).transpose()?;
    answer(args, &Points::new(&dataset, live.as_deref(), &selection)?)
}

fn answer(args: &Args, accidents: &dyn Accidents) -> Result<()> {
    match &args.evaluate {
        Some(path) => print_evaluation(args, accidents, path),
        None => write_hotspots(args, accidents),
    }
}

/// Measures the ranking of `accidents` against the accidents in another file.
fn print_evaluation(args: &Args, accidents: &dyn Accidents, path: &Path) -> Result<()> {
    let mut unseen = Vec::new();
    args.input.labelled(path, |incident, severity| {
        unseen.push(TestAccident { position: incident.position, severity })
    })?;
    let captures = evaluate(accidents, &unseen)?;
    let mut out = io::stdout();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&captures)?)?);
    }
    writeln!(out, "ranking          top    cells  accidents inside  severity 3 and 4 inside")?;
    for capture in captures {
        let severe = capture
            .share_of_severe
            .map_or("-".to_owned(), |share| format!("{:.1} %", share * 100.0));
        writeln!(
            out,
            "{:15}  {} %  {:7}  {:14.1} %  {severe:>23}",
            capture.ranking,
            capture.percent,
            capture.cells,
            capture.share_of_accidents * 100.0
        )?;
    }
    Ok(())
}

fn write_hotspots(args: &Args, accidents: &dyn Accidents) -> Result<()> {
    let hotspots = Hotspots::find(accidents, args.percent.hotspot_percent)?;
    if hotspots.list.is_empty() {
        tracing::warn!("these accidents are too few or too scattered to make a hotspot");
    }
    let limit = args.limit.unwrap_or(usize::MAX);
    let ends_in_json =
        args.out.as_ref().is_some_and(|path| path.to_string_lossy().ends_with("json"));
    let mut out: BufWriter<Box<dyn Write>> = BufWriter::new(match &args.out {
        Some(path) => Box::new(
            std::fs::File::create(path)
                .map_err(|error| anyhow::anyhow!("cannot write {}: {error}", path.display()))?,
        ),
        None => Box::new(io::stdout()),
    });
    match args.format.map_or(args.json || ends_in_json, |format| format == Format::Geojson) {
        true => writeln!(out, "{}", serde_json::to_string(&hotspots.geojson(limit))?)?,
        false => hotspots.write_csv(limit, &mut out)?,
    }
    Ok(out.flush()?)
}
