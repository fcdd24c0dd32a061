//! Tells whether a vehicle drives against the traffic of a divided road.
//!
//! Real drives often lie on the opposite carriageway for a kilometre or more, as the map or the
//! receiver is off, or roadworks lead there. So it matters how the vehicle got there: one that has
//! turned in is believed far sooner than one that has drifted over.

use crate::road::{Match, Nearest, Network, geometry::angle_between};

/// A fix is on the wrong carriageway if it is this near to it, and nearer than to any right one by
/// the margin.
const ON_ROAD_METRES: f64 = 8.0;
const MARGIN_METRES: f64 = 7.0;
/// How far a vehicle must drive there: after a turn or from its first fix, straight on from a two-way
/// road, and straight on from the right carriageway.
const AFTER_TURN_METRES: f64 = 150.0;
const AFTER_TWO_WAY_METRES: f64 = 600.0;
const AFTER_DRIFT_METRES: f64 = 3000.0;
const MIN_FIXES: u32 = 4;
/// A change of course by more than this many degrees is a turn.
const TURN_DEGREES: f64 = 45.0;
/// A run ends after this distance without a fix on the wrong carriageway, once it is believed.
const END_METRES: f64 = 100.0;
/// A road bends by at most this many degrees a metre. A turn at a junction is much sharper.
const BEND_DEGREES_PER_METRE: f64 = 0.4;
/// A vehicle that has had no road along its course for this distance starts afresh.
const MEMORY_METRES: f64 = 500.0;

/// Watches one vehicle.
#[derive(Default)]
pub struct WrongWayWatch {
    run: Option<Run>,
    last_right: Option<RightWay>,
}

/// A stretch that the vehicle has driven against the traffic.
struct Run {
    metres: f64,
    fixes: u32,
    needed_metres: f64,
    /// Since the last fix on the wrong carriageway.
    missed_metres: f64,
    place: Match,
    id: u32,
}

/// The road on which the vehicle last drove the right way.
struct RightWay {
    /// Its bearing there, which has followed the vehicle's course since, as far as a road can bend.
    bearing: f64,
    is_one_way: bool,
    metres_off_road: f64,
}

impl Run {
    fn is_believed(&self) -> bool {
        self.metres >= self.needed_metres && self.fixes >= MIN_FIXES
    }
}

impl WrongWayWatch {
    /// Takes the roads at a fix that is `step` metres from the one before.
    pub fn update(&mut self, network: &Network, nearest: Nearest, step: f64) {
        self.remember_right_way(network, nearest, step);
        if let Some(place) = wrong_carriageway(network, nearest) {
            let needed_metres = self.needed_metres();
            let run = self.run.get_or_insert_with(|| Run {
                metres: -step,
                fixes: 0,
                needed_metres,
                missed_metres: 0.0,
                place,
                id: rand::random(),
            });
            run.metres += step;
            run.fixes += 1;
            run.missed_metres = 0.0;
            run.place = place;
            // A turn may not be over at the first fix.
            if run.fixes <= MIN_FIXES {
                run.needed_metres = needed_metres;
            }
            return;
        }
        if let Some(run) = &mut self.run {
            run.missed_metres += step;
        }
        self.run.take_if(|run| !run.is_believed() || run.missed_metres > END_METRES);
    }

    fn remember_right_way(&mut self, network: &Network, nearest: Nearest, step: f64) {
        let is_nearest =
            |allowed: &Match| nearest.against.is_none_or(|it| allowed.distance < it.distance);
        if let Some(allowed) = nearest.allowed.filter(is_nearest) {
            let is_one_way = network.road(allowed.link.edge()).is_one_way();
            self.last_right =
                Some(RightWay { bearing: nearest.bearing, is_one_way, metres_off_road: 0.0 });
        } else if let Some(right) = &mut self.last_right {
            let change = (nearest.bearing - right.bearing + 180.0).rem_euclid(360.0) - 180.0;
            let most = BEND_DEGREES_PER_METRE * step;
            right.bearing = (right.bearing + change.clamp(-most, most)).rem_euclid(360.0);
            right.metres_off_road =
                if nearest.against.is_some() { 0.0 } else { right.metres_off_road + step };
        }
        self.last_right.take_if(|right| {
            right.metres_off_road > MEMORY_METRES
                || angle_between(right.bearing, nearest.bearing) > TURN_DEGREES
        });
    }

    /// If the vehicle goes the wrong way: where it is, and a random number for this occasion.
    pub fn place(&self) -> Option<(Match, u32)> {
        self.run.as_ref().filter(|run| run.is_believed()).map(|run| (run.place, run.id))
    }

    fn needed_metres(&self) -> f64 {
        match &self.last_right {
            Some(right) if right.is_one_way => AFTER_DRIFT_METRES,
            Some(_) => AFTER_TWO_WAY_METRES,
            None => AFTER_TURN_METRES,
        }
    }
}

/// Gives the carriageway that a fix is clearly on, if it goes against its traffic.
fn wrong_carriageway(network: &Network, nearest: Nearest) -> Option<Match> {
    let against = nearest.against.filter(|against| against.distance <= ON_ROAD_METRES)?;
    if nearest.allowed.is_some_and(|allowed| allowed.distance < against.distance + MARGIN_METRES) {
        return None;
    }
    let road = network.road(against.link.edge());
    let has_other_carriageway = nearest.allowed.is_some_and(|allowed| {
        let other = network.road(allowed.link.edge());
        other.is_one_way() && other.class() == road.class()
    });
    let is_divided = road.class().rank() <= 1 || has_other_carriageway;
    (is_divided && road.is_public() && !road.is_roundabout()).then_some(against)
}
