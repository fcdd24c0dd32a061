//! What only a whole file can say metadata its dates.

use std::{collections::HashSet, path::Path};

use anyhow::{Result, bail};

use super::{Detail, Options, Reader, RowFields, format::RawRow};
use crate::event::{
    Field, StationField,
    time::{self, DateOrder},
};

/// The row's dates, the one that counts first.
fn dates<'a>(record: &'a RowFields) -> impl Iterator<Item = &'a str> {
    let times = [Field::Timestamp, Field::StartTime, Field::WeatherTime];
    times
        .into_iter()
        .filter_map(|field| record.fields.get(field))
        .chain(record.details.get(Detail::Date))
        .chain(
            [StationField::Common(Field::Timestamp), StationField::Date]
                .into_iter()
                .filter_map(|field| record.station.get(field)),
        )
}

fn starts_with_year(text: &str) -> bool {
    text.get(..4).is_some_and(|year| year.bytes().all(|c| c.is_ascii_digit()))
}

pub fn is_ambiguous(record: &RowFields) -> bool {
    for text in dates(record) {
        if starts_with_year(text) {
            return false;
        }
        match time::parse(text, None) {
            Ok(_) => return false,
            Err(time::TimeError::Ambiguous) => return true,
            Err(_) => {}
        }
    }
    false
}

/// Reads the whole file for dates that can be read only one way.
pub fn prove_order(path: &Path, options: &Options, ambiguous_line: u64) -> Result<DateOrder> {
    let mut proven = HashSet::new();
    if let Some(Reader { mut rows, .. }) = Reader::open_again(path, options) {
        while let Some(RawRow { header, cells, error, .. }) = rows.next()? {
            if error.is_none() {
                proven.extend(dates(&RowFields::of(header, cells)).filter_map(time::proven_order));
            }
        }
    }
    match Vec::from_iter(proven)[..] {
        [order] => Ok(order),
        _ => bail!(
            "the date on line {ambiguous_line} {}, and the other rows do not settle it: pass \
             --date-order day-first or --date-order month-first",
            time::TimeError::Ambiguous
        ),
    }
}
