//! Remembers the newest events, to recognise one that was already stored.

use std::{
    collections::{BTreeMap, VecDeque},
    hash::BuildHasher,
};

use hashbrown::HashTable;
use jiff::Timestamp;

use super::identity::{self, Identity};
use crate::event::{Name, Seq, Severity};

const SEARCHED_AT_ONCE: usize = 64;
/// A larger window grows as it fills.
const MOST_RESERVED: usize = 1 << 20;

/// One remembered event.
#[derive(Clone, Copy)]
struct Slot {
    key: u64,
    content: u64,
    seq: Seq,
    /// In seconds, by the steady clock.
    stored_at: i64,
}

/// What outcomes have said of an incident so far.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct OutcomeState {
    pub severity: Option<Severity>,
    pub injury: Option<Severity>,
    pub cleared: bool,
}

/// A stored event that may have the id that is searched for.
pub struct Candidate {
    pub seq: Seq,
    /// Whether it is of the device that is searched for.
    pub is_own: bool,
}

/// The identities of the newest records. It lives in memory and is rebuilt from the log.
///
/// Slots are numbered from the first ever. The tables hold these numbers, which takes a quarter of
/// the room of the hashes themselves.
pub struct IdWindow {
    capacity: usize,
    oldest_first: VecDeque<Slot>,
    /// The tag of each slot's id. They are kept apart, so that a search reads little memory.
    id_tags: VecDeque<u32>,
    /// The number of the oldest slot.
    first: u32,
    /// The newest slot of each key and content.
    by_event: HashTable<u32>,
    /// The newest slot of each key.
    by_key: HashTable<u32>,
    hasher: foldhash::fast::RandomState,
    outcomes: BTreeMap<Seq, OutcomeState>,
}

impl IdWindow {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            // Room that is not touched costs no memory, and growing would copy.
            oldest_first: VecDeque::with_capacity(capacity.min(MOST_RESERVED) + 1),
            id_tags: VecDeque::with_capacity(capacity.min(MOST_RESERVED) + 1),
            first: 0,
            by_event: HashTable::new(),
            by_key: HashTable::new(),
            hasher: Default::default(),
            outcomes: BTreeMap::new(),
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    fn slot(&self, number: u32) -> &Slot {
        &self.oldest_first[number.wrapping_sub(self.first) as usize]
    }

    /// Whether the same event is stored already. `now` is the steady time.
    pub fn is_repeat(&self, identity: Identity, now: Timestamp) -> bool {
        let event = (identity.key, identity.content);
        let is_same = |number: &u32| (self.slot(*number).key, self.slot(*number).content) == event;
        self.by_event.find(self.hasher.hash_one(event), is_same).is_some_and(|number| {
            let age = now.as_second() - self.slot(*number).stored_at;
            identity.repeats_for.is_none_or(|limit| age <= limit.as_secs())
        })
    }

    /// Whether the device has reported this content before, under any id and however long ago.
    /// It reads the whole window.
    pub fn has_content(&self, identity: Identity) -> bool {
        self.oldest_first.iter().rev().any(|slot| slot.content == identity.content)
    }

    /// Whether the device has used the id before.
    pub fn has_key(&self, key: u64) -> bool {
        self.by_key
            .find(self.hasher.hash_one(key), |number| self.slot(*number).key == key)
            .is_some()
    }

    /// Remembers an event, and forgets the oldest if the window is full.
    pub fn insert(&mut self, identity: Identity, seq: Seq, stored_at: Timestamp) {
        let Identity { key, content, id_tag, .. } = identity;
        let Self { oldest_first, first, by_event, by_key, hasher, .. } = self;
        let number = first.wrapping_add(oldest_first.len() as u32);
        oldest_first.push_back(Slot { key, content, seq, stored_at: stored_at.as_second() });
        let slot = |number: &u32| oldest_first[number.wrapping_sub(*first) as usize];
        let event_of = |number: &u32| (slot(number).key, slot(number).content);
        by_event
            .entry(
                hasher.hash_one((key, content)),
                |number| event_of(number) == (key, content),
                |number| hasher.hash_one(event_of(number)),
            )
            .insert(number);
        by_key
            .entry(
                hasher.hash_one(key),
                |number| slot(number).key == key,
                |number| hasher.hash_one(slot(number).key),
            )
            .insert(number);
        self.id_tags.push_back(id_tag);
        if self.oldest_first.len() > self.capacity {
            self.forget_oldest();
        }
    }

    fn forget_oldest(&mut self) {
        let Some(oldest) = self.oldest_first.pop_front() else { return };
        self.id_tags.pop_front();
        // A ring goes on to touch all the room that it has grown to.
        self.oldest_first.shrink_to(self.capacity + 1);
        self.id_tags.shrink_to(self.capacity + 1);
        let tables = [
            (&mut self.by_event, self.hasher.hash_one((oldest.key, oldest.content))),
            (&mut self.by_key, self.hasher.hash_one(oldest.key)),
        ];
        for (table, hash) in tables {
            if let Ok(entry) = table.find_entry(hash, |number| *number == self.first) {
                entry.remove();
            }
        }
        self.first = self.first.wrapping_add(1);
        self.outcomes.remove(&oldest.seq);
    }

    /// Finds the events that may have this id, of any device, the newest first.
    pub fn find(&self, device: &Name, id: &str) -> impl Iterator<Item = Candidate> + use<'_> {
        let key = identity::key(device, id);
        let tag = identity::id_tag(id);
        let (older, newer) = self.id_tags.as_slices();
        let mut start = self.id_tags.len();
        newer
            .rchunks(SEARCHED_AT_ONCE)
            .chain(older.rchunks(SEARCHED_AT_ONCE))
            .filter_map(move |tags| {
                start -= tags.len();
                tags.contains(&tag).then_some(start..start + tags.len())
            })
            .flat_map(Iterator::rev)
            .filter(move |index| self.id_tags[*index] == tag)
            .map(move |index| {
                let slot = self.oldest_first[index];
                Candidate { seq: slot.seq, is_own: slot.key == key }
            })
    }

    /// What outcomes have said of a prediction. `None` if it has had none.
    pub fn outcome_state(&self, prediction: Seq) -> Option<OutcomeState> {
        self.outcomes.get(&prediction).copied()
    }

    pub fn set_outcome_state(&mut self, prediction: Seq, state: OutcomeState) {
        if self.oldest_first.front().is_some_and(|oldest| oldest.seq <= prediction) {
            self.outcomes.insert(prediction, state);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::start;

    #[test]
    fn the_window_slides_on_where_its_numbers_wrap() {
        let mut window = IdWindow { first: u32::MAX - 500, ..IdWindow::new(100) };
        let mut insert = |id: u64| {
            let identity = Identity::new(&Name::lossy("rsu"), &id.to_string(), &(), None);
            let is_new = !window.is_repeat(identity, start());
            if is_new {
                window.insert(identity, Seq(id), start());
            }
            is_new
        };
        for id in 0..1000 {
            assert!(insert(id) && !insert(id) && !insert(id.saturating_sub(99)), "{id}");
        }
        assert!(insert(899));
        assert_eq!((window.by_event.len(), window.by_key.len()), (100, 100));
    }
}
