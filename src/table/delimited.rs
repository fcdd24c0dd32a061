//! CSV and its relatives. The header is the first line that names a position.

use std::io::BufRead;

use anyhow::{Result, bail};
use csv::{ByteRecord, Reader, ReaderBuilder};

use super::text::Text;
use crate::event::{Fault, Field, Fields, value};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many rows of titles and remarks may stand above the header.
const MAX_PREAMBLE_ROWS: usize = 30;

pub struct Delimited {
    reader: Reader<Text>,
    header: ByteRecord,
    columns: Vec<Option<Field>>,
    row: ByteRecord,
    /// Read one ahead, to know when `row` is the last. Empty at the end of the file.
    next: ByteRecord,
}

impl Delimited {
    pub fn open(mut text: Text) -> Result<Self> {
        let (delimiter, header) = find_header(text.fill_buf()?)?;
        let mut reader = builder(delimiter).from_reader(text);
        let mut next = ByteRecord::new();
        while reader.read_byte_record(&mut next)? && next != header {}
        let mut table =
            Self { reader, columns: columns(&header), header, row: ByteRecord::new(), next };
        table.advance()?;
        Ok(table)
    }

    pub fn has(&self, field: Field) -> bool {
        self.columns.contains(&Some(field))
    }

    /// The line number and the fields of the next row.
    pub fn next_row(&mut self) -> Result<Option<(u64, Result<Fields<'_>, Fault>)>> {
        if self.next.is_empty() {
            return Ok(None);
        }
        self.advance()?;
        Ok(Some((self.row.position().map_or(0, csv::Position::line), self.fields())))
    }

    /// Passes over empty rows, and the headers that joining files leaves in the middle.
    fn advance(&mut self) -> Result<()> {
        std::mem::swap(&mut self.row, &mut self.next);
        while self.reader.read_byte_record(&mut self.next)? {
            if !self.next.as_slice().trim_ascii().is_empty() && self.next != self.header {
                return Ok(());
            }
        }
        self.next.clear();
        Ok(())
    }

    fn fields(&self) -> Result<Fields<'_>, Fault> {
        let (cells, columns) = (self.row.len(), self.columns.len());
        if cells < columns && self.next.is_empty() {
            return Err(Fault::new(
                "row",
                format_args!("is cut: the file ends after {cells} of {columns} cells"),
            ));
        }
        if self.row.iter().skip(columns).any(|cell| !cell.trim_ascii().is_empty()) {
            return Err(Fault::new(
                "row",
                format_args!("has {cells} cells, but the header has {columns}"),
            ));
        }
        let mut fields = Fields::default();
        for (column, cell) in self.columns.iter().zip(&self.row) {
            if let Some(field) = *column {
                fields.add(field, value::text(cell));
            }
        }
        Ok(fields)
    }
}

fn builder(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    builder
}

fn columns(header: &ByteRecord) -> Vec<Option<Field>> {
    header.iter().map(|name| Field::from_name(&value::text(name))).collect()
}

fn find_header(start: &[u8]) -> Result<(u8, ByteRecord)> {
    let mut missing = "latitude and longitude";
    for delimiter in DELIMITERS {
        for row in builder(delimiter)
            .from_reader(start)
            .into_byte_records()
            .take(MAX_PREAMBLE_ROWS)
            .flatten()
        {
            let columns = columns(&row);
            match [Field::Latitude, Field::Longitude].map(|field| columns.contains(&Some(field))) {
                [true, true] => return Ok((delimiter, row)),
                [true, false] => missing = "longitude",
                [false, true] => missing = "latitude",
                [false, false] => {}
            }
        }
    }
    bail!("no header names {missing} (in US Accidents files: Start_Lat and Start_Lng)")
}
