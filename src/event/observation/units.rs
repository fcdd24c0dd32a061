//! The units in which stations report.

use crate::event::{Field, Fields, ValidationError, reading, value};

/// What a unit measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dimension {
    Temperature,
    Share,
    Pressure,
    Distance,
    Speed,
    Depth,
    /// A depth in an hour, in the units of a depth.
    DepthPerHour,
}

/// The unit of a reading. It is displayed as its symbol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
pub enum Unit {
    #[strum(to_string = "°F")]
    Fahrenheit,
    #[strum(to_string = "°C")]
    Celsius,
    #[strum(to_string = "K")]
    Kelvin,
    #[strum(to_string = "percent")]
    Percent,
    #[strum(to_string = "inHg")]
    InchesOfMercury,
    #[strum(to_string = "mmHg")]
    MillimetresOfMercury,
    #[strum(to_string = "Pa")]
    Pascals,
    #[strum(to_string = "hPa")]
    Hectopascals,
    #[strum(to_string = "kPa")]
    Kilopascals,
    #[strum(to_string = "miles")]
    Miles,
    #[strum(to_string = "km")]
    Kilometres,
    #[strum(to_string = "metres")]
    Metres,
    #[strum(to_string = "mph")]
    MilesPerHour,
    #[strum(to_string = "km/h")]
    KilometresPerHour,
    #[strum(to_string = "m/s")]
    MetresPerSecond,
    #[strum(to_string = "knots")]
    Knots,
    #[strum(to_string = "inches")]
    Inches,
    #[strum(to_string = "mm")]
    Millimetres,
    #[strum(to_string = "cm")]
    Centimetres,
}

impl Unit {
    /// Recognises the end of a field's name, in lower case and without punctuation.
    pub(super) fn from_suffix(suffix: &str, dimension: Dimension) -> Option<Self> {
        Some(match (dimension, suffix) {
            (Dimension::Temperature, "f" | "degf" | "fahrenheit") => Self::Fahrenheit,
            (Dimension::Temperature, "c" | "degc" | "celsius") => Self::Celsius,
            (Dimension::Temperature, "k" | "kelvin") => Self::Kelvin,
            (Dimension::Share, "pct" | "percent") => Self::Percent,
            (Dimension::Pressure, "in" | "inhg" | "inches") => Self::InchesOfMercury,
            (Dimension::Pressure, "mmhg") => Self::MillimetresOfMercury,
            (Dimension::Pressure, "pa") => Self::Pascals,
            (Dimension::Pressure, "hpa" | "mb" | "mbar") => Self::Hectopascals,
            (Dimension::Pressure, "kpa") => Self::Kilopascals,
            (Dimension::Distance, "mi" | "mile" | "miles") => Self::Miles,
            (Dimension::Distance, "km") => Self::Kilometres,
            (Dimension::Distance, "m" | "meters" | "metres") => Self::Metres,
            (Dimension::Speed, "mph" | "mih" | "miles") => Self::MilesPerHour,
            (Dimension::Speed, "kmh" | "kph" | "kmph") => Self::KilometresPerHour,
            (Dimension::Speed, "ms" | "mps") => Self::MetresPerSecond,
            (Dimension::Speed, "kn" | "kt" | "kts" | "knot" | "knots") => Self::Knots,
            (Dimension::Depth, "in" | "inch" | "inches") => Self::Inches,
            (Dimension::Depth, "mm") => Self::Millimetres,
            (Dimension::Depth, "cm") => Self::Centimetres,
            (Dimension::DepthPerHour, _) => {
                let depth = ["perhour", "hr", "h", ""].into_iter().find_map(|per_hour| {
                    Self::from_suffix(suffix.strip_suffix(per_hour)?, Dimension::Depth)
                });
                return depth;
            }
            _ => return None,
        })
    }

    /// Whether it is one of the US customary units.
    pub(super) fn is_us(self) -> bool {
        matches!(
            self,
            Self::Fahrenheit
                | Self::InchesOfMercury
                | Self::Miles
                | Self::MilesPerHour
                | Self::Inches
        )
    }

