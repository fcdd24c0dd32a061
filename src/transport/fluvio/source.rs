//! Reads a topic, with a stream per partition. Each offset commits together with its events.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use fluvio::{Offset, consumer::Record};
use futures_util::StreamExt;
use parking_lot::Mutex;
use tokio::time::timeout;

use super::{
    Cluster,
    offsets::StoredOffset,
    progress::{Jump, Progress, Verdict},
};
use crate::{
    event::Name,
    pipeline::{
        Input, InputKind, Intake, OrderedStream, Pending, Pipeline, Sender, SinkPositions,
        Unavailable,
    },
    runtime::{Backoff, NodeContext},
    store::{Checkpoint, Log},
    telemetry::{Dropped, HealthReporter},
    transport::topics::Inputs,
};

const SOURCE: &str = "fluvio";
/// A fetch must hold a whole batch. It doubles, up to the limit, while none gets through.
const FETCH_BYTES: i32 = 4 << 20;
const MAX_FETCH_BYTES: i32 = 64 << 20;
const RECORDS_PER_BATCH: usize = 256;
const BATCHES_UNDER_WAY: usize = 4;
/// After this long without a record, ask whether there really is none.
const QUIET: Duration = Duration::from_secs(2);
const LOOK_FOR_PARTITIONS_EVERY: Duration = Duration::from_secs(30);

/// What a node reads from a cluster.
pub struct Subscription {
    pub cluster: String,
    pub topic: String,
    /// Empty for all.
    pub partitions: Vec<u32>,
    /// Whether the records are other nodes' predictions, and not incidents.
    pub follows_nodes: bool,
}

/// Starts the tasks that read a topic into the pipeline, until the node stops.
pub fn start_source(node: &NodeContext, pipeline: &Pipeline, log: Log, subscription: Subscription) {
    let source = Source {
        node: node.clone(),
        intake: pipeline.intake.clone(),
        checkpoints: pipeline.checkpoints.clone(),
        log,
        health: node.health.reporter(SOURCE),
        problems: Mutex::default(),
        subscription,
    };
    source.report(None, Some("connecting".to_owned()));
    node.spawn(
        SOURCE,
        node.stopping.clone().run_until_cancelled_owned(Arc::new(source).start_readers()),
    );
}

struct Source {
    node: NodeContext,
    intake: Intake,
    checkpoints: SinkPositions,
    log: Log,
    subscription: Subscription,
    health: HealthReporter,
    /// What is wrong now, by partition. `None` stands for the whole topic.
    problems: Mutex<BTreeMap<Option<u32>, String>>,
}

impl Source {
    /// Sets or clears the problem of a partition, and shows the first of all problems in health.
    fn report(&self, partition: Option<u32>, problem: Option<String>) {
        let Subscription { cluster, topic, .. } = &self.subscription;
        let mut problems = self.problems.lock();
        problems.remove(&partition);
        problems.extend(problem.map(|problem| (partition, problem)));
        match problems.first_key_value() {
            None => self.health.ok(format_args!("reading {topic} from {cluster}")),
            Some((None, problem)) => {
                self.health.degraded(format_args!("{topic} at {cluster}: {problem}"))
            }
            Some((Some(partition), problem)) => self
                .health
                .degraded(format_args!("partition {partition} of {topic} at {cluster}: {problem}")),
        }
    }

    /// Gives the place in a partition up to which the store has its events.
    fn stored_progress(&self, offset: &StoredOffset) -> Progress {
        let resume = offset.resume(|name| self.log.checkpoint(name));
        if let Some((name, owner)) = resume.claim {
            self.checkpoints.set(name, owner);
        }
        Progress::resume(resume.next)
    }

    /// Starts a reader for each partition, also for those that are added later.
    async fn start_readers(self: Arc<Self>) {
        let mut started = Vec::new();
        let mut backoff = Backoff::default();
        loop {
            match self.partitions().await {
                Ok(mut partitions) => {
                    partitions.retain(|partition| !started.contains(partition));
                    for &partition in &partitions {
                        let reader = Reader::new(self.clone(), partition);
                        self.node.spawn(
                            SOURCE,
                            self.node.stopping.clone().run_until_cancelled_owned(reader.run()),
                        );
                    }
                    started.extend(partitions);
                    self.report(None, None);
                    backoff.reset();
                    tokio::time::sleep(LOOK_FOR_PARTITIONS_EVERY).await;
                }
                Err(error) => {
                    self.report(None, Some(format!("{error:#}")));
                    backoff.wait().await;
                }
            }
        }
    }

    async fn partitions(&self) -> Result<BTreeSet<u32>> {
        let Subscription { cluster, topic, partitions, .. } = &self.subscription;
        let count = Cluster::connect(cluster).await?.require(topic).await?;
        ensure!(
            partitions.iter().all(|&partition| partition < count),
            "--fluvio-partitions names one that is not among its {count}"
        );
        Ok((0..count)
            .filter(|partition| partitions.is_empty() || partitions.contains(partition))
            .collect())
    }
}

/// Reads one partition.
struct Reader {
    source: Arc<Source>,
    partition: u32,
    offset: StoredOffset,
    progress: Progress,
    fetch_bytes: i32,
}

impl Reader {
    fn new(source: Arc<Source>, partition: u32) -> Self {
        let Subscription { cluster, topic, .. } = &source.subscription;
        let offset = StoredOffset::new(cluster, topic, partition);
        let progress = source.stored_progress(&offset);
        Self { source, partition, offset, progress, fetch_bytes: FETCH_BYTES }
    }

