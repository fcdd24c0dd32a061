//! Sends warnings. They are not in the log: one that cannot go out in time is dropped and counted.

use anyhow::Result;
use async_trait::async_trait;

use tokio::sync::mpsc;

use super::topics::{self, Message};
use crate::{
    runtime::{Backoff, NodeContext},
    telemetry::Dropped,
    vehicle::Warning,
};

const SENT_AT_ONCE: usize = 256;

/// A broker that warnings go to.
#[async_trait]
pub trait WarningSink: Send {
    /// Publishes messages, and returns once the broker has them.
    async fn send(&mut self, messages: Vec<Message>) -> Result<()>;
}

/// Starts a task that publishes each warning on its vehicle's topic, until the node stops.
pub fn send_warnings(
    node: &NodeContext,
    warnings: mpsc::Receiver<Warning>,
    sink: Box<dyn WarningSink>,
) {
    let work = forward(node.clone(), warnings, sink);
    tokio::spawn(node.stopping.clone().run_until_cancelled_owned(work));
}

/// Offers each batch to the sink until it is taken, less the warnings that expire meanwhile.
async fn forward(
    node: NodeContext,
    mut warnings: mpsc::Receiver<Warning>,
    mut sink: Box<dyn WarningSink>,
) {
    let mut batch = Vec::new();
    let mut backoff = Backoff::default();
    while !batch.is_empty() || warnings.recv_many(&mut batch, SENT_AT_ONCE).await > 0 {
        let now = node.clock.now();
        let expired = batch.extract_if(.., |warning| warning.expires_at < now).count();
        if expired > 0 {
            let cause = "the broker was away until they had expired";
            node.metrics.dropped(Dropped::UnsentWarning, expired as u64, cause);
        }
        let messages = batch.iter().map(message).collect();
        if sink.send(messages).await.is_ok() {
            batch.clear();
            backoff.reset();
        } else {
            backoff.wait().await;
        }
    }
}

fn message(warning: &Warning) -> Message {
    Message {
        topic: format!("{}{}", topics::WARNING, warning.device),
        payload: serde_json::to_vec(warning).expect("a warning has only string keys").into(),
        retain: false,
    }
}
