//! Recognises an event that was already stored.

use std::collections::{HashSet, VecDeque};

use sha2::{Digest, Sha256};

/// A hash of what makes an event the same event. At 128 bits, no two meet by chance or by design.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Identity([u8; 16]);

impl Identity {
    pub fn of(parts: &[&str]) -> Self {
        let mut hash = Sha256::new();
        for part in parts {
            hash.update(part);
            // No UTF-8 text holds this byte, so the parts cannot run into each other.
            hash.update([0xff]);
        }
        Self(*hash.finalize().first_chunk().expect("SHA-256 has 32 bytes"))
    }
}

/// The identities of the newest predictions. It lives in memory and is rebuilt from the log.
pub struct IdWindow {
    capacity: usize,
    oldest_first: VecDeque<Identity>,
    known: HashSet<Identity>,
}

impl IdWindow {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, oldest_first: VecDeque::new(), known: HashSet::new() }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Returns whether the identity is new.
    pub fn insert(&mut self, identity: Identity) -> bool {
        if !self.known.insert(identity) {
            return false;
        }
        self.oldest_first.push_back(identity);
        if self.oldest_first.len() > self.capacity
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.known.remove(&oldest);
        }
        true
    }
}
