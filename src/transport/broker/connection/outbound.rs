//! Sends a client its messages: first those in its queue, and then those of the log.
//!
//! Nothing is taken until the socket and the client's window have room for it. So a slow client costs
//! one lease of records, and a warning is checked for expiry just before it is written.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use futures_util::{FutureExt, future::BoxFuture};
use jiff::Timestamp;
use rmqtt_codec::v5::{self, Packet, QoS};

use super::window::{Source, Window};
use crate::{
    event::{Seq, StoredRecord},
    telemetry::Dropped,
    transport::{
        broker::{
            Broker, PacketId,
            backlog::Range,
            codec,
            dispatcher::READ_RETRY,
            message::{Delivery, Message},
            registry::{Lease, LeaseId},
            session::Link,
            subscription,
            wire::Wire,
        },
        topics,
    },
};

/// How much is put into the buffer for one write.
const WRITE_BYTES: usize = 32 * 1024;

/// A message of the log that is read and not sent.
struct Ready {
    /// `None` at the end of a lease whose last records are not for this client.
    delivery: Option<Delivery>,
    lease: LeaseId,
    /// How far the lease is done once this message is.
    reaches: Seq,
}

/// What a connection that ends had not got through.
pub struct Unsent {
    pub deliveries: Vec<Delivery>,
    pub leases: Vec<LeaseId>,
    pub uncompleted: BTreeSet<PacketId>,
    pub last_id: u16,
}

pub struct Outbound {
    broker: Arc<Broker>,
    link: Arc<Link>,
    window: Window,
    /// Whether the registry may have something for this session.
    is_woken: bool,
    /// Deliveries that are out of the queue, and wait for room.
    dequeued: VecDeque<Delivery>,
    reading: Option<BoxFuture<'static, VecDeque<Ready>>>,
    ready: VecDeque<Ready>,
    /// The last `seq` of each lease that is not done.
    leases: BTreeMap<LeaseId, Seq>,
    turn: usize,
}

impl Outbound {
    pub fn new(broker: &Arc<Broker>, link: &Arc<Link>, window: Window) -> Self {
        Self {
            broker: broker.clone(),
            link: link.clone(),
            window,
            is_woken: true,
            dequeued: VecDeque::new(),
            reading: None,
            ready: VecDeque::new(),
            leases: BTreeMap::new(),
            turn: 0,
        }
    }

    /// Sends the PUBRELs that an earlier connection has left unanswered.
    pub fn resume(&self, wire: &mut Wire) {
        for id in &self.window.uncompleted {
            wire.send(Packet::PublishRelease(codec::released(*id)));
        }
    }

    pub fn wake(&mut self) {
        self.is_woken = true;
    }

    /// Takes a PUBACK.
    pub fn acknowledged(&mut self, id: PacketId) {
        self.window.close(id);
    }

    /// Takes a PUBREC, and answers it unless it is a refusal.
    pub fn received(&mut self, ack: &v5::PublishAck, wire: &mut Wire) {
        let was_open = self.window.close(ack.packet_id);
        if u8::from(ack.reason_code) < 0x80 {
            self.window.uncompleted.extend(was_open.then_some(ack.packet_id));
            wire.send(Packet::PublishRelease(codec::released(ack.packet_id)));
        }
    }

    /// Takes a PUBCOMP.
    pub fn completed(&mut self, id: PacketId) {
        self.window.uncompleted.remove(&id);
    }

    /// Queues messages on the wire while there is room, and starts to read the next records.
    pub fn fill(&mut self, wire: &mut Wire) {
        self.settle();
        // While output waits, more would only wait behind it, where it could not expire.
        let has_room = |this: &Self, wire: &Wire| {
            this.window.room() > 0 && wire.writer.queued_bytes() < WRITE_BYTES
        };
        let mut now = None;
        while has_room(self, wire) {
            if self.is_woken && self.dequeued.is_empty() {
                let mut registry = self.broker.registry.lock();
                let room = self.window.room();
                self.dequeued = registry.dequeue(&self.link.client.id, room, WRITE_BYTES).into();
                self.is_woken =
                    !self.dequeued.is_empty() || self.reading.is_some() || !self.ready.is_empty();
                if !self.is_woken
                    && let Some(lease) = registry.lease(&self.link.client.id, room, self.turn)
                {
                    drop(registry);
                    self.start_reading(lease);
                }
            }
            if self.dequeued.is_empty() && self.ready.is_empty() {
                break;
            }
            let now = *now.get_or_insert_with(|| self.broker.node.clock.now().steady);
            if let Some(delivery) = self.dequeued.pop_front() {
                let id = self.send(&delivery, now, wire);
                self.window.push(id, Source::Queue(delivery));
                continue;
            }
            while has_room(self, wire)
                && let Some(next) = self.ready.pop_front()
            {
                let id = next.delivery.and_then(|delivery| self.send(&delivery, now, wire));
                self.window.push(id, Source::Log(next.lease, next.reaches));
            }
            self.settle();
        }
        self.link.set_busy(!has_room(self, wire));
    }

