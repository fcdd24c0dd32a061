//! The bodies that the API takes, in their usual form.
//!
//! The readers in `event` accept many more spellings and types, so they do not deserialize into
//! these structs.

#![expect(dead_code, reason = "the types only describe JSON")]

use serde::Serialize;
use utoipa::ToSchema;

use crate::event::{Impact, Involved, Observation, Position, Readings, RoadFlags, Severity, Site};

/// One incident, or several.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Incidents {
    One(Box<Incident>),
    Many(Vec<Incident>),
}

/// A report of an accident. Only the position is needed.
#[derive(Serialize, ToSchema)]
pub struct Incident {
    #[serde(flatten)]
    position: Position,
    id: Option<String>,
    device: Option<String>,
    timestamp: Option<Time>,
    hour: Option<u8>,
    day_of_week: Option<u8>,
    month: Option<u8>,
    state: Option<String>,
    county: Option<String>,
    city: Option<String>,
    street: Option<String>,
    units: Option<Units>,
    #[serde(flatten)]
    readings: Readings,
    wind_direction: Option<String>,
    weather_condition: Option<String>,
    sunrise_sunset: Option<String>,
    #[serde(flatten)]
    road: RoadFlags,
    #[serde(flatten)]
    site: Site,
    #[serde(flatten)]
    impact: Impact,
    #[serde(flatten)]
    involved: Involved,
    severity: Option<Severity>,
    /// The worst injury: property damage only, pain, other injury, severe injury or fatal.
    injury: Option<String>,
    simulated: Option<bool>,
    /// Keeps it active until it is cleared, for a day at most.
    ongoing: Option<bool>,
    /// Keeps the timestamp even if it looks like that of a clock that was not set.
    historical: Option<bool>,
}

/// A date and time, or the seconds or milliseconds since 1970.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Time {
    Text(String),
    Number(f64),
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Units {
    Us,
    Metric,
}

/// One outcome, or several.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Outcomes {
    One(OutcomeReport),
    Many(Vec<OutcomeReport>),
}

/// The severity that an incident turned out to have, and whether it has ended.
#[derive(Serialize, ToSchema)]
pub struct OutcomeReport {
    id: String,
    severity: Option<Severity>,
    /// The worst injury: property damage only, pain, other injury, severe injury or fatal.
    injury: Option<String>,
    /// The device whose incident it is, where several have used the id.
    reported_by: Option<String>,
    /// Whether the incident has ended. By default it has.
    cleared: Option<bool>,
}

/// One observation, or several.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Observations {
    One(Box<Observation>),
    Many(Vec<Observation>),
}

/// The corners of a route, as objects or as GeoJSON.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum RouteLine {
    Points(Vec<Position>),
    GeoJson(LineString),
}

#[derive(Serialize, ToSchema)]
pub struct LineString {
    #[schema(inline)]
    r#type: LineType,
    /// Pairs of longitude and latitude.
    coordinates: Vec<Vec<f64>>,
}

#[derive(Serialize, ToSchema)]
enum LineType {
    LineString,
}
