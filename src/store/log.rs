//! Reading the log. Every sink is a [`Cursor`].

use std::{
    collections::{BTreeMap, VecDeque},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};

use super::{Damaged, NodeProgress, Summary, chunk, database::Database, folder};
use crate::event::{Name, RecordKind, RecordSource, Seq, StoredRecord, Visit};

/// The newest records of each kind stay in memory, so outputs that keep up never touch sled.
const RECENT_RECORDS: usize = 2048;
const CURSOR_BATCH: usize = 256;
const SCAN_BATCH: usize = 1000;

/// A reader of the log. It is cheap to clone.
#[derive(Clone)]
pub struct Log(Arc<Shared>);

struct Shared {
    folder: PathBuf,
    summary: watch::Sender<Summary>,
    memory: Mutex<Memory>,
    /// Wakes each time that [`CURSOR_BATCH`] more records of a kind are stored.
    batch_stored: Notify,
}

#[derive(Default)]
pub(super) struct Memory {
    /// `None` while the writer reopens it after a failed write.
    pub database: Option<Arc<Database>>,
    pub checkpoints: BTreeMap<String, u64>,
    pub nodes: BTreeMap<Name, NodeProgress>,
    pub recent: BTreeMap<RecordKind, VecDeque<Arc<StoredRecord>>>,
}

