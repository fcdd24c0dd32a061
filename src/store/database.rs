//! The keys in sled, and the fsync that sled leaves out.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{File, TryLockError},
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
};

use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use serde::{Serialize, de::DeserializeOwned};
use sled::IVec;

use super::{
    NodeProgress, Summary,
    chunk::Header,
    folder::{self, InUse},
};
use crate::event::{Name, RecordKind, Seq};

const CACHE_BYTES: u64 = 1 << 20;
/// On a nearly full disk, sled is flushed after this many chunks. See [`super::disk`].
const CHUNKS_PER_SMALL_WRITE: usize = 4;
/// A tree whose content means nothing.
const SCRATCH_TREE: &str = "scratch";
const SUMMARY: &[u8] = b"s";
const CHECKPOINT: u8 = b'm';
const NODE: u8 = b'n';
const SESSION: u8 = b'k';
/// A session's value is cut into parts of this size, as sled does not sync a large value.
const SESSION_PART_BYTES: usize = 3000;

/// A chunk is filed under its last `seq`, so a search for any record lands on its chunk.
fn chunk_key(kind: RecordKind, last: Seq) -> [u8; 9] {
    let mut key = [match kind {
        RecordKind::Prediction => b'p',
        RecordKind::Rejection => b'r',
        RecordKind::Outcome => b'o',
        RecordKind::Rain => b'w',
        RecordKind::Item => b'i',
        RecordKind::Alert => b'a',
    }; 9];
    key[1..].copy_from_slice(&last.0.to_be_bytes());
    key
}

/// A part of a session's value is filed under this prefix and the part's number.
fn session_prefix(name: &str) -> Vec<u8> {
    [&[SESSION], name.as_bytes(), &[0]].concat()
}

pub struct Chunk {
    pub last: Seq,
    pub header: Header,
    pub value: IVec,
}

/// Changes that count together or not at all.
#[derive(Default)]
pub struct WriteBatch {
    new_chunks: Vec<([u8; 9], Vec<u8>)>,
    others: Option<sled::Batch>,
    /// The kinds that lose chunks.
    trimmed: BTreeSet<RecordKind>,
}

impl WriteBatch {
    pub fn put_chunk(&mut self, kind: RecordKind, last: Seq, value: Vec<u8>) {
        self.new_chunks.push((chunk_key(kind, last), value));
    }

    pub fn remove_chunk(&mut self, kind: RecordKind, last: Seq) {
        self.others.get_or_insert_default().remove(&chunk_key(kind, last));
        self.trimmed.insert(kind);
    }

    pub fn put_checkpoint(&mut self, name: &str, position: u64) {
        self.put_named(CHECKPOINT, name, &position);
    }

    pub fn put_node(&mut self, node: &Name, progress: &NodeProgress) {
        self.put_named(NODE, node.as_str(), progress);
    }

    fn put_named(&mut self, prefix: u8, name: &str, value: &impl Serialize) {
        let value = serde_json::to_vec(value).expect("the value has only string keys");
        self.others.get_or_insert_default().insert([&[prefix], name.as_bytes()].concat(), value);
    }
}

pub struct Database {
    tree: sled::Db,
    /// sled's `flush` is not an fsync on Linux (sled #1452), so we sync its file ourselves.
    file: File,
}

