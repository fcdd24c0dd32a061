//! The actors that an event passes through, and their wiring.
//!
//! ```text
//!                     ┌─► Worker ─┐
//! Intake ─► WorkQueue ┤           ├─► StoreWriter ─► the log ─► Publishers ─► sinks
//!  │ ▲                └─► Worker ─┘        │
//!  │ └──────── receipt and permits ────────┘
//!  └─► VehicleTracker ─► warnings
//! ```
//!
//! A worker decodes, enriches and scores.
//!
//! Mailboxes bound nothing in actix. The bound is the permits that [`Intake`] hands out: they
//! travel with each batch until it is on the disk.

mod batch;
mod decoder;
mod enricher;
mod input;
mod intake;
mod progress;
mod publisher;
mod receipt;
mod scorer;
mod store_writer;
#[cfg(all(test, feature = "starter-model"))]
pub mod tests;
mod work_queue;
mod worker;

use std::{num::NonZeroUsize, sync::Arc, thread::available_parallelism, time::Duration};

use actix::{Actor, Addr, Arbiter, Context};
use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

pub use input::{Input, InputKind, Sender};
pub use intake::Intake;
pub use progress::Progress;
pub use publisher::{Output, Sink};
pub use receipt::{OrderedStream, Pending, Receipt, Refusal, Unavailable};
pub use store_writer::{SessionStore, SinkPositions};

use crate::{
    learning::Learning, model::Models, runtime::NodeContext, store::Store, vehicle::VehicleTracker,
    weather::LiveWeather,
};
use publisher::Publisher;
use store_writer::StoreWriter;
use work_queue::WorkQueue;
use worker::Worker;

/// More workers than this would only wait for the store's one thread.
const MAX_WORKERS: usize = 8;

/// What incidents are scored with.
#[derive(Clone)]
pub struct Scoring {
    pub models: Models,
    /// `None` on a node that does not learn.
    pub learning: Option<Learning>,
}

/// The running stages.
pub struct Pipeline {
    pub intake: Intake,
    pub scoring: Scoring,
    pub weather: LiveWeather,
    pub tracker: VehicleTracker,
    /// Saves checkpoints that belong to no event.
    pub checkpoints: SinkPositions,
    pub sessions: SessionStore,
    store_writer: Addr<StoreWriter>,
    /// An actor stops once nobody has its address.
    _workers: Vec<Addr<Worker>>,
    publishers: Vec<Addr<Publisher>>,
    /// Cancelled when an actor ends. actix restarts none after a panic.
    broken: CancellationToken,
}

impl Pipeline {
    /// Wires the actors from sink to source, and starts them.
    ///
    /// Each core has a worker, and the disk and the outputs have a thread each. So batches are scored
    /// while those before them are synced. `permits` bounds the events between intake and the disk.
    pub fn start(
        node: &NodeContext,
        scoring: Scoring,
        weather: LiveWeather,
        tracker: VehicleTracker,
        mut store: Store,
        outputs: Vec<Output>,
        permits: u32,
    ) -> Self {
        let broken = CancellationToken::new();
        let alive = || broken.clone().drop_guard();
        let disk_thread = Arbiter::new();
        let outbound_thread = Arbiter::new();

        let log = store.log();
        let sent = SinkPositions::default();
        for (kind, checkpoint) in outputs.iter().flat_map(Output::checkpoints) {
            store.hold_for(kind, checkpoint);
        }
        let publishers = outputs
            .into_iter()
            .map(|output| Publisher::new(node, output, &log, sent.clone(), alive()))
            .map(|publisher| start(&outbound_thread, 1, publisher))
            .collect();

        let store_writer = StoreWriter::new(node, store, sent.clone(), alive());
        let store_writer = start(&disk_thread, permits, store_writer);
        let workers = available_parallelism().map_or(1, NonZeroUsize::get).min(MAX_WORKERS);
        let work = Arc::new(WorkQueue::new(workers));
        let worker = || Worker {
            node: node.clone(),
            scoring: scoring.clone(),
            weather: weather.clone(),
            roads: tracker.roads().clone(),
            work: work.clone(),
            next: store_writer.clone(),
            _alive: alive(),
        };
        let workers = (0..workers).map(|_| start(&Arbiter::new(), 1, worker())).collect();
        let intake = Intake::new(node, work, tracker.clone(), permits);

        Self {
            intake,
            scoring,
            weather,
            tracker,
            checkpoints: sent,
            sessions: SessionStore(store_writer.clone()),
            store_writer,
            _workers: workers,
            publishers,
            broken,
        }
    }

    /// Returns when an actor has failed. The process must then end, and recover from the store.
    pub async fn failure(&self) {
        self.broken.cancelled().await;
    }

    /// Refuses new events, stores those under way, and gives the outputs some time to send them.
    /// What they do not send stays in the store.
    pub async fn drain(&self, time_for_outputs: Duration) {
        self.intake.close().await;
        let finish = |publisher: &Addr<_>| publisher.send(publisher::Finish(time_for_outputs));
        join_all(self.publishers.iter().map(finish)).await;
        let _ = self.store_writer.send(store_writer::Finish).await;
    }
}

/// Starts an actor on a thread, with a mailbox that is never full: a batch holds at least one
/// permit, and there is a place for each permit, for two other messages, and one to spare.
fn start<A: Actor<Context = Context<A>> + Send>(
    thread: &Arbiter,
    permits: u32,
    actor: A,
) -> Addr<A> {
    let (sender, receiver) = actix::dev::channel::channel(permits as usize + 3);
    thread.spawn_fn(move || drop(Context::with_receiver(receiver).run(actor)));
    Addr::new(sender)
}
