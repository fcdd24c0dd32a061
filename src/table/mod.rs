//! Reads users' files. `format` turns any file into tables of text cells, `header` says what each
//! column is, and `row_fields` gives a row in our own field names, whatever its layout.

mod dates;
mod dedup;
mod detail;
mod format;
mod header;
mod reader;
mod row_fields;
pub mod spreadsheet;
pub mod switrs;
mod toml_file;

use std::path::Path;

use anyhow::{Result, ensure};
use encoding_rs::Encoding;

use crate::event::{Field, Incident, Observation, ValidationError, time::DateOrder};
pub use detail::{CATEGORIES, COUNTS, Detail};

pub use dedup::{Deduplicator, Fingerprint};
pub use header::{Column, Header, Layout, Mapping};
pub use reader::{Line, Reader};
pub use row_fields::RowFields;
pub use toml_file::read_toml;

/// What a file does not always show metadata itself.
#[derive(Clone, Default)]
pub struct Options {
    /// Columns to read as other fields than their names say.
    pub map: Vec<Mapping>,
    /// The one sheet, table or member of a zip to read. `None` reads all that are recognised.
    pub table: Option<String>,
    /// `None` takes the order that the file's other dates prove.
    pub date_order: Option<DateOrder>,
    /// `None` detects UTF-8, UTF-16 or windows-1252.
    pub encoding: Option<&'static Encoding>,
    /// Whether tables of victims are read too.
    pub victims: bool,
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

    pub fn for_history(&self, unplaced: bool) -> Self {
        Self { victims: true, unplaced, ..self.clone() }
    }
}

/// Finds an encoding by its name, such as windows-1251.
pub fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("is not a known encoding")
}

pub struct Row {
    pub line: u64,
    pub incident: Result<Incident, ValidationError>,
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
        std::iter::from_fn(move || self.0.next().map(|line| line.map(read)).transpose())
    }

    /// Fails on a file whose header shows that it has no severity from 1 to 4.
    pub fn labelled(self) -> Result<Self> {
        let header = self.0.header();
        ensure!(
            header.layout != Layout::Collisions,
            "{} is SWITRS, whose severity is injury; the model's is delay to traffic, from 1 to 4",
            header.source
        );
        ensure!(
            header.may_grow || header.has(Column::Event(Field::Severity)),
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
            incident: line.record.and_then(RowFields::incident),
        };
        self.0.next().map(|line| line.map(row)).transpose()
    }
}

#[cfg(test)]
mod tests;
