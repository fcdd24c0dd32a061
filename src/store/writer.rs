//! The one writer of the log.

use std::{collections::BTreeMap, path::Path, sync::Arc};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use rayon::prelude::*;

use super::{
    About, Entry, Kind, Log, Mark, NodeProgress, Record, Retention, Seq, Summary,
    chunk::{self, Packer},
    database::{Batch, Database},
    folder::{self, Folder},
    id_window::IdWindow,
    log::Memory,
    outcomes::Match,
    rescue,
};
use crate::event::Name;

/// Commits stop this far short of a full disk, which leaves sled the room to open again.
const RESERVED_BYTES: u64 = 4 << 20;
/// Stations send far less, so their id window is smaller.
const PREDICTIONS_PER_RAIN_ID: usize = 10;
/// Rebuilding the id window is most of a start, so all cores unpack its chunks.
const CHUNKS_AT_ONCE: usize = 64;
/// Predictions of further nodes are stored all the same, with only the id window against repeats.
pub const MAX_NODES: usize = 20_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    Stored(Kind, Seq),
    Duplicate,
}

pub struct Writer {
    folder: Folder,
    log: Log,
    ids: IdWindow,
    rain_ids: IdWindow,
    packer: Packer,
    retention: Retention,
    /// The marks of the outputs that retention waits for.
    holds: Vec<(Kind, Arc<str>)>,
}

impl Writer {
    pub fn open(path: &Path, retention: Retention, id_window: usize) -> Result<Self> {
        let mut writer = Self {
            folder: Folder::open_or_create(path)?,
            log: Log::new(path.to_owned()),
            ids: IdWindow::new(id_window),
            rain_ids: IdWindow::new(id_window.div_ceil(PREDICTIONS_PER_RAIN_ID)),
            packer: Packer::new()?,
            retention,
            holds: Vec::new(),
        };
        writer.load()?;
        Ok(writer)
    }

    pub fn log(&self) -> Log {
        self.log.clone()
    }

    pub fn log_id(&self) -> &str {
        self.folder.log_id()
    }

    /// Makes retention wait for the output with this mark.
    pub fn hold_for(&mut self, kind: Kind, mark: Arc<str>) {
        self.holds.push((kind, mark));
    }

    /// Takes all state from the disk, which is the only truth after a crash or a failed write.
    fn load(&mut self) -> Result<()> {
        self.try_load().map_err(|error| folder::explain(self.folder.path(), error))
    }

    fn try_load(&mut self) -> Result<()> {
        rescue::save(self.folder.path()).context("cannot copy the end of its file aside")?;
        let database = Database::open(self.folder.path())?;
        let summary = database.summary()?;
        self.folder.check(&summary)?;
        database.discard_uncommitted(&summary)?;
        [self.ids, self.rain_ids] =
            [&self.ids, &self.rain_ids].map(|ids| IdWindow::new(ids.capacity()));
        for kind in [Kind::Prediction, Kind::Outcome, Kind::Rain] {
            let ids = self.ids_of(kind);
            let before_window =
                Seq(summary.span(kind).last.0.saturating_sub(ids.capacity() as u64));
            let mut chunks = database.chunks(kind, before_window).peekable();
            while chunks.peek().is_some() {
                let some: Vec<_> = chunks.by_ref().take(CHUNKS_AT_ONCE).collect::<Result<_>>()?;
                let unpacked: Vec<_> = some
                    .par_iter()
                    .map(|chunk| chunk::unpack(&chunk.value))
                    .collect::<Result<_>>()?;
                for record in unpacked.into_iter().flatten() {
                    if let About::Outcome { prediction, severity } = record.about {
                        ids.set_label(prediction, severity);
                    } else if let Some(identity) = record.identity {
                        ids.insert(identity, record.seq);
                    }
                }
            }
        }
        let (marks, nodes) = (database.marks()?, database.nodes()?);
        *self.log.memory() =
            Memory { database: Some(Arc::new(database)), marks, nodes, recent: BTreeMap::new() };
        self.log.announce([], summary);
        Ok(rescue::discard(self.folder.path())?)
    }

    fn ids_of(&mut self, kind: Kind) -> &mut IdWindow {
        if kind == Kind::Rain { &mut self.rain_ids } else { &mut self.ids }
    }

    /// Succeeds if a commit can be tried: there is room, and sled is open.
    pub fn recover(&mut self) -> Result<()> {
        let free = self.folder.free_bytes()?;
        let path = self.folder.path().display();
        ensure!(
            free >= RESERVED_BYTES,
            "the disk that holds {path} is full ({} KiB free): make room",
            free / 1024
        );
        if self.log.database().is_err() {
            self.load()?;
        }
        Ok(())
    }

