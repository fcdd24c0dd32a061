//! How dark it is at a place and time.

use jiff::Timestamp;
use sunrise::{Coordinates, DawnType, SolarDay, SolarEvent};

use crate::event::{Light, Position};

const SECONDS_PER_DEGREE: f64 = 240.0;

/// Finds the stage of daylight or twilight at a position and time.
pub fn light(position: Position, instant: Timestamp) -> Light {
    use SolarEvent::{Dawn, Dusk, Sunrise, Sunset};

    // The solar day runs from one local midnight to the next, whatever the time zone says.
    let solar_time = instant.as_second() + (position.longitude() * SECONDS_PER_DEGREE) as i64;
    let date = chrono::DateTime::from_timestamp(solar_time, 0)
        .expect("years are checked at intake")
        .date_naive();
    let place =
        Coordinates::new(position.latitude(), position.longitude()).expect("a position is valid");
    let day = SolarDay::new(place, date);

    let stages = [
        (Light::Day, Sunrise, Sunset, 0.833),
        (Light::CivilTwilight, Dawn(DawnType::Civil), Dusk(DawnType::Civil), 6.0),
        (Light::NauticalTwilight, Dawn(DawnType::Nautical), Dusk(DawnType::Nautical), 12.0),
        (
            Light::AstronomicalTwilight,
            Dawn(DawnType::Astronomical),
            Dusk(DawnType::Astronomical),
            18.0,
        ),
    ];
    for (light, start, end, depression) in stages {
        let reached = match (day.event_time(start), day.event_time(end)) {
            (Some(start), Some(end)) => {
                (start.timestamp()..end.timestamp()).contains(&instant.as_second())
            }
            // The sun does not cross this height today, so it stays where it is at noon.
            _ => noon_elevation(position, chrono::Datelike::ordinal(&date)) > -depression + 1.0,
        };
        if reached {
            return light;
        }
    }
    Light::Night
}

/// Estimates the sun's height at noon, to within a degree.
fn noon_elevation(position: Position, day_of_year: u32) -> f64 {
    let declination = -23.44 * (std::f64::consts::TAU * f64::from(day_of_year + 10) / 365.25).cos();
    90.0 - (position.latitude() - declination).abs()
}
