//! What is remembered of one vehicle, and which of its fixes are recent enough for a warning.
//!
//! Fixes do not always arrive in order of time: a backlog may be sent between live ones, and one fix
//! may be dated in the future. So a track has a few timelines. Each fix continues the one that ends
//! last before it, and leaves the others as they are. A fix without a date continues the nearest.

use std::{sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};

use super::{
    approaches::Approaches,
    collisions::Collision,
    detector::Crash,
    hazards::{Path, RoadContext},
    on_road::RoadFollower,
    timeline::{Fix, Timeline, is_within_reach},
    vehicle_clock::{TOLERANCE, VehicleClock},
};
use crate::{
    event::{Name, PositionReport},
    runtime::Now,
};

/// A vehicle that is silent for this long is forgotten.
pub const FORGET_AFTER: Duration = Duration::from_secs(5 * 60);
/// One for live fixes, one for a backlog, and one for a fix with a wrong time.
const MAX_TIMELINES: usize = 3;
/// A timeline that has had no fix for this long no longer makes earlier fixes late.
const STALE_AFTER: SignedDuration = SignedDuration::from_secs(10);
/// A fix this far before a newer one is not just late: it starts a backlog, or another drive.
const LATEST: SignedDuration = SignedDuration::from_secs(60);
/// A fix is from the future if its time is this far ahead of the present and of the vehicle's pace.
const FUTURE: SignedDuration = SignedDuration::from_secs(10);
/// From a fix that is older than this, the vehicle's present position is worked out by dead reckoning.
const RECKON_AFTER: SignedDuration = SignedDuration::from_secs(3);
/// A fix that is older than this raises no warning, as nobody knows where the vehicle is by now.
const TOO_OLD: SignedDuration = SignedDuration::from_secs(15);

/// A vehicle's clock has stopped if it shows one time while the vehicle moves this far.
const STOPPED_CLOCK_METRES: f64 = 50.0;
/// An airbag that is deployed stays so for the vehicle's other timelines within this distance.
const SAME_AIRBAG_METRES: f64 = 150.0;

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
    /// It is up to a minute older than the vehicle's last fix.
    Late,
    /// Its time is well ahead of the vehicle's other fixes and of the present.
    Future,
    /// No vehicle could have driven there since the last fix.
    Jump,
    /// It could not be decoded, or it reports an airbag at no known place.
    Rejected,
}

/// What one fix has shown.
pub struct FixResult {
    pub status: ReportStatus,
    /// The collision that the report shows, if any.
    pub impact: Option<Crash>,
    /// Whether the fix was used, but is too old for a warning.
    pub is_delayed: bool,
}

/// The state of one vehicle.
pub struct Track {
    /// The first has the vehicle's present state. The others follow, the last used first.
    timelines: Vec<Timeline>,
    clock: VehicleClock,
    /// The first fix that had the same time as the last one.
    first_with_time: Fix,
    /// When its last report arrived.
    pub heard: Now,
    pub simulated: bool,
    /// Its collisions, until they have been stored.
    pub unstored: Vec<Arc<Collision>>,
    pub approaches: Approaches,
    /// Tells it from other tracks, without naming the vehicle.
    pub number: u64,
    /// `None` until the node has had roads for it.
    pub follower: Option<Box<RoadFollower>>,
}

impl Track {
    /// Starts a track. The same fix must then be passed to [`Self::apply`].
    pub fn new(fix: Fix, simulated: bool, now: Now) -> Self {
        Self {
            timelines: vec![Timeline::new(fix)],
            first_with_time: fix,
            clock: VehicleClock::default(),
            heard: now,
            simulated,
            unstored: Vec::new(),
            approaches: Approaches::default(),
            number: rand::random(),
            follower: None,
        }
    }

    /// The timeline that has the vehicle's present state.
    pub fn present(&self) -> &Timeline {
        &self.timelines[0]
    }

    /// Whether the vehicle has been silent for long enough to be forgotten.
    pub fn is_expired(&self, now: Timestamp) -> bool {
        now.duration_since(self.heard.steady).unsigned_abs() >= FORGET_AFTER
    }

