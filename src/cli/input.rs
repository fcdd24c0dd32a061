//! What the commands that read files share.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, ensure};
use encoding_rs::Encoding;

use super::choice::choice;
use crate::{
    event::{Incident, Scale, Severity, ValidationError, time::DateOrder},
    mapping::Mapping,
    model::{Decision, Model, ModelChoice},
    table::{self, ColumnMap, ObservationRow, Table, Weather},
};

/// How many skipped rows of a file are named before they are only counted.
const NAMED_ROWS: u64 = 10;

#[derive(clap::Args)]
pub struct ModelArgs {
    /// A bundle for delay from `milepost train`, or none [default: the built-in starter bundle]
    #[arg(long, env = "MILEPOST_MODEL", value_name = "DIR")]
    pub model: Option<PathBuf>,
    /// A bundle that predicts the worst injury too, or starter for the built-in one
    #[arg(long, env = "MILEPOST_INJURY_MODEL", value_name = "DIR")]
    pub injury_model: Option<PathBuf>,
    /// How predicted_severity follows from the probabilities
    #[arg(long, env = "MILEPOST_DECISION", value_parser = choice::<Decision>(), default_value = "tuned")]
    pub decision: Decision,
}

impl ModelArgs {
    pub fn choice(&self) -> ModelChoice {
        ModelChoice {
            delay: self.model.clone(),
            injury: self.injury_model.clone(),
            decision: self.decision,
        }
    }

    /// Opens one bundle: that for injury if one is named, and else that for delay if there is one.
    pub fn open(&self) -> Result<Model> {
        let choice = self.choice();
        let scale = if self.injury_model.is_none() && choice.has_delay() {
            Scale::Delay
        } else {
            Scale::Injury
        };
        Model::open(choice.folder(scale), scale, self.decision)
    }
}

/// The flags that say what a file does not always show about itself.
#[derive(clap::Args)]
#[command(next_help_heading = "Reading files")]
pub struct FileArgs {
    /// Read the file's column THEIRS as our field OURS, or not at all with THEIRS=ignore
    #[arg(long, value_name = "THEIRS=OURS")]
    map: Vec<ColumnMap>,
    /// A mapping's file, or the name of a built-in one [default: the built-in that fits, if any]
    #[arg(long, value_name = "FILE", value_parser = mapping)]
    mapping: Option<Arc<Mapping>>,
    /// What the file's severity measures [default: as its columns show]
    #[arg(long, value_parser = choice::<Scale>())]
    scale: Option<Scale>,
    /// Go on although columns that look important are not read, or most rows are rejected
    #[arg(long)]
    force: bool,
    /// The one sheet, table or member of a zip to read [default: all that are recognised]
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// How to read a date like 10/12/2019 [default: as the file's other dates prove]
    #[arg(long, value_parser = choice::<DateOrder>())]
    date_order: Option<DateOrder>,
    /// The file's code page, such as windows-1251 or shift_jis [default: UTF-8, UTF-16 or windows-1252]
    #[arg(long, value_name = "NAME", value_parser = table::encoding)]
    encoding: Option<&'static Encoding>,
}

fn mapping(name: &str) -> Result<Arc<Mapping>, String> {
    Mapping::open(name).map_err(|error| format!("{error:#}"))
}

impl FileArgs {
    /// Gives the flags as the reader's options.
    pub fn options(&self) -> table::Options {
        table::Options {
            map: self.map.clone(),
            mapping: self.mapping.clone(),
            scale: self.scale,
            force: self.force,
            table: self.table.clone(),
            date_order: self.date_order,
            encoding: self.encoding,
            ..table::Options::default()
        }
    }

    /// Opens a file of incidents.
    pub fn open(&self, path: &Path) -> Result<Table> {
        Table::open(path, &self.options())
    }

    /// Opens a file of a weather station's observations.
    pub fn observations(
        &self,
        path: &Path,
    ) -> Result<impl Iterator<Item = Result<ObservationRow>> + use<>> {
        Ok(Table::open(path, &self.options().with_weather(Weather::Only))?.observations())
    }

    /// Hands over each row that has a level on this scale, or on any. Returns how many were skipped.
    pub fn labelled(
        &self,
        path: &Path,
        scale: Option<Scale>,
        mut take: impl FnMut(LabelledRow),
    ) -> Result<u64> {
        let mut skipped = Skipped::of(path);
        let mut any = false;
        let mut of_unknown_degree = 0;
        for row in self.open(path)?.labelled(scale)? {
            let row = row?;
            match row.incident.and_then(|incident| Ok((label(&incident)?, incident))) {
                Ok((label, incident)) => {
                    any = true;
                    of_unknown_degree += u64::from(!label.is_class());
                    take(LabelledRow { incident, label: label.as_class(), month: row.month });
                }
                Err(error) => skipped.add(row.line, &error),
            }
        }
        ensure!(any, "{} has no usable row with a severity", path.display());
        if of_unknown_degree > 0 {
            tracing::warn!(
                "{}: {of_unknown_degree} injuries of unknown degree count as other injury, although some may be severe",
                path.display()
            );
        }
        Ok(skipped.finish())
    }

    /// The scale that `--scale` names.
    pub fn scale(&self) -> Option<Scale> {
        self.scale
    }
}

/// A row with its true level.
pub struct LabelledRow {
    pub incident: Incident,
    pub label: Severity,
    /// The first day of its month, if it has a year.
    pub month: Option<jiff::civil::Date>,
}

/// Gives the level that a row has, on whichever scale.
pub fn label(incident: &Incident) -> Result<Severity, ValidationError> {
    incident.severity.or(incident.injury).ok_or_else(|| {
        let note = incident.notes.iter().find(|note| note.field == "severity");
        note.cloned().unwrap_or_else(|| ValidationError::new("severity", "is missing"))
    })
}

/// The flag that reads an imported data set in place of a file.
#[derive(clap::Args)]
pub struct DatasetArg {
    /// Read this data set of --data-dir
    #[arg(long, value_name = "NAME")]
    dataset: Option<String>,
}

impl DatasetArg {
    /// Lists the files that hold the data set's accidents. There are none without the flag.
    pub fn files(&self, data_dir: &Path) -> Result<Vec<PathBuf>> {
        let Some(name) = &self.dataset else { return Ok(Vec::new()) };
        cfg_select! {
            feature = "history" => {
                let history = crate::history::History::new(data_dir);
                let name = name.parse().map_err(anyhow::Error::msg)?;
                match history.dataset(Some(&name))? {
                    Some(dataset) if dataset.is_live() => anyhow::bail!("a node's own incidents are read with --live"),
                    Some(dataset) => Ok(dataset.accident_files()),
                    None => anyhow::bail!(history.no_such(&name)?),
                }
            }
            _ => anyhow::bail!("this build has no history, so {} has no data set {name}", data_dir.display()),
        }
    }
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
