//! The last stage: commits all waiting batches with one fsync, and only then answers their sources.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use anyhow::Result;
use parking_lot::Mutex;
use tokio_util::sync::DropGuard;

use super::{
    Receipt, Unavailable,
    batch::{Batch, Finished},
    work_queue::{Job, JobNumber},
};
use crate::{
    event::{RecordKind, ValidationError},
    model::DriftSample,
    runtime::NodeContext,
    store::{Admission, Checkpoint, Damaged, SessionWrite, Store, Trimmed},
    telemetry::{Dropped, HealthReporter},
};

/// How often retention runs, outputs' positions are saved, and a failed store is tried again.
const TICK: Duration = Duration::from_secs(1);
/// Each note costs two syncs.
const NOTE_EVERY: Duration = Duration::from_secs(10);

/// An idle node commits this often, so that its records go on ageing across a reboot.
const SAVE_CLOCK_EVERY: Duration = Duration::from_secs(10 * 60);

/// Holds at most as many events as there are permits.
pub struct StoreWriter {
    node: NodeContext,
    store: Store,
    waiting: Vec<Batch<Finished>>,
    /// Jobs that workers have finished before an earlier one.
    early: BTreeMap<JobNumber, Vec<Batch<Finished>>>,
    next_job: JobNumber,
    sent: SinkPositions,
    /// While this is set, batches are refused without a try.
    failure: Option<Unavailable>,
    health: HealthReporter,
    last_tick: Instant,
    stored_at_last_tick: u64,
    last_note: Instant,
    is_short_of_disk: bool,
    last_commit: Instant,
    _alive: DropGuard,
}

/// What is kept of an event until the store has said what became of it.
struct Committing {
    error: Option<ValidationError>,
    drift: Option<DriftSample>,
}

/// How far each output has got. This is saved with each tick: losing it means a repeat, no more.
#[derive(Clone, Default)]
pub struct SinkPositions(Arc<Mutex<BTreeMap<Arc<str>, u64>>>);

impl SinkPositions {
    pub fn set(&self, name: Arc<str>, position: u64) {
        self.0.lock().insert(name, position);
    }

    fn take(&self) -> Vec<Checkpoint> {
        let checkpoints = std::mem::take(&mut *self.0.lock());
        checkpoints.into_iter().map(|(name, position)| Checkpoint { name, position }).collect()
    }
}

/// Saves the state of the embedded broker's sessions.
#[derive(Clone)]
pub struct SessionStore(pub(super) Addr<StoreWriter>);

impl SessionStore {
    /// Returns once the writes are on the disk. Only one call may be under way.
    pub async fn save(&self, writes: Vec<SessionWrite>) -> Result<(), Unavailable> {
        self.0.send(SaveSessions(writes)).await.unwrap_or(Err(Unavailable::Stopping))
    }
}

struct SaveSessions(Vec<SessionWrite>);

/// Tells the writer to commit all that is waiting. It sends this to itself, and reads it once its
/// mailbox is empty: waiting events then share an fsync, and no timer delays a lone one.
struct Flush;

/// Tells the writer to save what is not yet saved, as the process is about to end.
pub struct Finish;

impl StoreWriter {
    pub fn new(node: &NodeContext, store: Store, sent: SinkPositions, alive: DropGuard) -> Self {
        let health = node.health.vital_reporter("store");
        health.ok("writable");
        Self {
            node: node.clone(),
            store,
            waiting: Vec::new(),
            early: BTreeMap::new(),
            next_job: 0,
            sent,
            failure: None,
            health,
            last_tick: Instant::now(),
            stored_at_last_tick: 0,
            last_note: Instant::now(),
            is_short_of_disk: false,
            last_commit: Instant::now(),
            _alive: alive,
        }
    }

