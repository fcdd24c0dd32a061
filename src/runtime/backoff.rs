//! Delays between retries.

use std::time::Duration;

/// Waits longer after each failure, by a random part so that a fleet does not retry in step.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    const FIRST: Duration = Duration::from_millis(100);
    const LONGEST: Duration = Duration::from_secs(5);

    pub async fn wait(&mut self) {
        let longest = Self::LONGEST.min(Self::FIRST * (1 << self.failures));
        self.failures = (self.failures + 1).min(8);
        tokio::time::sleep(longest.mul_f64(rand::random_range(0.5..=1.0))).await;
    }

    /// Starts again from the shortest delay, after a success.
    pub fn reset(&mut self) {
        self.failures = 0;
    }
}
