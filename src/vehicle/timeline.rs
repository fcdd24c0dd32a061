//! A run of one vehicle's fixes in order of time, with the motion and the impacts that they show.

use std::collections::VecDeque;

use jiff::Timestamp;

use super::detector::{Crash, Detector, STOPPED_SPEED};
use crate::{
    event::{Position, PositionReport, position_report::Acceleration},
    runtime::Now,
};

/// An acceleration of this size, in m/s², is a jolt. Tyres cannot cause much over 10.
pub const JOLT: f64 = 15.0;
/// A fix that is further away than this, plus what the fastest vehicle drives, has jumped.
const JUMP_METRES: f64 = 100.0;
/// In m/s. Slower than this, a vehicle is parked or creeping, and its heading is noise.
pub const DRIVING_SPEED: f64 = 2.0;
/// The speed of the fastest vehicle, in m/s.
pub const MAX_SPEED: f64 = 90.0;
/// Without a date, fixes can arrive faster than they were taken, so they may be this much further apart.
const UNDATED_METRES: f64 = 1000.0;
/// Two fixes must be this far apart to show a heading.
const BASELINE_METRES: f64 = 15.0;
/// A clock that gives only the second of the minute can time gaps that are shorter than this.
const HALF_MINUTE_SECONDS: f64 = 30.0;
/// How many fixes before the last one are kept, to put a late one in its place.
const EARLIER_FIXES: usize = 3;

/// A vehicle's position and motion at one time.
#[derive(Clone, Copy)]
pub struct Fix {
    pub position: Position,
    pub at: Timestamp,
    /// Whether the vehicle gave the time. If not, `at` is when the report arrived.
    pub has_device_time: bool,
    /// When the report arrived, by the steady clock.
    pub arrived: Timestamp,
    /// By a clock of the vehicle that gives no date.
    second_of_minute: Option<f32>,
    /// By such a clock too, in an unknown unit.
    pub uptime: Option<f64>,
    /// As reported, in m/s.
    pub speed: Option<f64>,
    pub acceleration: Acceleration,
    lateral_acceleration: f32,
    pub is_clipped: bool,
}

impl Fix {
    /// Makes the fix of a report that arrived at `now`.
    pub fn new(position: Position, report: &PositionReport, now: Now) -> Self {
        Self {
            position,
            at: report.at.unwrap_or(now.wall),
            has_device_time: report.at.is_some(),
            arrived: now.steady,
            second_of_minute: report.second_of_minute.map(|second| second as f32),
            uptime: report.uptime,
            speed: report.speed,
            acceleration: report.acceleration,
            lateral_acceleration: report.lateral_acceleration.unwrap_or(0.0) as f32,
            is_clipped: report.is_clipped,
        }
    }

    /// The acceleration forward and to the right, with 0 for what was not measured.
    pub fn reading(&self) -> [f64; 2] {
        [self.acceleration.measured().unwrap_or(0.0), self.lateral_acceleration.into()]
    }

    /// Whether the accelerometer shows more than driving can cause.
    pub fn is_jolt(&self) -> bool {
        let [forward, sideways] = self.reading();
        forward * forward + sideways * sideways >= JOLT * JOLT
    }

    /// The same fix, as if the vehicle had given no time.
    pub fn undated(self, now: Now) -> Self {
        Self { at: now.wall, has_device_time: false, ..self }
    }

    /// The seconds since an earlier fix: by the vehicle's clock, or else between the two arrivals.
    pub fn seconds_since(&self, earlier: &Self) -> f64 {
        let between_arrivals = || self.arrived.duration_since(earlier.arrived).as_secs_f64();
        self.device_seconds_since(earlier).unwrap_or_else(between_arrivals)
    }

    /// The seconds since an earlier fix, if the vehicle timed both. A gap between two arrivals
    /// says nothing about motion.
    pub fn device_seconds_since(&self, earlier: &Self) -> Option<f64> {
        let are_dated = self.has_device_time && earlier.has_device_time;
        let gap = if are_dated {
            self.at.duration_since(earlier.at)
        } else {
            self.arrived.duration_since(earlier.arrived)
        };
        let gap = gap.as_secs_f64();
        if let Some((second, before)) = self.second_of_minute.zip(earlier.second_of_minute) {
            let seconds = f64::from(second - before).rem_euclid(60.0);
            if seconds > 0.0 && seconds.max(gap) < HALF_MINUTE_SECONDS {
                return Some(seconds);
            }
        }
        are_dated.then_some(gap)
    }
}

/// Whether a vehicle may have driven from one place to the other, if they were reported this many
/// seconds apart by any clock.
pub fn is_within_reach(from: Position, to: Position, seconds: f64) -> bool {
    from.metres_to(to) <= UNDATED_METRES + MAX_SPEED * seconds.abs()
}

