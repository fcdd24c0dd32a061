//! Recognises the times that a device reports when its clock is not set.
//!
//! This applies to live input only. A row of a file keeps its date, and so does an event that says
//! that it is `historical`.

use jiff::{SignedDuration, Timestamp, civil::Date, tz::Offset};

use super::{
    ValidationError, ValidationKind,
    time::{self, Stamp},
    value,
};

/// GPS counts weeks in ten bits, so a receiver with old firmware is behind by a multiple of this.
const GPS_ERA: SignedDuration = SignedDuration::from_hours(1024 * 7 * 24);
/// How near to the present a time must come when whole eras are added to it.
const ROLLOVER_TOLERANCE: SignedDuration = SignedDuration::from_hours(6);
/// The most that a local time can differ from UTC.
const WIDEST_OFFSET: SignedDuration = SignedDuration::from_hours(14);
/// A Unix time before 2000 is taken for an uptime.
const FIRST_UNIX_YEAR: i16 = 2000;
/// A node whose own clock is before this year cannot say what is in the future.
const FIRST_PLAUSIBLE_YEAR: i16 = 2025;
const YEAR: SignedDuration = SignedDuration::from_hours(366 * 24);

/// The dates at which clocks start when they have lost their time, and for how many days after such
/// a date a time counts as unset.
const START_DATES: [(Date, i64); 9] = [
    // Spreadsheets, and NTP.
    (Date::constant(1899, 12, 30), 30),
    // Unix.
    (Date::constant(1970, 1, 1), 3 * 366),
    // FAT, and GPS on the 6th.
    (Date::constant(1980, 1, 1), 30),
    // A GPS receiver without a fix, in the second era of its weeks.
    (Date::constant(1999, 8, 22), 1),
    // Most clock chips.
    (Date::constant(2000, 1, 1), 7),
    // An NTP time of zero, in the next era.
    (Date::constant(2036, 2, 7), 1),
    // The Unix and the GPS start with two digits for the year.
    (Date::constant(2070, 1, 1), 30),
    (Date::constant(2080, 1, 1), 30),
    // A Unix time of -1 in 32 bits.
    (Date::constant(2106, 2, 7), 1),
];
/// The starts of .NET, Go, SQL and Windows times, which are before any date that we read.
const ZERO_YEARS: [&str; 3] = ["0000-", "0001-", "1601-"];

/// Why a reported time cannot be the real one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
pub enum ClockFault {
    #[strum(to_string = "is from a clock that was not set")]
    Unset,
    #[strum(to_string = "is an uptime, and not a date")]
    Uptime,
    /// The receiver is this many eras of 1,024 weeks behind.
    #[strum(to_string = "is from a GPS receiver whose week number has rolled over")]
    Rollover(i32),
}

impl ClockFault {
    /// Checks a time as it was written. `None` for one that may be real, or that is unreadable.
    pub fn of_text(text: &str, now: Timestamp) -> Option<Self> {
        let stamp = time::parse(text, None);
        let number = value::number(text).filter(|_| time::has_clock(text) || stamp.is_err());
        match (stamp, number) {
            (Ok(stamp), Some(_)) => Self::of_stamp(stamp, now).or_else(|| as_uptime(stamp, now)),
            (Ok(stamp), None) => Self::of_stamp(stamp, now),
            (Err(_), Some(-1.0..=0.0)) => Some(Self::Unset),
            // Up to a year in nanoseconds.
            (Err(_), Some(0.0..4e16)) => Some(Self::Uptime),
            (Err(_), _) => {
                let is_zero = ZERO_YEARS.iter().any(|year| text.starts_with(year));
                (is_zero || text.starts_with("1899-12-3")).then_some(Self::Unset)
            }
        }
    }

