//! Follows one vehicle on the road network.

use jiff::Timestamp;

use super::{
    timeline::{Fix, MAX_SPEED, Velocity},
    traffic::{Behaviour, Sighting},
    wrong_way::WrongWayWatch,
};
use crate::road::{Matcher, Network, geometry};

/// Slower than this, in m/s, a reported heading is noise, and the vehicle counts as standing.
const STANDING_SPEED: f64 = 2.0;
/// A vehicle that has not moved this far in so many seconds stands or creeps. One that reports a low
/// speed is believed sooner.
const STANDING_METRES: f64 = 30.0;
const STANDING_SECONDS: f64 = 15.0;
const REPORTED_STANDING_SECONDS: f64 = 3.0;
/// A vehicle that seems to have left the roads mostly has a poor fix. For this distance it is
/// taken to be still on them.
const LOST_METRES: f64 = 500.0;
/// A velocity comes from fixes that are this far apart, or a car's length and so many seconds.
/// The road keeps noise from turning it, so less is needed than off the roads.
const BASELINE_METRES: f64 = 15.0;
const SLOW_BASELINE_METRES: f64 = 4.0;
const SLOW_BASELINE_SECONDS: f64 = 2.0;
/// The longest time between two fixes, in seconds, that a warning makes up for by coming earlier.
const MAX_INTERVAL: f64 = 10.0;

/// Where one vehicle is on the network, and how it behaves there.
#[derive(Default)]
pub struct RoadFollower {
    network_id: u64,
    pub matcher: Matcher,
    wrong_way: WrongWayWatch,
    /// How far the vehicle has driven since it was last on a road. `None` if it never was.
    metres_off_road: Option<f64>,
    /// The fix from which it has hardly moved.
    halt: Option<Fix>,
    is_standing: bool,
    last_looked_at: Option<Timestamp>,
    /// An earlier fix, and the velocity up to it.
    anchor: Option<Fix>,
    velocity: Option<Velocity>,
}

impl RoadFollower {
    /// Takes the vehicle's present fix, with the heading that it has reported.
    pub fn update(&mut self, network: &Network, fix: &Fix, heading: Option<f64>) {
        if self.network_id != network.id() {
            *self = Self { network_id: network.id(), ..Self::default() };
        }
        let is_slow = fix.speed.is_some_and(|speed| speed < STANDING_SPEED);
        let step = self.matcher.update(network, fix.position, heading.filter(|_| !is_slow));
        if step > 0.0 {
            self.wrong_way.update(network, self.matcher.nearest(), step);
        }
        let off_road = self.metres_off_road.map(|metres| metres + step);
        self.metres_off_road = if self.matcher.best().is_some() { Some(0.0) } else { off_road };
        self.update_standing(fix, is_slow);
        self.update_velocity(fix);
    }

    fn update_velocity(&mut self, fix: &Fix) {
        let anchor = self.anchor.get_or_insert(*fix);
        let step = anchor.position.offset_to(fix.position);
        let metres = geometry::length_of(step);
        let seconds = fix.seconds_since(anchor);
        let has_waited = seconds >= SLOW_BASELINE_SECONDS;
        if metres >= if has_waited { SLOW_BASELINE_METRES } else { BASELINE_METRES } {
            let velocity =
                Velocity { speed: metres / seconds, heading: geometry::bearing_of(step) };
            self.velocity = Some(velocity).filter(|it| (0.0..=MAX_SPEED).contains(&it.speed));
            *anchor = *fix;
        } else if has_waited {
            self.velocity = None;
        }
    }

    /// Gives the velocity of a vehicle on a road, with its reported speed if it has one.
    pub fn velocity(&self, reported_speed: Option<f64>) -> Option<Velocity> {
        let velocity = self.velocity.filter(|_| self.is_matched())?;
        Some(Velocity { speed: reported_speed.unwrap_or(velocity.speed), ..velocity })
    }

    fn update_standing(&mut self, fix: &Fix, is_slow: bool) {
        let halt = self.halt.get_or_insert(*fix);
        let seconds = fix.seconds_since(halt);
        let is_fast = fix.speed.is_some_and(|speed| speed >= 2.0 * STANDING_SPEED);
        if is_fast || seconds < 0.0 || halt.position.metres_to(fix.position) > STANDING_METRES {
            // A vehicle that creeps on stays a part of its queue.
            self.is_standing &= !is_fast && seconds >= STANDING_SECONDS;
            *halt = *fix;
        } else if seconds >= if is_slow { REPORTED_STANDING_SECONDS } else { STANDING_SECONDS } {
            self.is_standing = true;
        }
    }

    /// Whether the vehicle is on a road, or was a moment ago.
    pub fn is_near_roads(&self) -> bool {
        self.metres_off_road.is_some_and(|metres| metres <= LOST_METRES)
    }

    /// Whether its way is known by road. That of a wrong-way driver is not.
    pub fn is_matched(&self) -> bool {
        self.matcher.best().is_some() && self.wrong_way.place().is_none()
    }

    /// What other vehicles should know of this one, if anything.
    pub fn sighting(&self, network: &Network, speed: f64) -> Option<Sighting> {
        if let Some((place, id)) = self.wrong_way.place() {
            return Some(Sighting {
                spot: place.spot(network),
                link: place.link.reversed(),
                behaviour: Behaviour::WrongWay { id, speed },
            });
        }
        let place = self.matcher.best_or_only(network).filter(|_| self.is_standing)?;
        Some(Sighting {
            spot: place.spot(network),
            link: place.link,
            behaviour: Behaviour::Standing,
        })
    }

    /// Notes that the way ahead is looked at, and gives the seconds since that was last done.
    pub fn look_ahead(&mut self, at: Timestamp) -> f64 {
        let last = self.last_looked_at.replace(at);
        last.map_or(1.0, |last| at.duration_since(last).as_secs_f64()).clamp(1.0, MAX_INTERVAL)
    }
}
