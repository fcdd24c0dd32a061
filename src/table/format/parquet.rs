//! Parquet files.

use std::{fs::File, path::Path};

use anyhow::{Context, Result};
use arrow_array::{Array, cast::AsArray, types::*};
use arrow_schema::{DataType, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};

use super::{Float, RowSink};
use crate::{event::value, table::Header};

pub fn read(source: &str, path: &Path, sink: &mut RowSink) -> Result<()> {
    // Without the writer's own Arrow types, there are only the few that Parquet has.
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let file = ParquetRecordBatchReaderBuilder::try_new_with_options(File::open(path)?, options)
        .context("the Parquet file is cut or damaged")?;
    let names = file.schema().fields().iter().map(|field| field.name().clone()).collect();
    sink.start(Header::new(source, names, &sink.options))?;

    let mut number = 0;
    let last = file.metadata().file_metadata().num_rows().unsigned_abs();
    for batch in file.build()? {
        let batch = batch?;
        for row in 0..batch.num_rows() {
            batch.columns().iter().for_each(|column| cell(column, row, sink));
            number += 1;
            sink.end_row_unless_empty(number)?;
        }
        sink.progress.set(number, last);
    }
    Ok(())
}

/// Lists and other nested values are left empty.
fn cell(column: &dyn Array, row: usize, sink: &mut RowSink) {
    if column.is_null(row) {
        return sink.cell("");
    }
    macro_rules! of {
        ($kind:ty) => {
            column.as_primitive::<$kind>()
        };
    }
    let mut time = |time: Option<String>| sink.cell(&time.unwrap_or_else(|| "out of range".into()));
    match column.data_type() {
        DataType::Date32 => time(of!(Date32Type).value_as_date(row).map(|date| date.to_string())),
        DataType::Time32(_) => {
            time(of!(Time32MillisecondType).value_as_time(row).map(|time| time.to_string()))
        }
        DataType::Time64(unit) => time(
            match unit {
                TimeUnit::Microsecond => of!(Time64MicrosecondType).value_as_time(row),
                _ => of!(Time64NanosecondType).value_as_time(row),
            }
            .map(|time| time.to_string()),
        ),
        DataType::Timestamp(unit, zone) => {
            let clock = match unit {
                TimeUnit::Second => of!(TimestampSecondType).value_as_datetime(row),
                TimeUnit::Millisecond => of!(TimestampMillisecondType).value_as_datetime(row),
                TimeUnit::Microsecond => of!(TimestampMicrosecondType).value_as_datetime(row),
                TimeUnit::Nanosecond => of!(TimestampNanosecondType).value_as_datetime(row),
            };
            time(clock.map(|clock| format!("{clock:?}{}", if zone.is_some() { "Z" } else { "" })));
        }
        DataType::Utf8 => sink.cell(column.as_string::<i32>().value(row)),
        DataType::Binary => sink.cell(&value::text(column.as_binary::<i32>().value(row))),
        DataType::Boolean => sink.formatted_cell(column.as_boolean().value(row)),
        DataType::Float64 => sink.formatted_cell(Float(of!(Float64Type).value(row))),
        DataType::Float32 => sink.formatted_cell(of!(Float32Type).value(row)),
        DataType::Float16 => sink.formatted_cell(of!(Float16Type).value(row)),
        DataType::Decimal128(..) => sink.cell(&of!(Decimal128Type).value_as_string(row)),
        DataType::Int8 => sink.formatted_cell(of!(Int8Type).value(row)),
        DataType::Int16 => sink.formatted_cell(of!(Int16Type).value(row)),
        DataType::Int32 => sink.formatted_cell(of!(Int32Type).value(row)),
        DataType::Int64 => sink.formatted_cell(of!(Int64Type).value(row)),
        DataType::UInt8 => sink.formatted_cell(of!(UInt8Type).value(row)),
        DataType::UInt16 => sink.formatted_cell(of!(UInt16Type).value(row)),
        DataType::UInt32 => sink.formatted_cell(of!(UInt32Type).value(row)),
        DataType::UInt64 => sink.formatted_cell(of!(UInt64Type).value(row)),
        _ => sink.cell(""),
    }
}