impl Log {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self(Arc::new(Shared {
            folder,
            summary: watch::Sender::default(),
            memory: Mutex::default(),
            batch_stored: Notify::new(),
        }))
    }

    pub(super) fn memory(&self) -> MutexGuard<'_, Memory> {
        self.0.memory.lock()
    }

    pub(super) fn database(&self) -> Result<Arc<Database>> {
        self.memory().database.clone().context("the store is closed after a failed write")
    }

    /// Shows committed records to readers, and wakes them.
    pub(super) fn announce(
        &self,
        records: impl IntoIterator<Item = Arc<StoredRecord>>,
        summary: Summary,
    ) {
        let mut memory = self.memory();
        let mut has_batch = false;
        for record in records {
            has_batch |= record.seq.0.is_multiple_of(CURSOR_BATCH as u64);
            let recent = memory.recent.entry(record.kind()).or_default();
            if recent.len() == RECENT_RECORDS {
                recent.pop_front();
            }
            recent.push_back(record);
        }
        drop(memory);
        self.0.summary.send_replace(summary);
        if has_batch {
            self.0.batch_stored.notify_waiters();
        }
    }

    /// Lets new records gather for a view, for this long at most. Under load it returns sooner, so that
    /// the view still finds them in memory.
    pub async fn gather(&self, time: Duration) {
        let _ = tokio::time::timeout(time, self.0.batch_stored.notified()).await;
    }

    pub fn summary(&self) -> Summary {
        self.0.summary.borrow().clone()
    }

    pub fn last(&self, kind: RecordKind) -> Seq {
        self.0.summary.borrow().span(kind).last
    }

    /// The last record that retention has removed.
    pub fn trimmed(&self, kind: RecordKind) -> Seq {
        self.0.summary.borrow().span(kind).trimmed
    }

    /// Reads the state of the embedded broker's sessions, by name. It blocks.
    pub fn sessions(&self) -> Result<BTreeMap<String, Vec<u8>>> {
        self.database()?.sessions().map_err(|error| folder::explain(&self.0.folder, error))
    }

    pub fn checkpoint(&self, name: &str) -> Option<u64> {
        self.memory().checkpoints.get(name).copied()
    }

    pub fn checkpoints(&self) -> BTreeMap<String, u64> {
        self.memory().checkpoints.clone()
    }

    pub fn nodes(&self) -> BTreeMap<Name, NodeProgress> {
        self.memory().nodes.clone()
    }

    /// Removes the chunk that ends with a record, as damage would.
    #[cfg(test)]
    pub fn lose_chunk(&self, kind: RecordKind, last: Seq) {
        let mut batch = super::database::WriteBatch::default();
        batch.remove_chunk(kind, last);
        self.database().unwrap().commit(batch, &self.summary()).unwrap();
        self.memory().recent.clear();
    }

    pub fn file_bytes(&self) -> u64 {
        self.database().map_or(0, |database| database.file_bytes())
    }

    /// Gives a receiver that wakes after each commit.
    pub fn changes(&self) -> watch::Receiver<Summary> {
        self.0.summary.subscribe()
    }

    /// Gives a reader of the records after `after`.
    pub fn cursor(&self, kind: RecordKind, after: Seq) -> Cursor {
        Cursor { log: self.clone(), changes: self.changes(), kind, after, lost: 0 }
    }

    /// Up to `limit` records after `after`, in order.
    pub async fn read(
        &self,
        kind: RecordKind,
        after: Seq,
        limit: usize,
    ) -> Result<Vec<Arc<StoredRecord>>> {
        if let Some(records) = self.read_recent(kind, after, limit) {
            return Ok(records);
        }
        let log = self.clone();
        tokio::task::spawn_blocking(move || log.read_stored(kind, after, limit)).await?
    }

    /// Reads as [`Self::read`] does, but passes over the records that damage has made unreadable.
    pub async fn read_past_damage(
        &self,
        kind: RecordKind,
        after: Seq,
        limit: usize,
    ) -> Result<Vec<Arc<StoredRecord>>> {
        match self.read(kind, after, limit).await {
            Err(error) if error.is::<Damaged>() => {
                tracing::warn!("passing over lost records: {error:#}");
                let log = self.clone();
                tokio::task::spawn_blocking(move || log.read_intact(kind, after, limit)).await?
            }
            read => read,
        }
    }

    fn read_intact(
        &self,
        kind: RecordKind,
        after: Seq,
        limit: usize,
    ) -> Result<Vec<Arc<StoredRecord>>> {
        let last = self.last(kind);
        let mut records = Vec::new();
        // There are no more chunks than records. The bound ends a scan that sled keeps failing.
        for chunk in self.database()?.chunks(kind, after).take(last.since(after) as usize) {
            let unpacked = chunk.and_then(|chunk| chunk::unpack(kind, &chunk.value));
            match unpacked.map_err(|error| folder::explain(&self.0.folder, error)) {
                Ok(unpacked) => {
                    let wanted = unpacked
                        .into_iter()
                        .filter(|record| (after.next()..=last).contains(&record.seq));
                    records.extend(wanted.take(limit - records.len()).map(Arc::new));
                }
                Err(error) if error.is::<Damaged>() => {}
                Err(error) => return Err(error),
            }
            if records.len() == limit {
                break;
            }
        }
        Ok(records)
    }

    pub(super) fn read_recent(
        &self,
        kind: RecordKind,
        after: Seq,
        limit: usize,
    ) -> Option<Vec<Arc<StoredRecord>>> {
        let span = self.0.summary.borrow().span(kind);
        let after = after.max(span.trimmed);
        if after >= span.last {
            return Some(Vec::new());
        }
        let memory = self.memory();
        let recent = memory.recent.get(&kind)?;
        let skipped = recent.partition_point(|record| record.seq <= after);
        (recent.front()?.seq <= after.next())
            .then(|| recent.range(skipped..).take(limit).cloned().collect())
    }

    pub(super) fn read_stored(
        &self,
        kind: RecordKind,
        after: Seq,
        limit: usize,
    ) -> Result<Vec<Arc<StoredRecord>>> {
        self.undisturbed(kind, |database, trimmed, last| {
            let mut records = Vec::new();
            walk(database, kind, after.max(trimmed), last, |value| {
                let wanted =
                    chunk::unpack(kind, value)?.into_iter().filter(|record| record.seq > after);
                records.extend(wanted.take(limit - records.len()).map(Arc::new));
                Ok(records.len() < limit)
            })?;
            Ok(records)
        })
    }

    /// Finds the `seq` after which all records were stored at this steady time or later. It blocks.
    pub fn last_stored_before(&self, kind: RecordKind, time: Timestamp) -> Result<Seq> {
        self.undisturbed(kind, |database, mut before, mut end| {
            while before < end {
                let middle = Seq(before.0 + end.since(before) / 2);
                match database.chunks(kind, middle).next().transpose()? {
                    Some(chunk) if chunk.header.stored_at < time => before = chunk.last,
                    _ => end = middle,
                }
            }
            Ok(before)
        })
    }

    /// Reads every chunk, to find damage that sled passed over when it opened.
    pub fn verify(&self) -> Result<()> {
        for kind in RecordKind::all() {
            self.undisturbed(kind, |database, trimmed, last| {
                walk(database, kind, trimmed, last, |_| Ok(true))
            })?;
        }
        Ok(())
    }

    /// Runs a read of sled. Chunks that retention removes under it look like damage, so a read
    /// that fails counts only if retention stood still.
    fn undisturbed<T>(
        &self,
        kind: RecordKind,
        read: impl Fn(&Database, Seq, Seq) -> Result<T>,
    ) -> Result<T> {
        loop {
            let span = self.0.summary.borrow().span(kind);
            let database = self.database()?;
            match read(&database, span.trimmed, span.last) {
                Ok(found) => return Ok(found),
                Err(_)
                    if database
                        .summary()
                        .is_ok_and(|now| now.span(kind).trimmed != span.trimmed) =>
                {
                    std::thread::yield_now()
                }
                Err(error) => return Err(folder::explain(&self.0.folder, error)),
            }
        }
    }
}