    /// Commits the waiting batches, and these checkpoints and sessions.
    fn commit(&mut self, mut checkpoints: Vec<Checkpoint>, mut sessions: Vec<SessionWrite>) {
        let mut entries = Vec::with_capacity(self.waiting.iter().map(|it| it.items.len()).sum());
        let mut answers = Vec::new();
        for Batch { mut ack, items } in std::mem::take(&mut self.waiting) {
            if let Some(cause) = self.failure.clone().or_else(|| ack.ordered.failure()) {
                ack.answer(Err(cause));
                continue;
            }
            checkpoints.extend(ack.checkpoint.take());
            sessions.extend(ack.session.take());
            let mut events = Vec::with_capacity(items.len());
            for Finished { entry, error, drift } in items {
                entries.push(entry);
                events.push(Committing { error, drift });
            }
            answers.push((ack, events));
        }

        if self.failure.is_some()
            || (answers.is_empty() && checkpoints.is_empty() && sessions.is_empty())
        {
            return;
        }

        let _timer = self.node.metrics.stage("store");
        self.last_commit = Instant::now();
        let now = self.node.clock.now().steady;
        let committed = self.store.commit_with(entries, &checkpoints, sessions, now);
        let mut admissions = committed.map(Vec::into_iter).map_err(|error| self.fail(&error));
        for (ack, events) in answers {
            let answer = match &mut admissions {
                Ok(admissions) => Ok(self.receipt(events.into_iter().zip(admissions))),
                Err(cause) => Err(cause.clone()),
            };
            self.node.metrics.acknowledge_seconds.observe(ack.started.elapsed().as_secs_f64());
            ack.answer(answer);
        }
        if self.failure.is_none() && self.store.is_over_size() {
            self.attempt(Self::trim);
        }
    }

    /// Counts what became of the events of one batch.
    fn receipt(&self, admissions: impl Iterator<Item = (Committing, Admission)>) -> Receipt {
        let mut receipt = Receipt::default();
        let metrics = &self.node.metrics;
        for (Committing { error, drift }, admission) in admissions {
            match (admission, error) {
                (Admission::Stored(RecordKind::Rejection, _), Some(error)) => {
                    metrics.rejected.with_label_values(&[error.field]).inc();
                    metrics.dropped(Dropped::Rejected, 1, &error);
                    receipt.refuse(error);
                }
                (Admission::Duplicate, _) => receipt.duplicates += 1,
                (Admission::Revised(seq), _) => {
                    metrics.stored.inc();
                    receipt.accept(seq);
                }
                (Admission::Stored(kind, seq), _) => {
                    metrics.stored.inc_by((kind == RecordKind::Prediction).into());
                    receipt.accept(seq);
                    if let Some(drift) = drift {
                        drift.count();
                    }
                }
            }
        }
        metrics.duplicates.inc_by(receipt.duplicates);
        receipt
    }

    fn measure_rate(&mut self) {
        let stored = self.node.metrics.stored.get();
        let rate =
            (stored - self.stored_at_last_tick) as f64 / self.last_tick.elapsed().as_secs_f64();
        self.node.metrics.events_per_second.set(rate.round());
        self.last_tick = Instant::now();
        self.stored_at_last_tick = stored;
    }

    /// A step is no fault of the node, but it explains the dates of its records.
    fn report_clock_step(&self) {
        let Some(step) = self.node.clock.take_step() else { return };
        let direction = if step.is_negative() { "back" } else { "forward" };
        let size = humantime::format_duration(Duration::from_secs(
            step.as_secs_f64().abs().round() as u64,
        ));
        let report = format!(
            "the system clock has stepped {direction} by {size}; no record's age has changed"
        );
        tracing::warn!("{report}");
        self.node.metrics.clock_steps.inc();
        self.node.health.reporter("clock").ok(report);
    }

    fn tick(&mut self) {
        self.measure_rate();
        self.report_clock_step();
        if self.failure.is_some() {
            // An empty commit, as only a write shows that writing works again.
            self.attempt(|writer| {
                writer.commit_empty()?;
                writer.failure = None;
                writer.health.ok("writable");
                Ok(())
            });
            return;
        }
        self.commit(self.sent.take(), Vec::new());
        self.attempt(Self::trim);
        if self.last_commit.elapsed() >= SAVE_CLOCK_EVERY && self.failure.is_none() {
            self.attempt(Self::commit_empty);
        }
        if self.last_note.elapsed() >= NOTE_EVERY {
            self.last_note = Instant::now();
            self.attempt(|writer| writer.store.note_progress());
        }
    }

