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
use encoding_rs::Encoding;

use crate::event::{
    Fault, Field, Fields, Incident,
    payload::Pieces,
    time::{self, DateOrder},
};
use delimited::Delimited;
pub use toml_file::read_toml;

/// What a file does not always show about itself.
#[derive(Clone, Copy, Default, clap::Args)]
#[group(id = "file_options")]
pub struct Options {
    /// How to read a date like 10/12/2019 [default: as the file's other dates prove]
    #[arg(long, value_enum)]
    date_order: Option<DateOrder>,
    /// The file's code page, such as windows-1251 or shift_jis [default: UTF-8, UTF-16 or windows-1252]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("is not a known encoding")
}

pub struct Row {
    /// The line of a delimited file, or the position of an object in a JSON file; from 1.
    pub line: u64,
    pub incident: Result<Incident, Fault>,
}

/// Gives each row in order. A bad row is a [`Row`] with its fault; an error ends the file.
pub struct Table {
    path: PathBuf,
    layout: Layout,
    options: Options,
}

enum Layout {
    Delimited(Box<Delimited>),
    Json { pieces: Pieces, seen: u64 },
}

impl Table {
    pub fn open(path: &Path, options: Options) -> Result<Self> {
        let open = || {
            let mut text = text::open(path, options.encoding)?;
            if str::from_utf8(text.fill_buf()?).is_err_and(|error| error.error_len().is_some()) {
                tracing::warn!(
                    "{} is not UTF-8, so it is read as windows-1252; pass --encoding if that is wrong",
                    path.display()
                );
            }
            Layout::open(text)
        };
        let layout = open().with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self { path: path.to_owned(), layout, options })
    }

    /// Fails on a delimited file without this column. JSON has no header to check.
    pub fn require(self, field: Field) -> Result<Self> {
        if matches!(&self.layout, Layout::Delimited(table) if !table.has(field)) {
            bail!("{} has no {} column", self.path.display(), field.name());
        }
        Ok(self)
    }

    fn read_row(&mut self) -> Result<Option<Row>> {
        let Self { path, layout, options: Options { date_order, encoding } } = self;
        let row = layout.with_next(|line, fields| {
            if date_order.is_none() && fields.as_ref().is_ok_and(has_ambiguous_date) {
                *date_order = Some(prove_date_order(path, *encoding, line)?);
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
    fn open(mut text: text::Text) -> Result<Self> {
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
fn prove_date_order(
    path: &Path,
    encoding: Option<&'static Encoding>,
    ambiguous_line: u64,
) -> Result<DateOrder> {
    let mut proven = HashSet::new();
    if path.is_file() {
        let mut layout = Layout::open(text::open(path, encoding)?)?;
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
