//! The broker's work that no packet starts: expiry, delayed wills, gauges and changed credentials.

use std::{sync::Arc, time::Duration};

use super::{Broker, PART};
use crate::access::Access;

const TICK: Duration = Duration::from_millis(500);

impl Broker {
    pub(super) async fn keep_up(self: Arc<Self>) {
        let backlog = self.node.metrics.backlog.with_label_values(&[PART]);
        loop {
            let wills = {
                let mut registry = self.registry.lock();
                let wills = registry.expire();
                registry.wake_groups();
                backlog.set(registry.unsent_records() as i64);
                self.node.metrics.away_sessions.set(registry.away_sessions() as i64);
                wills
            };
            for (client, will) in wills {
                self.publish_will(&client, will).await;
            }
            tokio::time::sleep(TICK).await;
        }
    }

    pub(super) async fn follow_credentials(self: Arc<Self>, access: Arc<Access>) {
        let mut changes = access.changes();
        loop {
            self.registry.lock().apply_credentials();
            if changes.changed().await.is_err() {
                return;
            }
        }
    }
}
