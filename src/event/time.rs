//! Timestamps as devices and spreadsheets write them.

use jiff::{
    Timestamp,
    civil::{Date, DateTime, Time},
    fmt::temporal::Pieces,
    tz::Offset,
};

use super::value;

pub const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
pub const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Why text is not a usable time. Its message ends a sentence that starts with the text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
pub enum TimeError {
    #[strum(
        to_string = "is not a date and time: use 2025-11-04T06:48:10, with an offset or without, or Unix time"
    )]
    Unreadable,
    #[strum(to_string = "could have the day or the month first")]
    Ambiguous,
    #[strum(to_string = "is not in the years 1900 to 9998")]
    OutOfRange,
}

/// Which comes first in a date like 10/12/2019.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Hash,
    strum::IntoStaticStr,
    strum::VariantArray,
    strum::EnumMessage,
    serde::Deserialize,
)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// A clock reading, with its offset from UTC where one was written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stamp {
    pub clock: DateTime,
    pub offset: Option<Offset>,
}

impl Stamp {
    pub fn instant(self) -> Option<Timestamp> {
        self.offset?.to_timestamp(self.clock).ok()
    }
}

/// Reads a date and time. Without an `order`, a date that reads both ways is refused.
pub fn parse(text: &str, order: Option<DateOrder>) -> Result<Stamp, TimeError> {
    let stamp = if let Some(stamp) = iso(text) {
        stamp
    } else if let Some(number) = value::number(text) {
        unix(number).ok_or(TimeError::Unreadable)?
    } else if let Some(order) = order {
        spelled(text, order).ok_or(TimeError::Unreadable)?
    } else {
        match readings(text) {
            [Some(one), Some(other)] if one != other => return Err(TimeError::Ambiguous),
            [one, other] => one.or(other).ok_or(TimeError::Unreadable)?,
        }
    };
    // The ends of the calendar are left out, so that no later step has to handle an overflow.
    if !(1900..9999).contains(&stamp.clock.year()) {
        return Err(TimeError::OutOfRange);
    }
    Ok(stamp)
}

/// Whether text that [`parse`] accepts gives a time of day, and not just a date.
pub fn has_clock(text: &str) -> bool {
    let is_compact = text.get(..8).is_some_and(|date| date.bytes().all(|c| c.is_ascii_digit()));
    text.contains(':')
        || (is_compact && text.len() > 8)
        || value::number(text).and_then(unix).is_some()
}

/// A time of day alone: `7:05 PM`, `19:05:00` or `1905`, with or without a date before it.
pub fn clock(text: &str) -> Option<Time> {
    let text = text.to_ascii_lowercase();
    if text.contains(':') {
        return Some(spelled_clock(split_at_clock(&text).1)?.0);
    }
    let number = value::number(&text).filter(|number| number.fract() == 0.0)?;
    Time::new((number / 100.0) as i8, (number % 100.0) as i8, 0, 0).ok()
}

