//! Finds the hazards on a vehicle's path.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::{
    ActiveIncidents,
    incidents::{ActiveIncident, When},
    item_map::{ItemMap, Mark},
    outlook::RoadOutlook,
    timeline::{DRIVING_SPEED, Velocity},
};
use crate::{
    event::{Position, WeatherGroup},
    hotspot::Hotspots,
    road::{Network, Placement},
    runtime::Now,
    weather::{ReportedWeather, WeatherState},
};

/// The path is this wide to each side at the vehicle.
pub const HALF_WIDTH_METRES: f64 = 75.0;
/// Roads bend, so each metre ahead adds this many to each side.
const WIDENING: f64 = 0.08;
/// An incident can be placed on a road this far from its own position, if that is inexact.
const MAX_PLACING_METRES: f64 = 300.0;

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
    pub passed_metres: f64,
    /// How far the start is beyond the last fix.
    pub reckoned_metres: f64,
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
        Self { start, velocity, at, simulated, passed_metres: 0.0, reckoned_metres: 0.0, direction }
    }

    /// The path from where the vehicle is after driving on for this many seconds.
    pub fn after(self, seconds: f64) -> Self {
        let reckoned_metres = self.velocity.speed * seconds;
        Self { start: self.point_at(reckoned_metres), reckoned_metres, ..self }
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

    /// The metres to a position, if that is on the first `length` metres of the path.
    fn metres_to(&self, position: Position, length: f64) -> Option<f64> {
        let Offset { ahead, aside } = self.offset_to(position);
        let is_ahead = (self.passed_metres..=length).contains(&ahead);
        (is_ahead && aside <= HALF_WIDTH_METRES + WIDENING * ahead).then_some(ahead)
    }
}

/// Something on a vehicle's path that its driver should know of.
pub struct Hazard<'a> {
    pub cause: Cause<'a>,
    pub position: Position,
    pub metres_ahead: f64,
    /// The name of its road, if the map has one.
    pub street: Option<&'a str>,
}

/// What a hazard is.
pub enum Cause<'a> {
    Incident(&'a ActiveIncident),
    /// A work zone, a closure or an obstruction from a feed.
    Item(&'a Mark),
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
    Queue,
    /// Another vehicle comes the wrong way, at this speed in m/s.
    WrongWayDriver {
        id: u32,
        speed: f64,
    },
    /// The vehicle itself goes the wrong way.
    WrongWay {
        id: u32,
    },
}

/// What a node knows of the road at one moment.
pub struct RoadContext<'a> {
    pub rules: WarningRules,
    pub hotspots: Option<&'a Hotspots>,
    pub network: Option<&'a Network>,
    pub incidents: &'a ActiveIncidents,
    pub items: &'a ItemMap,
    pub weather: &'a WeatherState,
    pub now: Now,
}

impl<'a> RoadContext<'a> {
    /// How many metres of a path are looked at.
    pub fn length_of(&self, path: &Path) -> f64 {
        path.velocity.speed * self.rules.lookahead.as_secs_f64()
    }

    /// Lists the incidents on a path, then the hazards of feeds, the hotspots and the weather, each the
    /// nearest first. `roads` is there for a vehicle that is on the network.
    pub fn hazards_on(&self, path: &Path, roads: Option<&RoadOutlook<'a, '_>>) -> Vec<Hazard<'a>> {
        let length = self.length_of(path);
        // This circle holds the whole path. A road may lead anywhere within its length.
        let (centre, radius) = match roads {
            Some(_) => (path.start, length * (1.0 + WIDENING) + MAX_PLACING_METRES),
            None => (path.point_at(length / 2.0), length * (0.5 + WIDENING) + HALF_WIDTH_METRES),
        };
        let is_near = |position: Position| roads.is_none() || centre.metres_to(position) <= radius;
        let recorded_at = self.rules.trusts_device_time.then_some(path.at);
        let present = self.now.steady;
        let when =
            recorded_at.map_or(When::Present(present), |date| When::Recorded { date, present });

        let on_path = |cause, position: Position, place: &dyn Fn(&Network) -> Arc<Placement>| {
            let placed = roads.map(|roads| (roads, place(roads.network)));
            let (metres_ahead, street) = match placed.filter(|(_, place)| !place.spots.is_empty()) {
                Some((roads, place)) => {
                    let street =
                        place.road(roads.network).and_then(|road| roads.network.label(road));
                    (roads.metres_to_spots(&place.spots)?, street)
                }
                None => (path.metres_to(position, length)?, None),
            };
            Some(Hazard { cause, position, metres_ahead, street })
        };
        let incidents = self.incidents.around(centre, radius, when, path.simulated);
        let mut hazards =
            nearest_first(incidents.filter(|(position, _)| is_near(*position)).filter_map(
                |(position, incident)| {
                    on_path(Cause::Incident(incident), *position, &|network| {
                        incident.placement(network, *position)
                    })
                },
            ));
        let marks = self
            .items
            .around(centre, radius)
            .filter(|(position, mark)| mark.faces(path.velocity.heading) && is_near(*position));
        hazards.extend(nearest_first(marks.filter_map(|(position, mark)| {
            on_path(Cause::Item(mark), *position, &|network| mark.placement(network, *position))
        })));

        if let Some(hotspots) = self.hotspots
            && (path.simulated || !hotspots.source.simulated)
        {
            let cells = hotspots.around(centre, radius).filter(|(position, _)| is_near(*position));
            hazards.extend(nearest_first(cells.filter_map(|(position, rank)| {
                let metres_ahead = match roads.filter(|roads| roads.is_matched()) {
                    Some(roads) => roads.metres_to_area(position)?,
                    None => path.metres_to(position, length)?,
                };
                Some(Hazard {
                    cause: Cause::Hotspot { hotspots, rank },
                    position,
                    metres_ahead,
                    street: None,
                })
            })));
        }

        for metres_ahead in [0.0, length] {
            let position = path.point_at(metres_ahead);
            let outlook = self.weather.outlook(position, self.now, recorded_at, path.simulated);
            if let Some(reported) = outlook.weather
                && reported.weather.group != WeatherGroup::None
            {
                hazards.push(Hazard {
                    cause: Cause::Weather(reported),
                    position,
                    metres_ahead,
                    street: None,
                });
            }
            if let Some(wind) = outlook.wind {
                let angle = wind.from_degrees - path.velocity.heading as f32;
                let mph_from_right = wind.mph * angle.to_radians().sin();
                if mph_from_right.abs() >= self.rules.crosswind_mph {
                    let cause = Cause::Crosswind { source: wind.source, mph_from_right };
                    hazards.push(Hazard { cause, position, metres_ahead, street: None });
                }
            }
        }
        hazards
    }
}

fn nearest_first<'a>(hazards: impl Iterator<Item = Hazard<'a>>) -> Vec<Hazard<'a>> {
    let mut hazards = Vec::from_iter(hazards);
    hazards.sort_by(|one, other| one.metres_ahead.total_cmp(&other.metres_ahead));
    hazards
}
