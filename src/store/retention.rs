//! Decides which chunks leave the log.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::{
    Summary,
    database::{Database, WriteBatch},
};
use crate::event::{RecordKind, Seq};

/// sled's file grows to a few times the chunks in it, so they get this part of the size limit.
const DISK_PER_CHUNK_BYTE: u64 = 4;
/// Keeps one pass, and with it the wait of new events, short.
const MAX_CHUNKS_PER_PASS: usize = 2000;
/// A pass for a nearly full disk goes at most this far below the disk's limit.
const MAX_DISK_SLACK: u64 = 64 << 10;

/// How long records are kept, and how much of the disk the store may take.
#[derive(Debug, Clone, Copy)]
pub struct Retention {
    pub age: Duration,
    pub disk_bytes: u64,
}

/// The records that a pass of retention has removed before their time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Trimmed {
    /// Those that an output had yet to send.
    pub unsent: u64,
    /// Those that only a nearly full disk has removed.
    pub for_disk: u64,
}

/// One pass of retention.
pub(super) struct Pass<'a> {
    pub database: &'a Database,
    /// The steady time.
    pub now: Timestamp,
    /// Gives, for a kind that an output must send, the last record sent. Age never removes the ones
    /// after it, and size only when it must.
    pub forwarded: &'a dyn Fn(RecordKind) -> Option<Seq>,
    /// The pass ends once it has removed this much.
    pub max_bytes: u64,
}

impl Retention {
    /// The most bytes of records that the size limit allows.
    fn budget(self) -> u64 {
        self.disk_bytes / DISK_PER_CHUNK_BYTE
    }

    pub(super) fn is_exceeded(self, summary: &Summary) -> bool {
        summary.record_bytes() > self.budget().min(disk_budget(summary))
    }

    /// Adds the removals to `batch` and `summary`.
    pub(super) fn trim(
        self,
        pass: &Pass,
        summary: &mut Summary,
        batch: &mut WriteBatch,
    ) -> Result<Trimmed> {
        let held = summary.record_bytes();
        // Trim to a little below a budget, so that not every commit needs a pass.
        let below = |budget: u64, max_slack: u64| {
            if held > budget { budget - (budget / 50).min(max_slack) } else { budget }
        };
        let size_target = below(self.budget(), u64::MAX);
        let target = size_target.min(below(disk_budget(summary), MAX_DISK_SLACK));
        let mut trimmed = Trimmed::default();
        // A flood of bad messages pushes out its own kind first, down to a tenth of the room.
        // Nor can a flood of predictions push out the other kinds: each keeps a quarter.
        for (kind, keep) in [
            (RecordKind::Rejection, target / 10),
            (RecordKind::Item, target / 10),
            (RecordKind::Alert, target / 10),
            (RecordKind::Rain, target / 4),
            (RecordKind::Outcome, target / 4),
            (RecordKind::Prediction, 0),
        ] {
            let forwarded = (pass.forwarded)(kind).unwrap_or(Seq(u64::MAX));
            let chunks = pass.database.chunks(kind, summary.span(kind).trimmed);
            for chunk in chunks.take(MAX_CHUNKS_PER_PASS) {
                let chunk = chunk?;
                let used = summary.record_bytes();
                let records = u64::from(chunk.header.records);
                let unsent = chunk.last.since(forwarded).min(records);
                let age = Duration::try_from(pass.now.duration_since(chunk.header.stored_at))
                    .unwrap_or_default();
                let too_old = age > self.age && unsent == 0;
                let too_much = used > target && summary.span(kind).bytes > keep;
                if !too_old && !too_much {
                    break;
                }
                if held - used >= pass.max_bytes {
                    return Ok(trimmed);
                }
                batch.remove_chunk(kind, chunk.last);
                trimmed.unsent += unsent;
                if !too_old && used <= size_target {
                    trimmed.for_disk += records;
                }
                summary.totals.unforwarded += unsent;
                let span = summary.span_mut(kind);
                span.trimmed = chunk.last;
                span.records = span.records.saturating_sub(records);
                span.bytes = span.bytes.saturating_sub(chunk.value.len() as u64);
            }
        }
        Ok(trimmed)
    }
}

/// The most bytes of records that the disk allows.
fn disk_budget(summary: &Summary) -> u64 {
    summary.disk_limit.and_then(|limit| limit.record_bytes).unwrap_or(u64::MAX)
}