    /// Remembers a collision until it is stored.
    pub fn add_unstored(&mut self, collision: Arc<Collision>) {
        self.unstored.retain(|known| !Arc::ptr_eq(known, &collision));
        // Each has been offered once at least.
        self.unstored.drain(..self.unstored.len().saturating_sub(MAX_TIMELINES - 1));
        self.unstored.push(collision);
    }

    /// How long ago a fix was taken. It is negative for a time in the future.
    pub fn age(&self, fix: &Fix, road: &RoadContext) -> SignedDuration {
        if fix.has_device_time && !road.rules.trusts_device_time {
            self.clock.age(fix.at, road.now)
        } else {
            SignedDuration::ZERO
        }
    }

    /// Updates the track with a report.
    pub fn apply(&mut self, fix: Fix, report: &PositionReport, road: &RoadContext) -> FixResult {
        self.heard = road.now;
        if report.position.is_none() {
            let impact =
                self.timelines[0].update_airbag(report).then(|| self.timelines[0].airbag_at(fix));
            return FixResult { status: ReportStatus::NoFix, impact, is_delayed: false };
        }
        let fix = self.without_stopped_clock(fix, road);
        let age = self.age(&fix, road);
        let overtaken_by = self.newer_fix(&fix, age, road);
        let (index, mut status) = if fix.has_device_time {
            self.choose_timeline(fix, age, overtaken_by, road)
        } else {
            (self.choose_by_place(fix), ReportStatus::Used)
        };
        let is_old = overtaken_by.is_some() || self.has_higher_uptime_elsewhere(&fix);
        let timeline = &mut self.timelines[index];
        let mut impact = if timeline.is_jump(&fix) {
            status = ReportStatus::Jump;
            timeline.jump_to(fix, report)
        } else {
            timeline.follow(fix, report)
        };
        let is_present = !is_old && status != ReportStatus::Future;
        self.move_up(index, is_present);
        if status == ReportStatus::Late {
            impact = impact.or(self.timelines[0].insert_late(fix));
        }
        if is_present {
            self.drop_disproved(&fix);
        }

        let mut result = FixResult { status, impact, is_delayed: false };
        if status == ReportStatus::Used {
            if is_present && fix.has_device_time {
                self.clock.update(fix.at, road.now);
            }
            let age = self.age(&fix, road);
            result.is_delayed = !is_present || age > TOO_OLD;
        }
        result
    }

    /// Gives a fix the time of its arrival if the vehicle moves on while its clock stands still.
    fn without_stopped_clock(&mut self, fix: Fix, road: &RoadContext) -> Fix {
        let first = self.first_with_time;
        if fix.at != first.at {
            self.first_with_time = fix;
            return fix;
        }
        let has_stopped = fix.arrived.duration_since(first.arrived) > TOLERANCE
            && first.position.metres_to(fix.position) > STOPPED_CLOCK_METRES;
        if has_stopped { fix.undated(road.now) } else { fix }
    }

    /// How far ahead of `fix` the nearest newer fix is that can be believed, if there is one.
    fn newer_fix(
        &self,
        fix: &Fix,
        age: SignedDuration,
        road: &RoadContext,
    ) -> Option<SignedDuration> {
        let lead = |(index, timeline): (usize, &Timeline)| {
            let lead = timeline.last.at.duration_since(fix.at);
            let is_believed = if road.rules.trusts_device_time {
                // A fix from long before the last one starts another drive.
                index == 0 && lead < LATEST
            } else {
                // Fixes that are ahead of the present do not make a fix of the present late.
                !(-TOLERANCE..=TOO_OLD).contains(&age)
                    || lead <= age.max(SignedDuration::ZERO) + TOLERANCE
            };
            let is_fresh = fix.arrived.duration_since(timeline.last.arrived) <= STALE_AFTER;
            let is_timed = fix.has_device_time && timeline.last.has_device_time;
            let counts = is_timed && is_believed && is_fresh && !timeline.is_doubtful;
            (counts && lead.is_positive()).then_some(lead)
        };
        self.timelines.iter().enumerate().filter_map(lead).min()
    }

    /// Whether an undated fix is from a backlog: the vehicle has just reported a higher uptime from
    /// far away. A lower uptime at the same place is only a restart.
    fn has_higher_uptime_elsewhere(&self, fix: &Fix) -> bool {
        let present = &self.present().last;
        let gap = fix.arrived.duration_since(present.arrived);
        fix.uptime.zip(present.uptime).is_some_and(|(own, other)| own < other)
            && gap <= STALE_AFTER
            && !is_within_reach(present.position, fix.position, gap.as_secs_f64())
    }

