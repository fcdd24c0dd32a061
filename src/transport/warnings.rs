//! Sends warnings. They are not in the log: one that cannot go out in time is dropped and counted.

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use tokio::sync::mpsc;

use super::topics::{self, Message};
use crate::{
    runtime::{Backoff, NodeContext},
    telemetry::Dropped,
    vehicle::Warning,
};

const SENT_AT_ONCE: usize = 256;

#[async_trait]
pub trait WarningSink: Send {
    /// Returns once the broker has them.
    async fn send(&mut self, messages: Vec<Message>) -> Result<()>;
}

/// Runs until the node stops.
pub fn send_warnings(
    node: &NodeContext,
    mut warnings: mpsc::Receiver<Warning>,
    mut warning_sink: Box<dyn WarningSink>,
) {
    let (metrics, stopping) = (node.metrics.clone(), node.stopping.clone());
    let message = |warning: &Warning| Message {
        topic: format!("{}{}", topics::WARNING, warning.device),
        payload: serde_json::to_vec(warning).expect("a warning has only string keys").into(),
        retain: false,
    };
    let work = async move {
        let (mut batch, mut backoff) = (Vec::new(), Backoff::default());
        while !batch.is_empty() || warnings.recv_many(&mut batch, SENT_AT_ONCE).await > 0 {
            let expired =
                batch.extract_if(.., |warning| warning.expires_at < Timestamp::now()).count();
            if expired > 0 {
                metrics.dropped(
                    Dropped::UnsentWarning,
                    expired as u64,
                    "the broker was away until they had expired",
                );
            }
            match warning_sink.send(batch.iter().map(message).collect()).await {
                Ok(()) => (batch, backoff) = Default::default(),
                Err(_) => backoff.wait().await,
            }
        }
    };
    tokio::spawn(stopping.run_until_cancelled_owned(work));
}
