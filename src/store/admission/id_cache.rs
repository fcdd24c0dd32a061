//! Keeps the identities of the newest predictions in a file, so that a start need not parse their records.
//!
//! The file is only a cache. It is written after the commit and never synced, and its errors are
//! ignored. A slot counts only if its checksum holds and it fits its chunk; any other chunk is parsed.

use std::{
    fs::File,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use twox_hash::XxHash3_128;

use super::{Identity, StoredEvent};
use crate::{
    event::{Name, RecordKind, Seq},
    store::{Summary, database::Chunk},
};

const FILE_NAME: &str = "ids.cache";
/// Raise this when [`Identity`] is computed in another way, so that the old slots no longer count.
const VERSION: u64 = 1;
/// An identity's key, content and tag, and a checksum of these, the `seq` and the time.
const SLOT_BYTES: usize = 28;
const HASH_BYTES: usize = 20;
/// Events are written this many at a time, to spare the disk.
const EVENTS_PER_WRITE: usize = 1024;
/// A smaller store is parsed quickly, and may have no room to spare.
#[cfg(not(test))]
const LEAST_PREDICTIONS: u64 = 50_000;
#[cfg(test)]
const LEAST_PREDICTIONS: u64 = 1000;

/// A ring with one slot for each `seq` of the id window.
pub struct IdCache {
    path: PathBuf,
    ring: Ring,
    /// Events that are not written yet, in the order of their `seq`.
    unwritten: Vec<StoredEvent>,
}

#[derive(Clone, Copy)]
struct Ring {
    slots: u64,
    /// Differs between logs and between versions.
    seed: u64,
}

/// The cache's file, open for reading.
pub struct Cached {
    file: Option<File>,
    ring: Ring,
}

impl IdCache {
    pub fn new(folder: &Path, log_id: &Name, capacity: usize) -> Self {
        let seed = XxHash3_128::oneshot_with_seed(VERSION, log_id.as_str().as_bytes()) as u64;
        let ring = Ring { slots: capacity.max(1) as u64, seed };
        Self { path: folder.join(FILE_NAME), ring, unwritten: Vec::new() }
    }

    /// Opens the file, and forgets the unwritten events, whose commit may have failed.
    pub fn read(&mut self) -> Cached {
        self.unwritten.clear();
        Cached { file: File::open(&self.path).ok(), ring: self.ring }
    }

    pub fn add(&mut self, event: StoredEvent) {
        self.unwritten.push(event);
    }

    /// Writes the added events, once there are enough. All of them must be on the disk.
    pub fn write(&mut self, summary: &Summary) {
        if self.unwritten.len() < EVENTS_PER_WRITE {
            return;
        }
        let is_worth_it = summary.span(RecordKind::Prediction).records >= LEAST_PREDICTIONS;
        if is_worth_it
            && summary.disk_limit.is_none()
            && let Err(error) = self.write_slots()
        {
            tracing::debug!("cannot write {}: {error}", self.path.display());
        }
        self.unwritten.clear();
    }

    fn write_slots(&self) -> std::io::Result<()> {
        let file = File::options().create(true).write(true).truncate(false).open(&self.path)?;
        let ring = self.ring;
        let follows = |one: &StoredEvent, next: &StoredEvent| {
            ring.offset(next.seq) == ring.offset(one.seq) + SLOT_BYTES as u64
        };
        for run in self.unwritten.chunk_by(follows) {
            let slots: Vec<_> = run.iter().map(|event| ring.slot(event)).collect();
            file.write_all_at(slots.as_flattened(), ring.offset(run[0].seq))?;
        }
        Ok(())
    }
}

impl Cached {
    /// Gives the events of a chunk of predictions, if the cache has every one.
    pub fn events_of(&self, chunk: &Chunk) -> Option<Vec<StoredEvent>> {
        let records = u64::from(chunk.header.records);
        if chunk.last.since(chunk.header.previous) != records {
            return None;
        }
        let first = chunk.header.previous.next();
        let mut slots = vec![[0; SLOT_BYTES]; chunk.header.records.min(1024) as usize];
        self.file
            .as_ref()?
            .read_exact_at(slots.as_flattened_mut(), self.ring.offset(first))
            .ok()?;
        let event = |(slot, seq): (&[u8; SLOT_BYTES], u64)| {
            let (key, rest) = slot.split_first_chunk()?;
            let (content, rest) = rest.split_first_chunk()?;
            let identity = Identity {
                key: u64::from_le_bytes(*key),
                content: u64::from_le_bytes(*content),
                id_tag: u32::from_le_bytes(*rest.first_chunk()?),
                repeats_for: None,
            };
            let event = StoredEvent { identity, seq: Seq(seq), stored_at: chunk.header.stored_at };
            (self.ring.slot(&event) == *slot).then_some(event)
        };
        slots.iter().zip(first.0..).map(event).collect()
    }
}

impl Ring {
    fn offset(self, seq: Seq) -> u64 {
        seq.0 % self.slots * SLOT_BYTES as u64
    }

    fn slot(self, event: &StoredEvent) -> [u8; SLOT_BYTES] {
        let Identity { key, content, id_tag, .. } = event.identity;
        let mut checked = [0; HASH_BYTES + 16];
        checked[..8].copy_from_slice(&key.to_le_bytes());
        checked[8..16].copy_from_slice(&content.to_le_bytes());
        checked[16..20].copy_from_slice(&id_tag.to_le_bytes());
        checked[20..28].copy_from_slice(&event.seq.0.to_le_bytes());
        checked[28..].copy_from_slice(&event.stored_at.as_millisecond().to_le_bytes());
        let checksum = XxHash3_128::oneshot_with_seed(self.seed, &checked) as u64;
        let mut slot = [0; SLOT_BYTES];
        slot[..HASH_BYTES].copy_from_slice(&checked[..HASH_BYTES]);
        slot[HASH_BYTES..].copy_from_slice(&checksum.to_le_bytes());
        slot
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use serde_json::json;

    use super::*;
    use crate::{
        event::Record,
        store::{Admission, Entry, Store},
        testing::{WEEK, open_store_with, prediction, start},
    };

    const WINDOW: usize = 1500;

    fn entry(id: usize) -> Entry {
        let event = json!({"id": id, "latitude": 40, "longitude": -84, "timestamp": "2025-06-01T12:00:00Z"});
        Entry::new(Record::Prediction(Box::new(prediction(event, start()))))
    }

    /// Counts the chunks of the id window that need no parsing.
    fn cached_chunks(store: &mut Store) -> usize {
        let cached = store.ids.cache.read();
        let database = store.log().database().unwrap();
        let chunks = database.chunks(RecordKind::Prediction, Seq(0));
        chunks.filter(|chunk| cached.events_of(chunk.as_ref().unwrap()).is_some()).count()
    }

    #[test]
    fn repeats_are_recognised_whatever_has_become_of_the_cache() {
        let dir = tempfile::tempdir().unwrap();
        let mut store = open_store_with(dir.path(), WEEK, WINDOW);
        for first in [0, 1100] {
            store.commit((first..first + 1100).map(entry).collect(), &[], start()).unwrap();
        }
        // 75 chunks, less the one where the ring wraps.
        assert_eq!(cached_chunks(&mut store), 74);
        drop(store);

        let path = dir.path().join(FILE_NAME);
        let sound = fs::read(&path).unwrap();
        let flipped = sound.iter().enumerate().map(|(at, byte)| byte ^ u8::from(at % 999 == 0));
        for content in [sound.clone(), flipped.collect(), sound[..10_001].to_vec(), Vec::new()] {
            fs::write(&path, content).unwrap();
            let mut store = open_store_with(dir.path(), WEEK, WINDOW);
            let admissions = store.commit((700..2200).map(entry).collect(), &[], start()).unwrap();
            assert_eq!(admissions, [Admission::Duplicate; WINDOW]);
        }
    }

    #[test]
    fn the_version_changes_with_the_way_that_an_identity_is_computed() {
        let Identity { key, content, id_tag, .. } = entry(1).identity.unwrap();
        assert_eq!(
            (VERSION, key, content, id_tag),
            (1, 1918899232107469563, 9943961893245159687, 2409165144)
        );
    }
}
