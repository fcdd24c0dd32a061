//! What every part of a running node shares.

use std::{panic::AssertUnwindSafe, sync::Arc};

use futures_util::FutureExt;
use tokio::task::JoinHandle;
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

    /// Starts a task that should run for as long as it is needed. If it panics, health shows the
    /// part as degraded from then on.
    pub fn spawn<F>(&self, part: &str, task: F) -> JoinHandle<()>
    where
        F: Future + Send + 'static,
    {
        tokio::spawn(self.supervised(part, task))
    }

    /// Wraps a task as [`Self::spawn`] does, for one that is started in another way.
    pub fn supervised<F: Future>(&self, part: &str, task: F) -> impl Future<Output = ()> + use<F> {
        // It has a part of its own, so that no other task's report can hide it.
        let health = self.health.reporter(format!("{part}_task"));
        AssertUnwindSafe(task).catch_unwind().map(move |ended| {
            if ended.is_err() {
                health.degraded(
                    "it has ended after a fault in Milepost: restart the node, and report the log",
                );
            }
        })
    }

    /// Makes a node named `test` whose clock stands at `start` until the test advances it.
    #[cfg(test)]
    pub fn for_test(start: jiff::Timestamp) -> Self {
        Self { clock: Clock::manual(start), ..Self::new(Name::lossy("test")).unwrap() }
    }
}
