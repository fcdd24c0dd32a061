//! Runs a node's learners: one for each bundle, and another for its simulated events.
//!
//! The store hands over each commit before it is acknowledged. So an event is scored with all the
//! outcomes that were acknowledged before it, and with none that came later. The state is saved now and
//! then, with its place in the log, and a start reads on from there.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use parking_lot::{Mutex, RwLock};

use super::{
    Label, Learner, LearnerReport,
    file::{self, Saved, State},
};
use crate::{
    atomic_file,
    event::{Prediction, Record, RecordKind, Seq, StoredRecord},
    model::{ModelPair, Models},
    runtime::NodeContext,
    store::{IncidentCursor, Log},
};

const CHECK_EVERY: Duration = Duration::from_secs(1);
/// The state is saved this often while outcomes arrive, and after this many records in any case.
const SAVE_EVERY: Duration = Duration::from_secs(300);
const SAVE_AFTER_RECORDS: u64 = 200_000;
/// A start reads at most this many records of each kind again.
const MAX_REREAD: u64 = 500_000;

/// What a node learns from its outcomes. It is cheap to clone.
#[derive(Clone)]
pub struct Learning(Arc<Shared>);

struct Shared {
    models: Models,
    path: PathBuf,
    state: RwLock<State>,
    /// The last prediction and outcome in the file. It is locked while the file is written.
    saved: Mutex<[Seq; 2]>,
}

impl Learning {
    /// Loads a data folder's state, and learns from the records that were stored after it. A node
    /// that has not learnt before starts at the end of its log.
    pub async fn open(data_dir: &Path, log: &Log, log_id: &str, models: Models) -> Result<Self> {
        let path = data_dir.join(file::NAME);
        let [predictions, outcomes] =
            [RecordKind::Prediction, RecordKind::Outcome].map(|kind| log.last(kind));
        let state = match State::read(&path)? {
            Saved::Absent => State::new(log_id, predictions, outcomes),
            Saved::Whole(state) if state.log == log_id => state,
            Saved::Whole(_) | Saved::Damaged => {
                tracing::warn!(
                    "{} is damaged or belongs to another store, so the node learns again from the stored outcomes",
                    path.display()
                );
                State::new(log_id, Seq(0), Seq(0))
            }
        };
        let start =
            |reached: Seq, end: Seq| Seq(reached.0.clamp(end.0.saturating_sub(MAX_REREAD), end.0));
        let mut cursor = IncidentCursor {
            predictions: start(state.predictions, predictions),
            outcomes: start(state.outcomes, outcomes),
        };
        let learning = Self(Arc::new(Shared {
            models,
            path,
            state: RwLock::new(state),
            saved: Mutex::default(),
        }));
        while let records = cursor.next(log).await?
            && !records.is_empty()
        {
            learning.take(&records);
        }
        learning.move_to(predictions, outcomes);
        Ok(learning)
    }

    fn move_to(&self, predictions: Seq, outcomes: Seq) {
        let mut state = self.0.state.write();
        state.predictions = predictions;
        state.outcomes = outcomes;
    }

    /// Saves the state now, and starts a task that saves it again from time to time and at the stop.
    pub fn keep_saved(&self, node: &NodeContext) {
        let health = node.health.reporter("learning");
        let learning = self.clone();
        let save = move || match learning.save() {
            Ok(()) => health.ok("adapting to the outcomes"),
            Err(error) => health.degraded(error),
        };
        save();
        let learning = self.clone();
        let stopping = node.stopping.clone();
        let task = async move {
            let mut saved_at = Instant::now();
            while !stopping.is_cancelled() {
                stopping.run_until_cancelled(tokio::time::sleep(CHECK_EVERY)).await;
                let unsaved = learning.unsaved();
                let is_due = stopping.is_cancelled() || saved_at.elapsed() >= SAVE_EVERY;
                if unsaved >= SAVE_AFTER_RECORDS || (unsaved > 0 && is_due) {
                    let _ = tokio::task::spawn_blocking(save.clone()).await;
                    saved_at = Instant::now();
                }
            }
        };
        node.tasks.spawn(node.supervised("learning", task));
    }

    /// Counts the records that the file does not have yet.
    fn unsaved(&self) -> u64 {
        let Some(saved) = self.0.saved.try_lock() else { return 0 };
        let state = self.0.state.read();
        state.predictions.since(saved[0]) + state.outcomes.since(saved[1])
    }

    fn save(&self) -> Result<()> {
        let mut saved = self.0.saved.lock();
        let state = self.0.state.read();
        let bytes = state.to_bytes()?;
        let reached = [state.predictions, state.outcomes];
        drop(state);
        atomic_file::write_bytes(&self.0.path, &bytes)?;
        *saved = reached;
        Ok(())
    }

    /// Forgets all that has been learnt, also on the disk. It blocks.
    pub fn reset(&self) -> Result<()> {
        self.0.state.write().learners.clear();
        self.save()
    }

    /// Adapts a prediction that these bundles have made.
    pub fn adapt(&self, prediction: &mut Prediction, pair: &ModelPair) {
        let state = self.0.state.read();
        for model in pair.published() {
            let is_its =
                |it: &&Learner| it.scale == model.scale() && it.simulated == prediction.simulated;
            if let Some(learner) = state.learners.iter().find(is_its) {
                learner.adapt(prediction, model);
            }
        }
    }

    /// Learns from the labels among some records, which follow those that it has had.
    pub fn take(&self, records: &[Arc<StoredRecord>]) {
        let pair = self.0.models.current();
        let mut state = self.0.state.write();
        for stored in records {
            match stored.kind() {
                RecordKind::Prediction => state.predictions = stored.seq,
                RecordKind::Outcome => state.outcomes = stored.seq,
                _ => continue,
            }
            for model in pair.published() {
                let Some((prediction, label)) = label_in(&stored.record, model.scale()) else {
                    continue;
                };
                let is_its = |it: &Learner| {
                    it.scale == model.scale() && it.simulated == prediction.simulated
                };
                // What was learnt on top of another bundle does not fit this one.
                state.learners.retain(|learner| !is_its(learner) || learner.model == model.id());
                let index = state.learners.iter().position(is_its).unwrap_or_else(|| {
                    state.learners.push(Learner::new(model, prediction.simulated));
                    state.learners.len() - 1
                });
                state.learners[index].learn(prediction, label);
            }
        }
    }

    /// Reports on each learner of the bundles in use.
    pub fn reports(&self) -> Vec<LearnerReport> {
        let pair = self.0.models.current();
        let state = self.0.state.read();
        let is_in_use =
            |learner: &&Learner| pair.published().any(|model| model.id() == learner.model);
        state.learners.iter().filter(is_in_use).map(Learner::report).collect()
    }
}

/// Finds the label on this scale that a record brings, with the prediction that it is about.
fn label_in(record: &Record, scale: crate::event::Scale) -> Option<(&Prediction, Label<'_>)> {
    let (prediction, [level, previous], sender, received_at) = match record {
        Record::Prediction(own) => (&**own, own.labels(scale), &own.device, own.received_at?),
        Record::Outcome(outcome) => (
            outcome.prediction.record.as_prediction()?,
            outcome.labels(scale),
            &outcome.device,
            outcome.received_at,
        ),
        _ => return None,
    };
    Some((prediction, Label { level: level?, previous, sender, received_at }))
}
