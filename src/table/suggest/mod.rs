//! Drafts a mapping from a file's header and values.

mod draft;
mod levels;

use std::{path::Path, sync::Arc};

use anyhow::Result;
use serde_json::Value;

use super::{
    Header, Layout, Options,
    lookalike::Sample,
    reader::{Rows, can_be_read_again},
};
use crate::mapping::text_of;

const SAMPLE_ROWS: usize = 20_000;
/// How deep in a cell's JSON a draft looks, and how many paths it takes from one row.
const MAX_DEPTH: usize = 4;
const MAX_COLUMNS: usize = 500;

/// The first rows of a table, by column.
#[derive(Default)]
struct Columns {
    names: Vec<String>,
    cells: Vec<Vec<Box<str>>>,
    rows: usize,
}

impl Columns {
    /// Reads a file's first table, or the one that the options name.
    fn read(path: &Path, options: &Options) -> Result<(Arc<Header>, Self)> {
        let options = Options {
            any_table: true,
            table: options.table.clone().or_else(|| options.mapping.as_ref()?.table.clone()),
            encoding: options.encoding,
            ..Options::default()
        };
        let mut rows = Rows::start(path, &options, false)?;
        let mut header = rows.batch().header.clone();
        let mut columns = Self::default();
        while columns.rows < SAMPLE_ROWS && rows.advance()? {
            let row = rows.current();
            if row.header.source != header.source {
                break;
            }
            header = row.header.clone();
            if row.error.is_none() {
                for (place, (name, cell)) in header.names.iter().zip(row.cells.iter()).enumerate() {
                    columns.add(place, name, cell, if header.may_grow { MAX_DEPTH } else { 0 });
                }
                columns.rows += 1;
            }
        }
        if columns.rows == 0 {
            columns = Self::of_header(&header);
        }
        Ok((header, columns))
    }

    fn of_header(header: &Header) -> Self {
        Self { names: header.names.clone(), cells: vec![Vec::new(); header.names.len()], rows: 0 }
    }

    /// Adds a cell, which is probably of the column at `place`. An object gives a column for each path.
    fn add(&mut self, place: usize, name: &str, cell: &str, depth: usize) {
        let object = (depth > 0 && cell.starts_with('{') && !cell.contains("\"coordinates\""))
            .then(|| serde_json::from_str(cell).ok());
        if let Some(Some(Value::Object(members))) = object {
            for (member, value) in members {
                self.add(place, &format!("{name}.{member}"), &text_of(&value), depth - 1);
            }
            return;
        }
        let known = self.names.get(place).is_some_and(|own| own == name).then_some(place);
        let place = match known.or_else(|| self.names.iter().position(|own| own == name)) {
            Some(place) => place,
            None if self.names.len() == MAX_COLUMNS => return,
            None => {
                self.names.push(name.to_owned());
                self.cells.push(Vec::new());
                self.names.len() - 1
            }
        };
        self.cells[place].resize(self.rows, Box::default());
        self.cells[place].push(cell.into());
    }

    fn samples(&self) -> Vec<Sample<'_>> {
        let columns = self.names.iter().zip(&self.cells);
        columns.map(|(name, cells)| Sample::new(name, cells.iter().map(|cell| &**cell))).collect()
    }
}

/// Writes a commented first draft for a file. If a built-in mapping fits, it is that one.
pub fn suggest(path: &Path, options: &Options) -> Result<String> {
    let (header, columns) = Columns::read(path, options)?;
    if let Some(mapping) = header.mapped.as_ref().map(|mapped| &mapped.mapping) {
        let name = &mapping.name;
        return Ok(format!(
            "# The file needs no mapping of its own, as the built-in {name} reads it:\n{}",
            mapping.text
        ));
    }
    let text = draft::write(&header, &columns, options.table.as_deref(), true);
    Ok(format!("{text}{}", draft::unread_columns(&columns, &text)))
}

/// Gives the end of an error about a file's layout: its columns, and a mapping to start from.
/// `None` if the file cannot be read again, or is no table of crashes.
pub fn advice(path: &Path, options: &Options) -> Option<String> {
    let (header, columns) = can_be_read_again(path).then(|| Columns::read(path, options))?.ok()?;
    let is_of_crashes =
        header.layout == Layout::Incidents && options.weather != super::Weather::Only;
    is_of_crashes.then(|| advice_on(&header, &columns, options.table.as_deref()))
}

/// Gives the [`advice`] for a table that is being read. If there is none, it is made from the header alone.
pub fn advice_for_table(path: &Path, options: &Options, header: &Header) -> String {
    advice(path, options).unwrap_or_else(|| advice_on(header, &Columns::of_header(header), None))
}

fn advice_on(header: &Header, columns: &Columns, table: Option<&str>) -> String {
    format!(
        "In {}, {}.\n\nHere is a mapping to start from. Check it, save it as a file, and pass that with \
         --mapping. `milepost mapping suggest` adds examples of each column.\n\n{}",
        header.source,
        header.listed(),
        draft::write(header, columns, table, false)
    )
}
