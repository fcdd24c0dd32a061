//! The node's two clocks.
//!
//! The wall clock gives the dates that records show. It can step: a computer without a clock battery
//! starts in the past, and jumps when it finds a time server. So every age is measured on the steady
//! clock, which counts the kernel's time since boot and never steps. The store keeps an anchor of it,
//! so that it goes on after a restart.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// The wall clock has stepped if it moves this much against the steady one between two readings.
const LEAST_STEP: SignedDuration = SignedDuration::from_secs(2);
/// A device agrees with an earlier setting of the wall clock if its time is this near to it.
const AGREEMENT: SignedDuration = SignedDuration::from_hours(24);

/// How far the wall clock has been stepped since each of its last few settings, the newest first.
/// Before the first step, all are zero.
type Steps = [SignedDuration; 4];

/// One reading of both clocks.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    /// The date and time by the system's clock.
    pub wall: Timestamp,
    /// A time that means nothing as a date. The difference of two is the time that has passed.
    pub steady: Timestamp,
    /// Before this steady time, the node was down for a time that the steady clock did not count.
    pub counted_since: Timestamp,
    steps: Steps,
}

impl Now {
    /// How long ago a time that a device has reported was. It is negative for the future.
    pub fn age_of(self, reported: Timestamp) -> SignedDuration {
        self.age_at(self.wall, reported)
    }

    /// How old a reported time was when the wall clock read `wall`.
    ///
    /// After a step, nobody knows which setting of the clock is the right one. So of those that the
    /// device agrees with, the nearest counts.
    pub fn age_at(self, wall: Timestamp, reported: Timestamp) -> SignedDuration {
        let age = wall.duration_since(reported);
        if self.steps == Steps::default() {
            return age;
        }
        let settings = || [SignedDuration::ZERO].into_iter().chain(self.steps);
        let elapsed = self.wall.duration_since(wall);
        let since_reading = settings().min_by_key(|stepped| (elapsed - *stepped).abs());
        let ages = settings().map(|stepped| age + since_reading.unwrap_or_default() - stepped);
        ages.filter(|age| age.abs() <= AGREEMENT).min_by_key(|age| age.abs()).unwrap_or(age)
    }
}

/// What the store keeps, so that the steady clock goes on after a restart.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ClockAnchor {
    /// The kernel's id of the boot that `uptime` counts from.
    boot: Option<String>,
    uptime: SignedDuration,
    steady: Timestamp,
    counted_since: Timestamp,
    /// The wall clock at that moment, by which a step during a stop is noticed.
    wall: Option<Timestamp>,
    steps: Steps,
}

impl ClockAnchor {
    /// Makes the anchor of a store that stopped at this steady time, an unknown time ago.
    pub fn stopped_at(steady: Timestamp) -> Self {
        Self {
            boot: None,
            uptime: SignedDuration::ZERO,
            steady,
            counted_since: steady,
            wall: None,
            steps: Steps::default(),
        }
    }
}

/// Tells the time. Clones share one clock.
#[derive(Clone)]
pub struct Clock(Arc<Mutex<State>>);

struct State {
    boot: Option<String>,
    /// The steady time at boot.
    origin: Timestamp,
    counted_since: Timestamp,
    last_reading: Reading,
    steps: Steps,
    /// The sum of the steps that nobody has been told of.
    unreported_step: Option<SignedDuration>,
    /// A test's clock, which replaces the system's.
    #[cfg(test)]
    manual: Option<Reading>,
}

#[derive(Clone, Copy)]
struct Reading {
    wall: Timestamp,
    uptime: SignedDuration,
}

impl Reading {
    fn of_system() -> Self {
        let uptime = || {
            let time = clock_gettime(ClockId::Boottime);
            SignedDuration::new(time.tv_sec, time.tv_nsec as i32)
        };
        loop {
            let before = uptime();
            let wall = Timestamp::now();
            // A pause between the two readings would look like a step.
            if uptime() - before < LEAST_STEP / 4 {
                return Self { wall, uptime: before };
            }
        }
    }
}

