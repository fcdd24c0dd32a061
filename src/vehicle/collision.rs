//! Notices a collision in one vehicle's reports.

use jiff::Timestamp;

use crate::event::{Position, position_report::Acceleration};

/// In m/s². Tyres cannot brake a car at much over 10.
const CRASH_LEVEL: f64 = -15.0;
/// In m/s. A jolt in a vehicle that was slower is a door, or a dropped device.
const MOVING: f64 = 4.0;
pub const STOPPED: f64 = 1.0;
/// How soon after the impact the vehicle must stand.
const STOPS_WITHIN_SECONDS: f64 = 6.0;
/// A jolt that has not cost this many m/s a second later was a pothole.
const LEAST_LOSS: f64 = 2.0;
/// Without an accelerometer, the fall of the speed is all there is. Receivers do report a false 0
/// now and then, so the vehicle must stand this long, and stay where it is.
const STANDS_SECONDS: f64 = 3.0;
const STANDS_METRES: f64 = 15.0;

/// A report with a fix, in order of time.
#[derive(Clone, Copy)]
pub struct Fix {
    pub position: Position,
    pub at: Timestamp,
    /// Whether the vehicle gave the time. Gaps between arrivals say nothing about acceleration.
    pub is_timed: bool,
    /// As reported, in m/s.
    pub speed: Option<f64>,
    pub acceleration: Acceleration,
}

impl Fix {
    pub fn seconds_since(&self, earlier: &Self) -> f64 {
        self.at.duration_since(earlier.at).as_secs_f64()
    }
}

struct Impact {
    fix: Fix,
    speed_before: f64,
    /// The first report at a standstill.
    stop: Option<Fix>,
}

#[derive(Default)]
pub struct Detector {
    impact: Option<Impact>,
    /// Whether the last speed agreed with the one before it.
    is_steady: bool,
}

impl Detector {
    /// The step of the impact, once a stop has confirmed it.
    pub fn update(&mut self, fix: Fix, before: Option<&Fix>) -> Option<Fix> {
        let change = before.filter(|before| before.is_timed && fix.is_timed && fix.at > before.at);
        let change = change
            .and_then(|before| Some((fix.speed? - before.speed?) / fix.seconds_since(before)));
        let was_steady = std::mem::replace(
            &mut self.is_steady,
            change.is_some_and(|change| change.abs() < -CRASH_LEVEL),
        );
        let speed_before = before.and_then(|before| before.speed).unwrap_or(f64::MAX);
        let is_impact = match fix.acceleration {
            Acceleration::Measured(measured) => {
                measured <= CRASH_LEVEL && speed_before.max(fix.speed.unwrap_or(0.0)) >= MOVING
            }
            Acceleration::Unavailable => false,
            Acceleration::NotReported => {
                was_steady
                    && change.is_some_and(|change| change <= CRASH_LEVEL)
                    && speed_before - fix.speed.unwrap_or(0.0) >= 2.0 * MOVING
            }
        };
        let is_stopped = fix.speed.is_some_and(|speed| speed < STOPPED);
        let new =
            is_impact.then_some(Impact { fix, speed_before, stop: is_stopped.then_some(fix) });
        let Some(earlier) = self.impact.take() else {
            self.impact = new;
            return None;
        };
        let (impact, stop, seconds) = (earlier.fix, earlier.stop, fix.seconds_since(&earlier.fix));
        if !is_stopped || (stop.is_none() && seconds > STOPS_WITHIN_SECONDS) {
            let has_slowed =
                fix.speed.is_none_or(|speed| speed <= earlier.speed_before - LEAST_LOSS);
            let may_yet_stop =
                stop.is_none() && seconds <= STOPS_WITHIN_SECONDS && (has_slowed || seconds < 1.0);
            self.impact = if may_yet_stop { Some(earlier) } else { new };
            return None;
        }
        let stop = stop.unwrap_or(fix);
        if impact.acceleration == Acceleration::NotReported {
            if stop.position.metres_to(fix.position) > STANDS_METRES {
                return None;
            }
            if fix.seconds_since(&stop) < STANDS_SECONDS {
                self.impact = Some(Impact { stop: Some(stop), ..earlier });
                return None;
            }
        }
        Some(impact)
    }
}
