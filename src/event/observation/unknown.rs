//! Notices readings whose names Milepost does not know.

use super::{Observation, StationField};
use crate::event::{ValidationError, ValidationKind};

const MAX_NAMED: usize = 6;
const MAX_NAME_BYTES: usize = 32;

/// Makes a note of the keys that look like a reading which the observation lacks. A key beside a
/// reading that was understood gets none, such as an indoor temperature beside the outdoor one.
pub(super) fn note<'a>(
    keys: impl Iterator<Item = &'a str>,
    observation: &Observation,
) -> Option<ValidationError> {
    let readings = &observation.readings;
    let rain = observation.gauge_mm.or(observation.rain_total_mm);
    let pressure = readings.pressure.or(observation.station_pressure);
    // The first of these words in a key says what it is.
    let words = [
        ("dew", observation.dew_point),
        ("temp", readings.temperature),
        ("hum", readings.humidity),
        ("press", pressure),
        ("baro", pressure),
        ("visib", readings.visibility),
        ("dir", observation.wind_direction),
        ("gust", observation.wind_gust),
        ("wind", readings.wind_speed),
        ("rain", rain),
        ("precip", rain),
    ];
    let is_missed = |key: &&str| {
        let lower = key.to_ascii_lowercase();
        let found = words.iter().find(|(word, _)| lower.contains(word));
        found.is_some_and(|(_, reading)| reading.is_none())
            && !lower.contains("batt")
            && StationField::from_name(key).is_none()
    };
    let missed: Vec<&str> = keys
        .filter(is_missed)
        .take(MAX_NAMED)
        .map(|key| &key[..key.floor_char_boundary(MAX_NAME_BYTES)])
        .collect();
    if missed.is_empty() {
        return None;
    }
    let problem =
        format_args!("has readings whose names are unknown, so they are left out: {missed:?}");
    Some(ValidationError::new("payload", problem).of_kind(ValidationKind::OutsideCategory))
}
