//! Reads users' files. `format` turns any file into tables of text cells, `header` says what each
//! column is, and `record` gives a row in our own field names, whatever its layout.

mod dates;
mod detail;
mod format;
mod header;
mod reader;
mod record;
mod seen;
pub mod spreadsheet;
pub mod switrs;
mod toml_file;

use std::path::Path;

use anyhow::{Result, ensure};
use encoding_rs::Encoding;

use crate::event::{Field, Incident, Observation, ValidationError, time::DateOrder};
pub use detail::{CATEGORIES, COUNTS, Detail};
use header::Mapping;
pub use header::{Column, Header, Layout};
pub use reader::{Line, Reader};
pub use record::Record;
pub use seen::{Seen, Spot};
pub use toml_file::read_toml;

/// What a file does not always show about itself.
#[derive(Clone, Default, clap::Args)]
#[group(id = "file_options")]
#[command(next_help_heading = "Reading files")]
pub struct Options {
    /// Read the file's column THEIRS as our field OURS, or not at all with THEIRS=ignore
    #[arg(long, value_name = "THEIRS=OURS")]
    map: Vec<Mapping>,
    /// The one sheet, table or member of a zip to read [default: all that are recognised]
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// How to read a date like 10/12/2019 [default: as the file's other dates prove]
    #[arg(long, value_enum)]
    date_order: Option<DateOrder>,
    /// The file's code page, such as windows-1251 or shift_jis [default: UTF-8, UTF-16 or windows-1252]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// Whether tables of victims are read too.
    #[arg(skip)]
    victims: bool,
    /// Whether a table needs no position.
    #[arg(skip)]
    unplaced: bool,
    #[arg(skip)]
    weather: Weather,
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

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("is not a known encoding")
}

pub struct Row {
    pub line: u64,
    pub incident: Result<Incident, ValidationError>,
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
    pub fn observations(
        mut self,
    ) -> impl Iterator<Item = Result<(u64, Result<Observation, ValidationError>)>> {
        let read = |line: Line| {
            (
                line.number,
                line.record
                    .and_then(|record| Observation::read(&record.of_station, record.date_order)),
            )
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
            incident: line.record.and_then(Record::incident),
        };
        self.0.next().map(|line| line.map(row)).transpose()
    }
}

#[cfg(test)]
mod tests;