impl RecordSource for Log {
    fn each_record(&self, kind: RecordKind, visit: Visit) -> Result<()> {
        let end = self.last(kind);
        let mut after = Seq(0);
        while after < end {
            let records = self.read_stored(kind, after, SCAN_BATCH)?;
            for record in records.iter().take_while(|record| record.seq <= end) {
                visit(record)?;
            }
            after = records.last().map_or(end, |record| record.seq);
        }
        Ok(())
    }
}

/// Visits the chunks with records after `after` and up to `last`, for as long as `visit` wants more.
/// Fails where one is missing: sled passes over a damaged stretch of its file when it opens.
fn walk(
    database: &Database,
    kind: RecordKind,
    after: Seq,
    last: Seq,
    mut visit: impl FnMut(&[u8]) -> Result<bool>,
) -> Result<()> {
    let mut chunks = database.chunks(kind, after);
    let mut reached = after;
    while reached < last {
        let chunk = chunks.next().transpose()?;
        let resumes = chunk.as_ref().map_or(last, |chunk| chunk.header.previous);
        ensure!(resumes <= reached, "{}s {} to {resumes} are missing", kind.name(), reached.next());
        let Some(chunk) = chunk else { break };
        reached = chunk.last;
        if !visit(&chunk.value)? {
            break;
        }
    }
    Ok(())
}

/// A reader that misses nothing: it holds only a position, so it can fall behind at no cost.
pub struct Cursor {
    log: Log,
    changes: watch::Receiver<Summary>,
    kind: RecordKind,
    after: Seq,
    /// The records that were passed over, and that nobody has been told of.
    lost: u64,
}

impl Cursor {
    /// How many records were passed over since the last call, as damage has made them unreadable.
    pub fn take_lost(&mut self) -> u64 {
        std::mem::take(&mut self.lost)
    }

    /// The last record that was handed out.
    pub fn position(&self) -> Seq {
        self.after
    }

    /// How many records are still to come.
    pub fn backlog(&self) -> u64 {
        let span = self.log.0.summary.borrow().span(self.kind);
        span.last.since(self.after.max(span.trimmed))
    }

    /// Waits for the next records. Dropping the future loses none.
    pub async fn next(&mut self) -> Result<Vec<Arc<StoredRecord>>> {
        loop {
            let kind = self.kind;
            let after = self.after;
            let last = self
                .changes
                .wait_for(|summary| summary.span(kind).last > after)
                .await?
                .span(kind)
                .last;
            let (records, is_damaged) = match self.log.read(kind, after, CURSOR_BATCH).await {
                Err(error) if error.is::<Damaged>() => {
                    (self.log.read_past_damage(kind, after, CURSOR_BATCH).await?, true)
                }
                read => (read?, false),
            };
            // No records means that all of them are removed or lost.
            self.after = records.last().map_or(last, |record| record.seq);
            if is_damaged {
                let first = after.max(self.log.0.summary.borrow().span(kind).trimmed);
                self.lost += self.after.since(first).saturating_sub(records.len() as u64);
            }
            if !records.is_empty() {
                return Ok(records);
            }
        }
    }
}
