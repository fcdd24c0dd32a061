//! Detects a collision in one vehicle's reports: an impact from any side, and then a stop.
//!
//! A pothole and a dropped device also shake the accelerometer. They differ from an impact in that
//! the vehicle's speed does not answer them.
//!
//! Speeds are in m/s, and accelerations in m/s².

use super::{
    pulse::Pulse,
    timeline::{Fix, JOLT},
};
use crate::event::{Impact, position_report::Acceleration};

/// A vehicle that is slower than this can stop at once without an impact.
const MOVING_SPEED: f64 = 4.0;
/// A vehicle that is slower than this has stopped.
pub const STOPPED_SPEED: f64 = 1.0;
/// How soon after the impact the vehicle must stop, unless it is too fast for that at this deceleration.
const STOP_WITHIN_SECONDS: f64 = 6.0;
const ROLLING_DECELERATION: f64 = 3.0;
/// A jolt that has not cost this much speed a second later was a pothole.
const MIN_SPEED_LOSS: f64 = 2.0;
/// Where the readings can be added up, a jolt with a smaller change of speed is no impact.
const MIN_DELTA_V: f64 = 3.5;
/// A device cannot reach this speed by falling inside a vehicle. Nor does it land for longer than
/// one reading.
const FALLING_SPEED: f64 = 7.0;
/// Without an accelerometer, only the fall of the speed shows an impact. Receivers report a false 0
/// now and then, so the vehicle must also stand for this long, and stay within this distance.
const STANDSTILL_SECONDS: f64 = 3.0;
const STANDSTILL_METRES: f64 = 15.0;

/// A collision that a vehicle has shown.
#[derive(Clone, Copy)]
pub struct Crash {
    /// The fix of the impact.
    pub fix: Fix,
    /// The direction of travel before it.
    pub heading: Option<f64>,
    pub impact: Impact,
}

/// An impact that no stop has confirmed yet.
#[derive(Clone)]
struct Suspicion {
    fix: Fix,
    heading: Option<f64>,
    pulse: Pulse,
    /// The first fix at a standstill.
    stop: Option<Fix>,
}

impl Suspicion {
    /// The highest speed that the vehicle had, before the impact or from it.
    fn top_speed(&self) -> Option<f64> {
        Some(self.pulse.speed_before? + self.pulse.speed_change.max(0.0))
    }

    /// Whether the pulse is that of a whole vehicle.
    fn is_credible(&self) -> bool {
        let pulse = &self.pulse;
        let is_hard = !pulse.is_dense || pulse.is_clipped || pulse.delta_v() >= MIN_DELTA_V;
        // A vehicle whose speed was unknown counts as having moved.
        let was_moving = pulse.speed_before.is_none_or(|speed| speed >= MOVING_SPEED);
        let change = if pulse.is_dense { pulse.speed_change.abs() } else { pulse.speed_change };
        let is_beyond_a_fall = pulse.longest_run >= 2 && pulse.delta_v() >= FALLING_SPEED;
        is_hard && (was_moving || change >= MIN_SPEED_LOSS || is_beyond_a_fall)
    }

    /// Whether the vehicle is still slowing down from this impact.
    fn may_yet_stop(&self, fix: &Fix) -> bool {
        // The speed may not show the impact until the reading after it.
        let is_too_early = fix.seconds_since(&self.fix) < 1.0;
        let has_slowed = fix
            .speed
            .zip(self.top_speed())
            .is_none_or(|(speed, top)| speed <= top - MIN_SPEED_LOSS);
        self.stop.is_none() && !self.is_overdue(fix) && (has_slowed || is_too_early)
    }

    /// Whether the time for a stop has passed without one.
    fn is_overdue(&self, fix: &Fix) -> bool {
        let speed_after = self
            .fix
            .speed
            .unwrap_or(0.0)
            .max(self.top_speed().filter(|_| self.pulse.is_dense).unwrap_or(0.0));
        let allowed = STOP_WITHIN_SECONDS.max(speed_after / ROLLING_DECELERATION);
        self.stop.is_none() && fix.seconds_since(&self.fix) > allowed
    }

