//! Finds the hazards on a vehicle's path.

use std::time::Duration;

use jiff::Timestamp;

use super::{
    ActiveIncidents,
    incidents::{ActiveIncident, When},
    timeline::Velocity,
};
use crate::{
    event::{Position, WeatherGroup},
    hotspot::Hotspots,
    runtime::Now,
    weather::{ReportedWeather, WeatherState},
};

/// In m/s. Slower than this, a vehicle is parked or creeping, and its heading is noise.
const DRIVING_SPEED: f64 = 2.0;
/// The path is this wide to each side at the vehicle.
const HALF_WIDTH_METRES: f64 = 75.0;
/// Roads bend, so each metre ahead adds this many to each side.
const WIDENING: f64 = 0.08;

/// The settings that decide what a vehicle is warned of.
#[derive(Clone, Copy)]
pub struct WarningRules {
    /// How far ahead to look, in driving time.
    pub lookahead: Duration,
    /// The least wind across the path that is a hazard.
    pub crosswind_mph: f32,
    /// Whether each position's own time is the present, as for a recorded drive.
    pub trusts_device_time: bool,
}

/// The straight line on which a vehicle is driving.
pub struct Path {
    pub start: Position,
    pub velocity: Velocity,
    /// When the vehicle was at the start, by its own clock.
    pub at: Timestamp,
    pub simulated: bool,
    /// How much of the path the vehicle has driven since then.
    passed_metres: f64,
    /// The heading as a unit vector, to the east and to the north.
    direction: [f64; 2],
}

/// Where a position is as seen from a vehicle, in metres.
pub struct Offset {
    /// Negative behind the vehicle.
    pub ahead: f64,
    /// To either side.
    pub aside: f64,
}

impl Path {
    pub fn new(start: Position, velocity: Velocity, at: Timestamp, simulated: bool) -> Self {
        let direction = velocity.heading.to_radians().sin_cos().into();
        Self { start, velocity, at, simulated, passed_metres: 0.0, direction }
    }

    /// The path from where the vehicle is after driving on for this many seconds.
    pub fn after(self, seconds: f64) -> Self {
        Self { start: self.point_at(self.velocity.speed * seconds), ..self }
    }

    /// The same path, without the hazards that the vehicle passes in this many seconds.
    pub fn without_first(self, seconds: f64) -> Self {
        Self { passed_metres: self.velocity.speed * seconds, ..self }
    }

    /// Whether the vehicle is fast enough for its heading to mean something.
    pub fn is_driving(&self) -> bool {
        self.velocity.speed >= DRIVING_SPEED
    }

    pub fn offset_to(&self, position: Position) -> Offset {
        let [east, north] = self.start.offset_to(position);
        let [sin, cos] = self.direction;
        Offset { ahead: east * sin + north * cos, aside: (east * cos - north * sin).abs() }
    }

    fn point_at(&self, metres: f64) -> Position {
        self.start.moved(self.direction.map(|part| part * metres))
    }

    /// Keeps the candidates that are on the first `length` metres of the path, the nearest first.
    fn select<'a>(
        &self,
        length: f64,
        candidates: impl Iterator<Item = (Position, Cause<'a>)>,
    ) -> Vec<Hazard<'a>> {
        let mut hazards = Vec::new();
        for (position, cause) in candidates {
            let Offset { ahead, aside } = self.offset_to(position);
            let is_ahead = (self.passed_metres..=length).contains(&ahead);
            if is_ahead && aside <= HALF_WIDTH_METRES + WIDENING * ahead {
                hazards.push(Hazard { cause, position, metres_ahead: ahead });
            }
        }
        hazards.sort_by(|one, other| one.metres_ahead.total_cmp(&other.metres_ahead));
        hazards
    }
}

/// Something on a vehicle's path that its driver should know of.
pub struct Hazard<'a> {
    pub cause: Cause<'a>,
    pub position: Position,
    pub metres_ahead: f64,
}

/// What a hazard is.
pub enum Cause<'a> {
    Incident(&'a ActiveIncident),
    Hotspot {
        hotspots: &'a Hotspots,
        /// Its place among the hotspots, from 0 for the worst.
        rank: usize,
    },
    Weather(ReportedWeather),
    Crosswind {
        source: String,
        /// Negative for a wind from the left.
        mph_from_right: f32,
    },
}

/// What a node knows of the road at one moment.
pub struct RoadContext<'a> {
    pub rules: WarningRules,
    pub hotspots: Option<&'a Hotspots>,
    pub incidents: &'a ActiveIncidents,
    pub weather: &'a WeatherState,
    pub now: Now,
}

impl<'a> RoadContext<'a> {
    /// Lists the incidents on a path, then the hotspots, then the weather, each the nearest first.
    pub fn hazards_on(&self, path: &Path) -> Vec<Hazard<'a>> {
        let length = path.velocity.speed * self.rules.lookahead.as_secs_f64();
        // This circle holds the whole path.
        let centre = path.point_at(length / 2.0);
        let radius = length * (0.5 + WIDENING) + HALF_WIDTH_METRES;
        let recorded_at = self.rules.trusts_device_time.then_some(path.at);
        let present = self.now.steady;
        let when =
            recorded_at.map_or(When::Present(present), |date| When::Recorded { date, present });

        let incidents = self
            .incidents
            .around(centre, radius, when, path.simulated)
            .map(|(position, incident)| (*position, Cause::Incident(incident)));
        let mut hazards = path.select(length, incidents);

        if let Some(hotspots) = self.hotspots
            && (path.simulated || !hotspots.source.simulated)
        {
            let candidates = hotspots
                .around(centre, radius)
                .map(|(position, rank)| (position, Cause::Hotspot { hotspots, rank }));
            hazards.extend(path.select(length, candidates));
        }

        for metres_ahead in [0.0, length] {
            let position = path.point_at(metres_ahead);
            let outlook = self.weather.outlook(position, self.now, recorded_at, path.simulated);
            if let Some(reported) = outlook.weather
                && reported.weather.group != WeatherGroup::None
            {
                hazards.push(Hazard { cause: Cause::Weather(reported), position, metres_ahead });
            }
            if let Some(wind) = outlook.wind {
                let angle = wind.from_degrees - path.velocity.heading as f32;
                let mph_from_right = wind.mph * angle.to_radians().sin();
                if mph_from_right.abs() >= self.rules.crosswind_mph {
                    let cause = Cause::Crosswind { source: wind.source, mph_from_right };
                    hazards.push(Hazard { cause, position, metres_ahead });
                }
            }
        }
        hazards
    }
}
