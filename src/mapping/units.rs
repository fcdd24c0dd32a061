//! Converts a mapped number to the unit that its field has.

use super::key;
use crate::event::{METRES_PER_MILE, value};

const MILES_PER_KM: f64 = 1000.0 / METRES_PER_MILE;
const INCHES_PER_MM: f64 = 1.0 / 25.4;
const INHG_PER_HPA: f64 = 1.0 / 33.863_89;

/// A unit's names, and the factor and the offset that turn it into the field's own.
type Unit = (&'static [&'static str], f64, f64);

/// Fields, with the units that they can be given in.
#[rustfmt::skip]
const UNITS: [(&[&str], &[Unit]); 6] = [
    (&["temperature", "wind_chill", "dew_point"], &[
        (&["F"], 1.0, 0.0), (&["C"], 1.8, 32.0), (&["K"], 1.8, -459.67),
    ]),
    (&["speed", "wind_speed", "wind_gust", "speed_limit", "delta_v"], &[
        (&["mph"], 1.0, 0.0), (&["km/h", "kph"], MILES_PER_KM, 0.0),
        (&["m/s"], 3.6 * MILES_PER_KM, 0.0), (&["knots", "kn"], 1.852 * MILES_PER_KM, 0.0),
    ]),
    (&["pressure", "station_pressure", "sea_level_pressure"], &[
        (&["inHg"], 1.0, 0.0), (&["hPa", "mbar"], INHG_PER_HPA, 0.0),
        (&["kPa"], 10.0 * INHG_PER_HPA, 0.0), (&["Pa"], INHG_PER_HPA / 100.0, 0.0),
    ]),
    (&["visibility"], &[
        (&["miles", "mi"], 1.0, 0.0), (&["km"], MILES_PER_KM, 0.0), (&["m"], 1.0 / METRES_PER_MILE, 0.0),
    ]),
    (&["precipitation", "rain_rate", "rain_total"], &[
        (&["in", "inches"], 1.0, 0.0), (&["mm"], INCHES_PER_MM, 0.0), (&["cm"], 10.0 * INCHES_PER_MM, 0.0),
    ]),
    (&["acceleration", "lateral_acceleration"], &[(&["m/s2"], 1.0, 0.0), (&["g"], 9.806_65, 0.0)]),
];

#[derive(Clone, Copy)]
pub struct Conversion {
    factor: f64,
    offset: f64,
}

impl Conversion {
    /// Makes the conversion for a number that is multiplied by `factor`, and is then in `unit`.
    pub fn new(
        field: &str,
        unit: Option<&str>,
        factor: Option<f64>,
    ) -> Result<Option<Self>, String> {
        let Some(unit) = unit else { return Ok(factor.map(|factor| Self { factor, offset: 0.0 })) };
        let (_, units) = UNITS
            .iter()
            .find(|(fields, _)| fields.contains(&field))
            .ok_or("it takes no unit; factor multiplies any number")?;
        let found =
            units.iter().find(|(names, ..)| names.iter().any(|name| key(name) == key(unit)));
        let &(_, per_unit, offset) = found.ok_or_else(|| {
            let names = Vec::from_iter(units.iter().map(|(names, ..)| names[0]));
            format!("the unit {unit:?} is not one of {}", names.join(", "))
        })?;
        Ok(Some(Self { factor: factor.unwrap_or(1.0) * per_unit, offset }))
    }

    /// `None` if the text is no number.
    pub fn apply(self, text: &str) -> Option<String> {
        let number = value::number(text.trim())? * self.factor + self.offset;
        Some(((number * 1e9).round() / 1e9).to_string())
    }
}
