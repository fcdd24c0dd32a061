//! `milepost mapping`: drafts, shows and tries mappings.

mod payloads;

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::{
    atomic_file,
    event::{ValidationError, payload::MAX_BYTES},
    mapping::{Mapping, built_in, payload::form_as_json},
    pipeline::InputKind,
    table::{self, Reader, RowUse, Weather, suggest},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a commented first draft of a mapping, from a file's header and values
    Suggest {
        /// A table, or a sample of a device's payloads
        file: PathBuf,
        /// The new file to write [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// The sheet, table or member of a zip [default: the first]
        #[arg(long, value_name = "NAME")]
        table: Option<String>,
        /// The file's code page
        #[arg(long, value_name = "NAME", value_parser = table::encoding)]
        encoding: Option<&'static Encoding>,
    },
    /// Show what payloads or rows become, and which of their fields are not read
    Try(TryArgs),
    /// Print a built-in mapping, or list them all
    Show { name: Option<String> },
}

#[derive(clap::Args)]
pub struct TryArgs {
    /// Payloads as JSON, one after the other, or a table. /dev/stdin reads payloads from a pipe
    file: PathBuf,
    /// A mapping's file, or the name of a built-in one [default: by the shape]
    #[arg(long, value_name = "FILE")]
    mapping: Option<String>,
    #[arg(long, value_parser = kind, help = format!("Read payloads as {} [default: the kind that reads the most]", InputKind::choices()))]
    kind: Option<InputKind>,
    /// How many payloads or rows to show
    #[arg(long, value_name = "N", default_value_t = 10)]
    limit: usize,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

fn kind(word: &str) -> Result<InputKind, String> {
    InputKind::from_word(word).ok_or_else(|| format!("use {}", InputKind::choices()))
}

/// What one payload or row has become.
#[derive(Default, Serialize)]
struct Trial {
    kind: &'static str,
    /// Our fields. It is a list for a payload with several events.
    #[serde(skip_serializing_if = "Option::is_none")]
    event: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rejected: Option<String>,
    notes: Vec<String>,
    not_read: Vec<String>,
}

pub fn run(command: &Command) -> Result<()> {
    let text = match command {
        Command::Suggest { file, out, table, encoding } => {
            let options =
                table::Options { table: table.clone(), encoding: *encoding, ..Default::default() };
            let draft = suggest::suggest(file, &options)
                .with_context(|| format!("cannot read {}", file.display()))?;
            if let Some(out) = out {
                ensure!(!out.exists(), "{} exists already", out.display());
                return atomic_file::write_bytes(out, draft.as_bytes());
            }
            draft
        }
        Command::Show { name: None } => list(),
        Command::Show { name: Some(name) } => {
            let known = || format!("{name} is not one of {}", built_in::names().join(", "));
            built_in::named(name).with_context(known)?.text.clone()
        }
        Command::Try(args) => return try_file(args),
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn list() -> String {
    let line = |mapping: &std::sync::Arc<Mapping>| {
        let summary = mapping.text.lines().next().unwrap_or_default().trim_start_matches("# ");
        format!(
            "{:14}{}\n",
            mapping.name,
            summary.split(". ").next().unwrap_or_default().trim_end_matches('.')
        )
    };
    let stations =
        built_in::STATIONS.map(|name| format!("{name:14}A weather station, read without rules\n"));
    built_in::all().map(line).chain(stations).collect()
}

fn try_file(args: &TryArgs) -> Result<()> {
    let trials = match payloads_in(&args.file)? {
        Some(bytes) => payloads::try_all(bytes.into(), args)?,
        None => try_rows(args)?,
    };
    let mut out = io::stdout().lock();
    for (number, trial) in (1..).zip(&trials) {
        if args.json {
            writeln!(out, "{}", serde_json::to_string(trial)?)?;
            continue;
        }
        match (&trial.event, &trial.rejected) {
            (Some(event), _) => writeln!(out, "{number}. {}: {event}", trial.kind)?,
            (None, reason) => {
                writeln!(
                    out,
                    "{number}. rejected as {}: {}",
                    trial.kind,
                    reason.as_deref().unwrap_or_default()
                )?;
            }
        }
        trial.notes.iter().try_for_each(|note| writeln!(out, "   note: {note}"))?;
        if !trial.not_read.is_empty() {
            writeln!(out, "   not read: {}", trial.not_read.join(", "))?;
        }
    }
    ensure!(
        trials.iter().any(|trial| trial.event.is_some()),
        "nothing in {} can be read",
        args.file.display()
    );
    Ok(())
}

/// Gives the start of a file of payloads. `None` for a table.
fn payloads_in(path: &Path) -> Result<Option<Vec<u8>>> {
    if path.is_dir() {
        return Ok(None);
    }
    let mut start = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(MAX_BYTES as u64).read_to_end(&mut start));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    let text = encoding_rs::UTF_8.decode(&start).0;
    let first_line = text.lines().next().unwrap_or_default();
    let is_form = first_line.contains('&') && form_as_json(first_line.as_bytes()).is_some();
    let is_esri = text.contains("\"features\"") && text.contains("\"attributes\"");
    let is_json = text.trim_start().starts_with(['{', '[']) && !is_esri;
    Ok((is_json || is_form).then(|| text.into_owned().into_bytes()))
}

fn try_rows(args: &TryArgs) -> Result<Vec<Trial>> {
    let options = table::Options {
        mapping: args.mapping.as_deref().map(Mapping::open).transpose()?,
        force: true,
        weather: Weather::Allowed,
        ..Default::default()
    };
    let mut reader =
        Reader::open(&args.file, &options.for_history(true, std::slice::from_ref(&args.file)))?;
    let mut trials = Vec::new();
    while let Some(line) = reader.next()?.filter(|_| trials.len() < args.limit) {
        if line.usage != RowUse::Read {
            continue;
        }
        let columns = line.header.names.iter().zip(&line.header.columns);
        let unread = columns.filter(|(_, column)| column.is_none()).map(|(name, _)| name.clone());
        // Every row has the same columns.
        let not_read = unread.filter(|_| trials.is_empty()).collect();
        let mut trial = Trial { kind: "row", not_read, ..Trial::default() };
        match line.record {
            Ok(record) => {
                trial.notes = reasons(&record.notes);
                let values = record.named_values().map(|(name, text)| (name, Value::from(text)));
                trial.event = Some(values.collect::<Map<_, _>>().into());
            }
            Err(error) => trial.rejected = Some(error.reason),
        }
        trials.push(trial);
    }
    Ok(trials)
}

fn reasons(notes: &[ValidationError]) -> Vec<String> {
    notes.iter().map(|note| note.reason.clone()).collect()
}
