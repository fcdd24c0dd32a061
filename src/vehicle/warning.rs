//! What lies on a vehicle's path, and what to tell it.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::{ActiveIncidents, Level};
use crate::{
    event::{Intensity, Name, Position, WeatherGroup},
    hotspot::Hotspots,
    weather::WeatherState,
};

/// In m/s. Slower than this, a vehicle is parked or creeping, and its heading is noise.
const DRIVING: f64 = 2.0;
/// The path is this wide to each side, and widens with the distance, as roads bend.
const HALF_WIDTH_METRES: f64 = 75.0;
const WIDENING: f64 = 0.08;
/// Incidents this close to one another are one thing to a driver.
const SAME_SPOT_METRES: f64 = 100.0;
/// An approach is over when its hazard is this far behind, or this much further away than it was.
const PASSED_METRES: f64 = 50.0;
const LEFT_METRES: f64 = 500.0;
/// And in any case when the hazard has not been on the path for this long.
const FORGOTTEN: SignedDuration = SignedDuration::from_mins(10);
const MAX_REMEMBERED: usize = 64;
/// A warning holds for this long after its hazard should have been reached.
const GRACE_SECONDS: f64 = 30.0;

#[derive(Clone, Copy)]
pub struct WarningRules {
    pub lookahead: Duration,
    pub crosswind_mph: f32,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum WarningKind {
    Incident,
    Hotspot,
    Weather,
    Crosswind,
}

#[derive(Clone, Serialize)]
pub struct Warning {
    pub device: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    vehicle: Option<String>,
    pub kind: WarningKind,
    level: Level,
    /// The id of the incident or the hotspot, or the source of the weather.
    hazard: String,
    #[serde(flatten)]
    position: Position,
    distance_metres: f64,
    seconds: f64,
    advice: String,
    issued_at: Timestamp,
    pub expires_at: Timestamp,
    pub simulated: bool,
}

/// Where a vehicle is going.
pub struct Path {
    pub position: Position,
    /// In m/s.
    pub speed: f64,
    pub heading: f64,
    /// By the vehicle's clock.
    pub at: Timestamp,
    pub simulated: bool,
}

/// A hazard that a vehicle knows of.
struct Known {
    kind: WarningKind,
    id: u64,
    /// Where it was on the path last, and how far ahead. Weather has no one place.
    spot: Option<(Position, f64)>,
    on_path_at: Timestamp,
}

#[derive(Default)]
pub struct Warned(Vec<Known>);

/// What a node knows of the road.
pub struct RoadContext<'a> {
    pub rules: WarningRules,
    pub hotspots: Option<&'a Hotspots>,
    pub incidents: &'a ActiveIncidents,
    pub weather: &'a WeatherState,
    pub now: Timestamp,
}

/// The level, the hazard's name, the advice, and whether the hazard is simulated.
type Words = (Level, String, String, bool);

struct PathScan<'a> {
    path: &'a Path,
    /// The heading, to the east and to the north.
    direction: [f64; 2],
    warned: &'a mut Vec<Known>,
    /// Which of `warned` are on the path now.
    on_path: Vec<bool>,
    found: Vec<(WarningKind, Position, f64, Words)>,
}

impl PathScan<'_> {
    /// How far a position is ahead, and to the side.
    fn place(&self, position: Position) -> (f64, f64) {
        let ([east, north], [sin, cos]) = (self.path.position.offset_to(position), self.direction);
        (east * sin + north * cos, (east * cos - north * sin).abs())
    }

    /// The things that are on the first `length` metres of the path, the nearest first.
    fn ahead<T>(
        &self,
        things: impl Iterator<Item = (Position, T)>,
        length: f64,
    ) -> Vec<(f64, Position, T)> {
        let on_path = things.filter_map(|(position, thing)| {
            let (ahead, aside) = self.place(position);
            ((0.0..=length).contains(&ahead) && aside <= HALF_WIDTH_METRES + WIDENING * ahead)
                .then_some((ahead, position, thing))
        });
        let mut found: Vec<_> = on_path.collect();
        found.sort_by(|one, other| one.0.total_cmp(&other.0));
        found
    }

    fn meet(
        &mut self,
        kind: WarningKind,
        id: u64,
        position: Position,
        metres: f64,
        words: impl FnOnce() -> Words,
    ) {
        let spot = matches!(kind, WarningKind::Incident | WarningKind::Hotspot)
            .then_some((position, metres));
        let is_same_spot = |known: &Known| {
            kind == WarningKind::Incident
                && known
                    .spot
                    .is_some_and(|(there, _)| there.metres_to(position) <= SAME_SPOT_METRES)
        };
        match self
            .warned
            .iter()
            .position(|known| known.kind == kind && (known.id == id || is_same_spot(known)))
        {
            Some(index) => {
                let known = &mut self.warned[index];
                (known.on_path_at, self.on_path[index]) = (self.path.at, true);
                if known.id == id {
                    known.spot = spot;
                }
            }
            // The nearest come first, so one that must wait for room is still far.
            None if self.warned.len() < MAX_REMEMBERED => {
                self.warned.push(Known { kind, id, spot, on_path_at: self.path.at });
                self.on_path.push(true);
                self.found.push((kind, position, metres, words()));
            }
            None => {}
        }
    }

    fn is_over(&self, known: &Known) -> bool {
        let has_left = |(position, metres): (Position, f64)| {
            self.place(position).0 < -PASSED_METRES
                || self.path.position.metres_to(position) > metres + LEFT_METRES
        };
        known.spot.is_some_and(has_left)
            || self.path.at.duration_since(known.on_path_at).abs() > FORGOTTEN
    }
}

