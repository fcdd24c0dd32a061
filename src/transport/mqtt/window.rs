//! How many messages a connection sends before it waits for an acknowledgement.
//!
//! What is under way when a connection fails is sent again, so a slow link needs a small window. A
//! fast one needs a large window to be full. So the window starts at one message, grows while
//! acknowledgements come promptly, and shrinks when messages queue up on the way.

use std::time::Duration;

/// A message has queued if its acknowledgement takes this much longer than the fastest one.
const QUEUEING: Duration = Duration::from_secs(1);

/// The send window of one connection.
pub struct Window {
    /// It changes by fractions of a message.
    size: f64,
    limit: f64,
    /// Whether the link's speed has been reached once.
    has_queued: bool,
    fastest: Duration,
}

impl Window {
    /// Makes a window that never grows beyond `limit` messages.
    pub fn new(limit: usize) -> Self {
        Self { size: 1.0, limit: limit.max(1) as f64, has_queued: false, fastest: Duration::MAX }
    }

    pub fn size(&self) -> usize {
        self.size as usize
    }

    /// Adapts to a message that was acknowledged after `round_trip`, as one of `in_flight`.
    pub fn acknowledged(&mut self, round_trip: Duration, in_flight: usize) {
        self.fastest = self.fastest.min(round_trip);
        if round_trip > self.fastest + QUEUEING {
            self.has_queued = true;
            self.size = (self.size - 0.5).max(1.0);
        } else if in_flight >= self.size() {
            // As in TCP, the window doubles in each round trip at first, and later grows by one.
            let step = if self.has_queued { 1.0 / self.size } else { 1.0 };
            self.size = (self.size + step).min(self.limit);
        }
    }

    /// Starts again from one message, so that a failure can have only one cause.
    pub fn restart(&mut self) {
        self.size = 1.0;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    /// Sends 1,000 messages over a link. Gives the time that they take, and the most under way.
    fn drain(per_message: Duration, delay: Duration, limit: usize) -> (Duration, usize) {
        let mut window = Window::new(limit);
        let mut in_flight = VecDeque::new();
        let mut now = Duration::ZERO;
        let mut link_free = now;
        let mut most = 0;
        for _ in 0..1000 {
            while in_flight.len() < window.size() {
                link_free = link_free.max(now) + per_message;
                in_flight.push_back((now, link_free + delay));
            }
            most = most.max(in_flight.len());
            let (sent, acknowledged) = in_flight[0];
            now = acknowledged;
            window.acknowledged(now - sent, in_flight.len());
            in_flight.pop_front();
        }
        (now, most)
    }

    #[test]
    fn a_slow_link_is_kept_full_with_few_messages_under_way() {
        let (time, most) = drain(Duration::from_millis(300), Duration::from_millis(1200), 1024);
        assert!(time < Duration::from_secs(330) && most <= 20, "{time:?} with {most}");
    }

    #[test]
    fn a_fast_link_gets_as_large_a_window_as_the_broker_allows() {
        let (_, most) = drain(Duration::from_micros(10), Duration::from_millis(50), 200);
        assert_eq!(most, 200);
    }
}
