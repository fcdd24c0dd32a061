//! Keeps the active incidents up to date with the log.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use super::{
    ActiveIncidents,
    incidents::{Eviction, ONGOING_LIFE, Table},
};
use crate::{
    event::{RecordKind, Seq},
    runtime::{NodeContext, Now},
    store::{IncidentCursor, Log},
    telemetry::Dropped,
};

/// A start looks for ongoing incidents among at most this many records of each kind.
const MAX_REREAD: u64 = 200_000;

/// The active incidents, and how far they have followed the log. A restart needs nothing more.
pub struct IncidentFollower {
    pub incidents: ActiveIncidents,
    node: NodeContext,
    log: Log,
    lifetime: Duration,
    /// `None` until the first record that may still be active has been found.
    cursor: Option<IncidentCursor>,
    /// The steady time until which health shows that a real incident had to make room.
    degraded_until: Option<Timestamp>,
}

impl IncidentFollower {
    pub fn new(node: &NodeContext, log: Log, lifetime: Duration) -> Self {
        Self {
            incidents: ActiveIncidents::new(lifetime),
            node: node.clone(),
            log,
            lifetime,
            cursor: None,
            degraded_until: None,
        }
    }

    /// Applies the next records, and returns how many are left. A failure shows in health, and
    /// counts as none left. Dropping the future loses nothing.
    pub async fn read_on(&mut self) -> u64 {
        let read = self.try_read_on().await;
        let now = self.node.clock.now();
        let health = || self.node.health.reporter("incidents");
        match read {
            Ok(backlog) => {
                if self.degraded_until.take_if(|until| *until <= now.steady).is_some() {
                    health().ok("vehicles are warned of every active incident");
                }
                backlog
            }
            Err(error) => {
                health().degraded(error.context("vehicles are not warned of new incidents"));
                self.degraded_until.get_or_insert(now.steady);
                0
            }
        }
    }

    async fn try_read_on(&mut self) -> Result<u64> {
        let mut cursor = match self.cursor {
            Some(cursor) if cursor.backlog(&self.log) == 0 => return Ok(0),
            Some(cursor) => cursor,
            None => self.find_start().await?,
        };
        let records = cursor.next(&self.log).await?;
        let now = self.node.clock.now();
        for stored in &records {
            if let Some(eviction) = self.incidents.apply(stored, now) {
                self.report(eviction, now);
            }
        }
        self.cursor = Some(cursor);
        Ok(if records.is_empty() { 0 } else { cursor.backlog(&self.log) })
    }

    /// Skips the records that were stored too long ago to be active.
    async fn find_start(&self) -> Result<IncidentCursor> {
        let now = self.node.clock.now().steady;
        let since = now.checked_sub(self.lifetime).unwrap_or(Timestamp::MIN);
        let log = self.log.clone();
        let start = move |kind| {
            let usual = log.last_stored_before(kind, since)?;
            if !log.summary().totals.has_ongoing {
                return anyhow::Ok(usual);
            }
            let earlier = log.last_stored_before(
                kind,
                now.checked_sub(ONGOING_LIFE).unwrap_or(Timestamp::MIN),
            )?;
            Ok(earlier.max(Seq(log.last(kind).0.saturating_sub(MAX_REREAD))).min(usual))
        };
        let find = move || {
            Ok(IncidentCursor {
                predictions: start(RecordKind::Prediction)?,
                outcomes: start(RecordKind::Outcome)?,
            })
        };
        tokio::task::spawn_blocking(find).await?
    }

    fn report(&mut self, eviction: Eviction, now: Now) {
        let (Eviction::TableFull(table) | Eviction::SquareFull(table)) = eviction;
        let label: &str = table.into();
        self.node.metrics.evicted_incidents.with_label_values(&[label]).inc();
        match eviction {
            Eviction::SquareFull(Table::Real) => {
                let cause = "a square kilometre has more active incidents than are kept";
                self.node.metrics.dropped(Dropped::EvictedIncident, 1, cause);
            }
            Eviction::TableFull(Table::Real) => {
                let cause =
                    "too many incidents are active, so the warnings of the oldest end early";
                self.node.metrics.dropped(Dropped::EvictedIncident, 1, cause);
                self.node.health.reporter("incidents").degraded(cause);
                let until = now.steady.checked_add(self.lifetime).unwrap_or(Timestamp::MAX);
                self.degraded_until = Some(until);
            }
            Eviction::SquareFull(_) | Eviction::TableFull(_) => {}
        }
    }
}