impl Default for Clock {
    /// Makes the system's clock. Its steady time starts at the wall time.
    fn default() -> Self {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok();
        Self::starting_at(Reading::of_system(), boot.map(|id| id.trim().to_owned()))
    }
}

impl Clock {
    fn starting_at(reading: Reading, boot: Option<String>) -> Self {
        Self(Arc::new(Mutex::new(State {
            boot,
            origin: reading.wall - reading.uptime,
            counted_since: Timestamp::MIN,
            last_reading: reading,
            steps: Steps::default(),
            unreported_step: None,
            #[cfg(test)]
            manual: None,
        })))
    }

    pub fn now(&self) -> Now {
        self.0.lock().now()
    }

    /// Gives the step that the wall clock has made since the last call, if it has made one.
    pub fn take_step(&self) -> Option<SignedDuration> {
        let mut state = self.0.lock();
        state.now();
        state.unreported_step.take()
    }

    /// Gives the anchor to store.
    pub fn anchor(&self) -> ClockAnchor {
        let mut state = self.0.lock();
        let now = state.now();
        ClockAnchor {
            boot: state.boot.clone(),
            uptime: state.last_reading.uptime,
            steady: now.steady,
            counted_since: now.counted_since,
            wall: Some(now.wall),
            steps: now.steps,
        }
    }

    /// Lets the steady clock go on from a stored anchor.
    ///
    /// The time that the node was stopped counts if the computer has stayed on. After a reboot it
    /// does not: only the wall clock could say how long that took, and it may be wrong.
    pub fn resume(&self, anchor: &ClockAnchor) {
        let mut state = self.0.lock();
        state.now();
        let Reading { wall, uptime } = state.last_reading;
        let by_wall_clock = anchor.wall.map(|before| wall.duration_since(before));
        if anchor.boot.is_some() && anchor.boot == state.boot && anchor.uptime <= uptime {
            state.origin = anchor.steady - anchor.uptime;
            state.counted_since = anchor.counted_since;
            state.steps = anchor.steps;
            if let Some(stopped) = by_wall_clock {
                state.note_step(stopped - (uptime - anchor.uptime));
            }
        } else {
            // A little later, as the store keeps whole milliseconds and its times must come before.
            let resumed = anchor.steady + SignedDuration::from_millis(2);
            state.origin = resumed - uptime;
            state.counted_since = anchor.steady + SignedDuration::from_millis(1);
            // A clock that is ahead looks like a long stop, but one that has gone back is certain.
            if let Some(step) = by_wall_clock.filter(SignedDuration::is_negative) {
                state.note_step(step);
            }
        }
    }
}

impl State {
    fn read(&self) -> Reading {
        #[cfg(test)]
        if let Some(manual) = self.manual {
            return manual;
        }
        Reading::of_system()
    }

    /// Remembers how far the wall clock has moved against the steady one, if that is a step.
    fn note_step(&mut self, step: SignedDuration) {
        if step.abs() >= LEAST_STEP {
            self.steps.rotate_right(1);
            self.steps[0] = SignedDuration::ZERO;
            self.steps = self.steps.map(|earlier| earlier + step);
            *self.unreported_step.get_or_insert_default() += step;
        }
    }

    fn now(&mut self) -> Now {
        let reading = self.read();
        let last = std::mem::replace(&mut self.last_reading, reading);
        let step = reading.wall.duration_since(last.wall) - (reading.uptime - last.uptime);
        self.note_step(step);
        Now {
            wall: reading.wall,
            steady: self.origin + reading.uptime,
            counted_since: self.counted_since,
            steps: self.steps,
        }
    }
}

#[cfg(test)]
impl Clock {
    /// Makes a clock that stands still until it is advanced. Each one is of another boot.
    pub fn manual(start: Timestamp) -> Self {
        let reading = Reading { wall: start, uptime: SignedDuration::ZERO };
        let clock = Self::starting_at(reading, Some(crate::event::new_id()));
        clock.0.lock().manual = Some(reading);
        clock
    }

