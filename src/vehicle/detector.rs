//! Detects a collision in one vehicle's reports: an impact, and then a stop.
//!
//! Speeds are in m/s, and accelerations in m/s².

use super::timeline::Fix;
use crate::event::position_report::Acceleration;

/// Braking this hard is an impact. Tyres cannot brake a car at much over 10 m/s².
const IMPACT_DECELERATION: f64 = 15.0;
/// A jolt in a vehicle that was slower than this is a door, or a dropped device.
const MOVING_SPEED: f64 = 4.0;
/// A vehicle that is slower than this has stopped.
pub const STOPPED_SPEED: f64 = 1.0;
/// How soon after the impact the vehicle must stop.
const STOP_WITHIN_SECONDS: f64 = 6.0;
/// A jolt that has not cost this much speed a second later was a pothole.
const MIN_SPEED_LOSS: f64 = 2.0;
/// Without an accelerometer, only the fall of the speed shows an impact. Receivers report a false 0
/// now and then, so the vehicle must also stand for this long, and stay within this distance.
const STANDSTILL_SECONDS: f64 = 3.0;
const STANDSTILL_METRES: f64 = 15.0;

/// An impact that no stop has confirmed yet.
#[derive(Clone)]
struct Impact {
    fix: Fix,
    speed_before: f64,
    /// The first fix at a standstill.
    stop: Option<Fix>,
}

impl Impact {
    /// Whether the vehicle is still slowing down from this impact.
    fn may_yet_stop(&self, fix: &Fix) -> bool {
        let seconds = fix.seconds_since(&self.fix);
        let has_slowed = fix.speed.is_none_or(|speed| speed <= self.speed_before - MIN_SPEED_LOSS);
        self.stop.is_none() && seconds <= STOP_WITHIN_SECONDS && (has_slowed || seconds < 1.0)
    }

    /// Whether the time for a stop has passed without one.
    fn is_overdue(&self, fix: &Fix) -> bool {
        self.stop.is_none() && fix.seconds_since(&self.fix) > STOP_WITHIN_SECONDS
    }
}

/// Watches one vehicle's fixes for a collision.
#[derive(Clone, Default)]
pub struct Detector {
    pending: Option<Impact>,
    /// Whether the last speed was plausible after the one before it.
    is_steady: bool,
    /// The speed before it began to fall faster than tyres allow, for as long as it does. With ten
    /// fixes a second, one impact spans several.
    speed_before_fall: Option<f64>,
}

impl Detector {
    /// Takes the next fix. Returns the fix of an impact once a stop has confirmed it.
    pub fn update(&mut self, fix: Fix, previous: Option<&Fix>) -> Option<Fix> {
        let new_impact = self.detect_impact(fix, previous);
        let Some(impact) = self.pending.take() else {
            self.pending = new_impact;
            return None;
        };
        if !is_stopped(&fix) || impact.is_overdue(&fix) {
            self.pending = if impact.may_yet_stop(&fix) { Some(impact) } else { new_impact };
            return None;
        }
        if !matches!(impact.fix.acceleration, Acceleration::Measured(_)) {
            let stop = impact.stop.unwrap_or(fix);
            if stop.position.metres_to(fix.position) > STANDSTILL_METRES {
                return None;
            }
            if fix.seconds_since(&stop) < STANDSTILL_SECONDS {
                self.pending = Some(Impact { stop: Some(stop), ..impact });
                return None;
            }
        }
        Some(impact.fix)
    }

    /// Whether it has seen an impact, and waits for the stop.
    pub fn is_waiting(&self) -> bool {
        self.pending.is_some()
    }

    fn detect_impact(&mut self, fix: Fix, previous: Option<&Fix>) -> Option<Impact> {
        let derived = previous.and_then(|previous| derived_acceleration(previous, &fix));
        // A repeated fix says nothing new about the speed.
        let is_repeat =
            previous.is_some_and(|previous| fix.device_seconds_since(previous) == Some(0.0));
        if is_repeat && !matches!(fix.acceleration, Acceleration::Measured(_)) {
            return None;
        }
        let was_steady = self.is_steady;
        self.is_steady = derived.is_some_and(|derived| derived.abs() < IMPACT_DECELERATION);

        // A vehicle whose speed was unknown counts as having moved.
        let speed_before = previous.and_then(|previous| previous.speed).unwrap_or(f64::MAX);
        let speed = fix.speed.unwrap_or(0.0);
        let is_falling = derived.is_some_and(|derived| derived <= -IMPACT_DECELERATION);
        let fall_start = self.speed_before_fall.or(was_steady.then_some(speed_before));
        self.speed_before_fall = fall_start.filter(|_| is_falling);
        let is_impact = match fix.acceleration {
            Acceleration::Measured(measured) => {
                measured <= -IMPACT_DECELERATION && speed_before.max(speed) >= MOVING_SPEED
            }
            Acceleration::Unavailable | Acceleration::NotReported => {
                self.speed_before_fall.is_some_and(|before| before - speed >= 2.0 * MOVING_SPEED)
            }
        };
        is_impact.then(|| Impact { fix, speed_before, stop: is_stopped(&fix).then_some(fix) })
    }
}

fn is_stopped(fix: &Fix) -> bool {
    fix.speed.is_some_and(|speed| speed < STOPPED_SPEED)
}

/// The acceleration between two fixes, if both have a speed and the vehicle's own time.
fn derived_acceleration(previous: &Fix, fix: &Fix) -> Option<f64> {
    let seconds = fix.device_seconds_since(previous).filter(|seconds| *seconds > 0.0)?;
    Some((fix.speed? - previous.speed?) / seconds)
}
