//! How old a reading is, whatever the node's wall clock has done since it arrived.

use std::{cmp::min_by_key, time::Duration};

use jiff::{SignedDuration, Timestamp};

use crate::runtime::Now;

/// An event is of the present if it is this close to now.
const CURRENT: Duration = Duration::from_secs(30 * 60);
/// A reading that is dated further ahead than this is from a wrong clock.
const MAX_LEAD: SignedDuration = SignedDuration::from_mins(2);
/// Readings whose ages differ by less are of the same time.
const SAME_TIME: SignedDuration = SignedDuration::from_millis(500);

/// When a reading was made.
#[derive(Debug, Clone, Copy)]
pub struct ObservedAt {
    /// The time that its source gives, or else the time of arrival.
    pub date: Timestamp,
    /// By the steady clock.
    arrived: Timestamp,
    age_on_arrival: SignedDuration,
}

impl ObservedAt {
    /// Dates a reading that has arrived at `now`.
    pub fn new(date: Timestamp, now: Now) -> Self {
        Self { date, arrived: now.steady, age_on_arrival: now.age_of(date) }
    }

    /// Gives the age at `now`, which is negative for the future.
    ///
    /// The time since arrival is certain. If the wall clock has stepped since, it may have been wrong
    /// before or after, so the one by which the reading arrived more promptly counts.
    pub fn age(self, now: Now) -> SignedDuration {
        let held = now.steady.duration_since(self.arrived);
        let by_present_clock = now.wall.duration_since(self.date) - held;
        held + min_by_key(self.age_on_arrival, by_present_clock, |age| age.abs())
    }

    /// Whether it is dated so far ahead that a clock must be wrong.
    pub fn is_from_the_future(self, now: Now) -> bool {
        self.age(now) < -MAX_LEAD
    }

    /// Whether a reading of this time takes the place of the one that is `held`. A late one does not.
    /// One from the future neither pushes out a fresh reading nor keeps out the next.
    pub fn replaces(self, held: Self, now: Now, max_age: Duration) -> bool {
        if held.is_from_the_future(now) {
            return true;
        }
        if self.is_from_the_future(now) {
            return held.age(now).unsigned_abs() > max_age;
        }
        self.age(now) < held.age(now) + SAME_TIME
    }
}

/// The time for which weather is wanted.
#[derive(Clone, Copy)]
pub struct EventTime {
    date: Timestamp,
    age: SignedDuration,
    now: Now,
}

impl EventTime {
    /// Takes the date of an event that is handled at `now`.
    pub fn new(date: Timestamp, now: Now) -> Self {
        Self { date, age: now.age_of(date), now }
    }

    /// Takes the time of a reading.
    pub fn of_reading(observed: ObservedAt, now: Now) -> Self {
        Self { date: observed.date, age: observed.age(now), now }
    }

    /// Whether the event is of the present, and not of history.
    pub fn is_current(self) -> bool {
        self.age.unsigned_abs() <= CURRENT
    }

    /// Gives how long before the event a reading was made.
    pub fn since(self, observed: ObservedAt) -> SignedDuration {
        let by_age = observed.age(self.now) - self.age;
        let by_date = self.date.duration_since(observed.date);
        // Dates are exact, and they are all that history has. They mislead only after a step.
        let agree = (by_age - by_date).abs() < SAME_TIME;
        if agree || (!self.is_current() && by_date.abs() < by_age.abs()) { by_date } else { by_age }
    }

    /// Whether a reading was made within `max_age` of the event, before or after.
    pub fn is_near(self, observed: ObservedAt, max_age: Duration) -> bool {
        self.since(observed).unsigned_abs() <= max_age
    }
}
