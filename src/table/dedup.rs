//! Recognises a row that has been read before. Releases of US Accidents reuse ids for other
//! accidents, so a duplicate has the same id and the same place.

use std::{collections::hash_map::Entry, hash::BuildHasher};

use foldhash::{HashMap, quality::RandomState};

use crate::event::Position;

/// About 10 m. Tools that convert a file round its positions differently.
const SAME_PLACE_DEGREES: f32 = 1e-4;
/// A map that grows holds its old and its new table at once, so many small ones need less.
const SHARDS: usize = 64;

/// What must agree besides the id.
#[derive(Clone, Copy)]
pub struct Fingerprint([f32; 2]);

impl Fingerprint {
    pub fn of_position(position: Position) -> Self {
        Self([position.latitude() as f32, position.longitude() as f32])
    }

    /// For rows whose position cannot be relied on.
    pub fn of_day(day: Option<i32>) -> Self {
        Self([day.map_or(f32::MAX, |day| day as f32), f32::MAX])
    }

    fn is_near(self, other: Self) -> bool {
        self.0.iter().zip(other.0).all(|(here, there)| (here - there).abs() < SAME_PLACE_DEGREES)
    }
}

/// Holds 16 bytes a row: a hash of the id, and the fingerprint.
pub struct Deduplicator {
    hasher: RandomState,
    shards: Vec<HashMap<u64, Fingerprint>>,
}

impl Default for Deduplicator {
    fn default() -> Self {
        Self { hasher: RandomState::default(), shards: vec![HashMap::default(); SHARDS] }
    }
}

impl Deduplicator {
    pub fn is_new(&mut self, id: &str, fingerprint: Fingerprint) -> bool {
        // Each further accident with one id takes the next key. Past a few, the column is no id,
        // and a key with the exact fingerprint keeps the search short.
        const NEAR_MATCHES: u32 = 8;
        let exact = fingerprint.0.map(f32::to_bits);
        let hasher = &self.hasher;
        let keys = (0..NEAR_MATCHES).map(|turn| hasher.hash_one((id, turn)));
        for key in keys.chain(std::iter::once_with(|| hasher.hash_one((id, exact)))) {
            match self.shards[key as usize % SHARDS].entry(key) {
                Entry::Occupied(known) if known.get().is_near(fingerprint) => return false,
                Entry::Occupied(_) => {}
                Entry::Vacant(free) => {
                    free.insert(fingerprint);
                    break;
                }
            }
        }
        true
    }
}