    async fn run(mut self) {
        let mut backoff = Backoff::default();
        loop {
            let before = self.progress.next();
            let mut under_way = VecDeque::new();
            let mut read = self.read_stream(&mut under_way).await;
            for pending in under_way {
                read = pending.stored().await.map_err(Into::into).and(read);
            }
            if read.as_ref().is_err_and(|error| error.is::<Unavailable>()) {
                // Some of what was read is not stored. The store knows how much.
                self.progress = self.source.stored_progress(&self.offset);
            } else if self.progress.next() == before {
                read = self.look_for_cause(read).await;
            }
            if self.progress.next() != before {
                self.fetch_bytes = FETCH_BYTES;
                backoff.reset();
            }
            if let Err(error) = read {
                self.source.report(Some(self.partition), Some(format!("{error:#}")));
                backoff.wait().await;
            }
        }
    }

    /// Opens a stream and submits its records. Returns `Ok` when the stream has skipped some, and
    /// must be opened again.
    async fn read_stream(&mut self, under_way: &mut VecDeque<Pending>) -> Result<()> {
        let source = self.source.clone();
        let Subscription { cluster, topic, .. } = &source.subscription;
        let cluster = Cluster::connect(cluster).await?;
        let from = self
            .progress
            .next()
            .map_or(Ok(Offset::beginning()), |next| Offset::absolute(next as i64))?;
        let mut stream = cluster
            .stream(topic, self.partition, from, self.fetch_bytes, true)
            .await?
            .ready_chunks(RECORDS_PER_BATCH);
        let ordered = OrderedStream::default();
        let mut was_out_of_step = false;
        loop {
            let Ok(records) = timeout(QUIET, stream.next()).await else {
                while let Some(pending) = under_way.pop_front() {
                    pending.stored().await?;
                }
                // A skip at the very end has no later record to show it. The controller's figure
                // lags, so it counts only when it differs twice running.
                let is_out_of_step = cluster.reported_end(topic, self.partition).await?
                    != self.progress.next().unwrap_or_default();
                if was_out_of_step && is_out_of_step {
                    return Ok(());
                }
                was_out_of_step = is_out_of_step;
                source.report(Some(self.partition), None);
                continue;
            };
            let Some(records) = records else { bail!("the stream has ended") };
            was_out_of_step = false;

            let mut inputs = Vec::new();
            let is_unbroken = self.admit(records, &mut inputs);
            if !inputs.is_empty() {
                under_way.push_back(
                    source.intake.submit(SOURCE, &ordered, inputs.into_iter().flatten()).await?,
                );
            }
            if under_way.len() > BATCHES_UNDER_WAY
                && let Some(oldest) = under_way.pop_front()
            {
                oldest.stored().await?;
                source.report(Some(self.partition), None);
            }
            if !is_unbroken? {
                source.node.metrics.reopened_streams.inc();
                return Ok(());
            }
        }
    }

    /// Collects the inputs of the records up to the first gap. Returns whether there was none.
    fn admit(&mut self, records: Vec<Result<Record>>, inputs: &mut Vec<Inputs>) -> Result<bool> {
        for record in records {
            let record = record?;
            match self.progress.admit(record.offset() as u64) {
                Verdict::Take => inputs.push(self.inputs(&record)),
                Verdict::Duplicate => {}
                Verdict::Gap => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Splits a record into inputs. The last one carries the offset after it.
    fn inputs(&self, record: &Record) -> Inputs {
        let key = record.key().and_then(|key| str::from_utf8(key).ok()?.parse().ok());
        let sender = match self.source.subscription.follows_nodes {
            true => Sender::Node(crate::event::RecordKind::Prediction, None),
            false => Sender::Default(key.unwrap_or_else(|| Name::lossy(SOURCE))),
        };
        let mut checkpoint = Some(Checkpoint {
            name: self.offset.name.clone(),
            position: record.offset() as u64 + 1,
        });
        let mut inputs =
            Input::split(InputKind::Incident, sender, Bytes::copy_from_slice(record.value()))
                .peekable();
        Box::new(std::iter::from_fn(move || {
            let input = inputs.next()?;
            Some(Input { checkpoint: checkpoint.take_if(|_| inputs.peek().is_none()), ..input })
        }))
    }

    /// Finds out why a stream gave nothing new. Either the partition no longer holds our offset, or
    /// a batch is larger than a fetch, or `read` has the cause.
    async fn look_for_cause(&mut self, read: Result<()>) -> Result<()> {
        let Subscription { cluster, topic, .. } = &self.source.subscription;
        let partition = self.partition;
        let node = &self.source.node;
        let bounds =
            Cluster::connect(cluster).await?.bounds(topic, partition, self.fetch_bytes).await?;
        match bounds.and_then(|bounds| self.progress.reconcile(bounds)) {
            Some(Jump::Expired(count)) => {
                let cause = format!(
                    "Fluvio's retention removed {count} records of {topic}, partition {partition}, before they were read"
                );
                node.metrics.dropped(Dropped::ExpiredAtSource, count, &cause);
                node.health.reporter("fluvio_retention").degraded(cause);
            }
            Some(Jump::Replaced) => tracing::warn!(
                "partition {partition} of {topic} ends before the stored offset, so it is read from its start"
            ),
            None => {
                read?;
                if bounds.is_some_and(|bounds| Some(bounds.end) != self.progress.next()) {
                    ensure!(self.fetch_bytes < MAX_FETCH_BYTES, "the next record does not arrive");
                    self.fetch_bytes *= 2;
                }
            }
        }
        Ok(())
    }
}
