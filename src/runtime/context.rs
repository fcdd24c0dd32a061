//! What every part of a running node shares.

use std::sync::Arc;

use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::Clock;
use crate::{
    event::Name,
    telemetry::{Fleet, Health, Metrics},
};

/// The node's name, clock, telemetry and stop signal. It is cheap to clone.
#[derive(Clone)]
pub struct NodeContext {
    pub name: Name,
    pub clock: Clock,
    pub metrics: Arc<Metrics>,
    pub health: Health,
    pub fleet: Fleet,
    /// Cancelled once the pipeline has drained. It ends listeners, sources and feeds.
    pub stopping: CancellationToken,
    /// The tasks that a stop waits for after that: last answers, acknowledgements and records.
    pub tasks: TaskTracker,
}

impl NodeContext {
    pub fn new(name: Name) -> prometheus::Result<Self> {
        Ok(Self {
            name,
            clock: Clock::default(),
            metrics: Arc::new(Metrics::new()?),
            health: Health::default(),
            fleet: Fleet::default(),
            stopping: CancellationToken::new(),
            tasks: TaskTracker::new(),
        })
    }

    /// Makes a node named `test` whose clock stands at `start` until the test advances it.
    #[cfg(test)]
    pub fn for_test(start: jiff::Timestamp) -> Self {
        Self { clock: Clock::manual(start), ..Self::new(Name::lossy("test")).unwrap() }
    }
}
