//! Reads users' files. `format` turns any file into tables of text cells, `header` says what each
//! column is, `survey` checks that against the first rows, and `row_fields` gives a row in our own
//! field names, whatever its layout.

mod column;
mod companions;
mod dates;
mod dedup;
mod detail;
mod format;
mod header;
mod lookalike;
mod mapped;
mod reader;
mod row_fields;
pub mod spreadsheet;
pub mod suggest;
mod survey;
pub mod switrs;
mod toml_file;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, ensure};
use encoding_rs::Encoding;

use crate::{
    event::{Field, Incident, Observation, Scale, ValidationError, time::DateOrder},
    mapping::Mapping,
};
pub use column::{Column, ColumnMap};
pub use companions::beside;
use companions::{JoinedFile, VictimFiles};
pub use detail::{CATEGORIES, COUNTS, Detail};

pub use dedup::{Deduplicator, Fingerprint};
pub use header::{Header, Layout};
pub use reader::{Line, Reader, RowUse};
pub use row_fields::RowFields;
pub use survey::SeverityReading;
pub use toml_file::read_toml;

/// What a file does not always show about itself, and what the command wants of it.
#[derive(Clone, Default)]
pub struct Options {
    /// Columns to read as other fields than their names say.
    pub map: Vec<ColumnMap>,
    /// `None` takes the built-in mapping that fits a table, if one does.
    pub mapping: Option<Arc<Mapping>>,
    /// The scale of the severities, if the user has said it.
    pub scale: Option<Scale>,
    /// Whether to go on although columns that look important are not read.
    pub force: bool,
    /// The one sheet, table or member of a zip to read. `None` reads all that are recognised.
    pub table: Option<String>,
    /// `None` takes the order that the file's other dates prove.
    pub date_order: Option<DateOrder>,
    /// `None` detects UTF-8, UTF-16 or windows-1252.
    pub encoding: Option<&'static Encoding>,
    /// Whether the rows are for history, which takes victims too, and injuries without a position.
    pub for_history: bool,
    /// Whether all but the tables of victims are passed over.
    pub only_victims: bool,
    /// Whether a table is taken whatever its columns are.
    pub any_table: bool,
    /// Whether it is an error if the severities cannot be read, and the scale that they must be on.
    pub needs_labels: bool,
    pub needs_scale: Option<Scale>,
    pub victim_files: Arc<VictimFiles>,
    pub joined: Option<Arc<JoinedFile>>,
    /// Whether a table needs no position.
    pub unplaced: bool,
    pub weather: Weather,
}

/// Whether a command reads the observations of weather stations.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Weather {
    #[default]
    Refused,
    /// Where the header shows them.
    Allowed,
    Only,
}

impl Options {
    pub fn with_weather(&self, weather: Weather) -> Self {
        Self { weather, ..self.clone() }
    }

    /// `files` are all that the command reads.
    pub fn for_history(&self, unplaced: bool, files: &[PathBuf]) -> Self {
        let victim_files = VictimFiles::new(files).into();
        Self { for_history: true, unplaced, victim_files, ..self.clone() }
    }

    pub fn for_victims(&self) -> Self {
        Self { for_history: true, only_victims: true, needs_scale: None, ..self.clone() }
    }
}

/// Finds an encoding by its name, such as windows-1251.
pub fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("is not a known encoding")
}

pub struct Row {
    pub line: u64,
    pub incident: Result<Incident, ValidationError>,
    /// The first day of its month, if it has a year.
    pub month: Option<jiff::civil::Date>,
}

/// A row of a file, read as a station's observation.
pub struct ObservationRow {
    pub line: u64,
    pub observation: Result<Observation, ValidationError>,
}

/// Gives each row as an incident, in order. A bad row is a [`Row`] with its fault; an error ends
/// the file.
pub struct Table(Reader);

impl Table {
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        Reader::open(path, options).map(Self)
    }

    pub fn holds_weather(&self) -> bool {
        self.0.header().layout == Layout::Weather
    }

    /// Each row as a station's observation, with its line.
    pub fn observations(mut self) -> impl Iterator<Item = Result<ObservationRow>> {
        let read = |line: Line| ObservationRow {
            line: line.number,
            observation: line
                .record
                .and_then(|record| Observation::read(&record.station, record.date_order)),
        };
        std::iter::from_fn(move || self.next_with(read))
    }

    /// Reads the next row that the mapping does not leave out.
    fn next_with<T>(&mut self, read: impl Fn(Line) -> T) -> Option<Result<T>> {
        loop {
            match self.0.next().transpose()? {
                Ok(line) if line.usage != RowUse::Read => {}
                line => return Some(line.map(read)),
            }
        }
    }

    /// Fails on a file that shows no severity, or one on another scale than this.
    pub fn labelled(mut self, scale: Option<Scale>) -> Result<Self> {
        self.0.need_labels(scale);
        let header = self.0.header();
        let has_injuries = header.layout == Layout::Collisions
            || header.mapped.is_some()
            || header.has(Column::Detail(Detail::KILLED));
        ensure!(
            header.may_grow || header.has_field(Field::Severity) || has_injuries,
            "{} has no severity column; if it has another name, pass --map THEIRS=severity",
            header.source
        );
        Ok(self)
    }
}

impl Iterator for Table {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        let row = |line: Line| Row {
            line: line.number,
            month: line.record.as_ref().ok().and_then(RowFields::month),
            incident: line.record.and_then(RowFields::incident),
        };
        self.next_with(row)
    }
}

#[cfg(test)]
mod tests;
