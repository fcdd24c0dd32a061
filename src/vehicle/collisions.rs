//! Merges the impacts that several vehicles report into one collision.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::{detector::Crash, hazards::RoadContext, vehicle_clock::TOLERANCE};
use crate::event::{self, Name, Position, new_id};

/// Impacts this close in place and time belong to the same collision.
const SAME_COLLISION_METRES: f64 = 150.0;
const SAME_COLLISION_TIME: Duration = Duration::from_secs(5 * 60);
const MAX_COLLISIONS: usize = 1024;

/// Whether an impact is the first of its collision. The name is a metric's label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum CollisionStatus {
    New,
    Merged,
}

/// A collision that one or more vehicles have shown.
pub struct Collision {
    /// The device that showed it first.
    pub device: Name,
    id: String,
    impact: Impact,
    /// When the node learned of it, by the steady clock.
    found_at: Timestamp,
}

/// Where and when one vehicle has collided.
pub struct Impact {
    position: Position,
    /// The date and time.
    at: Timestamp,
    /// The same by the node's steady clock.
    began: Timestamp,
    /// The time as the vehicle wrote it, if that cannot be the real one.
    faulty_time: Option<String>,
    simulated: bool,
    heading: Option<f64>,
    force: event::Impact,
}

impl Impact {
    /// Dates a crash whose fix is `age` old.
    pub fn new(
        Crash { fix, heading, impact: force }: Crash,
        age: SignedDuration,
        faulty_time: Option<String>,
        simulated: bool,
        road: &RoadContext,
    ) -> Self {
        let age = age.max(SignedDuration::ZERO);
        let ago = |now: Timestamp| now.checked_sub(age).unwrap_or(Timestamp::MIN);
        // By a clock that is known to be behind, the incident would seem older than it is.
        let is_behind = !road.rules.trusts_device_time && road.now.age_of(fix.at) > age + TOLERANCE;
        Self {
            position: fix.position,
            at: if is_behind { ago(road.now.wall) } else { fix.at },
            began: ago(road.now.steady),
            faulty_time,
            simulated,
            heading,
            force,
        }
    }
}

impl Collision {
    /// Writes the incident as a device would report it. It names no vehicle.
    pub fn incident_json(&self) -> String {
        let Impact { position, at, faulty_time, simulated, heading, force, .. } = &self.impact;
        // The decoder replaces a faulty time, and leaves the note that says so.
        let timestamp = faulty_time.clone().unwrap_or_else(|| at.to_string());
        let incident = json!({
            "id": self.id,
            "timestamp": timestamp,
            "latitude": position.latitude(),
            "longitude": position.longitude(),
            "heading": heading.map(f64::round),
        "delta_v": force.delta_v.map(|mph| (f64::from(mph) * 10.0).round() / 10.0),
        "impact_side": force.impact_side,
        "detected": true,
            "simulated": simulated,
        });
        incident.to_string()
    }

    /// Whether to stop offering it to the store: it is stored, or was found long ago.
    pub fn is_settled(&self, road: &RoadContext) -> bool {
        let mut stored = road.incidents.held_around(self.impact.position, 1.0);
        stored.any(|(_, incident)| incident.id == self.id)
            || road.now.steady.duration_since(self.found_at).unsigned_abs() > SAME_COLLISION_TIME
    }
}

/// The collision that an impact belongs to.
pub struct CollisionMatch {
    pub status: CollisionStatus,
    /// `None` if it is known only from the log, and so needs no storing.
    pub collision: Option<Arc<Collision>>,
}

/// The newest collisions, up to a fixed number.
#[derive(Default)]
pub struct RecentCollisions(VecDeque<Arc<Collision>>);

impl RecentCollisions {
    /// Finds the collision that an impact belongs to, or starts a new one.
    pub fn merge(&mut self, device: &Name, impact: Impact, road: &RoadContext) -> CollisionMatch {
        let is_near =
            |one: Timestamp, other| one.duration_since(other).unsigned_abs() <= SAME_COLLISION_TIME;
        // Two vehicles' clocks may differ. In a recorded drive, only they say when something was.
        let is_same = |position: Position, at, began, simulated| {
            simulated == impact.simulated
                && position.metres_to(impact.position) <= SAME_COLLISION_METRES
                && (is_near(at, impact.at)
                    || (!road.rules.trusts_device_time && is_near(began, impact.began)))
        };
        let known = self.0.iter().find(|known| {
            let Impact { position, at, began, simulated, .. } = known.impact;
            is_same(position, at, began, simulated)
        });
        if known.is_some() {
            return CollisionMatch { status: CollisionStatus::Merged, collision: known.cloned() };
        }

        // A collision from before a restart is only in the log.
        let mut stored = road.incidents.held_around(impact.position, SAME_COLLISION_METRES);
        if stored.any(|(position, incident)| {
            incident.detected
                && is_same(*position, incident.happened_at, incident.began, incident.simulated)
        }) {
            return CollisionMatch { status: CollisionStatus::Merged, collision: None };
        }

        let collision = Arc::new(Collision {
            device: device.clone(),
            id: format!("collision-{}", new_id()),
            impact,
            found_at: road.now.steady,
        });
        if self.0.len() >= MAX_COLLISIONS {
            self.0.pop_front();
        }
        self.0.push_back(collision.clone());
        CollisionMatch { status: CollisionStatus::New, collision: Some(collision) }
    }
}