    fn start_reading(&mut self, lease: Lease) {
        self.is_woken = true;
        self.turn = self.turn.wrapping_add(1);
        self.leases.insert(lease.id.clone(), lease.range.last);
        self.reading = Some(read(self.broker.clone(), self.link.clone(), lease).boxed());
    }

    /// Returns when the leased records are read, or never if there are none. Dropping the future loses
    /// nothing.
    pub async fn read_log(&mut self) {
        let Some(reading) = &mut self.reading else { return std::future::pending().await };
        self.ready = reading.await;
        self.reading = None;
    }

    /// Tells the registry how far the leases are acknowledged.
    fn settle(&mut self) {
        let mut reached = BTreeMap::new();
        while let Some(source) = self.window.pop_settled() {
            if let Source::Log(lease, seq) = source {
                reached.insert(lease, seq);
            }
        }
        if reached.is_empty() {
            return;
        }
        let mut registry = self.broker.registry.lock();
        for (lease, seq) in reached {
            registry.advance(&lease, seq);
            if self.leases.get(&lease) == Some(&seq) {
                self.leases.remove(&lease);
            }
        }
    }

    /// Queues a message on the wire, or counts why not. Gives its id if an answer is due.
    fn send(&mut self, delivery: &Delivery, now: Timestamp, wire: &mut Wire) -> Option<PacketId> {
        let message = &delivery.message;
        if message.has_expired(now) {
            let reason = if message.is_warning { Dropped::UnsentWarning } else { Dropped::Expired };
            self.report(reason, "has expired before it could be sent to", message);
            return None;
        }
        let id = (delivery.qos != QoS::AtMostOnce).then(|| self.window.id_for(delivery));
        let packet = delivery.packet(id, now);
        if !wire.send(Packet::Publish(Box::new(packet))) {
            self.report(Dropped::TooLarge, "is over the packet size of", message);
            return None;
        }

        id
    }

    fn report(&self, reason: Dropped, what: &str, message: &Message) {
        let topic = &message.topic[..message.topic.floor_char_boundary(200)];
        let detail = format_args!("a message on {topic:?} {what} {}", self.link.client);
        self.broker.node.metrics.dropped(reason, 1, detail);
    }

    pub fn into_unsent(mut self) -> Unsent {
        self.settle();
        let mut deliveries = self.window.take_unacknowledged();
        deliveries.extend(self.dequeued);
        Unsent {
            deliveries,
            leases: self.leases.into_keys().collect(),
            uncompleted: self.window.uncompleted,
            last_id: self.window.last_id,
        }
    }
}

/// Reads the records of a lease, and makes the messages that its subscriptions take.
async fn read(broker: Arc<Broker>, link: Arc<Link>, lease: Lease) -> VecDeque<Ready> {
    // A long stretch without a match must not keep other tasks from running.
    tokio::task::consume_budget().await;
    let Range { last, .. } = lease.range;
    let records = read_range(&broker, lease.range).await;
    let missing = lease.range.records() - records.len() as u64;
    if missing > 0 {
        let detail = format!("records have left the store before {} had read them", link.client);
        broker.node.metrics.dropped(Dropped::SlowSubscriber, missing, detail);
    }

    let mut ready = VecDeque::<Ready>::new();
    for record in &records {
        let before = ready.len();
        for message in topics::Message::of(record) {
            let message = Arc::new(Message::from(message));
            let taking = lease.subscriptions.iter().filter(|it| {
                it.is_shared() == lease.is_shared
                    && it.is_older_than(record)
                    && it.takes(&message, false)
            });
            let Some(delivery) = subscription::delivery(&message, taking) else { continue };
            let reaches = Seq(record.seq.0 - 1);
            ready.push_back(Ready { delivery: Some(delivery), lease: lease.id.clone(), reaches });
        }
        if ready.len() > before
            && let Some(final_message) = ready.back_mut()
        {
            final_message.reaches = record.seq;
        }
    }
    match ready.back_mut() {
        Some(final_message) => final_message.reaches = last,
        None => ready.push_back(Ready { delivery: None, lease: lease.id, reaches: last }),
    }
    ready
}

/// Reads the records of a range that the log still has. It tries until the store can be read.
async fn read_range(broker: &Broker, range: Range) -> Vec<Arc<StoredRecord>> {
    loop {
        let after = range.after.max(broker.log.trimmed(range.kind));
        if after >= range.last {
            return Vec::new();
        }
        match broker.log.read_past_damage(range.kind, after, range.last.since(after) as usize).await
        {
            Ok(mut records) => {
                records.retain(|record| record.seq <= range.last);
                return records;
            }
            Err(error) => tracing::debug!("an MQTT subscriber waits for the store: {error:#}"),
        }
        tokio::time::sleep(READ_RETRY).await;
    }
}
