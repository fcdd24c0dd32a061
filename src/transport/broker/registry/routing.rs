//! Takes the messages that are not in the log to their subscribers' queues, and bounds those.

use std::sync::Arc;

use rmqtt_codec::{types::Publish, v5::QoS};

use super::Registry;
use crate::{
    telemetry::Dropped,
    transport::{
        broker::{
            ClientId,
            message::{Delivery, Message},
            routes::Subscriber,
            subscription,
        },
        topics,
    },
};

/// What one session may fall behind before its oldest messages are dropped.
const MAX_QUEUED_MESSAGES: usize = 8192;
/// The memory of all queues together. Beyond it, the largest queue loses its older half.
const MAX_QUEUED_BYTES: usize = 32 << 20;

impl Registry {
    /// Publishes the node's retained status.
    pub fn announce(&mut self, status: &'static str) {
        self.publish(topics::Message::status(&self.node.name, status).into(), None);
    }

    /// Publishes a client's message. It is copied only if someone needs it.
    pub fn forward(&mut self, publish: &Publish, sender: &ClientId) {
        if publish.retain || !self.routes.find(&publish.topic).is_empty() {
            self.publish(Message::copy_of(publish, self.now()), Some(sender));
        }
    }

    /// Queues a message for each of its subscribers, and retains it if it asks for that.
    pub fn publish(&mut self, message: Message, sender: Option<&ClientId>) {
        let message = Arc::new(message);
        if message.retain && !self.retained.set(&message, self.now()) {
            let cause = "a message was delivered but not retained";
            self.node.metrics.dropped(Dropped::OverLimit, 1, cause);
        }
        for subscriber in self.routes.find(&message.topic) {
            let (id, delivery) = match subscriber {
                Subscriber::Session(id) => {
                    let is_own = sender == Some(&id);
                    let all = self.sessions[&id].subscriptions.iter();
                    let taking = all.filter(|it| !it.is_shared() && it.takes(&message, is_own));
                    (id, subscription::delivery(&message, taking))
                }
                Subscriber::Group(group) => {
                    let Some(id) = self.next_member(&group) else { continue };
                    let shared = self.sessions[&id].subscription(&group);
                    (id, subscription::delivery(&message, shared))
                }
            };
            if let Some(delivery) = delivery {
                self.enqueue(&id, delivery);
            }
        }
    }

    /// Chooses the member of a group whose turn it is. One that can send at once comes first, and one
    /// that is away comes last.
    pub(super) fn next_member(&mut self, group: &str) -> Option<ClientId> {
        let members = &mut self.groups.get_mut(group)?.members;
        let link = |id: &ClientId| self.sessions.get(id)?.link();
        let ready = members.iter().position(|id| link(id).is_some_and(|link| !link.is_busy()));
        let connected = || members.iter().position(|id| link(id).is_some());
        let chosen = members.remove(ready.or_else(connected).unwrap_or(0))?;
        members.push_back(chosen.clone());
        Some(chosen)
    }

    pub(super) fn enqueue(&mut self, id: &ClientId, delivery: Delivery) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        if delivery.qos == QoS::AtMostOnce && session.link().is_none() {
            let detail = format_args!("MQTT client {id:?} was away for a message of QoS 0");
            return self.node.metrics.dropped(Dropped::AbsentSubscriber, 1, detail);
        }
        self.queued_bytes += delivery.message.bytes;
        session.queue.push(delivery);
        session.wake();
        let excess = session.queue.len().saturating_sub(MAX_QUEUED_MESSAGES);
        self.drop_oldest(id, excess);
        self.trim_queues();
    }

    /// Takes the oldest deliveries from a session's queue, up to these limits. The last may go over
    /// the limit on bytes.
    pub fn dequeue(&mut self, id: &ClientId, count: usize, bytes: usize) -> Vec<Delivery> {
        let mut taken = Vec::new();
        let Some(session) = self.sessions.get_mut(id) else { return taken };
        let before = session.queue.bytes();
        while taken.len() < count
            && before - session.queue.bytes() < bytes
            && let Some(delivery) = session.queue.pop()
        {
            taken.push(delivery);
        }
        self.queued_bytes -= before - session.queue.bytes();
        taken
    }

    pub(super) fn trim_queues(&mut self) {
        while self.queued_bytes > MAX_QUEUED_BYTES
            && let Some((id, largest)) = self.sessions.iter().max_by_key(|(_, it)| it.queue.bytes())
        {
            self.drop_oldest(&id.clone(), largest.queue.len().div_ceil(2));
        }
    }

    fn drop_oldest(&mut self, id: &ClientId, count: usize) {
        if count == 0 {
            return;
        }
        let is_connected = self.sessions.get(id).is_some_and(|session| session.link().is_some());
        let reason = if is_connected { Dropped::SlowSubscriber } else { Dropped::AbsentSubscriber };
        let dropped = self.dequeue(id, count, usize::MAX).len() as u64;
        self.node.metrics.dropped(
            reason,
            dropped,
            format_args!("MQTT client {id:?} missed a message"),
        );
    }
}
