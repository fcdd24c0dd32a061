//! What the commands that read files share.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::{
    event::{Incident, Observation, Severity, ValidationError},
    model::{Decision, Model},
    table::{self, Table, Weather},
};

/// How many skipped rows of a file are named before they are only counted.
const NAMED_ROWS: u64 = 10;

#[derive(clap::Args)]
pub struct ModelArgs {
    /// A bundle from `milepost train` [default: the built-in starter bundle]
    #[arg(long, env = "MILEPOST_MODEL", value_name = "DIR")]
    pub model: Option<PathBuf>,
    /// How predicted_severity follows from the probabilities
    #[arg(long, env = "MILEPOST_DECISION", value_enum, default_value_t)]
    pub decision: Decision,
}

impl ModelArgs {
    pub fn open(&self) -> Result<Model> {
        Model::open(self.model.as_deref(), self.decision)
    }
}

#[derive(clap::Args)]
pub struct FileArgs {
    #[command(flatten)]
    pub options: table::Options,
}

impl FileArgs {
    pub fn open(&self, path: &Path) -> Result<Table> {
        Table::open(path, &self.options)
    }

    pub fn observations(
        &self,
        path: &Path,
    ) -> Result<impl Iterator<Item = Result<(u64, Result<Observation, ValidationError>)>> + use<>>
    {
        Ok(Table::open(path, &self.options.with_weather(Weather::Only))?.observations())
    }

    /// Hands over each row that has a severity, and returns how many rows were skipped.
    pub fn labelled(&self, path: &Path, mut take: impl FnMut(Incident, Severity)) -> Result<u64> {
        let mut skipped = Skipped::of(path);
        let mut any = false;
        for row in self.open(path)?.labelled()? {
            let row = row?;
            match row.incident.and_then(|incident| Ok((label(&incident)?, incident))) {
                Ok((severity, incident)) => {
                    any = true;
                    take(incident, severity);
                }
                Err(error) => skipped.add(row.line, &error),
            }
        }
        ensure!(any, "{} has no usable row with a severity", path.display());
        Ok(skipped.finish())
    }
}

pub fn label(incident: &Incident) -> Result<Severity, ValidationError> {
    incident.severity.ok_or_else(|| {
        let note = incident.notes.iter().find(|note| note.field == "severity");
        note.cloned().unwrap_or_else(|| ValidationError::new("severity", "is missing"))
    })
}

/// Reports the rows of one file that could not be used.
pub struct Skipped<'a> {
    path: &'a Path,
    count: u64,
}

impl<'a> Skipped<'a> {
    pub fn of(path: &'a Path) -> Self {
        Self { path, count: 0 }
    }

    pub fn add(&mut self, line: u64, error: &ValidationError) {
        self.count += 1;
        if self.count <= NAMED_ROWS {
            tracing::warn!("{}, line {line}: {error}", self.path.display());
        }
    }

    /// Also gives a line to write in the row's place, so that an output lines up with its input.
    pub fn line_for(&mut self, line: u64, error: &ValidationError) -> String {
        self.add(line, error);
        serde_json::json!({"line": line, "field": error.field, "error": error.reason}).to_string()
    }

    pub fn finish(self) -> u64 {
        if self.count > NAMED_ROWS {
            tracing::warn!("{}: {} rows in all could not be used", self.path.display(), self.count);
        }
        self.count
    }
}
