//! Decides what each entry becomes: a record with the next `seq`, the next revision of an
//! incident, or a repeat that is left out.
//!
//! The state here lives in memory and is rebuilt from the log, so it never disagrees with the disk
//! for longer than one failed commit.

mod hub;
mod id_cache;
mod id_window;
mod identity;
mod outcomes;
mod revisions;

use std::{collections::BTreeMap, path::Path, sync::Arc};

use anyhow::Result;
use jiff::Timestamp;
use rayon::prelude::*;

pub use hub::NodeProgress;
pub use identity::{CORRECTION_METRES, CORRECTION_TIME, Identity};
pub use outcomes::UnmatchedOutcome;

use super::{
    Delivery, Entry, Log, Summary, chunk,
    database::{Chunk, Database},
    writer::Changes,
};
use crate::event::{Name, Record, RecordKind, Revision, Seq, StoredRecord};
use hub::Provenance;
use id_cache::IdCache;
use id_window::{IdWindow, OutcomeState};
use outcomes::Match;

/// Stations send far less, so their id window is smaller.
const PREDICTIONS_PER_RAIN_ID: usize = 10;
/// All cores unpack the chunks whose ids are not in the cache.
const CHUNKS_AT_ONCE: usize = 64;

/// What became of an entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    Stored(RecordKind, Seq),
    /// A prediction that is stored in place of an earlier one of the same incident.
    Revised(Seq),
    Duplicate,
}

/// What is remembered of the newest records, to recognise repeats and to match outcomes.
pub struct RecentIds {
    predictions: IdWindow,
    rain: IdWindow,
    cache: IdCache,
}

impl RecentIds {
    /// Makes room for the ids of this many predictions, of the log in a data folder.
    pub fn new(capacity: usize, folder: &Path, log_id: &Name) -> Self {
        Self {
            predictions: IdWindow::new(capacity),
            rain: IdWindow::new(capacity.div_ceil(PREDICTIONS_PER_RAIN_ID)),
            cache: IdCache::new(folder, log_id, capacity),
        }
    }

    /// Lets the cache have the predictions that have been admitted, now that they are on the disk.
    pub fn cache_committed(&mut self, summary: &Summary) {
        self.cache.write(summary);
    }

    fn window(&mut self, kind: RecordKind) -> &mut IdWindow {
        if kind == RecordKind::Rain { &mut self.rain } else { &mut self.predictions }
    }

    /// Forgets everything, and reads the newest records from the disk.
    pub fn rebuild(&mut self, database: &Database, summary: &Summary) -> Result<()> {
        self.predictions = IdWindow::new(self.predictions.capacity());
        self.rain = IdWindow::new(self.rain.capacity());
        let cached = self.cache.read();
        for kind in [RecordKind::Prediction, RecordKind::Outcome, RecordKind::Rain] {
            let capacity = self.window(kind).capacity() as u64;
            let before = Seq(summary.span(kind).last.0.saturating_sub(capacity));
            let remember = |chunk: &Chunk| -> Result<Vec<Remembered>> {
                let events = cached.events_of(chunk).filter(|_| kind == RecordKind::Prediction);
                if let Some(events) = events {
                    return Ok(events.into_iter().map(Remembered::Cached).collect());
                }
                Ok(chunk::unpack(kind, &chunk.value)?.iter().filter_map(Remembered::of).collect())
            };
            let mut chunks = database.chunks(kind, before).peekable();
            while chunks.peek().is_some() {
                let some: Vec<_> = chunks.by_ref().take(CHUNKS_AT_ONCE).collect::<Result<_>>()?;
                let unpacked = some.par_iter().map(remember).collect::<Result<Vec<_>>>()?;
                for remembered in unpacked.into_iter().flatten() {
                    match remembered {
                        Remembered::Event(event) => self.remember(kind, event),
                        Remembered::Cached(StoredEvent { identity, seq, stored_at }) => {
                            self.predictions.insert(identity, seq, stored_at)
                        }
                        Remembered::Outcome { prediction, state } => {
                            self.predictions.set_outcome_state(prediction, state)
                        }
                    }
                }
                self.cache.write(summary);
            }
        }
        Ok(())
    }

    fn remember(&mut self, kind: RecordKind, event: StoredEvent) {
        self.window(kind).insert(event.identity, event.seq, event.stored_at);
        if kind == RecordKind::Prediction {
            self.cache.add(event);
        }
    }
}

/// An event in the log, as far as repeats are recognised by it.
#[derive(Clone, Copy)]
struct StoredEvent {
    identity: Identity,
    seq: Seq,
    stored_at: Timestamp,
}

