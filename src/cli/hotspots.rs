//! `milepost hotspots`: lists hotspots, or measures their ranking.

use std::{
    io::{self, BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};

use super::{
    choice::choice,
    input::{FileArgs, LabelledRow, ModelArgs},
    records::RecordSourceArgs,
    report::{self, SelectionArgs},
    roads,
    vehicles::HotspotPercent,
};
use crate::{
    history::{History, Points, Selection},
    hotspot::{
        self, Accidents, Hotspots, Point,
        by_road::{self, RoadHotspots, RoadUsers},
        evaluation::{TestAccident, evaluate},
    },
};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Csv,
    Geojson,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Unit {
    /// Hexagons about 400 m across
    Cell,
    /// Stretches and junctions of the imported roads: a high-injury network
    Road,
}

#[derive(clap::Args)]
pub struct Args {
    /// What to rank
    #[arg(long, value_enum, default_value = "cell")]
    by: Unit,
    /// With --by road: whose accidents count [default: all]
    #[arg(long, value_parser = choice::<RoadUsers>())]
    road_users: Option<RoadUsers>,
    /// With --by road: the part of the road length to list [default: 5]
    #[arg(long, value_name = "PERCENT", value_parser = hotspot::parse_percent)]
    road_percent: Option<f64>,
    /// [default: as --out ends, or else csv]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// The same as --format geojson; with --evaluate, print the figures as JSON
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Only the worst so many; with --by road, so many of each kind
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Measure the ranking: which share of this file's accidents is in the top cells or on the top roads
    #[arg(long, value_name = "FILE", conflicts_with_all = ["format", "out", "limit"])]
    evaluate: Option<PathBuf>,
    /// Measure the ranking on the data set's own accidents after --end-date
    #[arg(long, requires = "end_date", conflicts_with_all = ["evaluate", "format", "out", "limit"])]
    evaluate_later: bool,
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
    ensure!(
        args.by == Unit::Road || (args.road_users.is_none() && args.road_percent.is_none()),
        "--road-users and --road-percent need --by road"
    );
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
        return answer(args, &args.model.open()?.priors.places, None);
    }
    let dataset = report::dataset(&args.node, &selection)?;
    let live = dataset.is_live().then(|| args.node.open()).transpose()?;
    let known = Points::new(dataset, live.as_deref(), &selection)?;
    let mut later = None;
    if let Some(end_date) = selection.end_date.as_ref().filter(|_| args.evaluate_later) {
        let start_date = Some(end_date.parse::<jiff::civil::Date>()?.tomorrow()?.to_string());
        let selection = Selection { start_date, end_date: None, ..selection.clone() };
        let mut unseen = Vec::new();
        Points::new(report::dataset(&args.node, &selection)?, live.as_deref(), &selection)?
            .each(true, &mut |point| unseen.extend(TestAccident::of(&point)))?;
        ensure!(!unseen.is_empty(), "no accident after {end_date} has a position and a severity");
        later = Some(unseen);
    }
    answer(args, &known, later)
}

/// Lists the hotspots of `accidents`, or measures their ranking on `unseen` ones or on a file.
fn answer(
    args: &Args,
    accidents: &dyn Accidents,
    mut unseen: Option<Vec<TestAccident>>,
) -> Result<()> {
    if let Some(path) = &args.evaluate {
        let unseen = unseen.insert(Vec::new());
        args.input.labelled(path, None, |LabelledRow { incident, label: severity, .. }| {
            let has_foot_or_bicycle = incident.involved.pedestrian.max(incident.involved.bicycle);
            let point = Point::new(incident.position, Some(severity));
            unseen.extend(TestAccident::of(&Point {
                street: incident.street.as_deref(),
                has_foot_or_bicycle,
                ..point
            }));
        })?;
    }
    match (args.by, unseen) {
        (Unit::Cell, Some(unseen)) => print_evaluation(args, accidents, &unseen),
        (Unit::Cell, None) => write_cells(args, accidents),
        (Unit::Road, Some(unseen)) => print_road_evaluation(args, accidents, &unseen),
        (Unit::Road, None) => write_roads(args, accidents),
    }
}

