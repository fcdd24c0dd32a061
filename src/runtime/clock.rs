//! The node's clock. Tests replace it with one that they set.

use jiff::Timestamp;

/// Tells the time. Clones share one clock.
#[derive(Clone, Default)]
pub struct Clock {
    #[cfg(test)]
    manual: Option<std::sync::Arc<parking_lot::Mutex<Timestamp>>>,
}

impl Clock {
    pub fn now(&self) -> Timestamp {
        #[cfg(test)]
        if let Some(manual) = &self.manual {
            return *manual.lock();
        }
        Timestamp::now()
    }
}

#[cfg(test)]
impl Clock {
    /// Makes a clock that stands still until it is advanced.
    pub fn manual(start: Timestamp) -> Self {
        Self { manual: Some(std::sync::Arc::new(start.into())) }
    }

    /// Lets time pass on a manual clock.
    pub fn advance(&self, time: std::time::Duration) {
        *self.manual.as_ref().expect("the clock is manual").lock() += time;
    }
}
