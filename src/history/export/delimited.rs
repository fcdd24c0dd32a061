//! Batches as CSV.

use std::{fmt::Write, fs::File};

use anyhow::{Result, bail};
use arrow_array::{
    Array, RecordBatch,
    cast::AsArray,
    types::{Date32Type, Float64Type, Int32Type, Int64Type, TimestampMicrosecondType},
};
use arrow_schema::{DataType, Schema};
use jiff::{Timestamp, tz::Offset};

use crate::{history::columns::date_of, table::spreadsheet::guarded};

pub struct CsvWriter(csv::Writer<File>);

impl CsvWriter {
    pub fn new(file: File, schema: &Schema) -> Result<Self> {
        let mut file = csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(file);
        file.write_record(schema.fields().iter().map(|field| field.name()))?;
        Ok(Self(file))
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let timestamp = batch.schema_ref().index_of("timestamp").ok();
        let date = batch.column_by_name("date");
        let mut cell = String::new();
        for row in 0..batch.num_rows() {
            for (index, column) in batch.columns().iter().enumerate() {
                // Without a time of day, the timestamp is the date alone.
                let stand_in = date.filter(|_| Some(index) == timestamp && column.is_null(row));
                cell.clear();
                write_cell(stand_in.unwrap_or(column), row, &mut cell)?;
                self.0.write_field(&cell)?;
            }
            self.0.write_record(None::<&[u8]>)?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        Ok(self.0.into_inner()?.sync_all()?)
    }
}

fn write_cell(column: &dyn Array, row: usize, cell: &mut String) -> Result<()> {
    if column.is_null(row) {
        return Ok(());
    }
    Ok(match column.data_type() {
        DataType::Utf8 => cell.write_str(&guarded(column.as_string::<i32>().value(row))),
        DataType::Boolean => write!(cell, "{}", column.as_boolean().value(row)),
        DataType::Int32 => write!(cell, "{}", column.as_primitive::<Int32Type>().value(row)),
        DataType::Int64 => write!(cell, "{}", column.as_primitive::<Int64Type>().value(row)),
        DataType::Float64 => write!(cell, "{}", column.as_primitive::<Float64Type>().value(row)),
        DataType::Date32 => {
            write!(cell, "{}", date_of(column.as_primitive::<Date32Type>().value(row)))
        }
        DataType::Timestamp(_, zone) => {
            let instant = Timestamp::from_microsecond(
                column.as_primitive::<TimestampMicrosecondType>().value(row),
            )?;
            match zone {
                Some(_) => write!(cell, "{instant}"),
                None => write!(cell, "{}", Offset::UTC.to_datetime(instant)),
            }
        }
        other => bail!("a file of history has a column of the type {other}"),
    }?)
}