    fn crash(&self) -> Crash {
        Crash { fix: self.fix, heading: self.heading, impact: self.pulse.describe() }
    }
}

/// Watches one vehicle's fixes for a collision.
#[derive(Clone, Default)]
pub struct Detector {
    pending: Option<Box<Suspicion>>,
    /// Whether the last speed was plausible after the one before it.
    is_steady: bool,
    /// The speed before it began to fall faster than tyres allow, for as long as it does. With ten
    /// fixes a second, one impact spans several.
    speed_before_fall: Option<f64>,
}

impl Detector {
    /// Takes the next fix, and the heading before it. Returns a crash once a stop has confirmed it.
    pub fn update(
        &mut self,
        fix: Fix,
        previous: Option<&Fix>,
        heading: Option<f64>,
    ) -> Option<Crash> {
        let new = self.detect_impact(fix, previous).map(|pulse| {
            Box::new(Suspicion { fix, heading, pulse, stop: is_stopped(&fix).then_some(fix) })
        });
        let Some(mut pending) = self.pending.take() else {
            self.pending = new;
            return None;
        };
        let is_in_pulse = pending.pulse.extend(&fix, fix.seconds_since(&pending.fix));
        if is_in_pulse && (fix.is_jolt() || !is_stopped(&fix) || !pending.is_credible()) {
            pending.stop = pending.stop.filter(|_| is_stopped(&fix));
            self.pending = Some(pending);
            return None;
        }
        if !pending.is_credible() {
            self.pending = new;
            return None;
        }
        if !is_stopped(&fix) || pending.is_overdue(&fix) {
            self.pending = if pending.may_yet_stop(&fix) { Some(pending) } else { new };
            return None;
        }
        if !pending.fix.is_jolt() {
            let stop = *pending.stop.get_or_insert(fix);
            if stop.position.metres_to(fix.position) > STANDSTILL_METRES {
                return None;
            }
            if fix.seconds_since(&stop) < STANDSTILL_SECONDS {
                self.pending = Some(pending);
                return None;
            }
        }
        Some(pending.crash())
    }

    /// Whether it has seen an impact, and waits for the stop.
    pub fn is_waiting(&self) -> bool {
        self.pending.is_some()
    }

    /// Describes the impact that it waits on, for an airbag that has come first.
    pub fn pending_crash(&self) -> Option<Crash> {
        self.pending.as_ref().map(|pending| pending.crash())
    }

    fn detect_impact(&mut self, fix: Fix, previous: Option<&Fix>) -> Option<Pulse> {
        let gap = previous.and_then(|previous| fix.device_seconds_since(previous));
        let is_measured = matches!(fix.acceleration, Acceleration::Measured(_));
        // A repeated fix says nothing new about the speed.
        if gap == Some(0.0) && !is_measured {
            return None;
        }
        let speed_before = previous.and_then(|previous| previous.speed);
        let change = fix.speed.zip(speed_before).map(|(speed, before)| speed - before);
        let derived = change.zip(gap.filter(|gap| *gap > 0.0)).map(|(change, gap)| change / gap);
        let was_steady = self.is_steady;
        self.is_steady = derived.is_some_and(|derived| derived.abs() < JOLT);
        let is_falling = derived.is_some_and(|derived| derived <= -JOLT);
        let fall_start = self.speed_before_fall.or(speed_before.filter(|_| was_steady));
        self.speed_before_fall = fall_start.filter(|_| is_falling);

        if fix.is_jolt() {
            // The first fix of a track has nothing before it but its own speed.
            let speed_before = speed_before
                .or(fix.speed.filter(|speed| previous.is_none() && *speed >= MOVING_SPEED));
            return Some(Pulse::new(&fix, speed_before, gap));
        }
        let before = self.speed_before_fall.filter(|_| !is_measured)?;
        (before - fix.speed? >= 2.0 * MOVING_SPEED).then(|| Pulse::new(&fix, Some(before), gap))
    }
}

fn is_stopped(fix: &Fix) -> bool {
    fix.speed.is_some_and(|speed| speed < STOPPED_SPEED)
}