/// What a window keeps of a stored record.
enum Remembered {
    Event(StoredEvent),
    /// A prediction that the cache has.
    Cached(StoredEvent),
    Outcome {
        prediction: Seq,
        state: OutcomeState,
    },
}

impl Remembered {
    fn of(stored: &StoredRecord) -> Option<Self> {
        if let Record::Outcome(outcome) = &stored.record {
            let state = OutcomeState {
                severity: outcome.severity,
                injury: outcome.injury,
                cleared: outcome.cleared,
            };
            return Some(Self::Outcome { prediction: outcome.prediction_seq, state });
        }
        let identity = Identity::of(&stored.record)?;
        Some(Self::Event(StoredEvent { identity, seq: stored.seq, stored_at: stored.stored_at }))
    }
}

/// The entries of one commit, as they are admitted one by one.
pub struct Transaction<'a> {
    ids: &'a mut RecentIds,
    log: &'a Log,
    log_id: &'a Name,
    /// The steady time of the commit.
    now: Timestamp,
    /// The last `seq` that this commit has given out.
    issued: BTreeMap<RecordKind, Seq>,
    changes: Changes,
}

impl<'a> Transaction<'a> {
    pub fn begin(ids: &'a mut RecentIds, log: &'a Log, log_id: &'a Name, now: Timestamp) -> Self {
        Self {
            ids,
            log,
            log_id,
            now,
            issued: BTreeMap::new(),
            changes: Changes::new(log.summary()),
        }
    }

    /// What the writer must write.
    pub fn into_changes(self) -> Changes {
        self.changes
    }

    /// Adds an entry to the commit, unless it is a repeat.
    pub fn admit(&mut self, mut entry: Entry) -> Admission {
        if let Some(outcome) = entry.outcome.take() {
            match self.match_outcome(*outcome) {
                Match::New(matched) => entry = matched,
                Match::Repeat => return self.duplicate(),
                // The entry is the outcome's rejection.
                Match::None => {}
            }
        }
        if self.is_repeat(&entry) {
            return self.duplicate();
        }
        let kind = entry.record.kind();
        let seq = self.next_seq(kind);
        let mut revision = None;
        if let Some(identity) = entry.identity {
            if kind == RecordKind::Prediction {
                let own = self.revise(&entry.record, identity, entry.claim);
                revision = Some(Revision {
                    cleared: own.cleared && entry.delivery != Delivery::Listed,
                    ..own
                });
            }
            self.ids.remember(kind, StoredEvent { identity, seq, stored_at: self.now });
        }
        if let Some(provenance) = Provenance::of(&entry.record) {
            provenance.advance(self.log, &mut self.changes.nodes);
        }
        self.issued.insert(kind, seq);
        self.changes.summary.totals.count(&entry.record);
        let stored = entry.into_stored(seq, self.log_id, revision, self.now);
        self.changes.records.push(Arc::new(stored));
        if revision.is_some_and(|revision| revision.replaces.is_some()) {
            Admission::Revised(seq)
        } else {
            Admission::Stored(kind, seq)
        }
    }

    fn next_seq(&self, kind: RecordKind) -> Seq {
        let span = self.changes.summary.span(kind);
        self.issued.get(&kind).copied().unwrap_or(span.last.max(span.issued)).next()
    }

    fn duplicate(&mut self) -> Admission {
        self.changes.summary.totals.duplicates += 1;
        Admission::Duplicate
    }

    fn is_repeat(&mut self, entry: &Entry) -> bool {
        if let Some(provenance) = Provenance::of(&entry.record)
            && (provenance.log == self.log_id
                || provenance.is_stored(self.log, &self.changes.nodes))
        {
            return true;
        }
        let Some(identity) = entry.identity else { return false };
        let window = self.ids.window(entry.record.kind());
        match entry.delivery {
            Delivery::Listed => false,
            Delivery::Live => window.is_repeat(identity, self.now),
            Delivery::Retained => {
                window.is_repeat(Identity { repeats_for: None, ..identity }, self.now)
            }
            Delivery::RetainedWithoutId => window.has_content(identity),
        }
    }

    /// Finds a prediction among the records of this commit, or in the log.
    fn prediction(&self, seq: Seq) -> Option<Arc<StoredRecord>> {
        let kind = RecordKind::Prediction;
        if seq > self.log.last(kind) {
            let mut committing = self.changes.records.iter().rev();
            return committing.find(|stored| stored.seq == seq && stored.kind() == kind).cloned();
        }
        let after = Seq(seq.0 - 1);
        let recent = self.log.read_recent(kind, after, 1);
        let read = recent.or_else(|| self.log.read_stored(kind, after, 1).ok());
        read?.pop().filter(|stored| stored.seq == seq)
    }
}

#[cfg(test)]
mod tests;
