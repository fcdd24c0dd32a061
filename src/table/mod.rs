//! Reads incidents from users' files: delimited text or JSON, plain or gzipped.

mod delimited;
mod text;
mod toml_file;

use std::{
    collections::HashSet,
    io::{BufRead, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use crate::event::{
    Fault, Field, Fields, Incident,
    payload::Pieces,
    time::{self, DateOrder},
};
use delimited::Delimited;
pub use toml_file::read_toml;

pub struct Row {
    /// The line of a delimited file, or the position of an object in a JSON file; from 1.
    pub line: u64,
    pub incident: Result<Incident, Fault>,
}

/// Gives each row in order. A bad row is a [`Row`] with its fault; an error ends the file.
pub struct Table {
    path: PathBuf,
    layout: Layout,
    date_order: Option<DateOrder>,
}

enum Layout {
    Delimited(Box<Delimited>),
    Json { pieces: Pieces, seen: u64 },
}

impl Table {
    pub fn open(path: &Path, date_order: Option<DateOrder>) -> Result<Self> {
        let layout =
            Layout::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { path: path.to_owned(), layout, date_order })
    }

    /// Fails on a delimited file without this column. JSON has no header to check.
    pub fn require(self, field: Field) -> Result<Self> {
        if matches!(&self.layout, Layout::Delimited(table) if !table.has(field)) {
            bail!("{} has no {} column", self.path.display(), field.name());
        }
        Ok(self)
    }

    fn read_row(&mut self) -> Result<Option<Row>> {
        let Self { path, layout, date_order } = self;
        let row = layout.with_next(|line, fields| {
            if date_order.is_none() && fields.as_ref().is_ok_and(has_ambiguous_date) {
                *date_order = Some(prove_date_order(path, line)?);
            }
            Ok(Row {
                line,
                incident: fields.and_then(|fields| Incident::read(&fields, *date_order)),
            })
        });
        row.with_context(|| format!("cannot read {}", self.path.display()))
    }
}

impl Iterator for Table {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read_row().transpose()
    }
}

impl Layout {
    fn open(path: &Path) -> Result<Self> {
        let mut text = text::open(path)?;
        let start = text.fill_buf()?.trim_ascii_start();
        if !start.starts_with(b"{") && !start.starts_with(b"[") {
            return Ok(Self::Delimited(Box::new(Delimited::open(text)?)));
        }
        let mut json = Vec::new();
        text.read_to_end(&mut json)?;
        Ok(Self::Json { pieces: Pieces::of(json.into()), seen: 0 })
    }

    fn with_next<T>(
        &mut self,
        read: impl FnOnce(u64, Result<Fields, Fault>) -> Result<T>,
    ) -> Result<Option<T>> {
        match self {
            Self::Delimited(table) => table.next_row()?.map(|(line, fields)| read(line, fields)),
            Self::Json { pieces, seen } => {
                *seen += 1;
                pieces.next().map(|piece| read(*seen, piece.fields()))
            }
        }
        .transpose()
    }
}

fn dates<'a>(fields: &'a Fields) -> impl Iterator<Item = &'a str> {
    [Field::Timestamp, Field::StartTime, Field::WeatherTime]
        .into_iter()
        .filter_map(|field| fields.get(field))
}

fn has_ambiguous_date(fields: &Fields) -> bool {
    dates(fields)
        .map(|text| time::parse(text, None))
        .find(|stamp| *stamp == Err(time::AMBIGUOUS) || stamp.is_ok())
        .is_some_and(|stamp| stamp.is_err())
}

/// Reads the whole file for dates that can be read only one way.
fn prove_date_order(path: &Path, ambiguous_line: u64) -> Result<DateOrder> {
    let mut proven = HashSet::new();
    if path.is_file() {
        let mut layout = Layout::open(path)?;
        let mut look = |_, fields: Result<Fields, Fault>| {
            proven.extend(fields.iter().flat_map(dates).filter_map(time::proven_order));
            Ok(())
        };
        while layout.with_next(&mut look)?.is_some() {}
    }
    match Vec::from_iter(proven)[..] {
        [order] => Ok(order),
        _ => bail!(
            "the date on line {ambiguous_line} {}, and the other rows do not settle it: pass \
             --date-order day-first or --date-order month-first",
            time::AMBIGUOUS
        ),
    }
}

#[cfg(test)]
mod tests;
