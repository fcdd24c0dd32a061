//! Keeps the store from filling its disk.
//!
//! Removing records takes room too: sled writes the removals to its file, and reuses the space of
//! the records only two segments of 512 KiB later. It seldom gives that space back to the disk. So
//! the store acts while a reserve is still free, and its aim is a file that stops growing.
//!
//! sled notices free segments only when it flushes, and several flushes late. A few large writes
//! would therefore grow the file by more than the reserve. So on a nearly full disk all writes are
//! small, and each one makes sled clean its file.
//!
//! Records are removed only in proportion to the growth of the store's own file. Another program
//! that fills the disk therefore stops the store, and does not empty it.

use serde::{Deserialize, Serialize};

const MIB: u64 = 1 << 20;
/// With less than this free, nothing is written. It leaves sled the room to open again.
const LEAST_FREE: u64 = 3 * MIB / 2;
/// A file that is mostly removed records has room inside, so its store goes on down to this.
const LEAST_FREE_FOR_SPARSE_FILE: u64 = 3 * MIB / 4;
/// A smaller file is mostly sled's newest segments, so it grows however many records are removed.
const SMALL_FILE: u64 = 3 * MIB;
/// A store with such a file takes no events with less than this free.
const LEAST_FREE_FOR_SMALL_FILE: u64 = 4 * MIB;
const LEAST_RESERVE: u64 = 6 * MIB;
const USUAL_RESERVE: u64 = 64 * MIB;
/// The limit is lowered once the file has grown by this much.
const GROWTH_STEP: u64 = MIB / 8;
/// The limit falls by this many bytes of records for each byte that the file grows.
const CUT_PER_GROWN_BYTE: u64 = 2;
/// The limit stays above this part of the file. sled needs less room than that for so few records.
const FILE_PER_KEPT_BYTE: u64 = 8;

/// The size of the store's file, and the room that is left on its disk.
#[derive(Debug, Clone, Copy)]
pub struct DiskSpace {
    pub file_bytes: u64,
    pub free_bytes: u64,
}

impl DiskSpace {
    /// Whether a store with this limit has the room to write.
    pub fn allows_writing(self, limit: Option<DiskLimit>) -> bool {
        let least_free = match limit.and_then(|limit| limit.record_bytes) {
            _ if self.file_bytes < SMALL_FILE => LEAST_FREE_FOR_SMALL_FILE,
            Some(kept) if kept <= self.file_bytes / 4 => LEAST_FREE_FOR_SPARSE_FILE,
            _ => LEAST_FREE,
        };
        self.free_bytes >= least_free
    }

    /// How much the store tries to leave free. It depends on all the room that the store could use.
    fn reserve(self) -> u64 {
        let room = self.file_bytes.saturating_add(self.free_bytes);
        (room / 4).clamp(LEAST_RESERVE, USUAL_RESERVE).max(self.file_bytes / 16)
    }
}

/// What a nearly full disk allows the store. It commits with the records, so a restart keeps it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct DiskLimit {
    /// The size of the file when the limit was last set.
    file_bytes: u64,
    /// The most bytes of records to keep. `None` until the file has grown into the reserve.
    pub record_bytes: Option<u64>,
}

impl DiskLimit {
    /// Works out the limit that follows `current`, for a store that holds `record_bytes` of records.
    /// `None` means that the disk has room.
    pub fn next(current: Option<Self>, space: DiskSpace, record_bytes: u64) -> Option<Self> {
        let file_bytes = space.file_bytes;
        let reserve = space.reserve();
        let Some(current) = current else {
            return (space.free_bytes < reserve).then_some(Self { file_bytes, record_bytes: None });
        };
        // A little more than the reserve, so that the limit does not come and go with each commit.
        if space.free_bytes >= reserve + reserve / 4 {
            return None;
        }
        let grown = file_bytes.saturating_sub(current.file_bytes);
        if grown < GROWTH_STEP {
            return Some(current);
        }
        if file_bytes < SMALL_FILE || space.free_bytes >= reserve {
            return Some(Self { file_bytes, ..current });
        }
        let kept = record_bytes.min(current.record_bytes.unwrap_or(u64::MAX));
        let lowered = kept.saturating_sub(grown * CUT_PER_GROWN_BYTE);
        Some(Self { file_bytes, record_bytes: Some(lowered.max(file_bytes / FILE_PER_KEPT_BYTE)) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives the limit on the records after each of these sizes of the file and the free room, for
    /// a store that holds 400 MiB of records. All are in MiB.
    fn limits<const N: usize>(steps: [(u64, u64); N]) -> [Option<u64>; N] {
        let mut limit = None;
        steps.map(|(file, free)| {
            let space = DiskSpace { file_bytes: file * MIB, free_bytes: free * MIB };
            limit = DiskLimit::next(limit, space, 400 * MIB);
            Some(limit?.record_bytes? / MIB)
        })
    }

    #[test]
    fn the_limit_falls_as_the_file_grows_into_the_reserve_and_ends_when_there_is_room() {
        assert_eq!(
            limits([(790, 73), (800, 63), (801, 62), (803, 60), (803, 60), (803, 70), (803, 90)]),
            [None, None, Some(398), Some(394), Some(394), Some(394), None]
        );
    }

    #[test]
    fn another_program_that_fills_the_disk_costs_no_record() {
        assert_eq!(limits([(800, 900), (800, 30), (800, 2), (800, 0), (800, 900)]), [None; 5]);
    }

    #[test]
    fn only_a_file_with_room_inside_is_written_to_on_the_last_mebibyte() {
        let space = DiskSpace { file_bytes: 40 * MIB, free_bytes: MIB };
        let allows = |kept: Option<u64>| {
            space.allows_writing(Some(DiskLimit { file_bytes: 40 * MIB, record_bytes: kept }))
        };
        assert_eq!([None, Some(20 * MIB), Some(5 * MIB)].map(allows), [false, false, true]);
    }

    #[test]
    fn the_limit_never_empties_the_store() {
        assert_eq!(limits([(800, 63), (1600, 2)]), [None, Some(200)]);
    }
}