/// A speed and a heading, reported or worked out.
#[derive(Clone, Copy)]
pub struct Velocity {
    /// In m/s.
    pub speed: f64,
    /// In degrees, clockwise from north.
    pub heading: f64,
}

/// The state after a run of fixes.
#[derive(Clone)]
pub struct Timeline {
    pub last: Fix,
    pub velocity: Option<Velocity>,
    /// The last heading that the vehicle had while it drove.
    heading: Option<f64>,
    /// Whether its last fix may be from the future, and no other has confirmed it yet.
    pub is_doubtful: bool,
    /// Whether `last` is the fix that started it, and has yet to be applied.
    pub is_new: bool,
    /// The fixes right before the last one, the oldest first.
    earlier: VecDeque<Fix>,
    /// An earlier fix, to work out a speed and a heading that are not reported.
    anchor: Fix,
    pub is_airbag_deployed: bool,
    detector: Detector,
}

impl Timeline {
    /// Starts a timeline. The same fix must then be passed to [`Self::follow`].
    pub fn new(fix: Fix) -> Self {
        Self {
            last: fix,
            velocity: None,
            heading: None,
            earlier: VecDeque::new(),
            is_doubtful: false,
            is_new: true,
            anchor: fix,
            is_airbag_deployed: false,
            detector: Detector::default(),
        }
    }

    /// Whether no vehicle could have driven to this fix since the last one.
    pub fn is_jump(&self, fix: &Fix) -> bool {
        fix.device_seconds_since(&self.last).is_some_and(|seconds| {
            self.last.position.metres_to(fix.position) > JUMP_METRES + MAX_SPEED * seconds
        })
    }

    /// Moves on to the next fix. Returns the collision that it shows, if any.
    pub fn follow(&mut self, fix: Fix, report: &PositionReport) -> Option<Crash> {
        let previous = (!self.is_new).then_some(self.last);
        self.is_new = false;
        let detected = self.detector.update(fix, previous.as_ref(), self.heading);
        let airbag = self.update_airbag(report).then(|| self.airbag_at(fix));
        if let Some(previous) = previous {
            self.remember(previous, self.earlier.len());
        }
        self.move_to(fix, report.heading);
        detected.or(airbag)
    }

    /// Puts a late fix in its place among the last few, and looks at these again. Returns the
    /// collision that they now show, if any. A repeat, or a fix from before them, changes nothing.
    pub fn insert_late(&mut self, fix: Fix) -> Option<Crash> {
        let place = self.earlier.iter().rposition(|earlier| earlier.at <= fix.at)?;
        if self.earlier[place].at == fix.at || self.last.at <= fix.at {
            return None;
        }
        let mut fixes = Vec::from_iter(self.earlier.iter().copied());
        fixes.insert(place + 1, fix);
        fixes.push(self.last);
        self.remember(fix, place + 1);

        let mut detector = Detector::default();
        let mut impact = None;
        // The first has no fix before it, and must not count as having moved for that.
        fixes.insert(0, fixes[0]);
        for pair in fixes.windows(2) {
            impact = impact.or(detector.update(pair[1], Some(&pair[0]), self.heading));
        }
        if detector.is_waiting() && !self.detector.is_waiting() {
            self.detector = detector;
        }
        impact
    }

    /// Keeps a fix at this place among the earlier ones, and forgets the oldest if there are too many.
    fn remember(&mut self, fix: Fix, place: usize) {
        self.earlier.insert(place, fix);
        if self.earlier.len() > EARLIER_FIXES {
            self.earlier.pop_front();
        }
    }

    /// Starts anew at a fix that has jumped. An airbag is placed before the jump, which is the more
    /// likely position.
    pub fn jump_to(&mut self, fix: Fix, report: &PositionReport) -> Option<Crash> {
        let impact = Fix { position: self.last.position, ..fix };
        self.last = fix;
        self.anchor = fix;
        self.earlier.clear();
        let crash = self.update_airbag(report).then(|| self.airbag_at(impact));
        self.detector = Detector::default();
        self.heading = None;
        crash
    }

    /// Makes the crash of an airbag, with what the detector has seen of its impact so far.
    pub fn airbag_at(&self, fix: Fix) -> Crash {
        let bare = Crash { fix, heading: self.heading, impact: Default::default() };
        self.detector.pending_crash().map_or(bare, |crash| Crash { fix, ..crash })
    }

    /// Returns whether the airbag has just been deployed.
    pub fn update_airbag(&mut self, report: &PositionReport) -> bool {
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
        let driving = self.velocity.filter(|velocity| velocity.speed >= DRIVING_SPEED);
        self.heading = driving.map(|velocity| velocity.heading).or(self.heading);
        self.last = fix;
    }
}