    /// Checks a time that has been read.
    pub fn of_stamp(stamp: Stamp, now: Timestamp) -> Option<Self> {
        let instant = stamp.offset.unwrap_or(Offset::UTC).to_timestamp(stamp.clock).ok()?;
        let age = now.duration_since(instant);
        // A local time can be a day before the start date.
        let follows = |(start, days): &(Date, i64)| {
            (-1..*days).contains(&(stamp.clock.date().duration_since(*start).as_hours() / 24))
        };
        if START_DATES.iter().any(follows) {
            return Some(Self::Unset);
        }
        let tolerance = match stamp.offset {
            Some(_) => ROLLOVER_TOLERANCE,
            None => ROLLOVER_TOLERANCE + WIDEST_OFFSET,
        };
        (1..=2).find(|eras| (age - GPS_ERA * *eras).abs() <= tolerance).map(Self::Rollover)
    }

    /// What must be added to the reported time to give the real one, where that is known.
    pub fn correction(self) -> Option<SignedDuration> {
        match self {
            Self::Rollover(eras) => Some(GPS_ERA * eras),
            Self::Unset | Self::Uptime => None,
        }
    }

    /// Makes the note for an event whose time has been replaced.
    pub fn note(self, text: &str) -> ValidationError {
        replaced_note(text, self)
    }
}

/// Makes the note for a time that was replaced by the time of arrival because of `problem`.
pub fn replaced_note(text: &str, problem: impl std::fmt::Display) -> ValidationError {
    let problem = format_args!("{problem}, so the time of arrival is used");
    ValidationError::of_value("timestamp", text, problem).of_kind(ValidationKind::Changed)
}

/// A large uptime in milliseconds or microseconds reads as a Unix time long ago, or far ahead.
fn as_uptime(stamp: Stamp, now: Timestamp) -> Option<ClockFault> {
    let knows_the_date = Offset::UTC.to_datetime(now).year() >= FIRST_PLAUSIBLE_YEAR;
    let is_far_ahead = knows_the_date && stamp.instant()?.duration_since(now) > YEAR;
    (stamp.clock.year() < FIRST_UNIX_YEAR || is_far_ahead).then_some(ClockFault::Uptime)
}

#[cfg(test)]
mod tests {
    use super::{ClockFault::*, *};

    fn check(text: &str) -> Option<ClockFault> {
        ClockFault::of_text(text, "2026-12-20T18:33:34Z".parse().unwrap())
    }

    #[test]
    fn the_times_of_clocks_that_are_not_set_are_recognised() {
        for text in [
            "0",
            "-1",
            "1970-01-01T00:03:12",
            "1969-12-31T19:03:12-05:00",
            "1970-03-15 10:00:00",
            "1980-01-06T00:00:18Z",
            "1999-08-22T00:00:42Z",
            "2000-01-01T00:03:12Z",
            "1999-12-31T19:00:00",
            "946684992",
            "946684992000",
            "01/01/2000 00:03",
            "1900-01-01T00:00:00Z",
            "0001-01-01T00:00:00Z",
            "0000-00-00 00:00:00",
            "2080-01-06T00:00:00Z",
            "4294967295",
        ] {
            assert_eq!(check(text), Some(Unset), "{text}");
        }
        for text in ["192", "192.5", "86400", "86400000", "600000000", "3000000000"] {
            assert_eq!(check(text), Some(Uptime), "{text}");
        }
        for text in ["2007-05-06T18:33:34Z", "2007-05-06T13:30:00", "1178476414", "1178476414019"] {
            assert_eq!(check(text), Some(Rollover(1)), "{text}");
        }
        assert_eq!(check("1987-09-20T18:33:34Z"), Some(Rollover(2)));
    }

    #[test]
    fn real_history_and_unreadable_text_are_left_alone() {
        for text in [
            "2026-12-20T18:33:34Z",
            "2016-02-08 05:46:00",
            "2007-05-09T18:33:34Z",
            "2000-06-01T12:00:00Z",
            "1995-03-01T08:00:00",
            "20251104",
            "19950301",
            "1454910360",
            "soon",
            "1e30",
        ] {
            assert_eq!(check(text), None, "{text}");
        }
    }

    #[test]
    fn a_node_whose_own_clock_is_unset_does_not_take_a_right_time_for_an_uptime() {
        assert_eq!(ClockFault::of_text("1797791614", Timestamp::UNIX_EPOCH), None);
    }
}
