//! Merges the impacts that several vehicles report into one collision.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use jiff::Timestamp;
use serde_json::json;

use super::{hazards::RoadContext, track::Fix};
use crate::event::{Name, Position, new_id};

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
    position: Position,
    at: Timestamp,
    simulated: bool,
}

impl Collision {
    /// Writes the incident as a device would report it. It names no vehicle.
    pub fn incident_json(&self) -> String {
        let incident = json!({
            "id": self.id,
            "timestamp": self.at,
            "latitude": self.position.latitude(),
            "longitude": self.position.longitude(),
            "detected": true,
            "simulated": self.simulated,
        });
        incident.to_string()
    }

    /// Whether to stop offering it to the store: it is stored, or `fix` is long after it.
    pub fn is_settled(&self, fix: &Fix, road: &RoadContext) -> bool {
        let times = [self.at.min(road.now), road.now];
        let mut stored = road.incidents.around(self.position, 1.0, times, true);
        stored.any(|(_, incident)| incident.id == self.id)
            || fix.at.duration_since(self.at).unsigned_abs() > SAME_COLLISION_TIME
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
    pub fn merge(
        &mut self,
        device: &Name,
        impact: Fix,
        simulated: bool,
        road: &RoadContext,
    ) -> CollisionMatch {
        let is_same = |position: Position, at: Timestamp, is_simulated: bool| {
            is_simulated == simulated
                && position.metres_to(impact.position) <= SAME_COLLISION_METRES
                && at.duration_since(impact.at).unsigned_abs() <= SAME_COLLISION_TIME
        };
        let known = self.0.iter().find(|known| is_same(known.position, known.at, known.simulated));
        if known.is_some() {
            return CollisionMatch { status: CollisionStatus::Merged, collision: known.cloned() };
        }

        // A collision from before a restart is only in the log.
        let times = [impact.at, road.now];
        let mut stored =
            road.incidents.around(impact.position, SAME_COLLISION_METRES, times, simulated);
        if stored.any(|(position, incident)| {
            incident.detected && is_same(*position, incident.happened_at, incident.simulated)
        }) {
            return CollisionMatch { status: CollisionStatus::Merged, collision: None };
        }

        let collision = Arc::new(Collision {
            device: device.clone(),
            id: format!("collision-{}", new_id()),
            position: impact.position,
            at: impact.at,
            simulated,
        });
        if self.0.len() >= MAX_COLLISIONS {
            self.0.pop_front();
        }
        self.0.push_back(collision.clone());
        CollisionMatch { status: CollisionStatus::New, collision: Some(collision) }
    }
}
