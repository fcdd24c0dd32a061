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

use super::{
    QUEUE_MESSAGES,
    mailboxes::{self, Mailboxes},
};
use crate::{
    event::StoredRecord,
    pipeline::{Progress, Sink},
    runtime::NodeContext,
    telemetry::Dropped,
    transport::{
        delivery::{MessageQueue, Refusal, RefusalKind, report_passed_over},
        topics::{self, Message},
        warnings::WarningSink,
    },
};

/// Look at the subscribers' queues after this many records.
const PACE_EVERY: usize = 256;
const PACE_STEP: Duration = Duration::from_millis(10);
/// So one slow subscriber cannot hold the others below about 5,000 records a second.
const PACE_LIMIT: Duration = Duration::from_millis(50);

pub struct Subscribers {
    node: NodeContext,
    context: ServerContext,
    mailboxes: Mailboxes,
    since_pacing: usize,
}

/// Retains the status, and sends it to whoever is subscribed.
pub async fn announce(context: &ServerContext, status: Message) {
    if let Err(error) =
        SessionState::forwards(context, sender(context), packet(status), false, None).await
    {
        tracing::warn!("the embedded broker did not take the status: {error:#}");
    }
}

fn sender(context: &ServerContext) -> From {
    From::from_system(Id::from(context.node.id(), "milepost".into()))
}

fn packet(Message { topic, payload, retain }: Message) -> Publish {
    let properties = Some(Default::default());
    Publish::from(Packet {
        dup: false,
        retain,
        qos: QoS::AtLeastOnce,
        topic: topic.into(),
        packet_id: None,
        payload,
        properties,
    })
    .create_time(timestamp_millis())
}

impl Subscribers {
    pub fn new(node: &NodeContext, context: ServerContext) -> Self {
        Self { node: node.clone(), context, mailboxes: Mailboxes::default(), since_pacing: 0 }
    }

    /// What rmqtt's own forwarding does, less the subscribers whose mailbox is full.
    async fn publish(&mut self, from: &From, publish: Publish) -> Result<()> {
        let sessions = self.context.extends.shared().await;
        let matches =
            self.context.extends.router().await.matches(from.id.clone(), &publish.topic).await?;
        for mut subscribers in matches.into_values() {
            subscribers.retain(|(_, client, ..)| {
                let has_room = self.mailboxes.admit(client, sessions.as_ref());
                if !has_room {
                    self.node.metrics.dropped(
                        Dropped::SlowSubscriber,
                        1,
                        format_args!("MQTT client {client:?} missed a message"),
                    );
                }
                has_room
            });
            if let Err((_, gone)) =
                sessions.forwards_to(from.clone(), &publish, subscribers, None).await
            {
                self.node.metrics.dropped(
                    Dropped::AbsentSubscriber,
                    gone.len() as u64,
                    "an MQTT client left before a message",
                );
            }
        }
        Ok(())
    }

    /// Waits while a subscriber with more than `level` messages to go is working them off.
    async fn wait_for_readers(&mut self, level: usize, limit: Duration) {
        let started = Instant::now();
        let mut before = self.backlogs_over(level).await;
        while !before.is_empty() && started.elapsed() < limit {
            tokio::time::sleep(PACE_STEP).await;
            let now = self.backlogs_over(level).await;
            if now.iter().all(|(client, backlog)| before.get(client) == Some(backlog)) {
                return;
            }
            before = now;
        }
    }

    /// Leaves out subscribers that are away or already losing messages: they hold up nobody.
    async fn backlogs_over(&mut self, level: usize) -> HashMap<ClientId, usize> {
        let sessions = self.context.extends.shared().await;
        let mut backlogs = HashMap::new();
        for (client, in_mailbox) in self.mailboxes.lengths(sessions.as_ref()) {
            let Some(session) = sessions.entry(Id::from(0, client.clone())).session() else {
                continue;
            };
            let queued = session.deliver_queue().len();
            let backlog = queued + in_mailbox.saturating_sub(mailboxes::PROBE_EVERY);
            let is_losing = queued >= QUEUE_MESSAGES || in_mailbox >= mailboxes::MAX_MESSAGES;
            if backlog > level && !is_losing && session.connected().await.unwrap_or(false) {
                backlogs.insert(client, backlog);
            }
        }
        backlogs
    }
}

#[async_trait]
impl WarningSink for Subscribers {
    async fn send(&mut self, queue: &mut dyn MessageQueue) -> Result<()> {
        let from = sender(&self.context);
        while let Some((number, message)) = queue.next_message() {
            let published = self.publish(&from, packet(message)).await;
            let refusal =
                |error| Refusal { kind: RefusalKind::Permanent, reason: format!("{error:#}") };
            queue.answer(number, published.map_err(refusal));
        }
        Ok(())
    }
}

#[async_trait]
impl Sink for Subscribers {
    async fn deliver(&mut self, records: &[Arc<StoredRecord>], _: &Progress) -> Result<()> {
        let from = sender(&self.context);
        for record in records {
            for message in Message::of(record) {
                if let Err(error) = self.publish(&from, packet(message)).await {
                    let cause = format!(
                        "the embedded broker did not take record {}: {error:#}",
                        record.seq
                    );
                    report_passed_over(&self.node, "mqtt", cause);
                }
            }
        }
        // A burst comes faster than a client reads. The log can wait, and the client's queue cannot.
        self.since_pacing += records.len();
        if self.since_pacing >= PACE_EVERY {
            self.since_pacing = 0;
            self.wait_for_readers(mailboxes::MAX_MESSAGES / 4, PACE_LIMIT).await;
        }
        Ok(())
    }

    async fn close(&mut self) {
        announce(&self.context, Message::status(&self.node.name, topics::OFFLINE)).await;
        // Sessions take messages, and send the last PUBACKs, in tasks that we cannot wait for.
        tokio::time::sleep(5 * PACE_STEP).await;
        self.wait_for_readers(0, Duration::from_secs(1)).await;
    }
}
