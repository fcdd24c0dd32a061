//! Weather readings: their units and what is physically possible.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Field, Fields, ValidationError, ValidationKind, value};

/// In °F, %, inHg, miles, mph and inches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Readings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temperature: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_chill: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub humidity: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pressure: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub visibility: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_speed: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precipitation: Option<f32>,
}

/// The unit in which a reading is kept, its possible range, and how to convert to it.
pub(super) struct ReadingUnit {
    unit: &'static str,
    /// A little wider than the records of inhabited places.
    possible: RangeInclusive<f64>,
    is_metric: bool,
    /// From metric units, or to them for a metric scale.
    from_other: fn(f64) -> f64,
}

const KM_PER_MILE: f64 = 1.609_344;
pub(super) const HEAT: ReadingUnit = ReadingUnit {
    unit: "°F",
    possible: -100.0..=140.0,
    is_metric: false,
    from_other: |c| c * 1.8 + 32.0,
};
pub(super) const PERCENT: ReadingUnit = ReadingUnit {
    unit: "%",
    possible: 0.0..=100.0,
    is_metric: false,
    from_other: |percent| percent,
};
pub(super) const PRESSURE: ReadingUnit = ReadingUnit {
    unit: "inHg",
    possible: 15.0..=33.0,
    is_metric: false,
    from_other: |hpa| hpa / 33.863_89,
};
pub(super) const DISTANCE: ReadingUnit = ReadingUnit {
    unit: "miles",
    possible: 0.0..=150.0,
    is_metric: false,
    from_other: |km| km / KM_PER_MILE,
};
pub(super) const SPEED: ReadingUnit = ReadingUnit {
    unit: "mph",
    possible: 0.0..=200.0,
    is_metric: false,
    from_other: |kmh| kmh / KM_PER_MILE,
};
const DEPTH: ReadingUnit = ReadingUnit {
    unit: "inches",
    possible: 0.0..=12.0,
    is_metric: false,
    from_other: |mm| mm / 25.4,
};

/// A gauge may hold the rain of several hours.
pub(super) const DEPTH_IN_MM: ReadingUnit = ReadingUnit {
    unit: "mm",
    possible: 0.0..=1000.0,
    is_metric: true,
    from_other: |inches| inches * 25.4,
};

impl Readings {
    pub const FIELDS: [Field; 7] = [
        Field::Temperature,
        Field::WindChill,
        Field::Humidity,
        Field::Pressure,
        Field::Visibility,
        Field::WindSpeed,
        Field::Precipitation,
    ];

    /// From °C, %, hPa, km, km/h and mm, in the order of [`Self::FIELDS`]. What is impossible is left out.
    pub fn from_metric(values: [Option<f64>; 7]) -> Self {
        let mut readings = Self::default();
        let scales = [HEAT, HEAT, PERCENT, PRESSURE, DISTANCE, SPEED, DEPTH];
        for ((reading, value), scale) in readings.values_mut().into_iter().zip(values).zip(scales) {
            *reading = value.and_then(|value| scale.convert(value, true));
        }
        readings
    }

    pub fn values_mut(&mut self) -> [&mut Option<f32>; 7] {
        let Self {
            temperature,
            wind_chill,
            humidity,
            pressure,
            visibility,
            wind_speed,
            precipitation,
        } = self;
        [temperature, wind_chill, humidity, pressure, visibility, wind_speed, precipitation]
    }

    /// In the order of [`Self::FIELDS`].
    pub fn values(&self) -> [Option<f32>; 7] {
        [
            self.temperature,
            self.wind_chill,
            self.humidity,
            self.pressure,
            self.visibility,
            self.wind_speed,
            self.precipitation,
        ]
    }

    /// A reading that is unreadable or impossible counts as missing and leaves a note. Unknown
    /// units refuse the event, as every reading would be wrong.
    pub(super) fn read(
        fields: &Fields,
        notes: &mut Vec<ValidationError>,
    ) -> Result<Self, ValidationError> {
        let metric = is_metric(fields)?;
        let mut read = |field: Field, scale: ReadingUnit| {
            scale.read_noting(field.name(), fields.get(field)?, metric, notes)
        };
        let mut readings = Self {
            temperature: read(Field::Temperature, HEAT),
            wind_chill: read(Field::WindChill, HEAT),
            humidity: read(Field::Humidity, PERCENT),
            pressure: read(Field::Pressure, PRESSURE),
            visibility: read(Field::Visibility, DISTANCE),
            wind_speed: read(Field::WindSpeed, SPEED),
            precipitation: read(Field::Precipitation, DEPTH),
        };
        // Until 2019, US Accidents wrote still air as the direction "Calm" with no speed.
        if fields.get(Field::WindDirection).is_some_and(|text| text.eq_ignore_ascii_case("calm")) {
            readings.wind_speed.get_or_insert(0.0);
        }
        Ok(readings)
    }
}

pub(super) fn is_metric(fields: &Fields) -> Result<bool, ValidationError> {
    let Some(units) = fields.get(Field::Units) else { return Ok(false) };
    match units.to_ascii_lowercase().as_str() {
        "metric" => Ok(true),
        "us" | "imperial" => Ok(false),
        _ => Err(ValidationError::of_value("units", units, "is not \"metric\" or \"us\"")),
    }
}

impl ReadingUnit {
    /// `None` for a number that is not possible.
    pub(super) fn convert(&self, number: f64, metric: bool) -> Option<f32> {
        let converted = match (metric, self.is_metric) {
            (true, false) | (false, true) => ((self.from_other)(number) * 1e3).round() / 1e3,
            _ => number,
        };
        self.possible.contains(&converted).then_some(converted as f32)
    }

    pub(super) fn read_noting(
        &self,
        name: &'static str,
        text: &str,
        metric: bool,
        notes: &mut Vec<ValidationError>,
    ) -> Option<f32> {
        let low = self.possible.start();
        let high = self.possible.end();
        let unit = self.unit;
        let (kind, problem) = match value::number(text.trim_end_matches('%').trim_end())
            .map(|number| self.convert(number, metric))
        {
            Some(Some(reading)) => return Some(reading),
            Some(None) => {
                (ValidationKind::OutOfRange, format!("is not from {low} to {high} {unit}"))
            }
            None => (ValidationKind::Unreadable, "is not a number".to_owned()),
        };
        notes.push(
            ValidationError::of_value(
                name,
                text,
                format_args!("{problem}, so it counts as missing"),
            )
            .of_kind(kind),
        );
        None
    }
}
