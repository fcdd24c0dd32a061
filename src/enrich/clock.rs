//! Local time at a position.

use std::sync::LazyLock;

use jiff::{
    Timestamp,
    civil::{DateTime, date},
    tz::{Offset, TimeZone},
};
use tzf_rs::EmbeddedFinder;

use crate::event::{Origin, Position, ReportedTime, Season};

/// Reads the zone outlines in place, which keeps them out of the heap.
static ZONES: LazyLock<EmbeddedFinder> = LazyLock::new(EmbeddedFinder::new);

/// The time of an event, in the time zone of its position.
pub struct LocalTime {
    pub zone: &'static str,
    /// The wall clock and its offset, unless the report gave only parts of a time.
    pub exact: Option<(DateTime, Offset)>,
    /// Without an exact time: the middle of the hour, in the middle of the month.
    pub instant: Timestamp,
    pub hour: u8,
    pub day_of_week: u8,
    pub month: u8,
    pub origin: Origin,
}

/// Turns a reported time into local time. Whatever the report lacks is taken from `now`.
pub fn resolve(reported: ReportedTime, position: Position, now: Timestamp) -> LocalTime {
    let (zone, rules) = zone_at(position);
    let at_instant = |instant, origin| {
        let offset = rules.to_offset(instant);
        LocalTime::exact(zone, offset.to_datetime(instant), offset, origin)
    };
    let at_clock = |clock| {
        // A time that daylight saving skips moves forward, and one that it repeats is the first.
        let instant = rules.to_timestamp(clock).expect("years are checked at intake");
        at_instant(instant, Origin::Event)
    };
    match reported {
        ReportedTime::Instant { timestamp } => at_instant(timestamp, Origin::Event),
        ReportedTime::Local { timestamp } => at_clock(timestamp),
        ReportedTime::Parts { hour: None, day_of_week: None, month: None } => {
            at_instant(now, Origin::Arrival)
        }
        ReportedTime::Parts { hour, day_of_week, month } => {
            let complete = hour.and(day_of_week).and(month).is_some();
            let arrival = at_instant(now, Origin::Arrival);
            let hour = hour.unwrap_or(arrival.hour);
            let month = month.unwrap_or(arrival.month);
            // A fixed year, so that the same parts give the same light whenever they are scored.
            let typical = at_clock(date(2021, month as i8, 15).at(hour as i8, 30, 0, 0));
            LocalTime {
                exact: None,
                hour,
                day_of_week: day_of_week.unwrap_or(arrival.day_of_week),
                origin: if complete { Origin::Event } else { Origin::Arrival },
                ..typical
            }
        }
    }
}

/// Converts an instant to the local time at a position.
pub fn wall_clock(instant: Timestamp, position: Position) -> DateTime {
    zone_at(position).1.to_datetime(instant)
}

/// Converts the local time at a position to an instant.
pub fn instant(clock: DateTime, position: Position) -> Option<Timestamp> {
    zone_at(position).1.to_timestamp(clock).ok()
}

/// Finds the name and rules of a position's time zone, or solar time where there is none.
pub fn zone_at(position: Position) -> (&'static str, TimeZone) {
    let name = ZONES.get_tz_name(position.longitude(), position.latitude());
    match TimeZone::get(name) {
        Ok(rules) => (name, rules),
        Err(_) => {
            let hours = (position.longitude() / 15.0).round() as i8;
            ("solar", TimeZone::fixed(Offset::constant(hours)))
        }
    }
}

impl LocalTime {
    fn exact(zone: &'static str, clock: DateTime, offset: Offset, origin: Origin) -> Self {
        Self {
            zone,
            exact: Some((clock, offset)),
            instant: offset.to_timestamp(clock).expect("years are checked at intake"),
            hour: clock.hour() as u8,
            day_of_week: clock.weekday().to_monday_one_offset() as u8,
            month: clock.month() as u8,
            origin,
        }
    }

    /// Formats an exact time as RFC 3339, to the second.
    pub fn written(&self) -> Option<String> {
        self.exact.map(|(_, offset)| format!("{:.0}", self.instant.display_with_offset(offset)))
    }

    pub fn is_weekend(&self) -> bool {
        self.day_of_week >= 6
    }

    pub fn is_rush_hour(&self) -> bool {
        !self.is_weekend() && matches!(self.hour, 7..=9 | 16..=18)
    }

    /// Gives the meteorological season: winter is December to February in the north.
    pub fn season(&self, position: Position) -> Season {
        let month = if position.latitude() < 0.0 { self.month + 6 } else { self.month };
        [Season::Winter, Season::Spring, Season::Summer, Season::Autumn]
            [usize::from(month % 12 / 3)]
    }
}
