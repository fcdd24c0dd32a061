//! Tells how old a fix is, although the vehicle's clock may differ from the node's.
//!
//! A fix with an old time is either from a backlog or from a clock that is behind. A backlog arrives
//! faster than it was recorded. So only a vehicle whose times keep pace with the node's steady clock
//! for a while is taken to have a wrong clock.

use jiff::{SignedDuration, Timestamp};

use crate::runtime::Now;

/// Times that differ by no more than this agree. Many devices report whole seconds.
pub const TOLERANCE: SignedDuration = SignedDuration::from_secs(2);
/// How long a vehicle's times must keep pace before its clock is believed.
const LEARN_AFTER: SignedDuration = SignedDuration::from_secs(10);
/// The same where the vehicle has been more up to date before, so that a slow link is as likely.
const RELEARN_AFTER: SignedDuration = SignedDuration::from_secs(30);

/// What is known of one vehicle's clock.
#[derive(Default)]
pub struct VehicleClock {
    belief: Belief,
    pace: Option<Pace>,
    /// Whether its last time agreed with the node's wall clock.
    has_agreed: bool,
}

#[derive(Default, Clone, Copy)]
enum Belief {
    #[default]
    Unknown,
    /// It has agreed with the node's wall clock.
    Right,
    /// It is this far ahead of the node's steady clock.
    Offset(SignedDuration),
}

/// A run of fixes that have arrived as fast as they were recorded.
#[derive(Clone, Copy)]
struct Pace {
    since: Timestamp,
    offset: SignedDuration,
}

impl VehicleClock {
    /// How long ago a fix with this time was taken. It is negative for a time in the future.
    pub fn age(&self, at: Timestamp, now: Now) -> SignedDuration {
        match self.belief {
            Belief::Unknown | Belief::Right => now.age_of(at),
            Belief::Offset(offset) => now.steady.duration_since(at) + offset,
        }
    }

    /// Learns from the time of the vehicle's newest fix.
    pub fn update(&mut self, at: Timestamp, now: Now) {
        let had_agreed = self.has_agreed;
        self.has_agreed = now.age_of(at).abs() <= TOLERANCE;
        if self.has_agreed {
            // One wrong time from a clock that is behind can agree by chance.
            if had_agreed || self.pace.is_none() {
                self.belief = Belief::Right;
                self.pace = None;
            }
            return;
        }
        let offset = at.duration_since(now.steady);
        let pace = self.pace.filter(|pace| (offset - pace.offset).abs() <= TOLERANCE);
        let pace = *self.pace.insert(pace.unwrap_or(Pace { since: now.steady, offset }));
        let has_fallen_behind =
            !matches!(self.belief, Belief::Unknown) && self.age(at, now) > TOLERANCE;
        let needed = if has_fallen_behind { RELEARN_AFTER } else { LEARN_AFTER };
        if now.steady.duration_since(pace.since) >= needed {
            self.belief = Belief::Offset(offset);
        }
    }
}
