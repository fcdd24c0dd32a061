//! The categories that describe the circumstances of an incident.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum DayNight {
    Day,
    Night,
}

/// How dark it is, from the sun above the horizon to more than 18° below it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "LightFields", into = "LightFields")]
pub enum Light {
    Day,
    CivilTwilight,
    NauticalTwilight,
    AstronomicalTwilight,
    Night,
}

impl Light {
    /// Day or night, for someone to whom `darkest` still counts as day.
    pub fn by(self, darkest: Self) -> DayNight {
        if self <= darkest { DayNight::Day } else { DayNight::Night }
    }
}

/// Day or night by each definition of twilight, as US Accidents writes it.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct LightFields {
    sunrise_sunset: DayNight,
    civil_twilight: DayNight,
    nautical_twilight: DayNight,
    astronomical_twilight: DayNight,
}

impl From<Light> for LightFields {
    fn from(light: Light) -> Self {
        Self {
            sunrise_sunset: light.by(Light::Day),
            civil_twilight: light.by(Light::CivilTwilight),
            nautical_twilight: light.by(Light::NauticalTwilight),
            astronomical_twilight: light.by(Light::AstronomicalTwilight),
        }
    }
}

impl From<LightFields> for Light {
    fn from(fields: LightFields) -> Self {
        match fields {
            LightFields { sunrise_sunset: DayNight::Day, .. } => Self::Day,
            LightFields { civil_twilight: DayNight::Day, .. } => Self::CivilTwilight,
            LightFields { nautical_twilight: DayNight::Day, .. } => Self::NauticalTwilight,
            LightFields { astronomical_twilight: DayNight::Day, .. } => Self::AstronomicalTwilight,
            _ => Self::Night,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Season {
    Winter,
    Spring,
    Summer,
    Autumn,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, strum::IntoStaticStr,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum WeatherGroup {
    None,
    Rain,
    SnowIce,
    FogSmoke,
    Dust,
    ExtremeWind,
}

impl WeatherGroup {
    /// The name that JSON uses.
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The name for a reader.
    pub fn words(self) -> &'static str {
        match self {
            Self::None => "No adverse weather",
            Self::Rain => "Rain",
            Self::SnowIce => "Snow or ice",
            Self::FogSmoke => "Fog or smoke",
            Self::Dust => "Dust",
            Self::ExtremeWind => "Extreme wind",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Intensity {
    None,
    Light,
    Moderate,
    Heavy,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum StreetKind {
    Unknown,
    Interstate,
    Freeway,
    Highway,
    Arterial,
    Local,
}
