//! Follows the log, and tells each subscriber which records are for it.
//!
//! One task matches each record once. So a commit wakes only the connections that have something to
//! send, and a client that is away or idle costs nothing.

use std::{sync::Arc, time::Duration};

use anyhow::Result;

use super::{Broker, PART};
use crate::{event::RecordKind, telemetry::Dropped};

const RECORDS_AT_ONCE: usize = 256;
/// The pause after the store could not be read.
pub const READ_RETRY: Duration = Duration::from_secs(1);

impl Broker {
    pub(super) async fn dispatch(self: Arc<Self>) {
        let health = self.node.health.reporter(format!("{PART}_read"));
        let mut changes = self.log.changes();
        let mut has_failed = false;
        loop {
            changes.mark_unchanged();
            match self.dispatch_some().await {
                Ok(has_more) => {
                    if std::mem::take(&mut has_failed) {
                        health.ok("reading the store again");
                    }
                    if has_more {
                        tokio::task::yield_now().await;
                    } else if changes.changed().await.is_err() {
                        return;
                    }
                }
                Err(error) => {
                    has_failed = true;
                    health.degraded(error.context("cannot read the store"));
                    tokio::time::sleep(READ_RETRY).await;
                }
            }
        }
    }

    /// Dispatches the next records of each kind. Returns whether there are more.
    async fn dispatch_some(&self) -> Result<bool> {
        let metrics = &self.node.metrics;
        let mut timer = None;
        let mut has_more = false;
        for kind in RecordKind::PUBLISHED {
            let (after, mut published) = self.registry.lock().next_to_dispatch(kind);
            let last = self.log.last(kind);
            if published > 0 || after < last {
                timer.get_or_insert_with(|| metrics.stage("publish"));
            }
            if after < last {
                let records = self.log.read_past_damage(kind, after, RECORDS_AT_ONCE).await?;
                let end = records.last().map_or(last, |record| record.seq);
                self.registry.lock().dispatch(kind, &records, end);
                published += records.len() as u64;
                has_more |= end < last;
                let missing = end.since(after) - records.len() as u64;
                if missing > 0 {
                    let cause = "records have left the store before the MQTT broker had read them";
                    metrics.dropped(Dropped::Unreadable, missing, cause);
                }
            }
            if published > 0 {
                metrics.published.with_label_values(&[PART]).inc_by(published);
            }
        }
        Ok(has_more)
    }
}
