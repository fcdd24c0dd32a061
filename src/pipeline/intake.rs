//! The entry to the pipeline. Every source submits here, and waits here when the pipeline is full.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use bytes::Bytes;
use tokio::sync::{Semaphore, oneshot};

use super::{
    Input, InputKind, OrderedStream, Pending, Receipt, Sender, Unavailable,
    batch::{AckHandle, Batch},
    work_queue::WorkQueue,
};
use crate::{
    event::RecordKind,
    runtime::NodeContext,
    store::SessionWrite,
    vehicle::{Finding, VehicleTracker},
};

const PERMITS_PER_BATCH: usize = 256;

/// Takes inputs from sources. It is cheap to clone.
#[derive(Clone)]
pub struct Intake {
    node: NodeContext,
    work: Arc<WorkQueue>,
    tracker: VehicleTracker,
    permits: Arc<Semaphore>,
    capacity: u32,
    closing: Arc<AtomicBool>,
}

impl Intake {
    pub(super) fn new(
        node: &NodeContext,
        work: Arc<WorkQueue>,
        tracker: VehicleTracker,
        capacity: u32,
    ) -> Self {
        let permits = Arc::new(Semaphore::new(capacity as usize));
        Self { node: node.clone(), work, tracker, permits, capacity, closing: Arc::default() }
    }

    /// Submits inputs, and returns once they are on the disk.
    pub async fn store(
        &self,
        source: &str,
        inputs: impl IntoIterator<Item = Input>,
    ) -> Result<Receipt, Unavailable> {
        self.submit(source, &OrderedStream::default(), inputs).await?.stored().await
    }

    /// Submits inputs, and returns once they are in the pipeline, so that a source can read on
    /// while they are stored.
    pub async fn submit(
        &self,
        source: &str,
        ordered: &OrderedStream,
        inputs: impl IntoIterator<Item = Input>,
    ) -> Result<Pending, Unavailable> {
        self.submit_with(source, ordered, inputs, None).await
    }

    /// Submits as [`Self::submit`] does, with a change to a session that commits with the last inputs.
    pub async fn submit_with(
        &self,
        source: &str,
        ordered: &OrderedStream,
        inputs: impl IntoIterator<Item = Input>,
        mut session: Option<SessionWrite>,
    ) -> Result<Pending, Unavailable> {
        if self.closing.load(Ordering::Relaxed) {
            return Err(Unavailable::Stopping);
        }
        let received = self.node.clock.now();
        let started = Instant::now();
        let mut inputs = inputs.into_iter().peekable();
        let mut replies = Vec::new();
        while inputs.peek().is_some() || session.is_some() {
            let mut items = take_batch(&mut inputs);
            let session = session.take_if(|_| inputs.peek().is_none());
            self.count_by_kind(&items);
            self.track_positions(&mut items).await;
            if items.is_empty() && session.is_none() {
                continue;
            }
            let weight: usize = items.iter().map(Input::weight).sum();
            let wanted = (weight as u32).clamp(1, self.capacity);
            let permits = self.permits.clone().acquire_many_owned(wanted).await;
            let (reply, receipt) = oneshot::channel();
            let ack = AckHandle {
                received,
                started,
                checkpoint: items.iter_mut().rev().find_map(|input| input.checkpoint.take()),
                session,
                ordered: ordered.clone(),
                reply,
                _permits: permits.map_err(|_| Unavailable::Stopping)?,
            };
            self.node.metrics.received.with_label_values(&[source]).inc_by(items.len() as u64);
            self.work.push(Batch { ack, items });
            replies.push(receipt);
        }
        Ok(Pending(replies))
    }

    fn count_by_kind(&self, inputs: &[Input]) {
        for run in inputs.chunk_by(|one, other| one.kind == other.kind) {
            let counter = self.node.metrics.inputs.with_label_values(&[run[0].kind.word()]);
            let is_event = |input: &&Input| !matches!(input.sender, Sender::Node(kind, _) if kind != RecordKind::Prediction);
            counter.inc_by(run.iter().filter(is_event).count() as u64);
        }
    }

    /// Hands the positions to the vehicle tracker, and puts what it finds in their place.
    async fn track_positions(&self, inputs: &mut Vec<Input>) {
        let positions: Vec<_> = inputs
            .extract_if(.., |input| input.kind.spec().decode.is_none())
            .map(|input| (input.sender.device(None), input.raw))
            .collect();
        if positions.is_empty() {
            return;
        }
        for finding in self.tracker.update(positions).await {
            match finding {
                // The payload is not kept, as where a vehicle is, is private.
                Finding::Rejected { device, error } => {
                    inputs.push(Input::refused(device, Bytes::new(), error));
                }
                Finding::Collision { device, incident } => {
                    let sender = Sender::Named(device);
                    inputs.extend(Input::split(InputKind::Incident, sender, incident.into()));
                }
            }
        }
    }

    /// The number of permits that events under way hold.
    pub fn depth(&self) -> u32 {
        self.capacity - self.permits.available_permits() as u32
    }

    /// The number of permits in all.
    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    /// Refuses new inputs, and returns when all earlier ones are stored.
    pub(super) async fn close(&self) {
        self.closing.store(true, Ordering::Relaxed);
        let _all = self.permits.acquire_many(self.capacity).await;
        self.permits.close();
    }
}

/// Takes as many inputs as make one batch.
fn take_batch(inputs: &mut impl Iterator<Item = Input>) -> Vec<Input> {
    let mut batch = Vec::new();
    let mut weight = 0;
    while weight < PERMITS_PER_BATCH
        && let Some(input) = inputs.next()
    {
        weight += input.weight();
        batch.push(input);
    }
    batch
}