fn percentage(share: Option<f64>) -> String {
    share.map_or("-".to_owned(), |share| format!("{:.1} %", share * 100.0))
}

fn print_road_evaluation(
    args: &Args,
    accidents: &dyn Accidents,
    unseen: &[TestAccident],
) -> Result<()> {
    let network = roads::open(&args.node.folder.data_dir)?;
    let percent = args.road_percent.unwrap_or(by_road::USUAL_PERCENT);
    let result = by_road::evaluation::evaluate(
        &network,
        accidents,
        unseen,
        args.road_users.unwrap_or_default(),
        percent,
    )?;
    let mut out = io::stdout();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&result)?)?);
    }
    writeln!(
        out,
        "The top {percent} % of {} km of road, on {} other accidents, {} of the two worst levels.",
        result.road_kilometres, result.accidents, result.severe
    )?;
    writeln!(out, "{} more are on no public road of the area.\n", result.not_on_roads)?;
    writeln!(out, "ranking                        km  accidents on it  of the two worst levels")?;
    for capture in result.rankings {
        let [all, severe] = [capture.share_of_accidents, capture.share_of_severe].map(percentage);
        writeln!(
            out,
            "{:24}  {:7.1}  {all:>15}  {severe:>23}",
            capture.ranking, capture.kilometres
        )?;
    }
    Ok(())
}

fn print_evaluation(args: &Args, accidents: &dyn Accidents, unseen: &[TestAccident]) -> Result<()> {
    let captures = evaluate(accidents, unseen)?;
    let mut out = io::stdout();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&captures)?)?);
    }
    writeln!(out, "ranking          top    cells  accidents inside  of the two worst levels")?;
    for capture in captures {
        let severe = percentage(capture.share_of_severe);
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

fn write_cells(args: &Args, accidents: &dyn Accidents) -> Result<()> {
    let hotspots = Hotspots::find(accidents, args.percent.hotspot_percent)?;
    if hotspots.list.is_empty() {
        tracing::warn!("these accidents are too few or too scattered to make a hotspot");
    }
    let limit = args.limit.unwrap_or(usize::MAX);
    write(args, || hotspots.geojson(limit), |out| hotspots.write_csv(limit, out))
}

fn write_roads(args: &Args, accidents: &dyn Accidents) -> Result<()> {
    let network = roads::open(&args.node.folder.data_dir)?;
    let percent = args.road_percent.unwrap_or(by_road::USUAL_PERCENT);
    let hotspots =
        RoadHotspots::find(&network, accidents, args.road_users.unwrap_or_default(), percent)?;
    let coverage = hotspots.coverage;
    tracing::info!(
        "{} accidents are on the {} km of public road around them; {} are on no such road, and {} are outside the imported roads",
        coverage.on_roads,
        coverage.road_kilometres,
        coverage.off_roads,
        coverage.outside
    );
    if coverage.unknown_road_users > 0 {
        tracing::warn!(
            "{} accidents do not say who was in them, and are left out",
            coverage.unknown_road_users
        );
    }
    if hotspots.is_empty() {
        tracing::warn!("too few of these accidents are on the imported roads to make a hotspot");
    }
    let limit = args.limit.unwrap_or(usize::MAX);
    write(args, || hotspots.geojson(limit), |out| hotspots.write_csv(limit, out))
}

/// Writes GeoJSON or CSV, as the flags ask.
fn write<G: serde::Serialize>(
    args: &Args,
    geojson: impl FnOnce() -> G,
    write_csv: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let ends_in_json =
        args.out.as_ref().is_some_and(|path| path.to_string_lossy().ends_with("json"));
    let mut out: BufWriter<Box<dyn Write>> = BufWriter::new(match &args.out {
        Some(path) => Box::new(
            std::fs::File::create(path)
                .with_context(|| format!("cannot write {}", path.display()))?,
        ),
        None => Box::new(io::stdout()),
    });
    match args.format.map_or(args.json || ends_in_json, |format| format == Format::Geojson) {
        true => writeln!(out, "{}", serde_json::to_string(&geojson())?)?,
        false => write_csv(&mut out)?,
    }
    Ok(out.flush()?)
}