    /// When this returns, the entries and marks are on the disk. After an error they may be or not,
    /// and entries that are sent again are recognised either way.
    pub fn commit(
        &mut self,
        entries: Vec<Entry>,
        marks: &[Mark],
        now: Timestamp,
    ) -> Result<Vec<Admission>> {
        self.recover()?;
        let mut summary = self.log.summary();
        let mut nodes = BTreeMap::new();
        let mut records = Vec::with_capacity(entries.len());
        let mut last =
            Kind::ALL.map(|kind| summary.span(kind)).map(|span| span.last.max(span.issued));
        let mut admit = |mut entry: Entry| {
            let read = |seq| Self::prediction(&self.log, &records, seq);
            let mut is_repeat = false;
            match entry.claim.take().map(|claim| claim.settle(&mut self.ids, read)) {
                Some(Match::New(outcome)) => entry = outcome,
                Some(Match::Repeat) => is_repeat = true,
                Some(Match::None) | None => {}
            }
            let kind = entry.about.kind();
            let seq = last[kind as usize].next();
            if is_repeat || !self.is_new(&entry, seq, &mut nodes) {
                summary.totals.duplicates += 1;
                return Admission::Duplicate;
            }
            last[kind as usize] = seq;
            summary.totals.count(&entry.about);
            records.push(Arc::new(entry.into_record(seq, self.folder.log_id())));
            Admission::Stored(kind, seq)
        };
        let admissions = entries.into_iter().map(&mut admit).collect();
        self.append(records, marks, nodes, summary, now)?;
        Ok(admissions)
    }

    /// A prediction of this commit, or of the log.
    fn prediction(log: &Log, committing: &[Arc<Record>], seq: Seq) -> Option<Arc<Record>> {
        let (kind, after) = (Kind::Prediction, Seq(seq.0 - 1));
        if seq > log.last(kind) {
            return committing
                .iter()
                .find(|record| record.seq == seq && record.about.kind() == kind)
                .cloned();
        }
        log.read_recent(kind, after, 1).or_else(|| log.read_stored(kind, after, 1).ok())?.pop()
    }

    /// `seq` is the one that the entry would get. `nodes` collects the progress that this commit makes.
    fn is_new(
        &mut self,
        entry: &Entry,
        seq: Seq,
        nodes: &mut BTreeMap<Name, NodeProgress>,
    ) -> bool {
        let Some(provenance) = &entry.provenance else {
            return entry
                .identity
                .is_none_or(|identity| self.ids_of(entry.about.kind()).insert(identity, seq));
        };
        let memory = self.log.memory();
        let before = nodes.get(&provenance.node).or(memory.nodes.get(&provenance.node));
        let is_own = provenance.log.as_str() == self.folder.log_id();
        if is_own
            || before.is_some_and(|before| before.has(provenance))
            || !entry.identity.is_none_or(|identity| self.ids.insert(identity, seq))
        {
            return false;
        }
        if before.is_some() || memory.nodes.len() < MAX_NODES {
            nodes.insert(provenance.node.clone(), NodeProgress::after(before, provenance.clone()));
        }
        true
    }

    /// Writes records that already have their `seq`.
    pub(super) fn append(
        &mut self,
        records: Vec<Arc<Record>>,
        marks: &[Mark],
        nodes: BTreeMap<Name, NodeProgress>,
        mut summary: Summary,
        now: Timestamp,
    ) -> Result<()> {
        self.closing_on_error(|writer, database| {
            writer.folder.upgrade()?;
            let mut batch = Batch::default();
            for kind in Kind::ALL {
                let records: Vec<_> =
                    records.iter().filter(|record| record.about.kind() == kind).cloned().collect();
                let span = summary.span_mut(kind);
                span.records += records.len() as u64;
                for (last, value) in writer.packer.pack(&records, span.last, now)? {
                    span.last = last;
                    span.bytes += value.len() as u64;
                    batch.put_chunk(kind, last, value);
                }
            }
            marks.iter().for_each(|mark| batch.put_mark(&mark.name, mark.position));
            nodes.iter().for_each(|(node, progress)| batch.put_node(node, progress));
            database.commit(batch, &summary)
        })?;
        let mut memory = self.log.memory();
        memory.marks.extend(marks.iter().map(|mark| (mark.name.to_string(), mark.position)));
        memory.nodes.extend(nodes);
        drop(memory);
        self.log.announce(records, summary);
        Ok(())
    }

    /// sled's errors stick until it is reopened, and the id window may now be ahead of the disk.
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

    /// Applies retention. Returns how many of the removed records an output had yet to send.
    pub fn trim(&mut self, now: Timestamp) -> Result<u64> {
        self.recover()?;
        let before = self.log.summary();
        let (mut summary, mut batch) = (before.clone(), Batch::default());
        let forwarded = |kind| {
            let holds = self.holds.iter().filter(|(held, _)| *held == kind);
            holds.map(|(_, mark)| Seq(self.log.mark(mark).unwrap_or_default())).min()
        };
        let planned =
            self.retention.trim(&*self.log.database()?, now, forwarded, &mut summary, &mut batch);
        planned.map_err(|error| folder::explain(self.folder.path(), error))?;
        let unforwarded = summary.totals.unforwarded - before.totals.unforwarded;
        if summary != before {
            self.closing_on_error(|_, database| database.commit(batch, &summary))?;
            self.log.announce([], summary);
        }
        Ok(unforwarded)
    }

    /// Notes beside the log how far it reaches, so that a later loss is noticed.
    pub fn note_progress(&mut self) -> Result<()> {
        self.folder.note(&self.log.summary())
    }
}