    /// Finds or adds the timeline that an undated fix continues, and gives its index.
    fn choose_by_place(&mut self, fix: Fix) -> usize {
        let mut nearest: Option<(usize, f64)> = None;
        for (index, Timeline { last, .. }) in self.timelines.iter().enumerate() {
            let metres = last.position.metres_to(fix.position);
            if (index == 0 || !last.has_device_time)
                && is_within_reach(last.position, fix.position, fix.seconds_since(last))
                && nearest.is_none_or(|(_, least)| metres < least)
            {
                nearest = Some((index, metres));
            }
        }
        if let Some((index, _)) = nearest {
            return index;
        }
        self.timelines.push(Timeline::new(fix));
        self.timelines.len() - 1
    }

    /// Finds or adds the timeline that a dated fix continues, and gives its index.
    fn choose_timeline(
        &mut self,
        fix: Fix,
        age: SignedDuration,
        overtaken_by: Option<SignedDuration>,
        road: &RoadContext,
    ) -> (usize, ReportStatus) {
        if !self.present().last.has_device_time {
            return (0, ReportStatus::Used);
        }
        let is_ahead = age < -TOLERANCE;
        let is_late = overtaken_by.is_some_and(|lead| lead < LATEST);
        let status = if is_late { ReportStatus::Late } else { ReportStatus::Used };
        let ends_before = |index: &usize| self.timelines[*index].last.at <= fix.at;
        let earlier = (0..self.timelines.len()).rev().filter(ends_before);
        let Some(index) = earlier.max_by_key(|index| self.timelines[*index].last.at) else {
            let present = self.present();
            let mut timeline = Timeline::new(fix);
            timeline.is_airbag_deployed = present.is_airbag_deployed
                && present.last.position.metres_to(fix.position) <= SAME_AIRBAG_METRES;
            self.timelines.push(timeline);
            return (self.timelines.len() - 1, status);
        };

        // How much more time has passed for the vehicle than between the two arrivals.
        let before = &mut self.timelines[index];
        let leap =
            fix.at.duration_since(before.last.at) - fix.arrived.duration_since(before.last.arrived);
        if leap <= TOLERANCE {
            before.is_doubtful = before.is_new && is_ahead;
            return (index, status);
        }
        // The timeline is also kept as it was, for the fixes that may follow if this time is wrong.
        let is_future = leap > FUTURE && age < -FUTURE && !before.is_doubtful;
        let mut branch = before.clone();
        branch.is_doubtful = is_ahead || road.rules.trusts_device_time;
        self.timelines.push(branch);
        (self.timelines.len() - 1, if is_future { ReportStatus::Future } else { status })
    }

    /// Forgets the timelines that end shortly after the vehicle's present fix. Their times were wrong,
    /// and the fixes to come must not continue them.
    fn drop_disproved(&mut self, present: &Fix) {
        self.timelines.retain(|timeline| {
            let lead = timeline.last.at.duration_since(present.at);
            !(lead.is_positive() && lead < LATEST)
        });
    }

    /// Moves a timeline that has just had a fix to the front, or right behind it.
    fn move_up(&mut self, index: usize, is_present: bool) {
        let place = if is_present { 0 } else { index.min(1) };
        self.timelines[place..=index].rotate_right(1);
        self.timelines.truncate(MAX_TIMELINES);
    }

    /// Where the vehicle is going, from where it must be by now.
    pub fn path(&self, road: &RoadContext) -> Option<Path> {
        let Timeline { last, velocity, .. } = *self.present();
        let on_road = self.follower.as_ref().and_then(|follower| follower.velocity(last.speed));
        let velocity =
            if last.speed.is_some() { velocity.or(on_road) } else { on_road.or(velocity) };
        let path = Path::new(last.position, velocity?, last.at, self.simulated);
        let age = self.age(&last, road);
        let seconds = age.as_secs_f64().max(0.0);
        Some(if age > RECKON_AFTER { path.after(seconds) } else { path.without_first(seconds) })
    }
}
