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

#[derive(Debug, Clone, Copy)]
pub struct Retention {
    pub age: Duration,
    pub disk_bytes: u64,
}

impl Retention {
    fn budget(self) -> u64 {
        self.disk_bytes / DISK_PER_CHUNK_BYTE
    }

    pub(super) fn is_exceeded(self, summary: &Summary) -> bool {
        used(summary) > self.budget()
    }

    /// Adds the removals to `batch` and `summary`. `forwarded` gives, for a kind that an output
    /// must send, the last record sent: age never removes the ones after it, and size only when it
    /// must, counting them.
    pub(super) fn trim(
        self,
        database: &Database,
        now: Timestamp,
        forwarded: impl Fn(RecordKind) -> Option<Seq>,
        summary: &mut Summary,
        batch: &mut WriteBatch,
    ) -> Result<()> {
        // Trim to a little below the budget, so that not every commit needs a pass.
        let target =
            if self.is_exceeded(summary) { self.budget() / 100 * 98 } else { self.budget() };
        // A flood of bad messages pushes out its own kind first, down to a tenth of the room.
        // Nor can a flood of predictions push out the other kinds: each keeps a quarter.
        for (kind, keep) in [
            (RecordKind::Rejection, target / 10),
            (RecordKind::Rain, target / 4),
            (RecordKind::Outcome, target / 4),
            (RecordKind::Prediction, 0),
        ] {
            let forwarded = forwarded(kind).unwrap_or(Seq(u64::MAX));
            for chunk in database.chunks(kind, summary.span(kind).trimmed).take(MAX_CHUNKS_PER_PASS)
            {
                let chunk = chunk?;
                let unsent = chunk.last.since(forwarded).min(chunk.header.records.into());
                let age = Duration::try_from(now.duration_since(chunk.header.stored_at))
                    .unwrap_or_default();
                let too_old = age > self.age && unsent == 0;
                let too_much = used(summary) > target && summary.span(kind).bytes > keep;
                if !too_old && !too_much {
                    break;
                }
                batch.remove_chunk(kind, chunk.last);
                summary.totals.unforwarded += unsent;
                let span = summary.span_mut(kind);
                span.trimmed = chunk.last;
                span.records = span.records.saturating_sub(chunk.header.records.into());
                span.bytes = span.bytes.saturating_sub(chunk.value.len() as u64);
            }
        }
        Ok(())
    }
}

fn used(summary: &Summary) -> u64 {
    summary.spans.values().map(|span| span.bytes).sum()
}
