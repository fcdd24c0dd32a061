//! The tracks of all vehicles, up to a cap.

use std::{collections::HashMap, sync::Arc};

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    Warning,
    collisions::{Collision, CollisionStatus, Impact, RecentCollisions},
    hazards::{Cause, Hazard, Path, RoadContext},
    outlook::RoadOutlook,
    timeline::Fix,
    track::{FORGET_AFTER, ReportStatus, Track, VehicleId},
    traffic::{Behaviour, QUEUE_METRES, Sighting, Traffic},
};
use crate::event::{Name, Position, PositionReport, position_report::METRES_PER_SECOND_PER_MPH};

/// What a report has led to.
pub struct TrackUpdate {
    pub status: ReportStatus,
    /// Whether the fix was used, but is too old for a warning.
    pub is_delayed: bool,
    pub warnings: Vec<Warning>,
    /// `None` unless this report has shown a collision.
    pub collision: Option<CollisionStatus>,
    /// The vehicle's collisions. Each is offered with each report until the log has it, and the store
    /// recognises a repeat by its id.
    pub to_store: Vec<Arc<Collision>>,
}

impl TrackUpdate {
    /// Makes an update with no warning and no collision.
    pub fn new(status: ReportStatus) -> Self {
        Self {
            status,
            is_delayed: false,
            warnings: Vec::new(),
            collision: None,
            to_store: Vec::new(),
        }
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
        let present = track.present();
        let speed = present.last.speed.or(present.velocity.map(|velocity| velocity.speed));
        Self {
            device: id.device.clone(),
            vehicle: id.vehicle.clone(),
            position: present.last.position,
            speed: speed.map(|speed| (speed / METRES_PER_SECOND_PER_MPH).round()),
            heading: present.velocity.map(|velocity| velocity.heading.round()),
            received_at: track.heard.wall,
            simulated: track.simulated,
        }
    }
}

/// Keeps a track for each vehicle that has reported lately.
pub struct Tracks {
    capacity: usize,
    by_vehicle: HashMap<VehicleId, Track>,
    collisions: RecentCollisions,
    traffic: Traffic,
    swept_at: Timestamp,
}

impl Tracks {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            by_vehicle: HashMap::new(),
            collisions: RecentCollisions::default(),
            traffic: Traffic::default(),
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
        let known = self.by_vehicle.remove(&id).filter(|track| !track.is_expired(road.now.steady));
        // An airbag without a fix is reported from where the vehicle was last.
        let fallback =
            known.as_ref().filter(|_| report.airbag).map(|track| track.present().last.position);
        let Some(position) = report.position.or(fallback) else {
            if let Some(track) = known {
                self.by_vehicle.insert(id, track);
            }
            // An airbag that cannot be placed is an accident that nobody would hear of.
            return TrackUpdate::new(if report.airbag {
                ReportStatus::Rejected
            } else {
                ReportStatus::NoFix
            });
        };

        let fix = Fix::new(position, &report, road.now);
        let mut track = known.unwrap_or_else(|| Track::new(fix, report.simulated, road.now));
        let result = track.apply(fix, &report, road);
        let mut update =
            TrackUpdate { is_delayed: result.is_delayed, ..TrackUpdate::new(result.status) };

        let is_present = result.status == ReportStatus::Used && !result.is_delayed;
        let sighting =
            if is_present { self.follow_on_roads(&mut track, report.heading, road) } else { None };
        let is_wrong_way =
            sighting.is_some_and(|it| matches!(it.behaviour, Behaviour::WrongWay { .. }));

        if let Some(mut crash) = result.impact {
            // The heading of a wrong-way driver would put the incident on the other carriageway.
            crash.heading.take_if(|_| is_wrong_way);
            let age = track.age(&crash.fix, road);
            let impact = Impact::new(crash, age, report.faulty_time, track.simulated, road);
            let found = self.collisions.merge(device, impact, road);
            update.collision = Some(found.status);
            if let Some(collision) = found.collision {
                track.add_unstored(collision);
            }
        }
        track.unstored.retain(|collision| !collision.is_settled(road));
        update.to_store = track.unstored.clone();

        if let Some(path) = track.path(road).filter(|path| is_present && path.is_driving()) {
            let hazards = self.hazards(&mut track, &path, sighting, road);
            for hazard in track.approaches.update(&path, hazards) {
                update.warnings.push(Warning::new(&id, &path, &hazard, road));
            }
        }

        self.sweep(road.now.steady);
        if self.count() >= self.capacity {
            self.evict_longest_silent();
        }
        self.by_vehicle.insert(id, track);
        update
    }

    /// Matches a track's present fix to the roads. Returns what other vehicles should know of it.
    fn follow_on_roads(
        &mut self,
        track: &mut Track,
        heading: Option<f64>,
        road: &RoadContext,
    ) -> Option<Sighting> {
        let Some(network) = road.network.filter(|network| network.applies_to(track.simulated))
        else {
            track.follower = None;
            return None;
        };
        let fix = track.present().last;
        let speed = track.present().velocity.map_or(0.0, |velocity| velocity.speed);
        let follower = track.follower.get_or_insert_default();
        follower.update(network, &fix, heading);
        let sighting = follower.sighting(network, speed);
        self.traffic.update(
            network,
            track.number,
            sighting,
            track.simulated,
            [fix.at, road.now.steady],
        );
        sighting
    }

    /// Lists the hazards on a track's path. `own` is its own sighting.
    fn hazards<'a>(
        &self,
        track: &mut Track,
        path: &Path,
        own: Option<Sighting>,
        road: &RoadContext<'a>,
    ) -> Vec<Hazard<'a>> {
        let Some((network, follower)) = road.network.zip(track.follower.as_deref_mut()) else {
            return road.hazards_on(path, None);
        };
        if let Some(Sighting { spot, behaviour: Behaviour::WrongWay { id, .. }, .. }) = own {
            let street = network.label(network.road(spot.edge));
            let mut hazards = vec![Hazard {
                cause: Cause::WrongWay { id },
                position: path.start,
                metres_ahead: 0.0,
                street,
            }];
            hazards.extend(road.hazards_on(path, None));
            return hazards;
        }
        let interval = follower.look_ahead(path.at);
        let length = road.length_of(path);
        let outlook = RoadOutlook::new(network, follower, path, length, interval);
        let mut hazards = Vec::new();
        if outlook.is_matched() && !self.traffic.is_empty() {
            // A wrong-way driver halves the time that is left.
            hazards = self.traffic.hazards(path, &outlook.ways(2.0 * length + QUEUE_METRES), road);
        }
        hazards.extend(road.hazards_on(path, follower.is_near_roads().then_some(&outlook)));
        hazards
    }

    /// Forgets the vehicles that have fallen silent. It does the work only a few times a minute.
    pub fn sweep(&mut self, now: Timestamp) {
        if now.duration_since(self.swept_at).unsigned_abs() >= FORGET_AFTER / 20 {
            self.by_vehicle.retain(|_, track| !track.is_expired(now));
            self.traffic.sweep(now);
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
        let mut times: Vec<_> = self.by_vehicle.values().map(|track| track.heard.steady).collect();
        let tenth = times.len() / 10;
        let (_, &mut cutoff, _) = times.select_nth_unstable(tenth);
        let mut to_evict = tenth + 1;
        self.by_vehicle.retain(|_, track| {
            let is_evicted = track.heard.steady <= cutoff && to_evict > 0;
            to_evict -= usize::from(is_evicted);
            !is_evicted
        });
    }
}
