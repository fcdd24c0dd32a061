//! Decides what each entry becomes: a record with the next `seq`, or a repeat that is left out.
//!
//! The state here lives in memory and is rebuilt from the log, so it never disagrees with the disk
//! for longer than one failed commit.

mod hub;
mod id_window;
mod outcomes;

use std::{collections::BTreeMap, sync::Arc};

use anyhow::Result;
use rayon::prelude::*;

pub use hub::NodeProgress;
pub use outcomes::UnmatchedOutcome;

use super::{Entry, Log, Summary, chunk, database::Database, writer::Changes};
use crate::event::{Name, Record, RecordKind, Seq, StoredRecord};
use hub::Provenance;
use id_window::{IdWindow, Identity};
use outcomes::Match;

/// Stations send far less, so their id window is smaller.
const PREDICTIONS_PER_RAIN_ID: usize = 10;
/// Rebuilding the id window is most of a start, so all cores unpack its chunks.
const CHUNKS_AT_ONCE: usize = 64;

/// What became of an entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    Stored(RecordKind, Seq),
    Duplicate,
}

/// What is remembered of the newest records, to recognise repeats and to match outcomes.
pub struct RecentIds {
    predictions: IdWindow,
    rain: IdWindow,
}

impl RecentIds {
    /// Makes room for the ids of this many predictions.
    pub fn new(capacity: usize) -> Self {
        Self {
            predictions: IdWindow::new(capacity),
            rain: IdWindow::new(capacity.div_ceil(PREDICTIONS_PER_RAIN_ID)),
        }
    }

    fn window(&mut self, kind: RecordKind) -> &mut IdWindow {
        if kind == RecordKind::Rain { &mut self.rain } else { &mut self.predictions }
    }

    /// Forgets everything, and reads the newest records from the disk.
    pub fn rebuild(&mut self, database: &Database, summary: &Summary) -> Result<()> {
        *self = Self::new(self.predictions.capacity());
        for kind in [RecordKind::Prediction, RecordKind::Outcome, RecordKind::Rain] {
            let window = self.window(kind);
            let before = Seq(summary.span(kind).last.0.saturating_sub(window.capacity() as u64));
            let mut chunks = database.chunks(kind, before).peekable();
            while chunks.peek().is_some() {
                let some: Vec<_> = chunks.by_ref().take(CHUNKS_AT_ONCE).collect::<Result<_>>()?;
                let unpacked: Vec<_> = some
                    .par_iter()
                    .map(|chunk| chunk::unpack(kind, &chunk.value))
                    .collect::<Result<_>>()?;
                for stored in unpacked.iter().flatten() {
                    if let Record::Outcome(outcome) = &stored.record {
                        window.set_label(outcome.prediction_seq, outcome.severity);
                    } else if let Some(identity) = Identity::of_record(&stored.record) {
                        window.insert(identity, stored.seq);
                    }
                }
            }
        }
        Ok(())
    }
}

/// The entries of one commit, as they are admitted one by one.
pub struct Transaction<'a> {
    ids: &'a mut RecentIds,
    log: &'a Log,
    log_id: &'a Name,
    /// The last `seq` that this commit has given out.
    issued: BTreeMap<RecordKind, Seq>,
    changes: Changes,
}

impl<'a> Transaction<'a> {
    pub fn begin(ids: &'a mut RecentIds, log: &'a Log, log_id: &'a Name) -> Self {
        Self { ids, log, log_id, issued: BTreeMap::new(), changes: Changes::new(log.summary()) }
    }

    /// What the writer must write.
    pub fn into_changes(self) -> Changes {
        self.changes
    }

    pub fn admit(&mut self, mut entry: Entry) -> Admission {
        if let Some(outcome) = entry.outcome.take() {
            let read = |seq| find_prediction(self.log, &self.changes.records, seq);
            match outcome.find_match(&mut self.ids.predictions, read) {
                Match::New(matched) => entry = matched,
                Match::Repeat => return self.duplicate(),
                // The entry is the outcome's rejection.
                Match::None => {}
            }
        }
        let kind = entry.record.kind();
        let seq = self.next_seq(kind);
        if !self.is_new(&entry.record, seq) {
            return self.duplicate();
        }
        self.issued.insert(kind, seq);
        self.changes.summary.totals.count(&entry.record);
        self.changes.records.push(Arc::new(entry.into_stored(seq, self.log_id)));
        Admission::Stored(kind, seq)
    }

    fn next_seq(&self, kind: RecordKind) -> Seq {
        let span = self.changes.summary.span(kind);
        self.issued.get(&kind).copied().unwrap_or(span.last.max(span.issued)).next()
    }

    fn duplicate(&mut self) -> Admission {
        self.changes.summary.totals.duplicates += 1;
        Admission::Duplicate
    }

    /// Returns whether the record is new, and if so remembers it under `seq`.
    fn is_new(&mut self, record: &Record, seq: Seq) -> bool {
        let provenance = Provenance::of(record);
        if let Some(provenance) = &provenance
            && (provenance.log == self.log_id
                || provenance.is_stored(self.log, &self.changes.nodes))
        {
            return false;
        }
        if let Some(identity) = Identity::of_record(record)
            && !self.ids.window(record.kind()).insert(identity, seq)
        {
            return false;
        }
        if let Some(provenance) = &provenance {
            provenance.advance(self.log, &mut self.changes.nodes);
        }
        true
    }
}

/// Finds a prediction among the records of this commit, or in the log.
fn find_prediction(
    log: &Log,
    committing: &[Arc<StoredRecord>],
    seq: Seq,
) -> Option<Arc<StoredRecord>> {
    let kind = RecordKind::Prediction;
    if seq > log.last(kind) {
        return committing
            .iter()
            .find(|stored| stored.seq == seq && stored.kind() == kind)
            .cloned();
    }
    let after = Seq(seq.0 - 1);
    let read = log.read_recent(kind, after, 1).or_else(|| log.read_stored(kind, after, 1).ok());
    read?.pop().filter(|stored| stored.seq == seq)
}
