//! Roadside devices and vehicles that behave as badly as real ones do.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::event::{METRES_PER_DEGREE, Position};

const GPS_ERA: SignedDuration = SignedDuration::from_hours(1024 * 7 * 24);

/// How a device tells the time.
#[derive(Debug, Clone, Copy)]
pub enum DeviceClock {
    Right,
    /// It is ahead by this many seconds, or behind.
    Skewed(i64),
    /// It starts in this year at each boot.
    Unset(i16),
    UptimeMillis,
    GpsRollover,
    Absent,
}

impl DeviceClock {
    pub fn any() -> impl Strategy<Value = Self> {
        prop_oneof![
            Just(Self::Right),
            (-90..90i64).prop_map(Self::Skewed),
            prop_oneof![Just(1970), Just(2000)].prop_map(Self::Unset),
            Just(Self::UptimeMillis),
            Just(Self::GpsRollover),
            Just(Self::Absent),
        ]
    }

    /// What the device writes as its timestamp.
    pub fn read(self, true_time: Timestamp, uptime: SignedDuration) -> Value {
        match self {
            Self::Right => json!(true_time),
            Self::Skewed(seconds) => json!(true_time + SignedDuration::from_secs(seconds)),
            Self::Unset(year) => {
                json!(format!("{year}-01-01T00:00:00Z").parse::<Timestamp>().unwrap() + uptime)
            }
            Self::UptimeMillis => json!(uptime.as_millis() as u64),
            Self::GpsRollover => json!(true_time - GPS_ERA),
            Self::Absent => Value::Null,
        }
    }
}

/// How a device names its incidents.
#[derive(Debug, Clone, Copy)]
pub enum Ids {
    /// It counts from 1 after each boot.
    Counter,
    Constant,
}

/// One thing that a roadside device does.
#[derive(Debug, Clone, Copy)]
pub enum Action {
    ReportAccident,
    /// Reports an accident with a latitude that is impossible.
    ReportGarbled,
    /// Sends an earlier message again.
    Repeat(prop::sample::Index),
    /// Reports an earlier accident again, a little further down the road.
    Correct(prop::sample::Index),
    Reboot,
    /// From now on, messages wait in the device.
    LoseLink,
    /// Sends the waiting messages, in an order that the seed decides.
    RegainLink(u64),
    Wait(Duration),
}

impl Action {
    pub fn any() -> impl Strategy<Value = Self> {
        prop_oneof![
            5 => Just(Self::ReportAccident),
            1 => Just(Self::ReportGarbled),
            3 => any::<prop::sample::Index>().prop_map(Self::Repeat),
            2 => any::<prop::sample::Index>().prop_map(Self::Correct),
            3 => Just(Self::Reboot),
            1 => Just(Self::LoseLink),
            1 => any::<u64>().prop_map(Self::RegainLink),
            2 => (1..45u64).prop_map(|seconds| Self::Wait(Duration::from_secs(seconds))),
        ]
    }
}

/// A message, with what the model needs to know of it.
#[derive(Debug, Clone)]
pub struct Message {
    pub json: Value,
    /// The number of its accident. `None` for a garbled one.
    pub accident: Option<usize>,
}

/// What goes wrong with a vehicle's fixes, besides its clock.
#[derive(Debug, Clone, Copy)]
pub enum FixFault {
    None,
    /// One fix is dated 45 seconds ahead.
    OneFromTheFuture,
    /// Each live fix is followed by one from ten minutes ago.
    OldBetweenLive,
    /// Every fix arrives twice.
    Doubled,
}

impl FixFault {
    pub fn any() -> impl Strategy<Value = Self> {
        prop::sample::select(vec![
            Self::None,
            Self::OneFromTheFuture,
            Self::OldBetweenLive,
            Self::Doubled,
        ])
    }
}

/// A vehicle that drives north, straight at an accident.
#[derive(Debug, Clone, Copy)]
pub struct Vehicle {
    pub clock: DeviceClock,
    pub fault: FixFault,
}

impl Vehicle {
    /// How long it drives. It ends 125 m before the accident.
    pub const SECONDS: i64 = 35;
    const START_METRES: f64 = 1000.0;
    const METRES_PER_SECOND: f64 = 25.0;

    /// Gives the messages of one second of the drive.
    pub fn fixes(self, accident: Position, second: i64, true_time: Timestamp) -> Vec<Value> {
        let fix = |shift_of_time: i64, shift_of_place: i64| {
            let metres = Self::METRES_PER_SECOND * (second + shift_of_place) as f64;
            let uptime = SignedDuration::from_secs(3600 + second + shift_of_time);
            json!({
                "latitude": accident.latitude() + (metres - Self::START_METRES) / METRES_PER_DEGREE,
                "longitude": accident.longitude(),
                "speed": Self::METRES_PER_SECOND * 3600.0 / 1609.344,
                "heading": 0,
                "timestamp": self.clock.read(true_time + SignedDuration::from_secs(shift_of_time), uptime),
            })
        };
        match self.fault {
            FixFault::OneFromTheFuture if second == 3 => vec![fix(45, 0)],
            FixFault::None | FixFault::OneFromTheFuture => vec![fix(0, 0)],
            FixFault::OldBetweenLive => vec![fix(0, 0), fix(-600, -600)],
            FixFault::Doubled => vec![fix(0, 0), fix(0, 0)],
        }
    }
}
