//! CSV and its relatives.

use std::io::BufRead;

use anyhow::{Result, bail};
use csv::{ByteRecord, ReaderBuilder};

use super::{RowSink, line_ends::LineFeeds};
use crate::{
    event::{ValidationError, value},
    table::{header::Unusable, spreadsheet},
};

const DELIMITERS: [u8; 4] = *b",;\t|";

pub fn read(source: &str, mut text: impl BufRead, sink: &mut RowSink) -> Result<()> {
    let start = text.fill_buf()?;
    let found = DELIMITERS.into_iter().filter_map(|delimiter| {
        let rows = builder(delimiter).from_reader(start).into_byte_records().flatten();
        let names =
            rows.map(|row| row.iter().map(|name| value::text(name).trim().to_owned()).collect());
        Some((delimiter, sink.find_header(source, names)?))
    });
    let best = found.min_by_key(|(_, (_, header))| {
        let is_usable = header.check(&sink.options).is_ok();
        std::cmp::Reverse((is_usable, header.recognised(), header.names.len()))
    });
    let Some((delimiter, (rows_above, header))) = best else {
        bail!(Unusable("the file is empty".into()));
    };
    let columns = header.names.len();
    sink.start(header)?;

    let mut reader = builder(delimiter).from_reader(LineFeeds::new(text));
    let mut names = ByteRecord::new();
    for _ in 0..=rows_above {
        reader.read_byte_record(&mut names)?;
    }
    // Passes over empty rows, and the headers that joining files leaves in the middle.
    let mut advance = |row: &mut ByteRecord| -> Result<Option<u64>> {
        while reader.read_byte_record(row)? {
            if !row.as_slice().trim_ascii().is_empty() && *row != names {
                return Ok(Some(first_line(row, reader.position().line())));
            }
        }
        Ok(None)
    };
    // One row is read ahead, to know which is the last.
    let mut row = ByteRecord::new();
    let mut next = ByteRecord::new();
    let mut next_line = advance(&mut next)?;
    while let Some(line) = next_line {
        std::mem::swap(&mut row, &mut next);
        next_line = advance(&mut next)?;
        add_cells(&row, sink);
        sink.end_row(line, error(&row, columns, next_line.is_none()))?;
    }
    Ok(())
}

/// Finds the line on which a row starts. The row's own position is before the empty lines above it.
fn first_line(row: &ByteRecord, line_after: u64) -> u64 {
    let earliest = row.position().map_or(0, csv::Position::line);
    if line_after == earliest + 1 {
        return earliest;
    }
    let inner_ends = memchr::memchr_iter(b'\n', row.as_slice()).count() as u64;
    line_after.saturating_sub(inner_ends + 1).max(earliest)
}

fn builder(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(64 * 1024);
    builder
}

fn add_cells(row: &ByteRecord, sink: &mut RowSink) {
    // Nearly every row can be checked and copied at once, which is much faster than cell by cell.
    let is_plain =
        row.iter().all(|cell| cell.first().is_none_or(|first| first.is_ascii() && *first != b'\''));
    match str::from_utf8(row.as_slice()) {
        Ok(whole) if is_plain => sink.cells(whole, row.iter().map(<[u8]>::len)),
        _ => row.iter().for_each(|cell| sink.cell(spreadsheet::unguarded(&value::text(cell)))),
    }
}

fn error(row: &ByteRecord, columns: usize, is_last: bool) -> Option<ValidationError> {
    let cells = row.len();
    let problem = if cells < columns && row.as_slice().contains(&b'\n') {
        "has a quotation mark that is not closed, and takes in the lines after it".to_owned()
    } else if cells < columns && is_last {
        format!("is cut: the file ends after {cells} of {columns} cells")
    } else if cells > columns && row.iter().skip(columns).any(|cell| !cell.trim_ascii().is_empty())
    {
        format!("has {cells} cells, but the header has {columns}")
    } else {
        return None;
    };
    Some(ValidationError::new("row", problem))
}