    /// Lets time pass on a manual clock.
    pub fn advance(&self, time: std::time::Duration) {
        let mut state = self.0.lock();
        let manual = state.manual.as_mut().expect("the clock is manual");
        manual.wall += time;
        manual.uptime += SignedDuration::try_from(time).unwrap();
    }

    /// Steps the wall time of a manual clock, while no time passes.
    pub fn step(&self, step: SignedDuration) {
        self.0.lock().manual.as_mut().expect("the clock is manual").wall += step;
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::testing::start;

    const MONTH: SignedDuration = SignedDuration::from_hours(30 * 24);
    const MINUTE: Duration = Duration::from_secs(60);

    #[test]
    fn a_step_moves_only_the_wall_clock_and_is_reported_once() {
        for step in [MONTH, -MONTH] {
            let clock = Clock::manual(start());
            clock.advance(MINUTE);
            assert_eq!(clock.take_step(), None);
            clock.step(step);
            let now = clock.now();
            assert_eq!((now.wall, now.steady), (start() + MINUTE + step, start() + MINUTE));
            assert_eq!([clock.take_step(), clock.take_step()], [Some(step), None]);
            // A device agrees with the clock as it was, or as it is.
            assert_eq!([start(), start() + step].map(|time| now.age_of(time).as_secs()), [60, 60]);
        }
    }

    #[test]
    fn a_stop_counts_within_one_boot_and_not_across_a_reboot() {
        let clock = Clock::manual(start());
        clock.advance(MINUTE);
        let anchor = clock.anchor();
        clock.advance(MINUTE);
        clock.resume(&anchor);
        assert_eq!(clock.now().steady, start() + 2 * MINUTE);
        assert!(clock.now().counted_since < start());

        let rebooted = Clock::manual(start() + MONTH);
        rebooted.resume(&anchor);
        let now = rebooted.now();
        assert_eq!(now.steady.duration_since(start()).as_secs(), 60);
        assert!(anchor.steady < now.counted_since && now.counted_since < now.steady);
    }

    #[test]
    fn a_report_that_arrived_while_the_clock_was_wrong_is_fresh_once_it_is_right_again() {
        for step in [MONTH, -MONTH] {
            let clock = Clock::manual(start());
            clock.step(step);
            let arrival = clock.now().wall;
            clock.step(-step);
            assert_eq!(clock.now().age_at(arrival, start()), SignedDuration::ZERO);
        }
    }

    #[test]
    fn a_right_time_is_fresh_after_several_wrong_steps_and_an_old_one_stays_old() {
        let clock = Clock::manual(start());
        for step in [MONTH, MONTH, SignedDuration::from_secs(3), -MONTH * 14] {
            clock.step(step);
            let now = clock.now();
            assert_eq!(now.age_of(start()), SignedDuration::ZERO);
            assert!(now.age_of(start() - MONTH * 100) > MONTH);
            assert!(now.age_of(start() + MONTH * 3).is_negative());
        }
    }

    #[test]
    fn a_step_during_a_stop_is_reported_where_it_can_be_told_from_the_stop() {
        let clock = Clock::manual(start());
        let stored = serde_json::to_string(&clock.anchor()).unwrap();
        let anchor: ClockAnchor = serde_json::from_str(&stored).unwrap();
        let step_after = |boot: &Option<String>, wall| {
            let reading = Reading { wall, uptime: SignedDuration::from_secs(60) };
            let restarted = Clock::starting_at(reading, boot.clone());
            restarted.0.lock().manual = Some(reading);
            restarted.resume(&anchor);
            restarted.take_step()
        };
        let right = start() + MINUTE;
        let walls = [right, right + MONTH, right - MONTH];
        assert_eq!(
            walls.map(|wall| step_after(&anchor.boot, wall)),
            [None, Some(MONTH), Some(-MONTH)]
        );
        let at_least = SignedDuration::from_secs(60) - MONTH;
        assert_eq!(walls.map(|wall| step_after(&None, wall)), [None, None, Some(at_least)]);
    }
}
