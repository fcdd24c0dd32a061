//! The ordered, durable log of everything that the service has accepted or refused.
//!
//! Invariants:
//! - There is one [`Store`] for a data folder. A commit counts whole or not at all, and it is on
//!   the disk before `commit` returns or any reader sees it.
//! - Each [`RecordKind`] has its own `seq`, which rises by one and is never given out again.
//! - Records, totals, source offsets, MQTT sessions and the progress of followed nodes commit together.
//!
//! `admission` decides what is stored, `writer` stores it, and [`Log`] reads it.

mod admission;
mod chunk;
mod database;
mod disk;
pub mod dump;
mod entry;
mod folder;
mod incident_cursor;
mod log;
mod rescue;
mod retention;
mod summary;
mod writer;

use std::{path::Path, sync::Arc};

use anyhow::Result;
use jiff::Timestamp;

pub use admission::{
    Admission, CORRECTION_METRES, CORRECTION_TIME, NodeProgress, UnmatchedOutcome,
};
pub use entry::{Delivery, Entry};
pub use folder::Damaged;
#[cfg(test)]
pub use folder::InUse;
pub use incident_cursor::IncidentCursor;
pub use log::{Cursor, Log};
pub use retention::{Retention, Trimmed};
pub use summary::{Checkpoint, SessionWrite, Summary, Totals};

use crate::{
    event::{RecordKind, StoredRecord},
    runtime::{Clock, ClockAnchor},
};
use admission::{RecentIds, Transaction};
use disk::DiskSpace;
use writer::Writer;

/// Together they remove more than the largest commit adds.
const MAX_SMALL_PASSES: usize = 200;

/// The event store of one data folder, open for writing.
pub struct Store {
    writer: Writer,
    ids: RecentIds,
    /// The clock whose anchor each commit saves.
    clock: Option<Clock>,
    observer: Option<Observer>,
}

/// Is called with the records of each commit, once they are on the disk.
pub type Observer = Box<dyn Fn(&[Arc<StoredRecord>]) + Send>;

impl Store {
    /// Opens or creates the store. Repeats are recognised among the newest `id_window` predictions.
    pub fn open(path: &Path, retention: Retention, id_window: usize) -> Result<Self> {
        let writer = Writer::new(path, retention)?;
        let ids = RecentIds::new(id_window, path, writer.log_id());
        let mut store = Self { writer, ids, clock: None, observer: None };
        store.load()?;
        Ok(store)
    }

    /// Lets a node's steady clock go on from where this store left it, and saves it from now on.
    pub fn attach_clock(&mut self, clock: &Clock) -> Result<()> {
        let summary = self.writer.log().summary();
        let anchor = match &summary.clock {
            Some(anchor) => Some(anchor.clone()),
            None => {
                self.writer.log().database()?.last_stored_at(&summary)?.map(ClockAnchor::stopped_at)
            }
        };
        if let Some(anchor) = anchor {
            clock.resume(&anchor);
        }
        self.clock = Some(clock.clone());
        Ok(())
    }

    fn load(&mut self) -> Result<()> {
        self.writer.load(|database, summary| self.ids.rebuild(database, summary))
    }

    /// Succeeds if a write can be tried: there is room, and the log is open.
    fn recover(&mut self) -> Result<DiskSpace> {
        let space = self.writer.require_room()?;
        if !self.writer.is_loaded() {
            self.load()?;
        }
        Ok(space)
    }

    /// Gives a reader of the log.
    pub fn log(&self) -> Log {
        self.writer.log().clone()
    }

    /// The random name that tells this log from an earlier one of the same node.
    pub fn log_id(&self) -> &str {
        self.writer.log_id().as_str()
    }

    /// Makes retention wait for the sink with this checkpoint.
    pub fn hold_for(&mut self, kind: RecordKind, checkpoint: Arc<str>) {
        self.writer.hold_for(kind, checkpoint);
    }

    /// Stores entries and checkpoints, and returns once they are on the disk. After an error they
    /// may be there or not, and entries that are sent again are recognised either way.
    /// `now` is the steady time, as everywhere in the store.
    pub fn commit(
        &mut self,
        entries: Vec<Entry>,
        checkpoints: &[Checkpoint],
        now: Timestamp,
    ) -> Result<Vec<Admission>> {
        self.commit_with(entries, checkpoints, Vec::new(), now)
    }

    /// Shows each later commit to `observer`, before the commit returns.
    pub fn observe(&mut self, observer: Observer) {
        self.observer = Some(observer);
    }

    /// Commits as [`Self::commit`] does, together with changes to sessions.
    pub fn commit_with(
        &mut self,
        entries: Vec<Entry>,
        checkpoints: &[Checkpoint],
        sessions: Vec<SessionWrite>,
        now: Timestamp,
    ) -> Result<Vec<Admission>> {
        let space = self.recover()?;
        let mut transaction =
            Transaction::begin(&mut self.ids, self.writer.log(), self.writer.log_id(), now);
        let admissions = entries.into_iter().map(|entry| transaction.admit(entry)).collect();
        let mut changes = transaction.into_changes();
        changes.checkpoints = checkpoints.to_vec();
        changes.sessions = sessions;
        changes.summary.fit_to(space);
        if let Some(clock) = &self.clock {
            changes.summary.clock = Some(clock.anchor());
        }
        let observed = self.observer.as_ref().map(|observer| (observer, changes.records.clone()));
        self.writer.append(changes, now)?;
        if let Some((observer, records)) = observed {
            observer(&records);
        }
        self.ids.cache_committed(&self.writer.log().summary());
        Ok(admissions)
    }

    /// Whether the records take more room than the size limit or the disk allows.
    pub fn is_over_size(&self) -> bool {
        self.writer.is_over_size()
    }

    /// Whether the disk is so full that old records make way for new ones.
    pub fn is_short_of_disk(&self) -> bool {
        self.writer.log().summary().disk_limit.is_some()
    }

    /// Applies retention, and the limit of a nearly full disk.
    pub fn trim(&mut self, now: Timestamp) -> Result<Trimmed> {
        let space = self.recover()?;
        let mut trimmed = self.writer.trim(now, space)?;
        // A pass for a nearly full disk is small, and the next commit must find room. If a later
        // pass fails, the next call says so: what this one has removed must still be reported.
        for _ in 1..MAX_SMALL_PASSES {
            if !self.is_short_of_disk() || !self.is_over_size() {
                break;
            }
            let Ok(more) = self.recover().and_then(|space| self.writer.trim(now, space)) else {
                break;
            };
            trimmed.unsent += more.unsent;
            trimmed.for_disk += more.for_disk;
        }
        Ok(trimmed)
    }

    /// Notes beside the log how far it reaches, so that a later loss is noticed.
    pub fn note_progress(&mut self) -> Result<()> {
        self.writer.note_progress()
    }
}

#[cfg(test)]
mod tests;
