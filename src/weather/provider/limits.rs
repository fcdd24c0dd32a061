//! When a provider may be called.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{Failure, Service};

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// Allows `max_calls` in any stretch of time of this length.
struct Window {
    max_calls: usize,
    length: Duration,
}

/// Keeps the calls to one provider within its rate limits, and pauses them after a failure.
pub struct Limits {
    /// The longest comes last.
    windows: Vec<Window>,
    /// The times of the latest calls, the oldest first.
    calls: VecDeque<Instant>,
    paused_until: Option<Instant>,
    /// The number of failures in a row.
    failures: u32,
}

impl Limits {
    /// Takes the limits of the service's free plan, unless a rate is given. The National Weather
    /// Service states none.
    pub fn of(service: Service, calls_per_minute: Option<u32>) -> Self {
        let window = |max_calls, length| Window { max_calls, length };
        let windows = match (calls_per_minute, service) {
            (Some(calls), _) => vec![window(calls as usize, MINUTE)],
            (None, Service::Openweathermap) => vec![window(60, MINUTE), window(32_000, DAY)],
            (None, Service::OpenMeteo) => {
                vec![window(600, MINUTE), window(5000, HOUR), window(10_000, DAY)]
            }
            (None, Service::Nws) => vec![window(60, MINUTE)],
        };
        Self { windows, calls: VecDeque::new(), paused_until: None, failures: 0 }
    }

    /// Whether a call may be made now.
    pub fn has_room(&self, now: Instant) -> bool {
        let has_room = |window: &Window| {
            self.calls
                .len()
                .checked_sub(window.max_calls)
                .is_none_or(|nth| now.duration_since(self.calls[nth]) >= window.length)
        };
        self.paused_until.is_none_or(|until| now >= until) && self.windows.iter().all(has_room)
    }

    /// Counts a call, if one may be made.
    pub fn take(&mut self, now: Instant) -> bool {
        let has_room = self.has_room(now);
        if has_room {
            self.calls.push_back(now);
            let kept = self.windows[self.windows.len() - 1].max_calls;
            self.calls.drain(..self.calls.len().saturating_sub(kept));
        }
        has_room
    }

    /// Records how a call has ended. Each failure in a row doubles the pause, and calls that fail
    /// together count once.
    pub fn record(&mut self, failure: Option<&Failure>, now: Instant) {
        let doubled = LONGEST_PAUSE.min(FIRST_PAUSE * (1 << self.failures.min(10)));
        let pause = match failure {
            Some(Failure::HeldBack) => return,
            None | Some(Failure::NotCovered(_) | Failure::NoReadings(_)) => {
                self.failures = 0;
                return;
            }
            Some(Failure::BadKey) => LONGEST_PAUSE,
            Some(Failure::RateLimited(asked)) => asked.unwrap_or(MINUTE).min(DAY).max(doubled),
            Some(Failure::Unreachable(_) | Failure::Failed(_)) => doubled,
        };
        self.failures += u32::from(self.paused_until.is_none_or(|until| now >= until));
        self.paused_until = self.paused_until.max(Some(now + pause));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_that_never_stops_stays_within_every_window() {
        let mut limits = Limits::of(Service::OpenMeteo, None);
        let start = Instant::now();
        let steps = 0..DAY.as_secs() * 20;
        let calls: Vec<Duration> = steps
            .map(|step| Duration::from_millis(step * 50))
            .filter(|at| limits.take(start + *at))
            .collect();
        let most_within = |length| {
            (0..calls.len())
                .map(|first| calls[first..].partition_point(|at| *at < calls[first] + length))
                .max()
        };
        assert_eq!([MINUTE, HOUR, DAY].map(most_within), [600, 5000, 10_000].map(Some));
    }

    #[test]
    fn failures_lengthen_the_pause_and_a_success_ends_that() {
        let mut limits = Limits::of(Service::Nws, None);
        let mut now = Instant::now();
        let mut pause_after = |failure: Option<Failure>| {
            limits.record(failure.as_ref(), now);
            let seconds =
                (0..).find(|seconds| limits.has_room(now + Duration::from_secs(*seconds))).unwrap();
            now += Duration::from_secs(seconds);
            seconds
        };
        let failed = || Some(Failure::Failed(String::new()));
        let failures = [
            failed(),
            failed(),
            failed(),
            None,
            failed(),
            Some(Failure::RateLimited(Some(HOUR))),
            Some(Failure::BadKey),
        ];
        assert_eq!(failures.map(&mut pause_after), [2, 4, 8, 0, 2, 3600, 600]);
    }
}
