//! The numbers that the rain model sees. As with severity, a feature's name and meaning never change.
//!
//! NaN is a missing value. The gauge is an input only for the prediction of the next step. The
//! condition's words and whole-day figures are never inputs.

use std::f32::consts::TAU;

use jiff::{Timestamp, civil::DateTime, tz::Offset};

use crate::{
    enrich,
    event::{Observation, ReportedTime},
};

/// How many steps back the readings are compared.
const LAGS: [i64; 3] = [1, 2, 4];
/// A station that reports often is remembered this many times in a step.
const KEPT_PER_STEP: i64 = 4;

const READINGS: [&str; 9] = [
    "temperature",
    "humidity",
    "pressure",
    "wind_speed",
    "cloud_cover",
    "dew_point",
    "visibility",
    "wind_gust",
    "gauge_mm",
];
/// The first few have their changes as features too.
const CHANGING: usize = 6;
pub const TEMPERATURE: usize = 0;
pub const HUMIDITY: usize = 1;
pub const PRESSURE: usize = 2;
pub const WIND_SPEED: usize = 3;
pub const CLOUD_COVER: usize = 4;
pub const DEW_POINT: usize = 5;
pub const VISIBILITY: usize = 6;
pub const WIND_GUST: usize = 7;
pub const GAUGE: usize = 8;

type Values = [f32; READINGS.len()];

/// When an observation was made, as far as it says.
pub struct Moment {
    /// The wall clock at the station; UTC if only an instant is known, and no position.
    pub clock: Option<DateTime>,
    pub instant: Option<Timestamp>,
    hour: Option<u8>,
    month: Option<u8>,
}

impl Moment {
    /// Finds the time of an observation. `now` is the time of arrival.
    pub fn of(observation: &Observation, now: Timestamp) -> Self {
        let at_clock = |clock: DateTime, instant| Self {
            clock: Some(clock),
            instant,
            hour: Some(clock.hour() as u8),
            month: Some(clock.month() as u8),
        };
        let at_instant = |instant| {
            let clock = observation.position.map_or_else(
                || Offset::UTC.to_datetime(instant),
                |position| enrich::wall_clock(instant, position),
            );
            at_clock(clock, Some(instant))
        };
        match observation.time {
            ReportedTime::Local { timestamp } => at_clock(
                timestamp,
                observation.position.and_then(|position| enrich::instant(timestamp, position)),
            ),
            ReportedTime::Instant { timestamp } => at_instant(timestamp),
            ReportedTime::Parts { hour: None, day_of_week: None, month: None } => at_instant(now),
            ReportedTime::Parts { hour, month, .. } => {
                Self { clock: None, instant: None, hour, month }
            }
        }
    }

    /// Counts seconds on the station's wall clock, to measure the time between observations.
    pub fn second(&self) -> Option<i64> {
        Some(self.clock?.duration_since(DateTime::default()).as_secs())
    }
}

/// A station's readings of the last few steps, by [`Moment::second`].
#[derive(Default)]
pub struct Recent(Vec<(i64, Values)>);

/// All that the features are made from.
#[derive(Clone)]
pub struct Situation {
    /// Now, and at each of [`LAGS`].
    pub values: [Values; 1 + LAGS.len()],
    pub wind_direction: f32,
    hour: f32,
    month: f32,
}

impl Recent {
    /// Moves the times of all remembered readings, after their clock has stepped.
    pub fn shift(&mut self, seconds: i64) {
        for (second, _) in &mut self.0 {
            *second += seconds;
        }
    }

    /// Remembers an observation, and returns it with the readings of earlier steps.
    pub fn add(&mut self, observation: &Observation, moment: &Moment, step: i64) -> Situation {
        let Observation { readings, cloud_cover, wind_gust, gauge_mm, .. } = observation;
        let dew_point =
            observation.dew_point.or_else(|| dew_point(readings.temperature?, readings.humidity?));
        // A station may say that it rains, and have no gauge.
        let gauge = gauge_mm.or(observation.raining.map(|raining| if raining { 0.1 } else { 0.0 }));
        let own = [
            readings.temperature,
            readings.humidity,
            readings.pressure,
            readings.wind_speed,
            *cloud_cover,
            dew_point,
            readings.visibility,
            *wind_gust,
            gauge,
        ];
        let mut values = [[f32::NAN; READINGS.len()]; 1 + LAGS.len()];
        values[0] = own.map(|value| value.unwrap_or(f32::NAN));
        if let Some(now) = moment.second() {
            self.0.retain(|(then, _)| (now - then).abs() <= (LAGS[LAGS.len() - 1] + 1) * step);
            for (lag, values) in LAGS.iter().zip(&mut values[1..]) {
                let gap = |(then, _): &&(i64, Values)| (now - lag * step - then).abs();
                let nearest = self.0.iter().min_by_key(gap);
                if let Some((_, earlier)) = nearest.filter(|found| 2 * gap(found) < step) {
                    *values = *earlier;
                }
            }
            if self.0.iter().all(|(then, _)| (now - then).abs() * KEPT_PER_STEP >= step) {
                self.0.push((now, values[0]));
            }
        }
        let number = |value: Option<u8>| value.map_or(f32::NAN, f32::from);
        Situation {
            values,
            wind_direction: observation.wind_direction.unwrap_or(f32::NAN),
            hour: number(moment.hour),
            month: number(moment.month),
        }
    }
}

/// Computes the dew point in °F, by the Magnus formula.
pub fn dew_point(fahrenheit: f32, humidity: f32) -> Option<f32> {
    let celsius = (fahrenheit - 32.0) / 1.8;
    let gamma = (humidity / 100.0).ln() + 17.62 * celsius / (243.12 + celsius);
    Some(243.12 * gamma / (17.62 - gamma) * 1.8 + 32.0).filter(|dew| dew.is_finite())
}

pub fn is_of_gauge(name: &str) -> bool {
    name.starts_with("gauge")
}

/// The name of each value that [`row`] gives. Those of the gauge come last.
pub fn names() -> Vec<String> {
    let others = [
        "dew_point_spread",
        "wind_from_east",
        "wind_from_north",
        "hour_sin",
        "hour_cos",
        "month_sin",
        "month_cos",
    ];
    let mut names: Vec<String> =
        READINGS[..GAUGE].iter().chain(&others).map(|name| name.to_string()).collect();
    for lag in LAGS {
        names.extend(READINGS[..CHANGING].iter().map(|name| format!("{name}_change{lag}")));
    }
    for lag in [0].iter().chain(&LAGS) {
        names.extend([format!("gauge_wet{lag}"), format!("gauge_log_mm{lag}")]);
    }
    names
}

/// Computes the features, in the order of [`names`].
pub fn row(Situation { values, wind_direction, hour, month }: &Situation) -> Vec<f32> {
    let now = values[0];
    let (east, north) = wind_direction.to_radians().sin_cos();
    let mut row = now[..GAUGE].to_vec();
    row.extend([
        now[TEMPERATURE] - now[DEW_POINT],
        east * now[WIND_SPEED],
        north * now[WIND_SPEED],
    ]);
    row.extend(
        [hour / 24.0, month / 12.0]
            .into_iter()
            .flat_map(|turn| <[f32; 2]>::from((TAU * turn).sin_cos())),
    );
    for before in &values[1..] {
        row.extend((0..CHANGING).map(|reading| now[reading] - before[reading]));
    }
    row.extend(
        values
            .iter()
            .flat_map(|values| [values[GAUGE].clamp(0.0, 1e-6) * 1e6, values[GAUGE].ln_1p()]),
    );
    row
}
