//! Hazards that the vehicles themselves show: standing queues, and wrong-way drivers.
//!
//! No warning of these names a vehicle. A queue takes several, and places are rounded.

use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp};

use super::hazards::{Cause, Hazard, Path, RoadContext};
use crate::{
    event::RoadClass,
    road::{EdgeId, Link, Network, Road, RoadsAhead, Spot},
};

/// A queue is at least this many standing vehicles within this distance.
const QUEUE_VEHICLES: usize = 3;
pub const QUEUE_METRES: f64 = 300.0;
/// A road with this limit is fast, whatever its class.
const FAST_MPH: f32 = 49.0;
/// A vehicle that is slower than this, in m/s, can stop in time for a queue that it sees.
const QUEUE_WARNING_SPEED: f64 = 12.0;
/// Places in warnings are moved back to a multiple of this many metres.
const ROUNDING_METRES: f64 = 100.0;
/// A sighting counts for this long after the vehicle's last fix.
const STANDING_FOR: SignedDuration = SignedDuration::from_secs(60);
const WRONG_WAY_FOR: SignedDuration = SignedDuration::from_secs(15);
const MAX_ON_EDGE: usize = 64;
/// Only the ways that are this likely are looked along.
const MIN_CHANCE: f64 = 0.25;

/// A vehicle that is a hazard to others, or may be.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub spot: Spot,
    /// The direction of the traffic that it is in the way of.
    pub link: Link,
    pub behaviour: Behaviour,
}

#[derive(Clone, Copy)]
pub enum Behaviour {
    Standing,
    /// The speed is in m/s.
    WrongWay {
        id: u32,
        speed: f64,
    },
}

struct Entry {
    /// The number of the vehicle's track.
    vehicle: u64,
    sighting: Sighting,
    simulated: bool,
    /// By the vehicle's clock, and by the node's steady one.
    at: Timestamp,
    heard_at: Timestamp,
}

/// The newest sighting of each vehicle that has one.
#[derive(Default)]
pub struct Traffic {
    network_id: u64,
    by_edge: HashMap<EdgeId, Vec<Entry>>,
    edge_of: HashMap<u64, EdgeId>,
}

/// Whether drivers do not expect to stop on a road. On one of unknown class, their speed tells.
fn is_fast(road: &Road) -> bool {
    let by_class = matches!(road.class(), RoadClass::Trunk | RoadClass::Road);
    road.class() == RoadClass::Motorway || road.limit_mph().map_or(by_class, |mph| mph >= FAST_MPH)
}

impl Traffic {
    pub fn is_empty(&self) -> bool {
        self.edge_of.is_empty()
    }

    /// Replaces a vehicle's sighting. `at` is the time of its fix.
    pub fn update(
        &mut self,
        network: &Network,
        vehicle: u64,
        sighting: Option<Sighting>,
        simulated: bool,
        [at, heard_at]: [Timestamp; 2],
    ) {
        if self.network_id != network.id() {
            *self = Self { network_id: network.id(), ..Self::default() };
        }
        if let Some(edge) = self.edge_of.remove(&vehicle)
            && let Some(entries) = self.by_edge.get_mut(&edge)
        {
            entries.retain(|entry| entry.vehicle != vehicle);
        }
        let Some(sighting) = sighting else { return };
        let edge = sighting.spot.edge;
        let is_standing = matches!(sighting.behaviour, Behaviour::Standing);
        if is_standing && !is_fast(network.road(edge)) {
            return;
        }
        let entries = self.by_edge.entry(edge).or_default();
        if entries.len() < MAX_ON_EDGE * if is_standing { 1 } else { 2 } {
            entries.push(Entry { vehicle, sighting, simulated, at, heard_at });
            self.edge_of.insert(vehicle, edge);
        }
    }

    /// Forgets the sightings that are too old to count.
    pub fn sweep(&mut self, now: Timestamp) {
        self.by_edge.retain(|_, entries| {
            for entry in
                entries.extract_if(.., |entry| now.duration_since(entry.heard_at) > STANDING_FOR)
            {
                self.edge_of.remove(&entry.vehicle);
            }
            !entries.is_empty()
        });
    }

    /// Lists the wrong-way drivers that a vehicle meets within the lookahead, and the nearest queue.
    pub fn hazards<'a>(
        &self,
        path: &Path,
        ahead: &RoadsAhead<'a>,
        road: &RoadContext,
    ) -> Vec<Hazard<'a>> {
        let network = ahead.network;
        let seconds = road.rules.lookahead.as_secs_f64();
        let mut hazards = Vec::new();
        let mut standing = Vec::new();
        for link in ahead.links.iter().filter(|link| link.chance >= MIN_CHANCE) {
            let entries = self.by_edge.get(&link.link.edge()).into_iter().flatten();
            for entry in entries
                .filter(|entry| entry.sighting.link == link.link && entry.counts_for(path, road))
            {
                let along = network.along_link(link.link, entry.sighting.spot.along);
                let metres = link.metres + along;
                let hazard = |cause| {
                    let rounded = along - along % ROUNDING_METRES;
                    let spot = Spot {
                        edge: link.link.edge(),
                        along: network.along_link(link.link, rounded),
                    };
                    let street = network.label(network.road(spot.edge));
                    Hazard {
                        cause,
                        position: network.position(spot),
                        metres_ahead: (link.metres + rounded).max(0.0),
                        street,
                    }
                };
                match entry.sighting.behaviour {
                    _ if metres <= 0.0 => {}
                    Behaviour::Standing => {
                        standing.push((metres, entry.vehicle, hazard(Cause::Queue)))
                    }
                    Behaviour::WrongWay { id, speed }
                        if metres <= (path.velocity.speed + speed) * seconds =>
                    {
                        hazards.push(hazard(Cause::WrongWayDriver { id, speed }));
                    }
                    Behaviour::WrongWay { .. } => {}
                }
            }
        }
        // Two ways may lead to one vehicle.
        standing.sort_by_key(|(_, vehicle, _)| *vehicle);
        standing.dedup_by_key(|(_, vehicle, _)| *vehicle);
        standing.sort_by(|one, other| one.0.total_cmp(&other.0));
        let tail = standing
            .windows(QUEUE_VEHICLES)
            .position(|some| some[QUEUE_VEHICLES - 1].0 - some[0].0 <= QUEUE_METRES);
        if let Some((metres, _, queue)) = tail.map(|tail| standing.swap_remove(tail))
            && path.velocity.speed >= QUEUE_WARNING_SPEED
            && metres <= path.velocity.speed * seconds
        {
            hazards.push(queue);
        }
        hazards
    }
}

impl Entry {
    fn counts_for(&self, path: &Path, road: &RoadContext) -> bool {
        let age = if road.rules.trusts_device_time {
            path.at.duration_since(self.at).abs()
        } else {
            road.now.steady.duration_since(self.heard_at)
        };
        let is_standing = matches!(self.sighting.behaviour, Behaviour::Standing);
        age <= if is_standing { STANDING_FOR } else { WRONG_WAY_FOR }
            && (path.simulated || !self.simulated)
    }
}
