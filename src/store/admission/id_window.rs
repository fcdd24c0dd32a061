//! Recognises an event that was already stored.

use std::{
    collections::{BTreeMap, VecDeque},
    hash::BuildHasher,
};

use hashbrown::HashTable;
use sha2::{Digest, Sha256};
use twox_hash::XxHash3_128;

use super::hub::Provenance;
use crate::event::{Name, Record, Seq, Severity};

/// A hash of what makes an event the same event. At 128 bits, no two meet by chance or by design.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Identity {
    hash: [u8; 16],
    /// A short hash of the event's id alone, to search by.
    tag: u32,
}

impl Identity {
    /// `None` for the kinds of record that are never repeats.
    pub fn of_record(record: &Record) -> Option<Self> {
        if let Record::Rain(estimate) = record {
            return Some(Self::of_event(&estimate.device, &estimate.id));
        }
        let meta = record.meta()?;
        let Some(Provenance { node, log, seq, .. }) = Provenance::of(record) else {
            return Some(Self::of_event(meta.device, meta.id?));
        };
        let parts = [node.as_str(), log.as_str(), &seq.to_string()];
        Some(Self::of(&parts, meta.id.unwrap_or_default()))
    }

    fn of_event(device: &Name, id: &str) -> Self {
        Self::of(&[device.as_str(), id], id)
    }

    fn of(parts: &[&str], id: &str) -> Self {
        let mut hash = Sha256::new();
        for part in parts {
            hash.update(part);
            // No UTF-8 text holds this byte, so the parts cannot run into each other.
            hash.update([0xff]);
        }
        Self {
            hash: *hash.finalize().first_chunk().expect("SHA-256 has 32 bytes"),
            tag: XxHash3_128::oneshot(id.as_bytes()) as u32,
        }
    }
}

/// The identities of the newest predictions. It lives in memory and is rebuilt from the log.
pub struct IdWindow {
    capacity: usize,
    oldest_first: VecDeque<([u8; 16], Seq)>,
    /// In the same order, and apart, so that a search reads little memory.
    tags: VecDeque<u32>,
    /// The number of each identity, counted from the first ever. A quarter of the size of a set of them.
    known: HashTable<u32>,
    hasher: foldhash::fast::RandomState,
    /// The number of the oldest.
    first: u32,
    /// The last outcome of each of these predictions that has one.
    labels: BTreeMap<Seq, Severity>,
}

impl IdWindow {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            oldest_first: VecDeque::new(),
            tags: VecDeque::new(),
            known: HashTable::new(),
            hasher: Default::default(),
            first: 0,
            labels: BTreeMap::new(),
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Returns whether the identity is new. If so, its prediction gets this `seq`.
    pub fn insert(&mut self, Identity { hash, tag }: Identity, seq: Seq) -> bool {
        let Self { oldest_first, known, hasher, first, .. } = self;
        let hash_of = |number: &u32| oldest_first[number.wrapping_sub(*first) as usize].0;
        if known.find(hasher.hash_one(hash), |number| hash_of(number) == hash).is_some() {
            return false;
        }
        let number = first.wrapping_add(oldest_first.len() as u32);
        known.insert_unique(hasher.hash_one(hash), number, |number| {
            hasher.hash_one(hash_of(number))
        });
        oldest_first.push_back((hash, seq));
        self.tags.push_back(tag);
        if oldest_first.len() > self.capacity
            && let Some((oldest, seq)) = oldest_first.pop_front()
        {
            self.tags.pop_front();
            // A ring goes on to touch all the room that it has grown to.
            oldest_first.shrink_to(self.capacity + 1);
            self.tags.shrink_to(self.capacity + 1);
            if let Ok(entry) = known.find_entry(hasher.hash_one(oldest), |number| number == first) {
                entry.remove();
            }
            *first = first.wrapping_add(1);
            self.labels.remove(&seq);
        }
        true
    }

    /// The device's prediction with this id, or else all that may have the id, the newest first.
    pub fn find(&self, device: &Name, id: &str) -> Vec<Seq> {
        const SEARCHED_AT_ONCE: usize = 64;
        let Identity { hash, tag } = Identity::of_event(device, id);
        let (older, newer) = self.tags.as_slices();
        let mut others = Vec::new();
        let mut end = self.tags.len();
        for tags in newer.rchunks(SEARCHED_AT_ONCE).chain(older.rchunks(SEARCHED_AT_ONCE)) {
            end -= tags.len();
            if !tags.contains(&tag) {
                continue;
            }
            for index in (0..tags.len()).rev().filter(|index| tags[*index] == tag) {
                match self.oldest_first[end + index] {
                    (own, seq) if own == hash => return vec![seq],
                    (_, seq) => others.push(seq),
                }
            }
        }
        others
    }

    pub fn label(&self, prediction: Seq) -> Option<Severity> {
        self.labels.get(&prediction).copied()
    }

    pub fn set_label(&mut self, prediction: Seq, severity: Severity) {
        if self.oldest_first.front().is_some_and(|(_, oldest)| *oldest <= prediction) {
            self.labels.insert(prediction, severity);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_slides_on_where_its_numbers_wrap() {
        let mut window = IdWindow { first: u32::MAX - 500, ..IdWindow::new(100) };
        let mut insert = |id: u64| window.insert(Identity::of(&[&id.to_string()], ""), Seq(id));
        for id in 0..1000 {
            assert!(insert(id) && !insert(id) && !insert(id.saturating_sub(99)), "{id}");
        }
        assert!(insert(899));
        assert_eq!(window.known.len(), 100);
    }
}
