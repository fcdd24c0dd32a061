//! Decides which places a vehicle is heading for: by road where it is on one, and else straight ahead.

use std::cell::OnceCell;

use super::{
    hazards::{HALF_WIDTH_METRES, Path},
    on_road::RoadFollower,
};
use crate::{
    event::Position,
    road::{Encounter, Network, RoadsAhead, Spot},
};

/// A hazard that the vehicle is this likely to reach is told as soon as it is within the lookahead.
const LIKELY: f64 = 0.8;
/// One that it is only this likely to reach waits, as the next junctions may settle the matter.
const POSSIBLE: f64 = 0.3;
/// It is told when the vehicle's next fix would be less than this many seconds or metres from it.
const LAST_CALL_SECONDS: f64 = 12.0;
const LAST_CALL_METRES: f64 = 80.0;
/// Nearer than this, in seconds, the vehicle is about to show its way, and only likely hazards are told.
const DECIDING_SECONDS: f64 = 9.5;

/// The roads around a vehicle that is on the network.
pub struct RoadOutlook<'a, 'f> {
    pub network: &'a Network,
    follower: &'f RoadFollower,
    path: &'f Path,
    length: f64,
    /// The seconds between the vehicle's fixes.
    interval: f64,
    /// Most vehicles have nothing near them, so the ways ahead are found only when they are needed.
    ahead: OnceCell<RoadsAhead<'a>>,
}

impl<'a, 'f> RoadOutlook<'a, 'f> {
    /// Looks `length` metres ahead.
    pub fn new(
        network: &'a Network,
        follower: &'f RoadFollower,
        path: &'f Path,
        length: f64,
        interval: f64,
    ) -> Self {
        Self { network, follower, path, length, interval, ahead: OnceCell::new() }
    }

    /// Whether the vehicle's way is known by road at this moment.
    pub fn is_matched(&self) -> bool {
        self.follower.is_matched()
    }

    /// Finds the ways for this many metres.
    pub fn ways(&self, length: f64) -> RoadsAhead<'a> {
        let path = self.path;
        RoadsAhead::of(
            self.network,
            &self.follower.matcher,
            path.velocity.speed,
            path.reckoned_metres,
            length,
        )
    }

    fn ahead(&self) -> Option<&RoadsAhead<'a>> {
        self.is_matched().then(|| self.ahead.get_or_init(|| self.ways(self.length)))
    }

    /// The metres by road to something at one of these spots, if it is time to tell of it.
    pub fn metres_to_spots(&self, spots: &[Spot]) -> Option<f64> {
        self.if_due(self.ahead()?.encounter(spots)?)
    }

    /// The same for an area around a position.
    pub fn metres_to_area(&self, position: Position) -> Option<f64> {
        self.if_due(self.ahead()?.passing(position, HALF_WIDTH_METRES, POSSIBLE)?)
    }

    fn if_due(&self, Encounter { metres, chance }: Encounter) -> Option<f64> {
        let seconds = metres / self.path.velocity.speed;
        let is_last_call = seconds >= DECIDING_SECONDS
            && (seconds <= LAST_CALL_SECONDS + self.interval || metres <= LAST_CALL_METRES);
        let is_due = chance >= if is_last_call { POSSIBLE } else { LIKELY };
        (is_due && (self.path.passed_metres..=self.length).contains(&metres)).then_some(metres)
    }
}
