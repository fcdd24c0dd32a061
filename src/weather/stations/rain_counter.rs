//! Turns a gauge's running total into the rain of the last hour.

use std::collections::VecDeque;

use jiff::SignedDuration;

use crate::{runtime::Now, weather::age::ObservedAt};

const HOUR: SignedDuration = SignedDuration::from_hours(1);
/// Rises this close together are added up, which bounds their number.
const RESOLUTION: SignedDuration = SignedDuration::from_mins(5);
/// A total that rises faster than this is another sensor's, or was garbled on the way.
const MAX_MM_PER_MINUTE: f32 = 10.0;

/// The recent rises of one gauge's running total.
#[derive(Default)]
pub struct RainCounter {
    last_total: Option<(ObservedAt, f32)>,
    /// The oldest first.
    rises: VecDeque<(ObservedAt, f32)>,
}

impl RainCounter {
    /// Takes a total, and gives the millimetres of the hour before it. `None` if there is no recent
    /// total to compare it with, and for one that is late or impossible.
    pub fn add(&mut self, total_mm: f32, observed: ObservedAt, now: Now) -> Option<f32> {
        let is_late =
            |(last, _): (ObservedAt, f32)| !observed.replaces(last, now, HOUR.unsigned_abs());
        if self.last_total.is_some_and(is_late) {
            return None;
        }
        let since = |earlier: ObservedAt| (earlier.age(now) - observed.age(now)).abs();
        self.rises.retain(|(then, _)| since(*then) < HOUR);
        let (last, last_mm) = self.last_total.replace((observed, total_mm))?;
        let rise = total_mm - last_mm;
        let minutes = since(last).as_secs_f32() / 60.0;
        // A total that falls has been reset, so it says nothing about the time between.
        if since(last) > HOUR + RESOLUTION
            || !(0.0..=MAX_MM_PER_MINUTE * minutes.max(1.0)).contains(&rise)
        {
            return None;
        }
        match self.rises.iter_mut().find(|(then, _)| since(*then) < RESOLUTION) {
            Some((_, mm)) => *mm += rise,
            None => self.rises.push_back((observed, rise)),
        }
        let mm: f32 = self.rises.iter().map(|(_, mm)| mm).sum();
        Some((mm * 100.0).round() / 100.0)
    }
}
