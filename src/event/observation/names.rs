//! The names of a station's fields: ours, and those of World Weather Online, WeeWX, rtl_433 and the
//! gateways that speak Weather Underground's protocol or Ecowitt's.

use super::units::{Dimension, Unit};
use crate::event::{Field, field::letters};

/// What a reading measures. It converts to the field that a note names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Quantity {
    Temperature,
    WindChill,
    DewPoint,
    Humidity,
    /// A pressure whose name does not say at which height.
    Pressure,
    #[strum(serialize = "pressure")]
    SeaLevelPressure,
    /// The pressure at sea level in a standard atmosphere, as pilots use it.
    #[strum(serialize = "pressure")]
    Altimeter,
    StationPressure,
    Visibility,
    WindSpeed,
    WindGust,
    CloudCover,
    Precipitation,
    #[strum(serialize = "precipitation")]
    RainRate,
    #[strum(serialize = "precipitation")]
    RainOfLastHour,
    /// Rain whose name does not say since when.
    #[strum(serialize = "precipitation")]
    Rain,
    #[strum(serialize = "precipitation")]
    RainTotal,
}

impl Quantity {
    pub(super) fn dimension(self) -> Dimension {
        match self {
            Self::Temperature | Self::WindChill | Self::DewPoint => Dimension::Temperature,
            Self::Humidity | Self::CloudCover => Dimension::Share,
            Self::Pressure | Self::SeaLevelPressure | Self::Altimeter | Self::StationPressure => {
                Dimension::Pressure
            }
            Self::Visibility => Dimension::Distance,
            Self::WindSpeed | Self::WindGust => Dimension::Speed,
            Self::RainRate => Dimension::DepthPerHour,
            Self::Precipitation | Self::RainOfLastHour | Self::Rain | Self::RainTotal => {
                Dimension::Depth
            }
        }
    }
}

/// The names of readings. Each may be followed by a unit, as in `wind_avg_km_h`.
const NAMES: [(Quantity, &[&str]); 17] = [
    (Quantity::Temperature, &["temperature", "airtemperature", "outtemp"]),
    (Quantity::WindChill, &["windchill"]),
    (Quantity::DewPoint, &["dewpoint"]),
    (Quantity::Humidity, &["humidity", "relativehumidity", "outhumidity"]),
    (Quantity::Pressure, &["pressure"]),
    (Quantity::SeaLevelPressure, &["sealevelpressure", "pressuremsl", "barometer", "baromrel"]),
    (Quantity::Altimeter, &["altimeter"]),
    (Quantity::StationPressure, &["stationpressure", "absolutepressure", "baromabs"]),
    (Quantity::Visibility, &["visibility"]),
    (Quantity::WindSpeed, &["windspeed"]),
    (Quantity::WindGust, &["windgust"]),
    (Quantity::CloudCover, &["cloudcover"]),
    (Quantity::Precipitation, &["precipitation"]),
    (Quantity::RainRate, &["rainrate"]),
    (Quantity::RainOfLastHour, &["hourrain"]),
    (Quantity::Rain, &["rain"]),
    (Quantity::RainTotal, &["raintotal"]),
];

/// The names that count only with a unit. Alone, they are in whatever unit their sender likes.
const NAMES_BEFORE_A_UNIT: [(Quantity, &[&str]); 10] = [
    (Quantity::Temperature, &["temp", "airtemp"]),
    (Quantity::DewPoint, &["dewpt"]),
    (Quantity::SeaLevelPressure, &["barom"]),
    (Quantity::StationPressure, &["absbarom"]),
    (Quantity::Visibility, &["vis"]),
    (Quantity::WindSpeed, &["wind", "windavg", "windspd"]),
    (Quantity::WindGust, &["gust", "gustspeed", "windmax"]),
    (Quantity::Precipitation, &["precip", "gauge"]),
    (Quantity::RainOfLastHour, &["hourlyrain"]),
    (Quantity::RainTotal, &["totalrain"]),
];

