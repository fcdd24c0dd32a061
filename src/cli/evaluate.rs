//! `milepost evaluate`: measures a bundle on labelled incidents.

mod learn;

use std::{
    io::{self, Write},
    path::PathBuf,
    sync::Arc,
};

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::{
    input::{DatasetArg, FileArgs, LabelledRow, ModelArgs},
    store::Folder,
};
use crate::{
    enrich::enrich,
    event::{Name, Origin, Scale},
    model::{
        ModelPair,
        evaluation::{self, Evaluation},
    },
};
use learn::{LearnArgs, Player};

#[derive(clap::Args)]
pub struct Args {
    /// CSV, JSON, Parquet, xlsx or SQLite, with a severity column
    #[arg(required_unless_present = "dataset")]
    file: Option<PathBuf>,
    #[command(flatten)]
    dataset: DatasetArg,
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    input: FileArgs,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    learning: LearnArgs,
}

#[derive(Serialize)]
struct Report<'a> {
    model: &'a str,
    rows: usize,
    skipped: u64,
    #[serde(flatten)]
    figures: Evaluation,
    baseline: Evaluation,
    /// With `--learn`: the bundle alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    plain: Option<Evaluation>,
}

pub fn run(args: &Args) -> Result<()> {
    let pair = ModelPair::new(Some(args.model.open()?), None).expect("it has a model");
    let pair = Arc::new(ModelPair { keeps_plain: args.learning.learn, ..pair });
    let model = &pair.main.model;
    let now = Timestamp::now();
    let mut plain = Vec::new();
    let mut to_play = Vec::new();
    let mut skipped = 0;
    for path in args.file.iter().chain(&args.dataset.files(&args.folder.data_dir)?) {
        skipped += args.input.labelled(
            path,
            Some(model.scale()),
            |LabelledRow { mut incident, label, month }| {
                let id = incident.take_id();
                let device = incident.device.take().unwrap_or_else(|| Name::lossy("file"));
                let event = enrich(incident, now);
                if !args.learning.learn {
                    return plain.push((label, model.score([&model.prepare(event)])[0]));
                }
                let start_of_month =
                    month.and_then(|day| day.in_tz("UTC").ok()).map(|day| day.timestamp());
                let at =
                    event.instant.filter(|_| event.origin.time == Origin::Event).or(start_of_month);
                to_play.push((at, id, device, event, label));
            },
        )?;
    }
    // Rows without a date keep their order, and so do those of one month.
    if to_play.iter().all(|(at, ..)| at.is_some()) {
        to_play.sort_by_key(|(at, ..)| *at);
    }
    let mut player = Player::new(&args.learning, model);
    let mut adapted = Vec::new();
    for (_, id, device, event, label) in to_play {
        let prepared = pair.prepare(event);
        let scores = pair.score(&[&prepared]).remove(0);
        plain.push((label, scores.main()));
        adapted.push((label, player.play(prepared.into_prediction(id, device, scores), label)));
    }
    let rows = if args.learning.learn { &adapted } else { &plain };
    let baseline = evaluation::baseline(model.scale(), model.priors.places.shares());
    let report = Report {
        model: model.id(),
        rows: rows.len(),
        skipped,
        figures: Evaluation::of(model.scale(), rows),
        baseline: Evaluation::of_constant(rows, baseline),
        plain: args.learning.learn.then(|| Evaluation::of(model.scale(), &plain)),
    };

    let mut out = io::stdout();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?);
    }
    writeln!(out, "{} on {} rows ({skipped} skipped)\n", report.model, report.rows)?;
    let always = if model.scale() == Scale::Delay {
        format!("always class {}", baseline.severity)
    } else {
        "class shares".to_owned()
    };
    let mut table =
        vec![(if args.learning.learn { "learning" } else { "model" }.to_owned(), &report.figures)];
    table.extend(report.plain.iter().map(|plain| ("the bundle alone".to_owned(), plain)));
    table.push((always, &report.baseline));
    figures(&mut out, &table)?;
    if let Some(severe) = &report.figures.fatal_or_severe {
        let [auc, precision] = [severe.auc, severe.average_precision].map(optional);
        writeln!(
            out,
            "\nfatal or severe: {} rows, AUC {auc}, average precision {precision}, {:.1} % in the top tenth, calibration error {:.4}",
            severe.rows,
            severe.share_in_top_tenth * 100.0,
            severe.calibration_error
        )?;
    }
    Ok(classes(&mut out, &report.figures)?)
}

/// Prints a table with the main figures of each named evaluation.
pub fn figures(out: &mut impl Write, rows: &[(String, &Evaluation)]) -> io::Result<()> {
    writeln!(out, "{:16}  accuracy  macro-F1  log loss  macro AUC", "")?;
    for (name, Evaluation { accuracy, macro_f1, log_loss, macro_auc, .. }) in rows {
        writeln!(
            out,
            "{name:16}  {accuracy:8.4}  {macro_f1:8.4}  {log_loss:8.4}  {:>9}",
            optional(*macro_auc)
        )?;
    }
    Ok(())
}

fn classes(out: &mut impl Write, figures: &Evaluation) -> io::Result<()> {
    let width = figures.classes.iter().map(|class| class.severity.label().len()).max().unwrap_or(0);
    writeln!(
        out,
        "\n{:width$}        rows  precision  recall      F1     AUC  calibration error",
        "severity"
    )?;
    for class in &figures.classes {
        write!(
            out,
            "{} {:width$}  {:8}",
            class.severity.index() + 1,
            class.severity.label(),
            class.rows
        )?;
        write!(out, "  {:9.4}  {:6.4}  {:6.4}", class.precision, class.recall, class.f1)?;
        writeln!(out, "  {:>6}  {:17.4}", optional(class.auc), class.calibration_error)?;
    }
    writeln!(out, "\nconfusion matrix: true severity down, predicted across")?;
    write!(out, " ")?;
    for class in &figures.classes {
        write!(out, "{:>9}", class.severity.index() + 1)?;
    }
    writeln!(out)?;
    for (class, counts) in figures.classes.iter().zip(&figures.confusion_matrix.0) {
        writeln!(
            out,
            "{}{}",
            class.severity.index() + 1,
            String::from_iter(counts.iter().map(|count| format!("{count:9}")))
        )?;
    }
    Ok(())
}

fn optional(figure: Option<f64>) -> String {
    figure.map_or("-".to_owned(), |figure| format!("{figure:.4}"))
}
