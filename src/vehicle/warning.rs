//! The warning that a vehicle gets: its level and its words.

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    Level, WarningRules,
    hazards::{Cause, Hazard, Path, RoadContext},
    incidents::ActiveIncident,
    track::VehicleId,
};
use crate::{
    event::{FeedItem, Intensity, ItemKind, Name, Position, WeatherGroup},
    hotspot::Hotspots,
    runtime::Now,
    weather::ReportedWeather,
};

/// A warning holds for this long after its hazard should have been reached.
const GRACE_SECONDS: f64 = 30.0;
/// A crosswind of this many times the threshold gets a higher level.
const STRONG_CROSSWIND: f32 = 1.6;

/// What a warning is about.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum WarningKind {
    Incident,
    Hotspot,
    Weather,
    Crosswind,
    Queue,
    WrongWay,
    WorkZone,
    Closure,
    Obstruction,
}

/// Advice for one vehicle about a hazard on its path.
#[derive(Clone, Serialize, ToSchema)]
pub struct Warning {
    pub device: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    vehicle: Option<String>,
    #[schema(inline)]
    pub kind: WarningKind,
    pub level: Level,
    /// The id of the incident, the feed's item or the hotspot, or the source of the weather.
    /// It never names a vehicle.
    pub hazard: String,
    #[serde(flatten)]
    position: Position,
    pub distance_metres: f64,
    /// How long the vehicle takes to reach the hazard at its present speed.
    pub seconds: f64,
    pub advice: String,
    #[schema(value_type = String)]
    issued_at: Timestamp,
    #[schema(value_type = String)]
    pub expires_at: Timestamp,
    /// `expires_at` by the steady clock.
    #[serde(skip)]
    steady_expiry: Timestamp,
    pub simulated: bool,
}

impl Warning {
    /// Whether it is too late to give the warning.
    pub fn has_expired(&self, now: Now) -> bool {
        self.steady_expiry <= now.steady
    }

    /// The steady time at which it expires.
    pub fn steady_expiry(&self) -> Timestamp {
        self.steady_expiry
    }

    /// Makes a warning that expires after this many seconds.
    #[cfg(test)]
    pub fn for_test(device: &str, now: Now, seconds: i64) -> Self {
        let valid_for = SignedDuration::from_secs(seconds);
        Self {
            device: Name::lossy(device),
            vehicle: None,
            kind: WarningKind::Incident,
            level: Level::High,
            hazard: String::new(),
            position: Position::new(39.0, -117.0).unwrap(),
            distance_metres: 0.0,
            seconds: 0.0,
            advice: String::new(),
            issued_at: now.wall,
            expires_at: now.wall + valid_for,
            steady_expiry: now.steady + valid_for,
            simulated: false,
        }
    }

    /// Makes the warning for a vehicle that has a hazard on its path.
    pub(super) fn new(id: &VehicleId, path: &Path, hazard: &Hazard, road: &RoadContext) -> Self {
        let wording = match &hazard.cause {
            Cause::Incident(incident) => Wording::of_incident(incident, hazard.street),
            Cause::Item(mark) => Wording::of_item(&mark.record.item, hazard.street),
            Cause::Hotspot { hotspots, rank } => Wording::of_hotspot(hotspots, *rank),
            Cause::Weather(reported) => Wording::of_weather(reported),
            Cause::Crosswind { source, mph_from_right } => {
                Wording::of_crosswind(source, *mph_from_right, road.rules)
            }
            Cause::Queue => Wording::of_queue(hazard.street),
            Cause::WrongWayDriver { id, .. } => Wording::of_wrong_way(
                *id,
                format!(
                    "A vehicle is coming the wrong way{}. Slow down, and do not overtake.",
                    on_street(hazard.street)
                ),
            ),
            Cause::WrongWay { id } => Wording::of_wrong_way(
                *id,
                format!(
                    "You may be driving the wrong way{}. Pull over and stop.",
                    on_street(hazard.street)
                ),
            ),
        };
        let oncoming =
            if let Cause::WrongWayDriver { speed, .. } = hazard.cause { speed } else { 0.0 };
        let seconds = hazard.metres_ahead / (path.velocity.speed + oncoming);
        let valid_for = SignedDuration::from_secs_f64(seconds + GRACE_SECONDS);
        Self {
            device: id.device.clone(),
            vehicle: id.vehicle.clone(),
            kind: wording.kind,
            level: wording.level,
            hazard: wording.hazard,
            position: hazard.position,
            distance_metres: hazard.metres_ahead.round(),
            seconds: (seconds * 10.0).round() / 10.0,
            advice: wording.advice,
            issued_at: road.now.wall,
            expires_at: road.now.wall + valid_for,
            steady_expiry: road.now.steady + valid_for,
            simulated: wording.simulated || path.simulated,
        }
    }
}