/// The fields that an incident has too.
pub(super) const COMMON: [Field; 13] = [
    Field::Id,
    Field::Device,
    Field::Latitude,
    Field::Longitude,
    Field::Timestamp,
    Field::Hour,
    Field::DayOfWeek,
    Field::Month,
    Field::Units,
    Field::WindDirection,
    Field::WeatherCondition,
    Field::Simulated,
    Field::Historical,
];

/// What the name of a reading says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReadingName {
    pub(super) quantity: Quantity,
    pub(super) unit: Option<Unit>,
    /// Whether it is spelled as World Weather Online's temperature or wind speed.
    pub(super) is_world_weather: bool,
}

impl ReadingName {
    fn from_letters(letters: &str) -> Option<Self> {
        let is_world_weather =
            matches!(letters, "tempc" | "tempf" | "windspeedkmph" | "windspeedmiles");
        let named = |quantity, unit| Some(Self { quantity, unit, is_world_weather });
        // The piezoelectric gauges of Ecowitt.
        match letters {
            "rrainpiezo" => return named(Quantity::RainRate, Some(Unit::Inches)),
            "hrainpiezo" => return named(Quantity::RainOfLastHour, Some(Unit::Inches)),
            _ => {}
        }
        if let Some((quantity, _)) = NAMES.iter().find(|(_, names)| names.contains(&letters)) {
            return named(*quantity, None);
        }
        for (quantity, names) in NAMES.iter().chain(&NAMES_BEFORE_A_UNIT) {
            for suffix in names.iter().filter_map(|name| letters.strip_prefix(name)) {
                if let Some(unit) = Unit::from_suffix(suffix, quantity.dimension()) {
                    return named(*quantity, Some(unit));
                }
            }
        }
        None
    }
}

/// A field of a station's message, or a column of its file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StationField {
    /// One that an incident has too.
    Common(Field),
    Reading(ReadingName),
    Date,
    /// A time of day, or a whole date and time.
    Time,
    /// A date and time that is UTC without saying so.
    UtcTime,
    /// `rain` or `no rain`.
    Raining,
    /// WeeWX's `usUnits`.
    WeewxUnits,
    /// rtl_433's `type`, which marks the sensors of tyres.
    SensorType,
    /// rtl_433's `model`.
    SensorModel,
}

impl StationField {
    /// Recognises a key or a column header, whatever its case, spacing and punctuation.
    pub fn from_name(name: &str) -> Option<Self> {
        let (letters, length) = letters(name)?;
        Some(match str::from_utf8(&letters[..length]).ok()? {
            "date" => Self::Date,
            "time" => Self::Time,
            "dateutc" | "timeutc" | "obstimeutc" | "timestamputc" => Self::UtcTime,
            "predict" | "raining" => Self::Raining,
            "usunits" => Self::WeewxUnits,
            "type" => Self::SensorType,
            "model" => Self::SensorModel,
            "datetime" | "localobsdatetime" => Self::Common(Field::Timestamp),
            "location" => Self::Common(Field::Device),
            "winddir" | "winddirdeg" | "winddirdegree" | "winddir16point" | "winddeg"
            | "winddegree" | "winddirectiondeg" => Self::Common(Field::WindDirection),
            "weatherdesc" => Self::Common(Field::WeatherCondition),
            letters => match ReadingName::from_letters(letters) {
                Some(reading) => Self::Reading(reading),
                None => Self::Common(Field::from_name(name).filter(|own| COMMON.contains(own))?),
            },
        })
    }

    /// Gives our name for what it holds.
    pub fn name(self) -> &'static str {
        match self {
            Self::Common(field) => field.name(),
            Self::Reading(name) => name.quantity.into(),
            Self::Date => "date",
            Self::Time | Self::UtcTime => "time",
            Self::Raining => "raining",
            Self::WeewxUnits => "units",
            Self::SensorType => "type",
            Self::SensorModel => "model",
        }
    }

    /// Whether a column of this name shows that a table is of a station, and not of accidents.
    pub fn shows_layout(self) -> bool {
        matches!(self, Self::Reading(name) if name.is_world_weather) || self == Self::WeewxUnits
    }
}
