//! SQLite databases and GeoPackages, opened so that nothing is written beside them.

use std::path::Path;

use anyhow::{Result, ensure};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags, types::ValueRef};

use super::{RowSink, geometry::PointWriter, geopackage};
use crate::{event::value, table::Header};

pub fn read(file: &str, path: &Path, sink: &mut RowSink) -> Result<()> {
    // Changes that wait in a journal beside the file can be read only with its locks.
    let has_journal = ["-wal", "-journal"].iter().any(|ending| {
        let mut journal = path.as_os_str().to_owned();
        journal.push(ending);
        Path::new(&journal).exists()
    });
    let name = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
    let uri = format!("file:{name}?immutable={}", u8::from(!has_journal));
    let database = Connection::open_with_flags(
        uri,
        OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
    )?;
    if let Some(layers) = geopackage::layers(&database) {
        // Any layer of points would pass for crashes.
        ensure!(
            layers.len() < 2 || sink.options.table.is_some() || sink.options.only_victims,
            "it has several layers: pass --table with one of {}",
            layers.join(", ")
        );
        return sink.each_table(file, layers, |sink, layer, source| {
            let points =
                PointWriter::new(source, geopackage::system(&database, layer)?.as_deref(), sink);
            read_table(&database, layer, source, &points, sink)
        });
    }
    // A view repeats a table's rows, so it is read only on request.
    let tables = database
        .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' OR (type = 'view' AND name = ?1 COLLATE NOCASE)")?
        .query_map([&sink.options.table], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    sink.each_table(file, tables, |sink, table, source| {
        read_table(&database, table, source, &PointWriter::default(), sink)
    })
}

fn read_table(
    database: &Connection,
    table: &str,
    source: &str,
    points: &PointWriter,
    sink: &mut RowSink,
) -> Result<()> {
    let table = table.replace('"', "\"\"");
    let mut select = database.prepare(&format!("SELECT * FROM \"{table}\""))?;
    let columns = select.column_count();
    let names = select.column_names().map(str::to_owned).collect();
    sink.start(Header::new(source, names, &sink.options))?;
    let last: i64 = database
        .query_row(&format!("SELECT max(rowid) FROM \"{table}\""), [], |row| row.get(0))
        .unwrap_or(0);

    let mut rows = select.query([])?;
    let mut number = 0;
    while let Some(row) = rows.next()? {
        for column in 0..columns {
            match row.get_ref(column)? {
                ValueRef::Null => sink.cell(""),
                ValueRef::Blob(blob) => sink
                    .cell(&geopackage::point(blob).map(|it| points.write(it)).unwrap_or_default()),
                ValueRef::Integer(number) => sink.formatted_cell(number),
                ValueRef::Real(number) => sink.formatted_cell(super::Float(number)),
                ValueRef::Text(text) => sink.cell(&value::text(text)),
            }
        }
        number += 1;
        sink.progress.set(number, last.unsigned_abs());
        sink.end_row_unless_empty(number)?;
    }
    Ok(())
}