/// The fields of a warning that depend on what the hazard is.
struct Wording {
    kind: WarningKind,
    level: Level,
    hazard: String,
    advice: String,
    simulated: bool,
}

impl Wording {
    fn of_incident(incident: &ActiveIncident, road: Option<&str>) -> Self {
        let what = if incident.detected { "Collision" } else { "Accident" };
        let lowest = if incident.detected { Level::High } else { Level::Moderate };
        let street = on_street(incident.street.as_deref().or(road));
        Self {
            kind: WarningKind::Incident,
            level: Level::of_severity(incident.severity).max(lowest),
            hazard: incident.id.clone(),
            advice: format!("{what} ahead{street}. Slow down and be ready to stop."),
            simulated: incident.simulated,
        }
    }

    fn of_item(item: &FeedItem, road: Option<&str>) -> Self {
        let (kind, what) = match item.kind {
            ItemKind::WorkZone => (WarningKind::WorkZone, "Roadworks"),
            ItemKind::Closure => (WarningKind::Closure, "Lane closed"),
            _ => (WarningKind::Obstruction, "Obstruction"),
        };
        let (level, what, action) = match item.closed {
            true => (Level::High, "Road closed", "Be ready to stop"),
            false => (Level::Moderate, what, "Slow down and keep your distance"),
        };
        let street = on_street(item.street.as_deref().or(road));
        Self {
            kind,
            level,
            hazard: item.id.clone(),
            advice: format!("{what} ahead{street}. {action}."),
            simulated: false,
        }
    }

    fn of_hotspot(hotspots: &Hotspots, rank: usize) -> Self {
        let hotspot = &hotspots.list[rank];
        let is_in_worst_tenth = rank * 10 < hotspots.list.len();
        let street = on_street(hotspot.street.as_deref());
        Self {
            kind: WarningKind::Hotspot,
            level: if is_in_worst_tenth { Level::High } else { Level::Moderate },
            hazard: format!("{:x}", hotspot.id()),
            advice: format!("Accidents are frequent ahead{street}. Keep your distance."),
            simulated: hotspots.source.simulated,
        }
    }

    fn of_queue(street: Option<&str>) -> Self {
        Self {
            kind: WarningKind::Queue,
            level: Level::High,
            hazard: "queue".to_owned(),
            advice: format!(
                "Standing traffic ahead{}. Slow down and be ready to stop.",
                on_street(street)
            ),
            simulated: false,
        }
    }

    fn of_wrong_way(id: u32, advice: String) -> Self {
        let hazard = format!("wrong-way-{id:08x}");
        Self { kind: WarningKind::WrongWay, level: Level::Severe, hazard, advice, simulated: false }
    }

    fn of_weather(reported: &ReportedWeather) -> Self {
        let group = reported.weather.group;
        let level = match reported.weather.intensity {
            Intensity::None | Intensity::Light => Level::Low,
            Intensity::Moderate => Level::Moderate,
            Intensity::Heavy => Level::High,
        };
        let action = match group {
            WeatherGroup::SnowIce => "Slow down, and brake and steer gently.",
            WeatherGroup::FogSmoke | WeatherGroup::Dust => "Slow down and use dipped headlights.",
            WeatherGroup::ExtremeWind => "Slow down and watch for debris.",
            WeatherGroup::Rain | WeatherGroup::None => "Slow down and keep your distance.",
        };
        let is_worse_than_rain = !matches!(group, WeatherGroup::Rain | WeatherGroup::None);
        Self {
            kind: WarningKind::Weather,
            level: if is_worse_than_rain { level.raised() } else { level },
            hazard: reported.source.clone(),
            advice: format!("{} on your way. {action}", group.words()),
            simulated: false,
        }
    }

    fn of_crosswind(source: &str, mph_from_right: f32, rules: WarningRules) -> Self {
        let mph = mph_from_right.abs();
        let side = if mph_from_right > 0.0 { "right" } else { "left" };
        let is_strong = mph >= STRONG_CROSSWIND * rules.crosswind_mph;
        Self {
            kind: WarningKind::Crosswind,
            level: if is_strong { Level::High } else { Level::Moderate },
            hazard: source.to_owned(),
            advice: format!(
                "Crosswind of {mph:.0} mph from the {side}. Slow down and hold the wheel firmly."
            ),
            simulated: false,
        }
    }
}

fn on_street(street: Option<&str>) -> String {
    street.map(|street| format!(" on {street}")).unwrap_or_default()
}
