//! What only a whole file can say about its dates.

use std::{collections::HashSet, path::Path};

use anyhow::{Result, bail};
use jiff::{
    civil::{Date, Time},
    tz::Offset,
};

use super::{
    Detail, Options, Reader, RowFields,
    format::{Batch, RawRow},
};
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

/// Gives the day of a timestamp that is midnight UTC, which is how many exports write a date.
pub fn utc_midnight(text: &str, order: Option<DateOrder>) -> Option<Date> {
    let stamp = time::parse(text, order).ok()?;
    (stamp.offset == Some(Offset::UTC) && stamp.clock.time() == Time::MIN)
        .then(|| stamp.clock.date())
}

/// Whether some row's timestamp is other than midnight UTC. Only then is that midnight a real time.
pub fn has_times(batch: &Batch) -> bool {
    let is_time = |text: &str| {
        [DateOrder::DayFirst, DateOrder::MonthFirst]
            .iter()
            .all(|it| utc_midnight(text, Some(*it)).is_none())
    };
    batch.header.has_field(Field::Timestamp)
        && batch.whole_rows().any(|cells| {
            RowFields::alone(&batch.header, cells).fields.get(Field::Timestamp).is_some_and(is_time)
        })
}

/// Reads the whole file for dates that can be read only one way.
pub fn prove_order(path: &Path, options: &Options, ambiguous_line: u64) -> Result<DateOrder> {
    let mut proven = HashSet::new();
    if let Some(Reader { mut rows, .. }) = Reader::open_again(path, options) {
        while rows.advance()? {
            let RawRow { header, cells, error, .. } = rows.current();
            if error.is_none() {
                proven
                    .extend(dates(&RowFields::alone(header, cells)).filter_map(time::proven_order));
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
