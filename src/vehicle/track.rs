//! What is remembered of one vehicle, and which of its fixes can be used.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::{
    approaches::Approaches,
    collisions::Collision,
    detector::{Detector, STOPPED_SPEED},
    hazards::Path,
};
use crate::event::{Name, Position, PositionReport, position_report::Acceleration};

/// A vehicle that is silent for this long is forgotten.
pub const FORGET_AFTER: Duration = Duration::from_secs(5 * 60);
/// A fix this far before the last one is not late: the vehicle's clock has been set back.
const CLOCK_RESET_SECONDS: f64 = 60.0;
/// A fix that is further away than this, plus what the fastest vehicle drives, has jumped.
const JUMP_METRES: f64 = 100.0;
/// The speed of the fastest vehicle, in m/s.
const MAX_SPEED: f64 = 90.0;
/// Two fixes must be this far apart to show a heading.
const BASELINE_METRES: f64 = 15.0;

/// Tells one vehicle from another.
#[derive(PartialEq, Eq, Hash)]
pub struct VehicleId {
    pub device: Name,
    /// The vehicle's own name, where the device is a gateway for several.
    pub vehicle: Option<String>,
}

/// What became of a position report. The name is a metric's label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum ReportStatus {
    Used,
    /// It has no position.
    NoFix,
    /// It is older than the vehicle's last fix.
    Late,
    /// No vehicle could have driven there since the last fix.
    Jump,
    /// It could not be decoded.
    Rejected,
}

/// A vehicle's position and motion at one time.
#[derive(Clone, Copy)]
pub struct Fix {
    pub position: Position,
    pub at: Timestamp,
    /// Whether the vehicle gave the time. If not, `at` is when the report arrived.
    pub has_device_time: bool,
    /// As reported, in m/s.
    pub speed: Option<f64>,
    pub acceleration: Acceleration,
}

impl Fix {
    /// Makes the fix of a report that arrived at `now`.
    pub fn new(position: Position, report: &PositionReport, now: Timestamp) -> Self {
        Self {
            position,
            at: report.at.unwrap_or(now),
            has_device_time: report.at.is_some(),
            speed: report.speed,
            acceleration: report.acceleration,
        }
    }

    pub fn seconds_since(&self, earlier: &Self) -> f64 {
        self.at.duration_since(earlier.at).as_secs_f64()
    }

    /// The seconds since an earlier fix, if the vehicle timed both. A gap between two arrivals
    /// says nothing about motion.
    pub fn device_seconds_since(&self, earlier: &Self) -> Option<f64> {
        (self.has_device_time && earlier.has_device_time).then(|| self.seconds_since(earlier))
    }
}

/// A speed and a heading, reported or worked out.
#[derive(Clone, Copy)]
pub struct Velocity {
    /// In m/s.
    pub speed: f64,
    /// In degrees, clockwise from north.
    pub heading: f64,
}

/// The state of one vehicle.
pub struct Track {
    pub last: Fix,
    /// Whether `last` is the fix that started the track, and has yet to be applied.
    is_new: bool,
    /// An earlier fix, to work out a speed and a heading that are not reported.
    anchor: Fix,
    pub velocity: Option<Velocity>,
    /// When its last report arrived, by the node's clock.
    pub heard_at: Timestamp,
    pub simulated: bool,
    is_airbag_deployed: bool,
    detector: Detector,
    /// Its collision, until that has been stored.
    pub unstored: Option<Arc<Collision>>,
    pub approaches: Approaches,
}

impl Track {
    /// Starts a track. The same fix must then be passed to [`Self::apply`].
    pub fn new(fix: Fix, simulated: bool, now: Timestamp) -> Self {
        Self {
            last: fix,
            is_new: true,
            anchor: fix,
            velocity: None,
            heard_at: now,
            simulated,
            is_airbag_deployed: false,
            detector: Detector::default(),
            unstored: None,
            approaches: Approaches::default(),
        }
    }

    /// Whether the vehicle has been silent for long enough to be forgotten.
    pub fn is_expired(&self, now: Timestamp) -> bool {
        now.duration_since(self.heard_at).unsigned_abs() >= FORGET_AFTER
    }

    /// Whether a fix shows that the vehicle's clock has been set back.
    pub fn is_clock_reset(&self, fix: &Fix) -> bool {
        fix.device_seconds_since(&self.last).is_some_and(|seconds| seconds <= -CLOCK_RESET_SECONDS)
    }

    /// Decides whether a fix can follow the last one.
    pub fn check(&self, fix: &Fix) -> ReportStatus {
        let Some(seconds) = fix.device_seconds_since(&self.last) else {
            return ReportStatus::Used;
        };
        if seconds < 0.0 {
            ReportStatus::Late
        } else if self.last.position.metres_to(fix.position) > JUMP_METRES + MAX_SPEED * seconds {
            ReportStatus::Jump
        } else {
            ReportStatus::Used
        }
    }

    /// Updates the track with a report. Returns the fix of an impact, if the report shows a collision.
    pub fn apply(
        &mut self,
        fix: Fix,
        report: &PositionReport,
        status: ReportStatus,
    ) -> Option<Fix> {
        let previous = (!self.is_new).then_some(self.last);
        self.is_new = false;
        let mut impact = self.update_airbag(report).then_some(fix);
        match status {
            ReportStatus::Used => {
                let detected = self.detector.update(fix, previous.as_ref());
                impact = impact.or(detected);
                self.move_to(fix, report.heading);
            }
            ReportStatus::Jump => {
                // The position before the jump is the more likely one.
                if let Some(impact) = &mut impact {
                    impact.position = self.last.position;
                }
                self.last = fix;
                self.anchor = fix;
                self.detector = Detector::default();
            }
            ReportStatus::NoFix | ReportStatus::Late | ReportStatus::Rejected => {}
        }
        impact
    }

    /// Where the vehicle is going, if its speed and heading are known.
    pub fn path(&self) -> Option<Path> {
        Some(Path::new(self.last.position, self.velocity?, self.last.at, self.simulated))
    }

    /// Returns whether the airbag has just been deployed.
    fn update_airbag(&mut self, report: &PositionReport) -> bool {
        let was_deployed = self.is_airbag_deployed;
        // Some formats carry the flag only now and then, so it stays set until the vehicle moves.
        let is_standing = report.speed.is_none_or(|speed| speed < STOPPED_SPEED);
        self.is_airbag_deployed = report.airbag || (was_deployed && is_standing);
        report.airbag && !was_deployed
    }

    /// Moves to a fix. A speed or a heading that is not reported comes from the way driven.
    fn move_to(&mut self, fix: Fix, heading: Option<f64>) {
        let mut speed = fix.speed;
        let mut heading = heading;
        let [east, north] = self.anchor.position.offset_to(fix.position);
        let metres = east.hypot(north);
        if metres >= BASELINE_METRES {
            let mean_speed = metres / fix.seconds_since(&self.anchor);
            speed = speed.or((mean_speed <= MAX_SPEED).then_some(mean_speed));
            heading = heading.or(Some(east.atan2(north).to_degrees().rem_euclid(360.0)));
            self.anchor = fix;
        }
        self.velocity = speed.zip(heading).map(|(speed, heading)| Velocity { speed, heading });
        self.last = fix;
    }
}
