//! Writes records that have their `seq` to the disk, and removes old ones.

use std::{collections::BTreeMap, path::Path, sync::Arc};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;

use super::{
    Checkpoint, Log, NodeProgress, Retention, SessionWrite, Summary,
    chunk::Packer,
    database::{Database, WriteBatch},
    disk::DiskSpace,
    folder::{self, Folder},
    log::Memory,
    rescue,
    retention::{Pass, Trimmed},
};
use crate::event::{Name, RecordKind, Seq, StoredRecord};

/// On a nearly full disk, one pass of retention removes this much. See [`super::disk`].
const SMALL_PASS_BYTES: u64 = 64 << 10;

/// What one commit writes.
pub struct Changes {
    pub records: Vec<Arc<StoredRecord>>,
    pub checkpoints: Vec<Checkpoint>,
    pub sessions: Vec<SessionWrite>,
    pub nodes: BTreeMap<Name, NodeProgress>,
    /// With the new totals. The writer brings its spans up to date.
    pub summary: Summary,
}

impl Changes {
    pub fn new(summary: Summary) -> Self {
        Self {
            records: Vec::new(),
            checkpoints: Vec::new(),
            sessions: Vec::new(),
            nodes: BTreeMap::new(),
            summary,
        }
    }
}

/// The only writer of a data folder's log.
pub struct Writer {
    folder: Folder,
    log: Log,
    packer: Packer,
    retention: Retention,
    /// The checkpoints of the sinks that retention waits for.
    holds: Vec<(RecordKind, Arc<str>)>,
}

impl Writer {
    /// Locks the folder. The log stays closed until [`Self::load`].
    pub fn new(path: &Path, retention: Retention) -> Result<Self> {
        Ok(Self {
            folder: Folder::open_or_create(path)?,
            log: Log::new(path.to_owned()),
            packer: Packer::new()?,
            retention,
            holds: Vec::new(),
        })
    }

    pub fn log(&self) -> &Log {
        &self.log
    }

    pub fn log_id(&self) -> &Name {
        self.folder.log_id()
    }

    /// Makes retention wait for the sink with this checkpoint.
    pub fn hold_for(&mut self, kind: RecordKind, checkpoint: Arc<str>) {
        self.holds.push((kind, checkpoint));
    }

    /// Whether the log is open. It closes after a failed write.
    pub fn is_loaded(&self) -> bool {
        self.log.database().is_ok()
    }

    /// Opens the log from the disk, which is the only truth after a crash or a failed write.
    /// `inspect` runs before readers see it, and its error counts as the log's.
    pub fn load(&mut self, inspect: impl FnOnce(&Database, &Summary) -> Result<()>) -> Result<()> {
        let path = self.folder.path();
        let load = || {
            rescue::save(path).context("cannot copy the end of its file aside")?;
            let database = Database::open(path)?;
            let summary = database.summary()?;
            self.folder.check(&summary)?;
            database.discard_uncommitted(&summary)?;
            inspect(&database, &summary)?;
            *self.log.memory() = Memory {
                checkpoints: database.checkpoints()?,
                nodes: database.nodes()?,
                database: Some(Arc::new(database)),
                recent: BTreeMap::new(),
            };
            self.log.announce([], summary);
            Ok(rescue::discard(path)?)
        };
        load().map_err(|error| folder::explain(path, error))
    }

    /// Measures the disk, and fails if it is too full for a commit.
    pub fn require_room(&self) -> Result<DiskSpace> {
        let space = self.folder.disk_space()?;
        ensure!(
            space.allows_writing(self.log.summary().disk_limit),
            "the disk that holds {} is full ({} KiB free): make room",
            self.folder.path().display(),
            space.free_bytes / 1024
        );
        Ok(space)
    }

    /// Writes and syncs the changes, and then shows them to readers.
    pub fn append(&mut self, changes: Changes, now: Timestamp) -> Result<()> {
        let Changes { records, checkpoints, sessions, nodes, mut summary } = changes;
        self.closing_on_error(|writer, database| {
            writer.folder.upgrade()?;
            let mut batch = WriteBatch::default();
            for kind in RecordKind::all() {
                let of_kind: Vec<&StoredRecord> = records
                    .iter()
                    .map(|stored| &**stored)
                    .filter(|stored| stored.kind() == kind)
                    .collect();
                let span = summary.span_mut(kind);
                span.records += of_kind.len() as u64;
                for (last, value) in writer.packer.pack(&of_kind, span.last, now)? {
                    span.last = last;
                    span.bytes += value.len() as u64;
                    batch.put_chunk(kind, last, value);
                }
            }
            for checkpoint in &checkpoints {
                batch.put_checkpoint(&checkpoint.name, checkpoint.position);
            }
            // Of several writes to one name, the last counts.
            let sessions: BTreeMap<_, _> =
                sessions.iter().map(|it| (&it.name, &it.value)).collect();
            for (name, value) in sessions {
                database.put_session(&mut batch, name, value.as_deref().unwrap_or_default())?;
            }
            for (node, progress) in &nodes {
                batch.put_node(node, progress);
            }
            database.commit(batch, &summary)
        })?;
        let mut memory = self.log.memory();
        for checkpoint in checkpoints {
            memory.checkpoints.insert(checkpoint.name.to_string(), checkpoint.position);
        }
        memory.nodes.extend(nodes);
        drop(memory);
        self.log.announce(records, summary);
        Ok(())
    }

    /// Runs a write, and closes the log if it fails: sled's errors stick until it is reopened.
    fn closing_on_error(
        &mut self,
        write: impl FnOnce(&mut Self, &Database) -> Result<()>,
    ) -> Result<()> {
        let database = self.log.database()?;
        write(self, &database).map_err(|error| {
            self.log.memory().database = None;
            error.context(format!("cannot write to the store in {}", self.folder.path().display()))
        })
    }

    pub fn is_over_size(&self) -> bool {
        self.retention.is_exceeded(&self.log.summary())
    }

    /// Runs one pass of retention, which also applies the limit of a nearly full disk.
    pub fn trim(&mut self, now: Timestamp, space: DiskSpace) -> Result<Trimmed> {
        let before = self.log.summary();
        let mut summary = before.clone();
        summary.fit_to(space);
        let mut batch = WriteBatch::default();
        let forwarded = |kind| {
            let holds = self.holds.iter().filter(|(held, _)| *held == kind);
            holds.map(|(_, name)| Seq(self.log.checkpoint(name).unwrap_or_default())).min()
        };
        let database = self.log.database()?;
        // sled copies the neighbours of the records that it removes, which takes room.
        let max_bytes =
            if summary.disk_limit.is_some() { SMALL_PASS_BYTES } else { space.free_bytes / 4 };
        let pass = Pass { database: &database, now, forwarded: &forwarded, max_bytes };
        let planned = self.retention.trim(&pass, &mut summary, &mut batch);
        let trimmed = planned.map_err(|error| folder::explain(self.folder.path(), error))?;
        if summary != before {
            self.closing_on_error(|writer, database| {
                writer.folder.upgrade()?;
                database.commit(batch, &summary)
            })?;
            self.log.announce([], summary);
        }
        Ok(trimmed)
    }

    /// Notes beside the log how far it reaches, so that a later loss is noticed.
    pub fn note_progress(&mut self) -> Result<()> {
        self.folder.note(&self.log.summary())
    }
}
