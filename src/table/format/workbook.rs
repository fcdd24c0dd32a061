//! Excel workbooks, a row at a time.

use std::{fs::File, io::BufReader, path::Path};

use anyhow::Result;
use calamine::{Data, ExcelDateTime, Reader, SheetType, Xlsx};

use super::{Float, RowSink};
use crate::table::header::Unusable;

/// The rows that show where the header is, and which columns of dates have a time of day.
const ROWS_AHEAD: usize = 200;

pub fn read(file: &str, path: &Path, sink: &mut RowSink) -> Result<()> {
    let mut workbook = Xlsx::new(BufReader::new(File::open(path)?))?;
    let sheets =
        workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let names = sheets.map(|sheet| sheet.name.clone()).collect();
    sink.each_table(file, names, |sink, name, source| {
        let mut cells = workbook.worksheet_cells_reader(name)?;
        let last = cells.dimensions().end.0;
        let mut ahead = cells.next_cell()?;
        let mut next_row = || {
            let Some(number) = ahead.as_ref().map(|cell| cell.get_position().0) else {
                return Ok(None);
            };
            let mut row = Vec::new();
            while let Some(cell) = ahead.take_if(|cell| cell.get_position().0 == number) {
                // Excel has 16,384 columns.
                row.resize(cell.get_position().1.min(16_384) as usize, Data::Empty);
                row.push(cell.get_value().clone().into());
                ahead = cells.next_cell()?;
            }
            Ok(Some((u64::from(number) + 1, row)))
        };
        read_sheet(source, std::iter::from_fn(|| next_row().transpose()), last.into(), sink)
    })
}

fn read_sheet(
    source: &str,
    mut rows: impl Iterator<Item = Result<(u64, Vec<Data>)>>,
    last: u64,
    sink: &mut RowSink,
) -> Result<()> {
    let first: Vec<_> = rows.by_ref().take(ROWS_AHEAD).collect::<Result<_>>()?;
    let names = first
        .iter()
        .map(|(_, row)| row.iter().map(|name| name.to_string().trim().to_owned()).collect());
    let (at, header) =
        sink.find_header(source, names).ok_or(Unusable("the sheet is empty".into()))?;
    let has_time = |column| {
        let is_timed =
            |cell: &Data| matches!(cell, Data::DateTime(time) if time.as_f64().fract() != 0.0);
        first.iter().any(|(_, row)| row.get(column).is_some_and(is_timed))
    };
    let has_time: Vec<bool> = (0..header.names.len()).map(has_time).collect();
    let names = first[at].1.clone();
    sink.start(header)?;

    for row in first.into_iter().skip(at + 1).map(Ok).chain(rows) {
        let (number, row) = row?;
        if row == names {
            continue;
        }
        for (cell, &has_time) in row.iter().zip(&has_time) {
            match cell {
                Data::Empty | Data::Error(_) => sink.cell(""),
                Data::Float(number) => sink.formatted_cell(Float(*number)),
                Data::DateTime(time) => sink.cell(&written(time, has_time)),
                other => sink.formatted_cell(other),
            }
        }
        sink.progress.set(number, last);
        sink.end_row_unless_empty(number)?;
    }
    Ok(())
}

/// A cell cannot tell midnight from a date without a time, but its column can.
fn written(time: &ExcelDateTime, column_has_time: bool) -> String {
    let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let clock = format!("{hour:02}:{minute:02}:{second:02}");
    match time.as_f64() {
        ..1.0 => clock,
        days if days.fract() == 0.0 && !column_has_time => date,
        _ => format!("{date}T{clock}"),
    }
}