    /// Converts a number to the unit that an observation keeps. `None` for one that is not possible.
    pub(super) fn convert(self, number: f64) -> Option<f32> {
        let (kept, number) = match self {
            Self::Fahrenheit | Self::Celsius => (reading::HEAT, number),
            Self::Kelvin => (reading::HEAT, number - 273.15),
            Self::Percent => (reading::PERCENT, number),
            Self::InchesOfMercury | Self::Hectopascals => (reading::PRESSURE, number),
            Self::MillimetresOfMercury => (reading::PRESSURE, number * 1.333_224),
            Self::Pascals => (reading::PRESSURE, number / 100.0),
            Self::Kilopascals => (reading::PRESSURE, number * 10.0),
            Self::Miles | Self::Kilometres => (reading::DISTANCE, number),
            Self::Metres => (reading::DISTANCE, number / 1000.0),
            Self::MilesPerHour | Self::KilometresPerHour => (reading::SPEED, number),
            Self::MetresPerSecond => (reading::SPEED, number * 3.6),
            Self::Knots => (reading::SPEED, number * 1.852),
            Self::Inches | Self::Millimetres => (reading::DEPTH_IN_MM, number),
            Self::Centimetres => (reading::DEPTH_IN_MM, number * 10.0),
        };
        kept.convert(number, !self.is_us())
    }

    /// Converts a running total of rain to millimetres. It has no upper limit.
    pub(super) fn convert_total(self, number: f64) -> Option<f32> {
        let mm = (number * f64::from(self.convert(1.0)?)) as f32;
        (mm >= 0.0 && mm.is_finite()).then_some(mm)
    }
}

/// The units of the fields whose names have none.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum UnitSystem {
    Us,
    Metric,
    /// WeeWX's `METRIC`, with rain in centimetres.
    WeewxMetric,
    /// WeeWX's `METRICWX`, with wind in metres a second.
    WeewxMetricWx,
}

impl UnitSystem {
    /// Reads the system that a message states, in WeeWX's `usUnits` or in `units`.
    pub fn stated(
        us_units: Option<&str>,
        common: &Fields,
    ) -> Result<Option<Self>, ValidationError> {
        if let Some(code) = us_units {
            return match value::whole(code, 1..=17) {
                Some(1) => Ok(Some(Self::Us)),
                Some(16) => Ok(Some(Self::WeewxMetric)),
                Some(17) => Ok(Some(Self::WeewxMetricWx)),
                _ => Err(ValidationError::of_value("usUnits", code, "is not 1, 16 or 17")),
            };
        }
        let system = if reading::is_metric(common)? { Self::Metric } else { Self::Us };
        Ok(common.get(Field::Units).map(|_| system))
    }

    /// Gives the system's unit for a dimension.
    pub fn unit(self, dimension: Dimension) -> Unit {
        match (dimension, self) {
            (Dimension::Share, _) => Unit::Percent,
            (Dimension::Temperature, Self::Us) => Unit::Fahrenheit,
            (Dimension::Temperature, _) => Unit::Celsius,
            (Dimension::Pressure, Self::Us) => Unit::InchesOfMercury,
            (Dimension::Pressure, _) => Unit::Hectopascals,
            (Dimension::Distance, Self::Us) => Unit::Miles,
            (Dimension::Distance, _) => Unit::Kilometres,
            (Dimension::Speed, Self::Us) => Unit::MilesPerHour,
            (Dimension::Speed, Self::WeewxMetricWx) => Unit::MetresPerSecond,
            (Dimension::Speed, _) => Unit::KilometresPerHour,
            (Dimension::Depth | Dimension::DepthPerHour, Self::Us) => Unit::Inches,
            (Dimension::Depth | Dimension::DepthPerHour, Self::WeewxMetric) => Unit::Centimetres,
            (Dimension::Depth | Dimension::DepthPerHour, _) => Unit::Millimetres,
        }
    }
}
