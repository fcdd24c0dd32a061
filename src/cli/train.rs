use std::{collections::HashMap, io::Write, path::PathBuf};

use anyhow::Result;

use super::{evaluate::figures, input::FileArgs};
use crate::{
    event::{Incident, Position},
    model::train::{Options, train},
};

/// About 10 m. Tools that convert a file round its positions differently.
const SAME_PLACE_DEGREES: f64 = 1e-4;

#[derive(clap::Args)]
pub struct Args {
    /// CSV or JSON, plain or gzipped, with a severity column
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The folder to write the bundle to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    input: FileArgs,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let (mut rows, mut seen) = (Vec::new(), Seen::default());
    let (mut duplicates, mut skipped) = (0, 0);
    for path in &args.files {
        tracing::info!("Reading {}", path.display());
        skipped +=
            args.input.labelled(path, |incident, severity| match seen.is_new(&incident) {
                true => rows.push((incident, severity)),
                false => duplicates += 1,
            })?;
    }
    drop(seen);
    let report = train(rows, &args.options, &args.out)?;

    let mut out = std::io::stdout();
    if args.json {
        let mut json = serde_json::to_value(&report)?;
        json["duplicates"] = duplicates.into();
        json["skipped"] = skipped.into();
        return Ok(writeln!(out, "{json:#}")?);
    }
    writeln!(out, "Wrote {} to {}", report.model, args.out.display())?;
    writeln!(
        out,
        "{} rows ({duplicates} duplicates dropped, {skipped} skipped), {} trees\n",
        report.rows, report.trees
    )?;
    Ok(figures(&mut out, &[("calibration rows", &report.held_out)])?)
}

/// Releases of US Accidents reuse ids, so a duplicate has the same id and the same place.
#[derive(Default)]
struct Seen(HashMap<String, Vec<Position>>);

impl Seen {
    fn is_new(&mut self, incident: &Incident) -> bool {
        let Some(id) = &incident.id else { return true };
        let here = incident.position;
        let places = self.0.entry(id.clone()).or_default();
        let is_new = !places.iter().any(|there| {
            (there.latitude() - here.latitude())
                .abs()
                .max((there.longitude() - here.longitude()).abs())
                < SAME_PLACE_DEGREES
        });
        if is_new {
            places.push(here);
        }
        is_new
    }
}