impl RoadContext<'_> {
    /// A warning for each hazard that has come onto the path since its last approach ended.
    pub(super) fn warn(
        &self,
        path: &Path,
        Warned(warned): &mut Warned,
        device: &Name,
        vehicle: Option<&str>,
    ) -> Vec<Warning> {
        if path.speed < DRIVING {
            return Vec::new();
        }
        let (direction, length) = (
            <[f64; 2]>::from(path.heading.to_radians().sin_cos()),
            path.speed * self.rules.lookahead.as_secs_f64(),
        );
        let along = |metres: f64| path.position.moved(direction.map(|part| part * metres));
        let (middle, reach) = (along(length / 2.0), length * (0.5 + WIDENING) + HALF_WIDTH_METRES);
        // By either clock, so that a recorded drive can be replayed with its incidents and weather.
        let times = [self.now, path.at];
        let mut scan = PathScan {
            path,
            direction,
            on_path: vec![false; warned.len()],
            warned,
            found: Vec::new(),
        };
        let on = |street: &Option<String>| {
            street.as_ref().map(|street| format!(" on {street}")).unwrap_or_default()
        };

        let incidents = self
            .incidents
            .around(middle, reach, times, path.simulated)
            .map(|(position, incident)| (*position, incident));
        for (metres, position, incident) in scan.ahead(incidents, length) {
            scan.meet(WarningKind::Incident, incident.seq, position, metres, || {
                let (what, least) =
                    if incident.detected { ("Collision", 2) } else { ("Accident", 1) };
                let advice = format!(
                    "{what} ahead{}. Slow down and be ready to stop.",
                    on(&incident.street)
                );
                (
                    Level::ALL[incident.severity.index().max(least)],
                    incident.id.clone(),
                    advice,
                    incident.simulated,
                )
            });
        }
        if let Some(hotspots) =
            self.hotspots.filter(|hotspots| path.simulated || !hotspots.source.simulated)
        {
            for (metres, position, rank) in scan.ahead(hotspots.around(middle, reach), length) {
                let hotspot = &hotspots.list[rank];
                scan.meet(WarningKind::Hotspot, hotspot.id(), position, metres, || {
                    let level =
                        if rank * 10 < hotspots.list.len() { Level::High } else { Level::Moderate };
                    let advice = format!(
                        "Accidents are frequent ahead{}. Keep your distance.",
                        on(&hotspot.street)
                    );
                    (level, format!("{:x}", hotspot.id()), advice, hotspots.source.simulated)
                });
            }
        }
        for metres in [0.0, length] {
            self.look_at_weather(&mut scan, along(metres), metres, times);
        }

        let mut is_kept = scan
            .warned
            .iter()
            .zip(&scan.on_path)
            .map(|(known, on_path)| *on_path || !scan.is_over(known))
            .collect::<Vec<_>>()
            .into_iter();
        scan.warned.retain(|_| is_kept.next() == Some(true));
        let warning = |(kind, position, metres, (level, hazard, advice, simulated)): (
            WarningKind,
            Position,
            f64,
            Words,
        )| Warning {
            device: device.clone(),
            vehicle: vehicle.map(str::to_owned),
            kind,
            level,
            hazard,
            position,
            distance_metres: metres.round(),
            seconds: (metres / path.speed * 10.0).round() / 10.0,
            advice,
            issued_at: self.now,
            expires_at: self.now
                + SignedDuration::from_secs_f64(metres / path.speed + GRACE_SECONDS),
            simulated: simulated || path.simulated,
        };
        scan.found.into_iter().map(warning).collect()
    }

    fn look_at_weather(
        &self,
        scan: &mut PathScan,
        position: Position,
        metres: f64,
        times: [Timestamp; 2],
    ) {
        let (outlook, heading) =
            (self.weather.outlook(position, times, scan.path.simulated), scan.path.heading);
        if let Some((source, weather)) =
            outlook.weather.filter(|(_, weather)| weather.group != WeatherGroup::None)
        {
            scan.meet(WarningKind::Weather, weather.group as u64, position, metres, || {
                let level = match weather.intensity {
                    Intensity::None | Intensity::Light => 0,
                    Intensity::Moderate => 1,
                    Intensity::Heavy => 2,
                };
                let (extra, advice) = match weather.group {
                    WeatherGroup::SnowIce => (1, "Slow down, and brake and steer gently."),
                    WeatherGroup::FogSmoke | WeatherGroup::Dust => {
                        (1, "Slow down and use dipped headlights.")
                    }
                    WeatherGroup::ExtremeWind => (1, "Slow down and watch for debris."),
                    WeatherGroup::Rain | WeatherGroup::None => {
                        (0, "Slow down and keep your distance.")
                    }
                };
                (
                    Level::ALL[level + extra],
                    source,
                    format!("{} on your way. {advice}", weather.group.words()),
                    false,
                )
            });
        }
        let Some((source, mph, from)) = outlook.wind else { return };
        let from_the_right = mph * (from - heading as f32).to_radians().sin();
        if from_the_right.abs() >= self.rules.crosswind_mph {
            scan.meet(WarningKind::Crosswind, 0, position, metres, || {
                let (mph, side) = (from_the_right.abs(), if from_the_right > 0.0 { "right" } else { "left" });
                let level = if mph >= 1.6 * self.rules.crosswind_mph { Level::High } else { Level::Moderate };
                (level, source, format!("Crosswind of {mph:.0} mph from the {side}. Slow down and hold the wheel firmly."), false)
            });
        }
    }
}
