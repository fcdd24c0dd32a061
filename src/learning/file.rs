//! The file in which a node keeps what it has learnt.
//!
//! It has a line of JSON, then each learner's areas and labelled incidents as arrays of little-endian
//! numbers, and then a checksum.

use std::{fs, io::ErrorKind, path::Path};

use anyhow::{Context, Result, ensure};
use bytemuck::Pod;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_128;

use super::{Learner, areas::Area};
use crate::event::Seq;

pub const NAME: &str = "learning.bin";
const FORMAT_VERSION: u64 = 1;

/// The learners, and how far into which log they have learnt.
#[derive(Clone, Serialize, Deserialize)]
pub struct State {
    format_version: u64,
    pub log: String,
    pub predictions: Seq,
    pub outcomes: Seq,
    pub learners: Vec<Learner>,
}

/// What was found in a data folder.
pub enum Saved {
    Absent,
    Damaged,
    Whole(State),
}

#[derive(Deserialize)]
struct Header {
    format_version: u64,
}

impl State {
    /// Makes a state that has learnt nothing, and starts after these records.
    pub fn new(log: &str, predictions: Seq, outcomes: Seq) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            log: log.to_owned(),
            predictions,
            outcomes,
            learners: Vec::new(),
        }
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = serde_json::to_vec(self)?;
        bytes.push(b'\n');
        for learner in &self.learners {
            let areas = &learner.layer.areas.0;
            put(&mut bytes, areas.keys());
            put(&mut bytes, areas.values());
            put(&mut bytes, learner.labelled.iter());
        }
        bytes.extend(XxHash3_128::oneshot(&bytes).to_le_bytes());
        Ok(bytes)
    }

    /// Reads the file. It fails if that cannot be read at all, or is from a newer Milepost.
    pub fn read(path: &Path) -> Result<Saved> {
        let bytes = match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Saved::Absent),
            read => read.with_context(|| format!("cannot read {}", path.display()))?,
        };
        let line = memchr::memchr(b'\n', &bytes).unwrap_or(bytes.len());
        if let Ok(header) = serde_json::from_slice::<Header>(&bytes[..line]) {
            ensure!(
                header.format_version <= FORMAT_VERSION,
                "{} is from a newer Milepost: upgrade Milepost",
                path.display()
            );
        }
        Ok(Self::parse(&bytes, line).map_or(Saved::Damaged, Saved::Whole))
    }

    fn parse(bytes: &[u8], line: usize) -> Option<Self> {
        let (bytes, checksum) = bytes.split_last_chunk()?;
        (XxHash3_128::oneshot(bytes).to_le_bytes() == *checksum).then_some(())?;
        let mut state: Self = serde_json::from_slice(bytes.get(..line)?).ok()?;
        let mut rest = bytes.get(line + 1..)?;
        for learner in &mut state.learners {
            let keys = take::<u64>(&mut rest)?;
            learner.layer.areas.0 = keys.zip(take::<Area>(&mut rest)?).collect();
            learner.labelled = take(&mut rest)?.collect();
        }
        Some(state)
    }
}

/// Appends the number of items, and then the items.
fn put<'a, T: Pod>(bytes: &mut Vec<u8>, items: impl ExactSizeIterator<Item = &'a T>) {
    bytes.reserve(items.len() * size_of::<T>());
    bytes.extend((items.len() as u32).to_le_bytes());
    items.for_each(|item| bytes.extend(bytemuck::bytes_of(item)));
}

fn take<'a, T: Pod>(rest: &mut &'a [u8]) -> Option<impl Iterator<Item = T> + use<'a, T>> {
    let (count, after) = rest.split_first_chunk()?;
    let (items, after) =
        after.split_at_checked(u32::from_le_bytes(*count) as usize * size_of::<T>())?;
    *rest = after;
    Some(items.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned))
}
