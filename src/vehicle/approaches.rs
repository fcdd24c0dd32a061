//! Remembers what a vehicle has been warned of, so that it gets one warning for each approach.

use jiff::{SignedDuration, Timestamp};

use super::{
    hazards::{Cause, Hazard, Path},
    timeline::is_within_reach,
};
use crate::event::{Position, Seq, WeatherGroup};

/// Incidents this close to one another are one hazard to a driver.
const SAME_SPOT_METRES: f64 = 100.0;
/// An approach is over when its hazard is this far behind the vehicle.
const PASSED_METRES: f64 = 50.0;
/// It is also over when the hazard is this much further away than it was.
const TURNED_AWAY_METRES: f64 = 500.0;
/// It is over in any case when the hazard has not been on the path for this long.
const TIMEOUT: SignedDuration = SignedDuration::from_mins(10);
const MAX_APPROACHES: usize = 64;

/// Tells one hazard from another.
#[derive(Clone, Copy, PartialEq)]
enum HazardId {
    Incident(Seq),
    Item(u64),
    Hotspot(u64),
    Weather(WeatherGroup),
    Crosswind,
    Queue,
    WrongWay(u32),
}

impl HazardId {
    fn of(hazard: &Hazard) -> Self {
        match &hazard.cause {
            Cause::Incident(incident) => Self::Incident(incident.group),
            Cause::Item(mark) => Self::Item(mark.key),
            Cause::Hotspot { hotspots, rank } => Self::Hotspot(hotspots.list[*rank].id()),
            Cause::Weather(reported) => Self::Weather(reported.weather.group),
            Cause::Crosswind { .. } => Self::Crosswind,
            Cause::Queue => Self::Queue,
            Cause::WrongWayDriver { id, .. } | Cause::WrongWay { id } => Self::WrongWay(*id),
        }
    }
}

/// Where a hazard was when it was last on the path.
#[derive(Clone, Copy)]
struct Spot {
    position: Position,
    metres_ahead: f64,
}

impl Spot {
    /// `None` for weather, work zones and wrong-way drivers, which have no one place.
    fn of(hazard: &Hazard) -> Option<Self> {
        matches!(hazard.cause, Cause::Incident(_) | Cause::Hotspot { .. } | Cause::Queue)
            .then_some(Self { position: hazard.position, metres_ahead: hazard.metres_ahead })
    }
}

/// A vehicle's approach to a hazard that it has been warned of.
struct Approach {
    id: HazardId,
    spot: Option<Spot>,
    is_on_path: bool,
    last_on_path_at: Timestamp,
    /// Where the vehicle was last on this approach, and when.
    vehicle: Position,
    vehicle_at: Timestamp,
}

impl Approach {
    /// Whether this approach's warning also stands for the hazard with this id and position.
    fn covers(&self, id: HazardId, position: Position) -> bool {
        let is_near = |spot: Spot| spot.position.metres_to(position) <= SAME_SPOT_METRES;
        let are_incidents = matches!((self.id, id), (HazardId::Incident(_), HazardId::Incident(_)));
        self.id == id || (are_incidents && self.spot.is_some_and(is_near))
    }

    /// Moves the vehicle on, and returns whether the approach goes on.
    fn follow(&mut self, path: &Path) -> bool {
        // An old fix from far away, between live ones, does not show that the vehicle has left.
        let seconds = path.at.duration_since(self.vehicle_at).as_secs_f64();
        let is_same_drive = self.is_on_path || is_within_reach(self.vehicle, path.start, seconds);
        if is_same_drive {
            self.vehicle = path.start;
            self.vehicle_at = path.at;
        }
        let has_left = |spot: Spot| {
            path.offset_to(spot.position).ahead < -PASSED_METRES
                || path.start.metres_to(spot.position) > spot.metres_ahead + TURNED_AWAY_METRES
        };
        let is_over = (is_same_drive && self.spot.is_some_and(has_left))
            || path.at.duration_since(self.last_on_path_at).abs() > TIMEOUT;
        self.is_on_path || !is_over
    }
}

/// The approaches of one vehicle that are not over yet.
#[derive(Default)]
pub struct Approaches(Vec<Approach>);

impl Approaches {
    /// Takes the hazards that are on the path now, and returns those that start an approach.
    pub fn update<'a>(&mut self, path: &Path, mut hazards: Vec<Hazard<'a>>) -> Vec<Hazard<'a>> {
        for approach in &mut self.0 {
            approach.is_on_path = false;
        }
        hazards.retain(|hazard| self.record(hazard, path));
        self.0.retain_mut(|approach| approach.follow(path));
        hazards
    }

    /// Notes that a hazard is on the path. Returns whether that starts an approach.
    fn record(&mut self, hazard: &Hazard, path: &Path) -> bool {
        let at = path.at;
        let id = HazardId::of(hazard);
        let spot = Spot::of(hazard);
        if let Some(known) = self.0.iter_mut().find(|known| known.covers(id, hazard.position)) {
            known.is_on_path = true;
            known.last_on_path_at = at;
            if known.id == id {
                known.spot = spot;
            }
            return false;
        }
        // The nearest hazards come first, so one that must wait for room is still far away.
        if self.0.len() >= MAX_APPROACHES {
            return false;
        }
        self.0.push(Approach {
            id,
            spot,
            is_on_path: true,
            last_on_path_at: at,
            vehicle: path.start,
            vehicle_at: at,
        });
        true
    }
}