impl Database {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder::events(folder);
        let config = sled::Config::new().path(&path).cache_capacity(CACHE_BYTES);
        // sled's error for its own lock has no code to tell it by, so the lock is tried first.
        if let Ok(Err(TryLockError::WouldBlock)) =
            File::open(path.join("db")).map(|file| file.try_lock())
        {
            return Err(InUse.into());
        }
        let tree = guarded(|| Ok(config.open()?))?;
        let file = File::open(path.join("db"))?;
        // After a crash, what sled recovered may be in the page cache only, and a device that sends
        // it again is about to be told that we have it.
        file.sync_data()?;
        for made in [&path.join("conf"), &path, folder] {
            File::open(made)?.sync_all()?;
        }
        Ok(Self { tree, file })
    }

    /// The summary is what makes new chunks count, and sled recovers writes in their order. So only
    /// the other changes need an atomic batch, which costs sled two more trips to the disk.
    pub fn commit(&self, batch: WriteBatch, summary: &Summary) -> Result<()> {
        let is_short_of_disk = summary.disk_limit.is_some();
        let summary = serde_json::to_vec(summary)?;
        guarded(|| {
            for (index, (key, value)) in batch.new_chunks.into_iter().enumerate() {
                if is_short_of_disk && index > 0 && index % CHUNKS_PER_SMALL_WRITE == 0 {
                    self.hasten_cleaning()?;
                    self.tree.flush()?;
                }
                self.tree.insert(key, value)?;
                self.hasten_eviction(&key)?;
            }
            if let Some(mut others) = batch.others {
                others.insert(SUMMARY, summary);
                self.tree.apply_batch(others)?;
            } else {
                self.tree.insert(SUMMARY, summary)?;
            }
            for kind in batch.trimmed {
                self.free_emptied_pages(kind);
            }
            if is_short_of_disk {
                self.hasten_cleaning()?;
            }
            self.tree.flush()?;
            Ok(self.file.sync_data()?)
        })
    }

    /// Makes sled move live pages out of segments that are mostly dead, so that it can reuse those.
    ///
    /// sled moves one page each time that it rewrites another, which it does at every tenth write to
    /// that one. Besides, it cleans only two segments a second, which falls behind under load. These
    /// writes to a page of their own are the cheapest way to have 16 pages moved.
    fn hasten_cleaning(&self) -> sled::Result<()> {
        let scratch = self.tree.open_tree(SCRATCH_TREE)?;
        (0..160u8).try_for_each(|value| scratch.insert([0], &[value]).map(drop))
    }

    /// Makes sled free the pages that retention has emptied.
    ///
    /// sled merges an empty page only when a search passes it, and no reader looks before the oldest
    /// record. Until then it copies the page along with the live ones, and they would add up for ever.
    fn free_emptied_pages(&self, kind: RecordKind) {
        // Damage that this read meets is no reason to fail a write. `Log::verify` reports it.
        let _ = self.chunks(kind, Seq(0)).next();
    }

    /// Removes the chunks of a commit that a crash cut off before its summary.
    pub fn discard_uncommitted(&self, summary: &Summary) -> Result<()> {
        for kind in RecordKind::all() {
            for chunk in self.chunks(kind, summary.span(kind).last) {
                let key = chunk_key(kind, chunk?.last);
                guarded(|| Ok(self.tree.remove(key)?))?;
            }
        }
        Ok(())
    }

    pub fn summary(&self) -> Result<Summary> {
        let value = guarded(|| Ok(self.tree.get(SUMMARY)?))?;
        Ok(value.map(|value| serde_json::from_slice(&value)).transpose()?.unwrap_or_default())
    }

    /// Adds the replacement of a session's value to a batch.
    pub fn put_session(&self, batch: &mut WriteBatch, name: &str, value: &[u8]) -> Result<()> {
        let prefix = session_prefix(name);
        for old in
            guarded(|| Ok(self.tree.scan_prefix(&prefix).keys().collect::<Result<Vec<_>, _>>()?))?
        {
            batch.others.get_or_insert_default().remove(old);
        }
        for (part, number) in value.chunks(SESSION_PART_BYTES).zip(0u32..) {
            let key = [&prefix[..], &number.to_be_bytes()].concat();
            batch.others.get_or_insert_default().insert(key, part);
        }
        Ok(())
    }

    pub fn sessions(&self) -> Result<BTreeMap<String, Vec<u8>>> {
        let mut sessions = BTreeMap::<String, Vec<u8>>::new();
        guarded(|| {
            for pair in self.tree.scan_prefix([SESSION]) {
                let (key, part) = pair?;
                let name = key[1..].split(|byte| *byte == 0).next().unwrap_or_default();
                sessions
                    .entry(str::from_utf8(name)?.to_owned())
                    .or_default()
                    .extend_from_slice(&part);
            }
            Ok(())
        })?;
        Ok(sessions)
    }

    pub fn checkpoints(&self) -> Result<BTreeMap<String, u64>> {
        Ok(self.named(CHECKPOINT)?.into_iter().collect())
    }

    pub fn nodes(&self) -> Result<BTreeMap<Name, NodeProgress>> {
        Ok(self
            .named(NODE)?
            .into_iter()
            .map(|(name, progress)| (Name::lossy(&name), progress))
            .collect())
    }

    fn named<T: DeserializeOwned>(&self, prefix: u8) -> Result<Vec<(String, T)>> {
        let read = |(key, value): (IVec, IVec)| {
            Ok((str::from_utf8(&key[1..])?.to_owned(), serde_json::from_slice(&value)?))
        };
        guarded(|| self.tree.scan_prefix([prefix]).map(|pair| read(pair?)).collect())
    }

    /// The chunks that hold records after `after`, oldest first.
    pub fn chunks(&self, kind: RecordKind, after: Seq) -> impl Iterator<Item = Result<Chunk>> {
        let mut pairs =
            self.tree.range(chunk_key(kind, after.next())..=chunk_key(kind, Seq(u64::MAX)));
        let mut next = move || {
            let Some((key, value)) = pairs.next().transpose()? else { return Ok(None) };
            self.hasten_eviction(&key)?;
            let last = Seq(u64::from_be_bytes(*key.last_chunk().context("a key is cut")?));
            Ok(Some(Chunk { last, header: Header::read(&value)?, value }))
        };
        std::iter::from_fn(move || guarded(&mut next).transpose())
    }

    /// The newest time at which a chunk that the log still holds was stored.
    pub fn last_stored_at(&self, summary: &Summary) -> Result<Option<Timestamp>> {
        let mut newest = None;
        for kind in RecordKind::all() {
            let before_last = Seq(summary.span(kind).last.0.saturating_sub(1));
            let chunk = self.chunks(kind, before_last).next().transpose()?;
            newest = newest.max(chunk.map(|chunk| chunk.header.stored_at));
        }
        Ok(newest)
    }

    /// sled evicts pages only after every 64 accesses to one of its 256 cache shards. A scan touches
    /// each page once, so it would leave thousands of them in memory, whatever the cache's capacity.
    /// These reads, on a page of eight chunks or more, make up the 64.
    fn hasten_eviction(&self, key: &[u8]) -> sled::Result<()> {
        (0..8).try_for_each(|_| self.tree.contains_key(key).map(drop))
    }

    pub fn file_bytes(&self) -> u64 {
        self.file.metadata().map_or(0, |file| file.len())
    }
}

/// sled panics on some kinds of damage.
fn guarded<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(call))
        .unwrap_or_else(|_| Err(anyhow!("sled cannot make sense of its file")))
}
