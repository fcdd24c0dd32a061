//! Follows the log, and keeps count of how the predictions turn out.
//!
//! The counts are saved with the positions that they have reached. After a restart the log is read
//! on from there, so each label counts once, however the process ended.

mod clusters;
mod labelled;
mod scoreboard;

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{ErrorKind, Write},
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use crate::{
    event::{
        RecordKind, Seq, StoredPrediction, StoredRecord,
        stored::{StoredOutcome, StoredRain},
    },
    runtime::NodeContext,
    store::Log,
};
use labelled::LabelledPrediction;
pub use labelled::Subject;
pub use scoreboard::Scoreboard;

const FILE: &str = "statistics.json";
const FORMAT_VERSION: u64 = 1;
/// An outcome may correct the label that its prediction came with, so predictions go first.
const FOLLOWED: [RecordKind; 3] = [RecordKind::Prediction, RecordKind::Outcome, RecordKind::Rain];
/// Often enough for the records to be still in memory.
const LOOK_EVERY: Duration = Duration::from_millis(50);
const SAVE_EVERY: Duration = Duration::from_secs(60);
const BATCH: usize = 256;
/// How long a question waits for the counts to reach the end of the log.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Default, Serialize, Deserialize)]
struct State {
    format_version: u64,
    log: String,
    reached: BTreeMap<RecordKind, Seq>,
    real: BTreeMap<Subject, Scoreboard>,
    simulated: BTreeMap<Subject, Scoreboard>,
}

#[derive(Clone)]
pub struct Monitor {
    log: Log,
    path: PathBuf,
    state: Arc<Mutex<State>>,
}

impl Monitor {
    /// Fails on counts from a newer Milepost. Those that are damaged, or of another log, are made
    /// again from the records that the log still holds.
    pub fn open(data_dir: &Path, log: Log, log_id: &str) -> Result<Self> {
        let path = data_dir.join(FILE);
        let saved = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            bytes => {
                let json: serde_json::Value =
                    serde_json::from_slice(&bytes.unwrap_or_default()).unwrap_or_default();
                ensure!(
                    json["format_version"].as_u64() <= Some(FORMAT_VERSION),
                    "{} is from a newer Milepost: upgrade Milepost",
                    path.display()
                );
                let state =
                    serde_json::from_value::<State>(json).ok().filter(|state| state.log == log_id);
                if state.is_none() {
                    tracing::warn!(
                        "{} is damaged or belongs to another store, so accuracy is counted again from the stored records",
                        path.display()
                    );
                }
                state
            }
        };
        let state = saved.unwrap_or_else(|| State {
            format_version: FORMAT_VERSION,
            log: log_id.to_owned(),
            ..State::default()
        });
        Ok(Self { log, path, state: Arc::new(Mutex::new(state)) })
    }

    /// Runs until the node stops.
    pub fn follow(&self, node: &NodeContext) {
        let (monitor, stopping, health) =
            (self.clone(), node.stopping.clone(), node.health.reporter("statistics"));
        node.tasks.spawn(async move {
            let (mut saved, mut saved_at, mut has_failed) =
                (monitor.state.lock().await.reached.clone(), Instant::now(), false);
            loop {
                let followed = stopping.run_until_cancelled(async {
                    tokio::time::sleep(if has_failed { PATIENCE } else { LOOK_EVERY }).await;
                    monitor.catch_up().await
                });
                let followed = followed.await;
                let is_last = followed.is_none();
                let mut outcome = followed.unwrap_or(Ok(()));
                if is_last || saved_at.elapsed() >= SAVE_EVERY {
                    outcome = outcome.and(monitor.save_if_past(&mut saved).await);
                    saved_at = Instant::now();
                }
                match (std::mem::replace(&mut has_failed, outcome.is_err()), outcome) {
                    (_, Err(error)) => health.degraded(error),
                    (true, Ok(())) => health.ok("counting again"),
                    (false, Ok(())) => {}
                }
                if is_last {
                    return;
                }
            }
        });
    }

    /// Looks at a subject's counts, with all that has been stored so far unless that takes long.
    pub async fn with<T>(
        &self,
        subject: Subject,
        simulated: bool,
        look: impl FnOnce(&Scoreboard) -> T,
    ) -> T {
        let _ = tokio::time::timeout(PATIENCE, self.catch_up()).await;
        look(self.state.lock().await.board(subject, simulated))
    }

    /// Dropping the future loses nothing.
    async fn catch_up(&self) -> Result<()> {
        let summary = self.log.summary();
        for kind in FOLLOWED {
            let end = summary.span(kind).last;
            loop {
                let mut state = self.state.lock().await;
                let after = state.reached.get(&kind).copied().unwrap_or_default();
                if after >= end {
                    break;
                }
                let records = self.log.read(kind, after, BATCH).await?;
                records.iter().for_each(|record| state.count(kind, record));
                state.reached.insert(kind, records.last().map_or(end, |record| record.seq));
                drop(state);
                tokio::task::yield_now().await;
            }
        }
        Ok(())
    }

    async fn save_if_past(&self, saved: &mut BTreeMap<RecordKind, Seq>) -> Result<()> {
        let state = self.state.lock().await;
        if state.reached == *saved {
            return Ok(());
        }
        let (json, reached, path) =
            (serde_json::to_vec(&*state)?, state.reached.clone(), self.path.clone());
        drop(state);
        let write = move || {
            let draft = path.with_added_extension("new");
            let mut file = File::create(&draft)?;
            file.write_all(&json)?;
            file.sync_all()?;
            fs::rename(draft, &path)
        };
        tokio::task::spawn_blocking(write)
            .await?
            .map_err(|error| anyhow::anyhow!("cannot write {}: {error}", self.path.display()))?;
        *saved = reached;
        Ok(())
    }
}

impl State {
    fn board(&mut self, subject: Subject, simulated: bool) -> &mut Scoreboard {
        let boards = if simulated { &mut self.simulated } else { &mut self.real };
        boards.entry(subject).or_insert_with(|| Scoreboard::new(subject))
    }

    fn count(&mut self, kind: RecordKind, record: &StoredRecord) {
        let (prediction, label, replaced) = match kind {
            RecordKind::Prediction => {
                (StoredPrediction::parse_if_labelled(record.text()), None, None)
            }
            RecordKind::Outcome => match StoredOutcome::parse(record.text()) {
                Some(outcome) => {
                    (Some(outcome.prediction), Some(outcome.severity), outcome.previous_severity)
                }
                None => return,
            },
            RecordKind::Rain => {
                let case = StoredRain::parse(record.text())
                    .and_then(|stored| LabelledPrediction::of_rain(&stored));
                return case
                    .iter()
                    .for_each(|case| self.board(Subject::Rain, case.simulated).add(case));
            }
            RecordKind::Rejection => return,
        };
        let Some(case) =
            prediction.and_then(|prediction| LabelledPrediction::of_incident(&prediction, label))
        else {
            return;
        };
        let board = self.board(Subject::Incident, case.simulated);
        if let Some(replaced) = replaced {
            board.remove(&LabelledPrediction { truth: replaced.index(), ..case.clone() });
        }
        board.add(&case);
    }
}
