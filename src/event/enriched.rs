//! An incident with its local time, light, weather and place filled in.

use std::borrow::Cow;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Field, Impact, Intensity, Involved, Light, LightFields, Location, Position, Readings,
    RoadFlags, Season, Severity, Site, State, StreetKind, ValidationError, WeatherGroup,
};

/// Where a value came from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Event,
    /// The time of arrival, in whole or in part.
    Arrival,
    /// Worked out from other values of the event.
    Computed,
    /// The nearest place in the bundle.
    Places,
    /// The bundle's average for the area and month.
    Average,
    /// A roadside station nearby.
    Station,
    /// A weather service.
    Provider,
    /// The rain model, from a station without a gauge.
    Estimated,
    /// The imported roads.
    Map,
    #[default]
    Unknown,
}

/// Where each value that may have been filled in came from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Origins {
    pub time: Origin,
    pub state: Origin,
    pub sunrise_sunset: Origin,
    pub temperature: Origin,
    pub humidity: Origin,
    pub visibility: Origin,
    pub wind_speed: Origin,
    pub weather_group: Origin,
    // These are named only where they were filled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wind_chill: Option<Origin>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pressure: Option<Origin>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub precipitation: Option<Origin>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub street: Option<Origin>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub road_class: Option<Origin>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub speed_limit: Option<Origin>,
}

/// Where some of an event's weather came from.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct WeatherSource {
    pub origin: Origin,
    pub name: String,
    #[schema(value_type = String)]
    pub observed_at: Timestamp,
    /// How long before the event that was.
    pub age_seconds: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub miles: Option<f64>,
    pub fields: Vec<Cow<'static, str>>,
}

impl Origins {
    /// Records where a reading came from.
    pub fn set(&mut self, reading: Field, origin: Origin) {
        match reading {
            Field::Temperature => self.temperature = origin,
            Field::Humidity => self.humidity = origin,
            Field::Visibility => self.visibility = origin,
            Field::WindSpeed => self.wind_speed = origin,
            Field::WindChill => self.wind_chill = Some(origin),
            Field::Pressure => self.pressure = Some(origin),
            Field::Precipitation => self.precipitation = Some(origin),
            _ => {}
        }
    }

    pub(super) fn measured(&self, readings: Readings) -> Readings {
        let own = |reading: Option<f32>, origin| reading.filter(|_| origin != Origin::Average);
        Readings {
            temperature: own(readings.temperature, self.temperature),
            humidity: own(readings.humidity, self.humidity),
            visibility: own(readings.visibility, self.visibility),
            wind_speed: own(readings.wind_speed, self.wind_speed),
            precipitation: readings
                .precipitation
                .filter(|_| self.precipitation != Some(Origin::Estimated)),
            ..readings
        }
    }
}

/// An incident with everything filled in that the model needs, in US units.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = Event)]
pub struct Enriched {
    #[serde(flatten)]
    pub position: Position,
    /// Local time with its offset. Absent where the report gave only parts of a time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timestamp: Option<String>,
    pub time_zone: Cow<'static, str>,
    pub hour: u8,
    pub day_of_week: u8,
    pub month: u8,
    pub season: Season,
    pub rush_hour: bool,
    pub weekend: bool,
    #[serde(flatten)]
    #[schema(value_type = LightFields)]
    pub light: Light,
    #[schema(required)]
    pub state: Option<State>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub county: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub city: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub street: Option<String>,
    pub street_kind: StreetKind,
    #[serde(flatten)]
    pub readings: Readings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wind_direction: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weather_condition: Option<String>,
    pub weather_group: WeatherGroup,
    pub weather_intensity: Intensity,
    #[serde(flatten)]
    pub road: RoadFlags,
    #[serde(flatten)]
    pub site: Site,
    #[serde(flatten)]
    pub impact: Impact,
    #[serde(flatten)]
    pub involved: Involved,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub severity: Option<Severity>,
    /// The worst injury, if the report gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub injury: Option<Severity>,
    /// Absent where the report gave only parts of a time.
    #[serde(skip)]
    pub instant: Option<Timestamp>,
    // The JSON of a prediction has the rest beside the event. The two lists move there.
    #[serde(skip)]
    pub weather_sources: Vec<WeatherSource>,
    #[serde(skip)]
    pub simulated: bool,
    #[serde(skip)]
    pub detected: bool,
    #[serde(skip)]
    pub ongoing: bool,
    #[serde(skip)]
    pub by: Option<super::Name>,
    #[serde(skip)]
    pub outside_training_area: bool,
    #[serde(skip)]
    pub origin: Origins,
    #[serde(skip)]
    pub notes: Vec<ValidationError>,
}

impl Enriched {
    pub fn is_adverse_weather(&self) -> bool {
        self.weather_group != WeatherGroup::None
    }

    /// The street, unless it was taken from the map.
    pub fn reported_street(&self) -> Option<&str> {
        self.street.as_deref().filter(|_| self.origin.street.is_none())
    }

    /// The site, without what was taken from the map.
    pub fn reported_site(&self) -> Site {
        Site {
            road_class: self.site.road_class.filter(|_| self.origin.road_class.is_none()),
            speed_limit: self.site.speed_limit.filter(|_| self.origin.speed_limit.is_none()),
            ..self.site
        }
    }

    pub fn location(&self) -> Location<'_> {
        self.site.location(self.position, self.reported_street())
    }

    /// The readings without those that are only averages or estimates.
    pub fn measured(&self) -> Readings {
        self.origin.measured(self.readings)
    }
}
