//! `milepost evaluate`: measures a bundle on labelled incidents.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::input::{FileArgs, ModelArgs};
use crate::{
    enrich::enrich,
    model::evaluation::{self, Evaluation},
};

#[derive(clap::Args)]
pub struct Args {
    /// CSV, JSON, Parquet, xlsx or SQLite, with a severity column
    file: PathBuf,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    input: FileArgs,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    model: &'a str,
    rows: usize,
    skipped: u64,
    #[serde(flatten)]
    figures: Evaluation,
    baseline: Evaluation,
}

pub fn run(args: &Args) -> Result<()> {
    let model = args.model.open()?;
    let now = Timestamp::now();
    let mut rows = Vec::new();
    let skipped = args.input.labelled(&args.file, |incident, truth| {
        rows.push((truth, model.score([&model.prepare(enrich(incident, now))])[0]));
    })?;
    let baseline = evaluation::baseline(model.scale(), model.priors.places.shares());
    let report = Report {
        model: model.id(),
        rows: rows.len(),
        skipped,
        figures: Evaluation::of(model.scale(), &rows),
        baseline: Evaluation::of_constant(&rows, baseline),
    };

    let mut out = io::stdout();
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?);
    }
    writeln!(out, "{} on {} rows ({skipped} skipped)\n", report.model, report.rows)?;
    let always = format!("always class {}", baseline.severity);
    figures(&mut out, &[("model".to_owned(), &report.figures), (always, &report.baseline)])?;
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
    writeln!(out, "\nseverity        rows  precision  recall      F1     AUC  calibration error")?;
    for class in &figures.classes {
        write!(out, "{} {:8}  {:8}", class.severity, class.severity.label(), class.rows)?;
        write!(out, "  {:9.4}  {:6.4}  {:6.4}", class.precision, class.recall, class.f1)?;
        writeln!(out, "  {:>6}  {:17.4}", optional(class.auc), class.calibration_error)?;
    }
    writeln!(out, "\nconfusion matrix: true severity down, predicted across")?;
    write!(out, " ")?;
    for class in &figures.classes {
        write!(out, "{:>9}", class.severity)?;
    }
    writeln!(out)?;
    for (class, counts) in figures.classes.iter().zip(&figures.confusion_matrix.0) {
        writeln!(
            out,
            "{}{}",
            class.severity,
            String::from_iter(counts.iter().map(|count| format!("{count:9}")))
        )?;
    }
    Ok(())
}

fn optional(figure: Option<f64>) -> String {
    figure.map_or("-".to_owned(), |figure| format!("{figure:.4}"))
}
