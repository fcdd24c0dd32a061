//! The tracks of all vehicles, up to a cap.

use std::{collections::HashMap, sync::Arc};

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    Warning,
    collisions::{Collision, CollisionStatus, RecentCollisions},
    hazards::RoadContext,
    track::{FORGET_AFTER, Fix, ReportStatus, Track, VehicleId},
};
use crate::event::{Name, Position, PositionReport, position_report::METRES_PER_SECOND_PER_MPH};

/// What a report has led to.
pub struct TrackUpdate {
    pub status: ReportStatus,
    pub warnings: Vec<Warning>,
    /// `None` unless this report has shown a collision.
    pub collision: Option<CollisionStatus>,
    /// The vehicle's collision. It is offered with each report until the log has it, and the store
    /// recognises a repeat by its id.
    pub to_store: Option<Arc<Collision>>,
}

impl TrackUpdate {
    /// Makes an update with no warning and no collision.
    pub fn new(status: ReportStatus) -> Self {
        Self { status, warnings: Vec::new(), collision: None, to_store: None }
    }
}

/// Where a vehicle was at its last report.
#[derive(Serialize, ToSchema)]
pub struct Vehicle {
    device: Name,
    #[schema(required)]
    vehicle: Option<String>,
    #[serde(flatten)]
    position: Position,
    /// In mph.
    #[schema(required)]
    speed: Option<f64>,
    /// In degrees, clockwise from north.
    #[schema(required)]
    heading: Option<f64>,
    #[schema(value_type = String)]
    received_at: Timestamp,
    simulated: bool,
}

impl Vehicle {
    fn new(id: &VehicleId, track: &Track) -> Self {
        let speed = track.last.speed.or(track.velocity.map(|velocity| velocity.speed));
        Self {
            device: id.device.clone(),
            vehicle: id.vehicle.clone(),
            position: track.last.position,
            speed: speed.map(|speed| (speed / METRES_PER_SECOND_PER_MPH).round()),
            heading: track.velocity.map(|velocity| velocity.heading.round()),
            received_at: track.heard_at,
            simulated: track.simulated,
        }
    }
}

/// Keeps a track for each vehicle that has reported lately.
pub struct Tracks {
    capacity: usize,
    by_vehicle: HashMap<VehicleId, Track>,
    collisions: RecentCollisions,
    swept_at: Timestamp,
}

impl Tracks {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            by_vehicle: HashMap::new(),
            collisions: RecentCollisions::default(),
            swept_at: Timestamp::UNIX_EPOCH,
        }
    }

    pub fn count(&self) -> usize {
        self.by_vehicle.len()
    }

    /// Applies a report to its vehicle's track, and gives the warnings and the collision it leads to.
    pub fn update(
        &mut self,
        device: &Name,
        report: PositionReport,
        road: &RoadContext,
    ) -> TrackUpdate {
        let id = VehicleId { device: device.clone(), vehicle: report.vehicle.clone() };
        let known = self.by_vehicle.remove(&id).filter(|track| !track.is_expired(road.now));
        // An airbag without a fix is reported from where the vehicle was last.
        let fallback = known.as_ref().filter(|_| report.airbag).map(|track| track.last.position);
        let Some(position) = report.position.or(fallback) else {
            if let Some(track) = known {
                self.by_vehicle.insert(id, track);
            }
            return TrackUpdate::new(ReportStatus::NoFix);
        };

        let fix = Fix::new(position, &report, road.now);
        let mut track = known
            .filter(|track| !track.is_clock_reset(&fix))
            .unwrap_or_else(|| Track::new(fix, report.simulated, road.now));
        track.heard_at = road.now;
        let status =
            if report.position.is_some() { track.check(&fix) } else { ReportStatus::NoFix };
        let mut update = TrackUpdate::new(status);

        if let Some(impact) = track.apply(fix, &report, status) {
            let found = self.collisions.merge(device, impact, track.simulated, road);
            update.collision = Some(found.status);
            track.unstored = found.collision;
        }
        track.unstored.take_if(|collision| collision.is_settled(&fix, road));
        update.to_store = track.unstored.clone();

        if status == ReportStatus::Used
            && let Some(path) = track.path().filter(|path| path.is_driving())
        {
            for hazard in track.approaches.update(&path, road.hazards_on(&path)) {
                update.warnings.push(Warning::new(&id, &path, &hazard, road));
            }
        }

        self.sweep(road.now);
        if self.count() >= self.capacity {
            self.evict_longest_silent();
        }
        self.by_vehicle.insert(id, track);
        update
    }

    /// Forgets the vehicles that have fallen silent. It does the work only a few times a minute.
    pub fn sweep(&mut self, now: Timestamp) {
        if now.duration_since(self.swept_at).unsigned_abs() >= FORGET_AFTER / 20 {
            self.by_vehicle.retain(|_, track| !track.is_expired(now));
            self.swept_at = now;
        }
    }

    /// Lists the simulated vehicles, and the real ones too if `with_real` is set.
    pub fn vehicles(&self, with_real: bool) -> impl Iterator<Item = Vehicle> {
        self.by_vehicle
            .iter()
            .filter(move |(_, track)| with_real || track.simulated)
            .map(|(id, track)| Vehicle::new(id, track))
    }

    /// Forgets a tenth of the vehicles at once, so that a full table is not searched at each report.
    fn evict_longest_silent(&mut self) {
        let mut times: Vec<_> = self.by_vehicle.values().map(|track| track.heard_at).collect();
        let tenth = times.len() / 10;
        let (_, &mut cutoff, _) = times.select_nth_unstable(tenth);
        let mut to_evict = tenth + 1;
        self.by_vehicle.retain(|_, track| {
            let is_evicted = track.heard_at <= cutoff && to_evict > 0;
            to_evict -= usize::from(is_evicted);
            !is_evicted
        });
    }
}
