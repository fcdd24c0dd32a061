//! Follows the log, and saves the counts now and then.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use super::{
    Scoreboard, Subject,
    counts::{Counts, LogPositions},
};
use crate::{
    atomic_file,
    event::{RecordKind, Seq, StoredRecord},
    runtime::NodeContext,
    store::{IncidentCursor, Log},
    telemetry::HealthReporter,
};

const FILE_NAME: &str = "statistics.json";
/// The log is read this often, so that the new records are still in memory.
const POLL_INTERVAL: Duration = Duration::from_millis(20);
const RETRY_INTERVAL: Duration = Duration::from_secs(3);
const SAVE_INTERVAL: Duration = Duration::from_secs(60);
const RECORDS_PER_READ: usize = 256;
/// How long a request waits for the counts to reach the end of the log.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3);

/// Keeps the accuracy counts of one log. It is cheap to clone.
#[derive(Clone)]
pub struct Monitor {
    log: Log,
    path: PathBuf,
    counts: Arc<Mutex<Counts>>,
    /// How far the counts had reached when they were loaded.
    loaded: LogPositions,
}

impl Monitor {
    /// Loads the counts of a data folder, and fails if they are from a newer Milepost. Counts that
    /// are damaged, or belong to another log, are made again from the records that the log holds.
    pub fn open(data_dir: &Path, log: Log, log_id: &str) -> Result<Self> {
        let path = data_dir.join(FILE_NAME);
        let counts = Counts::load(&path, log_id)?;
        let loaded = counts.reached.clone();
        Ok(Self { log, path, counts: Arc::new(Mutex::new(counts)), loaded })
    }

    /// Starts a task that counts new records until the node stops, and then saves the counts.
    pub fn follow(&self, node: &NodeContext) {
        let health = node.health.reporter("statistics");
        node.tasks
            .spawn(node.supervised("statistics", self.clone().run(node.stopping.clone(), health)));
    }

    /// Calls `read` with a subject's scoreboard. That includes all that has been stored so far,
    /// unless catching up with the log takes long.
    pub async fn with<T>(
        &self,
        subject: Subject,
        simulated: bool,
        read: impl FnOnce(&Scoreboard) -> T,
    ) -> T {
        // The task that follows the log reports a failure to read it.
        let _ = tokio::time::timeout(CATCH_UP_TIMEOUT, self.catch_up()).await;
        read(self.counts.lock().await.scoreboard(subject, simulated))
    }

    async fn run(self, stopping: CancellationToken, health: HealthReporter) {
        let mut saved = self.loaded.clone();
        let mut saved_at = Instant::now();
        let mut is_failing = false;
        loop {
            let poll = async {
                if is_failing {
                    tokio::time::sleep(RETRY_INTERVAL).await;
                }
                self.log.gather(POLL_INTERVAL).await;
                self.catch_up().await
            };
            let polled = stopping.run_until_cancelled(poll).await;
            let is_stopping = polled.is_none();
            let mut result = polled.unwrap_or(Ok(()));
            if is_stopping || saved_at.elapsed() >= SAVE_INTERVAL {
                result = result.and(self.save_if_changed(&mut saved).await);
                saved_at = Instant::now();
            }
            match &result {
                Err(error) => health.degraded(error),
                Ok(()) if is_failing => health.ok("counting again"),
                Ok(()) => {}
            }
            is_failing = result.is_err();
            if is_stopping {
                return;
            }
        }
    }

    /// Counts the records up to the present end of the log. Dropping the future loses nothing.
    async fn catch_up(&self) -> Result<()> {
        let summary = self.log.summary();
        let is_behind = |counts: &Counts, kind| counts.position(kind) < summary.span(kind).last;
        loop {
            let mut counts = self.counts.lock().await;
            let before = counts.reached.clone();
            if is_behind(&counts, RecordKind::Prediction) || is_behind(&counts, RecordKind::Outcome)
            {
                self.count_incidents(&mut counts).await?;
            } else if is_behind(&counts, RecordKind::Rain) {
                self.count_rain(&mut counts).await?;
            }
            if counts.reached == before {
                return Ok(());
            }
        }
    }

    /// Counts the next predictions and outcomes.
    async fn count_incidents(&self, counts: &mut Counts) -> Result<()> {
        let mut cursor = IncidentCursor {
            predictions: counts.position(RecordKind::Prediction),
            outcomes: counts.position(RecordKind::Outcome),
        };
        let records = cursor.next(&self.log).await?;
        // All is read before anything is counted, so that the counts change in one step.
        let mut replaced = Vec::new();
        for stored in &records {
            replaced.push(self.replaced_with_label(stored).await?);
        }
        for (stored, replaced) in records.iter().zip(replaced) {
            if let Some((replaced, revision)) = replaced.zip(stored.record.as_prediction()) {
                counts.remove(&replaced, revision);
            }
            counts.add(stored);
        }
        counts.reached.insert(RecordKind::Prediction, cursor.predictions);
        counts.reached.insert(RecordKind::Outcome, cursor.outcomes);
        Ok(())
    }

    /// Reads the revision that a prediction replaces, if that has been counted with a label.
    async fn replaced_with_label(
        &self,
        stored: &StoredRecord,
    ) -> Result<Option<Arc<StoredRecord>>> {
        let revision = stored
            .record
            .as_prediction()
            .filter(|own| own.previous_severity.or(own.previous_injury).is_some());
        let Some(seq) = revision.and_then(|own| own.replaces) else { return Ok(None) };
        let before = Seq(seq.0.saturating_sub(1));
        let found = self.log.read_past_damage(RecordKind::Prediction, before, 1).await?.pop();
        Ok(found.filter(|found| found.seq == seq))
    }

    /// Counts the next rain estimates.
    async fn count_rain(&self, counts: &mut Counts) -> Result<()> {
        let kind = RecordKind::Rain;
        let end = self.log.last(kind);
        let records =
            self.log.read_past_damage(kind, counts.position(kind), RECORDS_PER_READ).await?;
        for stored in &records {
            counts.add(stored);
        }
        counts.reached.insert(kind, records.last().map_or(end, |stored| stored.seq));
        Ok(())
    }

    /// Saves the counts if they have moved on from the positions in `saved`, and updates those.
    async fn save_if_changed(&self, saved: &mut LogPositions) -> Result<()> {
        let counts = self.counts.lock().await;
        if counts.reached == *saved {
            return Ok(());
        }
        let json = serde_json::to_vec(&*counts)?;
        let reached = counts.reached.clone();
        drop(counts);
        let path = self.path.clone();
        tokio::task::spawn_blocking(move || atomic_file::write_bytes(&path, &json)).await??;
        *saved = reached;
        Ok(())
    }
}
