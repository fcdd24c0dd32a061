//! Keeps a copy of what sled may erase when it opens.
//!
//! sled takes damage near the end of its log for a torn write, and overwrites all that follows. If
//! the segment where that end begins is gone, it erases the whole file. So those segments are copied
//! first, for a salvage to search, and the copy is removed once the store has opened whole.
//!
//! This reads the segment headers of sled 0.34, whose format is frozen.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, ErrorKind, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use super::folder;
use crate::atomic_file;

const SEGMENT_BYTES: u64 = 512 * 1024;

pub fn path(folder: &Path) -> PathBuf {
    folder.join("rescue")
}

/// Copies the segments that sled may erase.
pub fn save(folder: &Path) -> anyhow::Result<()> {
    // A copy from a start that failed holds more than the file does now.
    let mut file = match File::open(folder::events(folder).join("db")) {
        Ok(_) if path(folder).exists() => return Ok(()),
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        opened => opened?,
    };
    atomic_file::write(&path(folder), |copy| {
        for offset in segments_at_risk(&file)? {
            file.seek(SeekFrom::Start(offset))?;
            io::copy(&mut (&file).take(SEGMENT_BYTES), copy)?;
        }
        Ok(())
    })
}

/// Removes the copy.
pub fn discard(folder: &Path) -> io::Result<()> {
    fs::remove_file(path(folder))
        .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// Offsets in the file; usually those of the last one or two segments written.
fn segments_at_risk(file: &File) -> io::Result<Vec<u64>> {
    let offsets = (0..file.metadata()?.len()).step_by(SEGMENT_BYTES as usize);
    let mut by_position = BTreeMap::new();
    let mut unreadable = Vec::new();
    let mut stable = 0;
    for offset in offsets.clone() {
        let mut header = [0; 20];
        match file.read_exact_at(&mut header, offset).ok().and_then(|()| parse(header)) {
            Some((position, stable_then)) => {
                by_position.insert(position, offset);
                stable = stable.max(stable_then);
            }
            None if header != [0; 20] => unreadable.push(offset),
            // sled fills a free segment with zeros.
            None => {}
        }
    }
    let end_begins = stable - stable % SEGMENT_BYTES as i64;
    if !by_position.contains_key(&end_begins) {
        return Ok(offsets.collect());
    }
    Ok(by_position.split_off(&end_begins).into_values().chain(unreadable).collect())
}

/// The segment's position in the log, and how far the log was on disk when the segment began.
fn parse(header: [u8; 20]) -> Option<(i64, i64)> {
    let (checksum, numbers) = header.split_first_chunk()?;
    let mut crc = flate2::Crc::new();
    crc.update(numbers);
    let number = |bytes: &[u8; 8]| i64::from_le_bytes(*bytes) ^ i64::MAX;
    (crc.sum() == !u32::from_le_bytes(*checksum))
        .then_some((number(numbers.first_chunk()?), number(numbers.last_chunk()?)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_a_sound_file_only_the_end_is_copied() {
        let dir = tempfile::tempdir().unwrap();
        let tree = sled::open(folder::events(dir.path())).unwrap();
        for key in 0..2000u32 {
            tree.insert(key.to_be_bytes(), vec![1; 3000]).unwrap();
            tree.flush().unwrap();
        }
        save(dir.path()).unwrap();
        let copied = fs::metadata(path(dir.path())).unwrap().len();
        assert!(
            tree.size_on_disk().unwrap() > 10 * SEGMENT_BYTES
                && (1..=3 * SEGMENT_BYTES).contains(&copied),
            "{copied}"
        );
    }
}