/// The order that this text proves, as 29/07/2019 does.
pub fn proven_order(text: &str) -> Option<DateOrder> {
    match readings(text) {
        [Some(_), None] => Some(DateOrder::DayFirst),
        [None, Some(_)] => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

/// Reads a year of two digits as one from 1970 to 2069.
pub fn full_year(short: i16) -> i16 {
    if short < 70 { 2000 + short } else { 1900 + short }
}

fn readings(text: &str) -> [Option<Stamp>; 2] {
    [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| spelled(text, order))
}

fn iso(text: &str) -> Option<Stamp> {
    let pieces = Pieces::parse(text).ok()?;
    let clock = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    // Ten digits of Unix time can start like the compact date 20251104.
    let is_compact_date = text.len() == 8;
    let has_separator = !text.bytes().all(|c| c.is_ascii_digit());
    (is_compact_date || has_separator).then(|| Stamp { clock, offset: pieces.to_numeric_offset() })
}

/// Seconds, milliseconds, microseconds or nanoseconds, told apart by size. A number from before
/// 1973 is an uptime, a spreadsheet's day count or a clock that was never set.
fn unix(number: f64) -> Option<Stamp> {
    let mut in_seconds = [1.0, 1e3, 1e6, 1e9].into_iter().map(|per_second| number / per_second);
    let seconds = in_seconds.find(|seconds| (1e8..1e11).contains(seconds))?;
    let instant = Timestamp::from_millisecond((seconds * 1e3).round() as i64).ok()?;
    Some(Stamp { clock: Offset::UTC.to_datetime(instant), offset: Some(Offset::UTC) })
}

/// Dates such as `2019/12/10 7:05`, `10.12.19 07:05:00` and `Dec 10, 2019 7:05 PM UTC`.
fn spelled(text: &str, order: DateOrder) -> Option<Stamp> {
    let text = text.to_ascii_lowercase();
    let (date, clock) = split_at_clock(&text);
    let date = spelled_date(date.strip_suffix('t').unwrap_or(date), order)?;
    let (time, offset) = if clock.is_empty() { (Time::MIN, None) } else { spelled_clock(clock)? };
    Some(Stamp { clock: date.to_datetime(time), offset })
}

fn split_at_clock(text: &str) -> (&str, &str) {
    text.split_at(match text.find(':') {
        Some(colon) => text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len(),
        None => text.len(),
    })
}

fn spelled_date(text: &str, order: DateOrder) -> Option<Date> {
    let parts: Vec<&str> = text
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|part| !part.is_empty() && value::named(part, &WEEKDAYS).is_none())
        .collect();
    let &[first, second, third] = parts.as_slice() else { return None };
    let month_name = |part| value::named(part, &MONTHS);
    let month_first = month_name(first).is_some()
        || (order == DateOrder::MonthFirst && month_name(second).is_none());
    let (year, month, day) = match first.len() {
        4 if month_name(first).is_none() => (first, second, third),
        _ if month_first => (third, first, second),
        _ => (third, second, first),
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (2, short) => full_year(short),
        (_, year) => year,
    };
    let month = month_name(month).or_else(|| month.parse().ok())?;
    Date::new(year, month.try_into().ok()?, day.parse().ok()?).ok()
}

fn spelled_clock(text: &str) -> Option<(Time, Option<Offset>)> {
    let digits_end = text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.')).unwrap_or(text.len());
    let (digits, rest) = text.split_at(digits_end);
    let mut parts = digits.split(':');
    let mut hour: i8 = parts.next()?.parse().ok()?;
    let minute = parts.next()?.parse().ok()?;
    let second: f64 = parts.next().map_or(Some(0.0), |part| part.parse().ok())?;
    let mut offset = None;
    for word in rest.split_whitespace() {
        match word {
            "am" | "a.m." if (1..=12).contains(&hour) => hour %= 12,
            "pm" | "p.m." if (1..=12).contains(&hour) => hour = hour % 12 + 12,
            "z" | "utc" | "gmt" => offset = Some(Offset::UTC),
            _ => offset = Some(iso(&format!("2000-01-01T00:00{word}"))?.offset?),
        }
    }
    Some((Time::new(hour, minute, second as i8, 0).ok()?, offset))
}

#[cfg(test)]
mod tests {
    use jiff::civil::datetime;

    use super::*;

    #[test]
    fn every_spelling_of_a_wall_clock_gives_the_same_time() {
        for text in [
            "2019-07-29T19:05:00",
            "2019-07-29 19:05:00.000000000",
            "2019-07-29t19:05",
            "2019/7/29 19:05",
            "29-07-2019 19:05",
            "29.07.19 19:05:00",
            "7/29/2019 7:05 PM",
            "Jul 29, 2019 7:05:00 pm",
            "Monday, 29 July 2019 19:05",
        ] {
            let expected = Stamp { clock: datetime(2019, 7, 29, 19, 5, 0, 0), offset: None };
            assert_eq!(parse(text, None), Ok(expected), "{text}");
        }
    }

    #[test]
    fn offsets_and_unix_time_in_any_unit_are_instants() {
        for text in [
            "2025-11-04T06:48:10-05:00",
            "2025-11-04T11:48:10Z",
            "2025-11-04 11:48:10 UTC",
            "2025-11-04 06:48:10 -0500",
            "1762256890",
            "1762256890.0",
            "1762256890000",
            "1762256890000000000",
        ] {
            let instant = parse(text, None).unwrap().instant().unwrap();
            assert_eq!(instant.as_second(), 1_762_256_890, "{text}");
        }
    }

    #[test]
    fn a_date_that_reads_both_ways_is_never_guessed() {
        assert_eq!(parse("10-12-2019 10:36", None), Err(TimeError::Ambiguous));
        let month = |order| parse("10-12-2019 10:36", Some(order)).unwrap().clock.month();
        assert_eq!((month(DateOrder::DayFirst), month(DateOrder::MonthFirst)), (12, 10));
        assert_eq!(proven_order("29-07-2019 07:34"), Some(DateOrder::DayFirst));
        assert_eq!(proven_order("2019-07-29 07:34"), None);
    }

    #[test]
    fn a_time_of_day_is_read_with_or_without_its_leading_zeros() {
        for text in ["0705", "705", "705.0", "7:05", "07:05:00", "7:05 AM", "1899-12-31T07:05:00"] {
            assert_eq!(clock(text), Some(jiff::civil::time(7, 5, 0, 0)), "{text}");
        }
        assert_eq!(["2500", "0761", "-5", "7.5", "noon"].map(clock), [None; 5]);
    }

    #[test]
    fn what_is_not_a_time_is_refused() {
        for text in [
            "45:12.0",
            "yesterday",
            "2025-13-01T00:00",
            "1e30",
            "-5",
            "43809.5",
            "9999-12-31T23:59:59Z",
        ] {
            assert!(parse(text, None).is_err(), "{text}");
        }
    }
}