    /// Commits no records. That saves the steady clock, and shows whether the store can write.
    fn commit_empty(&mut self) -> Result<()> {
        self.last_commit = Instant::now();
        self.store.commit(Vec::new(), &[], self.node.clock.now().steady).map(drop)
    }

    fn trim(&mut self) -> Result<()> {
        let Trimmed { unsent, for_disk } = match self.store.trim(self.node.clock.now().steady) {
            // An old record that cannot be read is no reason to turn new ones away.
            Err(error) if error.is::<Damaged>() => {
                self.node.health.reporter("integrity").degraded(error);
                return Ok(());
            }
            trimmed => trimmed?,
        };
        self.report_disk(for_disk);
        if unsent > 0 {
            let limit = if for_disk > 0 { "the end of the disk" } else { "--retention-size" };
            let cause = &format!(
                "the store reached {limit} and removed records that an output had not sent"
            );
            self.node.metrics.dropped(Dropped::Unforwarded, unsent, cause);
            self.node.health.reporter("retention").degraded(cause);
        }
        Ok(())
    }

    /// Says whether the disk is nearly full, and counts the records that this has cost.
    fn report_disk(&mut self, removed: u64) {
        let cause = "the disk is nearly full, so the oldest records make way for new ones: make room, or lower --retention-size";
        if removed > 0 {
            self.node.metrics.dropped(Dropped::DiskFull, removed, cause);
        }
        let is_short = self.store.is_short_of_disk();
        let was_short = std::mem::replace(&mut self.is_short_of_disk, is_short);
        if is_short {
            self.node.health.reporter("disk").degraded(cause);
        } else if was_short {
            self.node.health.reporter("disk").ok("there is room again");
        }
    }

    /// Runs work on the store. After an error, batches are refused until a write succeeds.
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) {
        if let Err(error) = work(self) {
            self.fail(&error);
        }
    }

    fn fail(&mut self, error: &anyhow::Error) -> Unavailable {
        let cause = Unavailable::Store(format!("{error:#}").into());
        self.health.degraded(&cause);
        self.failure.insert(cause).clone()
    }
}

impl Actor for StoreWriter {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.run_interval(TICK, |writer, _| writer.tick());
    }
}

impl Handler<Job<Finished>> for StoreWriter {
    type Result = ();

    /// Takes jobs in the order in which they were handed out, which keeps each source's order.
    fn handle(&mut self, job: Job<Finished>, context: &mut Context<Self>) {
        self.early.insert(job.number, job.batches);
        while let Some(batches) = self.early.remove(&self.next_job) {
            if self.waiting.is_empty() {
                context.notify(Flush);
            }
            self.waiting.extend(batches);
            self.next_job += 1;
        }
    }
}

impl Message for SaveSessions {
    type Result = Result<(), Unavailable>;
}

impl Handler<SaveSessions> for StoreWriter {
    type Result = Result<(), Unavailable>;

    fn handle(
        &mut self,
        SaveSessions(writes): SaveSessions,
        _: &mut Context<Self>,
    ) -> Self::Result {
        self.commit(Vec::new(), writes);
        self.failure.clone().map_or(Ok(()), Err)
    }
}

impl Message for Flush {
    type Result = ();
}

impl Handler<Flush> for StoreWriter {
    type Result = ();

    fn handle(&mut self, _: Flush, _: &mut Context<Self>) {
        self.commit(Vec::new(), Vec::new());
    }
}

impl Message for Finish {
    type Result = ();
}

impl Handler<Finish> for StoreWriter {
    type Result = ();

    fn handle(&mut self, _: Finish, _: &mut Context<Self>) {
        self.commit(self.sent.take(), Vec::new());
        self.attempt(|writer| writer.store.note_progress());
    }
}
