//! Publishes the log to the embedded broker's subscribers.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use async_trait::async_trait;
use rmqtt::{
    codec::types::Publish as Packet,
    context::ServerContext,
    session::SessionState,
    types::{ClientId, From, Id, Publish, QoS},
    utils::timestamp_millis,
};

use super::QUEUE_MESSAGES;
use crate::{
    event::Name,
    pipeline::Outlet,
    store::Record,
    transport::topics::{self, Message},
};

/// Look at the subscribers' queues after this many messages.
const PACE_EVERY: usize = 256;
const PACE_STEP: Duration = Duration::from_millis(10);
/// So one slow subscriber cannot hold the others below about 5,000 messages a second.
const PACE_LIMIT: Duration = Duration::from_millis(50);

pub struct Subscribers {
    node: Name,
    context: ServerContext,
    sender: From,
    since_pacing: usize,
}

impl Subscribers {
    pub fn new(node: &Name, context: ServerContext) -> Self {
        let sender =
            From::from_system(Id::new(context.node.id(), 0, None, None, "milepost".into(), None));
        Self { node: node.clone(), context, sender, since_pacing: 0 }
    }

    pub async fn publish(&self, Message { topic, payload, retain }: Message) {
        let packet = Packet {
            dup: false,
            retain,
            qos: QoS::AtLeastOnce,
            topic: topic.into(),
            packet_id: None,
            payload,
            properties: Some(Default::default()),
        };
        let publish = Publish::from(packet).create_time(timestamp_millis());
        if let Err(error) =
            SessionState::forwards(&self.context, self.sender.clone(), publish, false, None).await
        {
            tracing::warn!("the embedded broker did not take a message: {error:#}");
        }
    }

    /// Waits while a subscriber with more than `level` messages to go is working them off. One that
    /// is stuck or away holds up nobody.
    async fn wait_for_readers(&self, level: usize, limit: Duration) {
        let started = Instant::now();
        let mut before = self.queues_over(level).await;
        while !before.is_empty() && started.elapsed() < limit {
            tokio::time::sleep(PACE_STEP).await;
            let now = self.queues_over(level).await;
            if !now.iter().any(|(client, length)| before.get(client) != Some(length)) {
                return;
            }
            before = now;
        }
    }

    async fn queues_over(&self, level: usize) -> HashMap<ClientId, usize> {
        let sessions: Vec<_> = self
            .context
            .extends
            .shared()
            .await
            .iter()
            .filter_map(|entry| entry.session())
            .collect();
        let mut queues = HashMap::new();
        for session in sessions {
            let length = session.deliver_queue().len();
            if length > level && session.connected().await.unwrap_or(false) {
                queues.insert(session.id.client_id.clone(), length);
            }
        }
        queues
    }
}

#[async_trait]
impl Outlet for Subscribers {
    async fn deliver(&mut self, records: &[Arc<Record>]) -> Result<()> {
        for record in records {
            for message in Message::of(record) {
                self.publish(message).await;
            }
        }
        // A burst comes faster than a client reads. The log can wait, and the client's queue cannot.
        self.since_pacing += records.len();
        if self.since_pacing >= PACE_EVERY {
            self.since_pacing = 0;
            self.wait_for_readers(QUEUE_MESSAGES / 4, PACE_LIMIT).await;
        }
        Ok(())
    }

    async fn close(&mut self) {
        self.publish(Message::status(&self.node, topics::OFFLINE)).await;
        // Sessions take messages, and send the last PUBACKs, in tasks that we cannot wait for.
        tokio::time::sleep(5 * PACE_STEP).await;
        self.wait_for_readers(0, Duration::from_secs(1)).await;
    }
}
