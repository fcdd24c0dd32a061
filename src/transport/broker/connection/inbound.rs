//! A client's messages, from their arrival to their acknowledgement.
//!
//! The messages that arrive together enter the pipeline together, and the connection reads on while
//! they are stored. They are acknowledged, and go on to subscribers, in the order of their arrival.

use std::{
    collections::{BTreeMap, HashMap},
    num::NonZeroU16,
    sync::Arc,
};

use bytestring::ByteString;
use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesOrdered};
use rmqtt_codec::{
    types::Publish,
    v5::{self, DisconnectReasonCode as Reason, Packet, PublishAckReason, QoS},
};

use super::{Ending, requests::protocol_error};
use crate::{
    pipeline::{Input, OrderedStream, Unavailable},
    store::SessionWrite,
    transport::{
        broker::{
            Broker, MAX_IN_FLIGHT, PART, PacketId, codec,
            login::MAX_TOPIC_ALIASES,
            message::{copy_text, size_of_publish},
            publishing::Verdict,
            registry::unreleased_write,
            session::Link,
            wire::Wire,
        },
        filter,
        mqtt::is_uplink,
        topics::Inputs,
    },
};

/// Messages that arrive together are submitted this many at a time, so that they can use several cores.
const MESSAGES_PER_BATCH: usize = 8;
/// With this much waiting for the disk, the connection is not read from.
const MAX_UNANSWERED_BYTES: usize = 1 << 20;
/// The most QoS 2 messages that a client of MQTT 3 may leave unreleased. It cannot be told a limit.
const MAX_UNRELEASED_V3: usize = 4096;

/// What is owed for one packet, once all before it and its own inputs are on the disk.
enum Reply {
    Publish {
        publish: Box<Publish>,
        verdict: Verdict,
        bytes: usize,
    },
    /// A QoS 2 message has come again.
    Repeat(PacketId),
    Release {
        id: PacketId,
        was_saved: bool,
    },
}

/// The replies of one submission, and whether its inputs are stored.
pub struct Stored {
    replies: Vec<Reply>,
    outcome: Result<(), Unavailable>,
}

pub struct Inbound {
    broker: Arc<Broker>,
    link: Arc<Link>,
    is_kept: bool,
    ordered: OrderedStream,
    /// What has been read and not submitted.
    inputs: Vec<Inputs>,
    replies: Vec<Reply>,
    under_way: FuturesOrdered<BoxFuture<'static, Stored>>,
    unanswered: usize,
    unanswered_bytes: usize,
    /// Set once inputs were not stored. Nothing after them is acknowledged.
    has_failed: bool,
    unreleased: BTreeMap<PacketId, bool>,
    aliases: HashMap<NonZeroU16, ByteString>,
}

/// The inputs of several messages, one after the other.
struct AllInputs(std::iter::Flatten<std::vec::IntoIter<Inputs>>);

impl Iterator for AllInputs {
    type Item = Input;

    fn next(&mut self) -> Option<Input> {
        self.0.next()
    }
}

impl Inbound {
    pub fn new(
        broker: &Arc<Broker>,
        link: &Arc<Link>,
        unreleased: BTreeMap<PacketId, bool>,
        is_kept: bool,
    ) -> Self {
        Self {
            broker: broker.clone(),
            link: link.clone(),
            is_kept,
            ordered: OrderedStream::default(),
            inputs: Vec::new(),
            replies: Vec::new(),
            under_way: FuturesOrdered::new(),
            unanswered: 0,
            unanswered_bytes: 0,
            has_failed: false,
            unreleased,
            aliases: HashMap::new(),
        }
    }

    /// Whether another packet may be read. A client that keeps to its limit always leaves room for one,
    /// so its pings and acknowledgements get through.
    pub fn has_room(&self) -> bool {
        self.unanswered <= MAX_IN_FLIGHT.get().into()
            && self.unanswered_bytes < MAX_UNANSWERED_BYTES
    }

    /// Takes a client's message.
    pub async fn publish(&mut self, mut publish: Box<Publish>, is_v5: bool) -> Result<(), Ending> {
        self.resolve_alias(&mut publish)?;
        if !filter::is_topic(&publish.topic) {
            return Err(self.breach(Reason::TopicNameInvalid, "a message without a valid topic"));
        }
        let exchange = publish.packet_id.filter(|_| publish.qos == QoS::ExactlyOnce);
        if let Some(id) = exchange {
            if self.unreleased.contains_key(&id) {
                self.owe(Reply::Repeat(id));
                return Ok(());
            }
            let limit = if is_v5 { MAX_IN_FLIGHT.get().into() } else { MAX_UNRELEASED_V3 };
            if self.unreleased.len() >= limit {
                return Err(
                    self.breach(Reason::ReceiveMaximumExceeded, "too many messages at once")
                );
            }
        }

        let (inputs, verdict) = self.broker.examine(&self.link.client, &publish);
        let is_accepted = matches!(verdict, Verdict::Forward | Verdict::Absorb);
        // An acknowledgement of MQTT 3 cannot say no, so that client is disconnected instead.
        if !is_accepted && !is_v5 {
            return Err(Ending::Closed(Reason::NotAuthorized, None));
        }
        // Tokio runs the task that it has woken last first. A subscription that has arrived on another
        // connection just before this message should still get it.
        if inputs.is_none() && self.replies.is_empty() {
            tokio::task::yield_now().await;
        }
        let exchange = exchange.filter(|_| is_accepted);
        // The id of a QoS 2 input commits with its events, so they are stored once across a crash too.
        let must_save = exchange.is_some() && inputs.is_some() && self.is_kept;
        if must_save {
            self.submit(None).await;
        }
        if let Some(id) = exchange {
            self.unreleased.insert(id, must_save);
        }
        self.inputs.extend(inputs);
        let bytes = size_of_publish(&publish);
        self.unanswered_bytes += bytes;
        self.owe(Reply::Publish { publish, verdict, bytes });
        if must_save {
            self.save_unreleased().await;
        } else if self.inputs.len() >= MESSAGES_PER_BATCH {
            self.submit(None).await;
        }
        Ok(())
    }

    /// Takes a PUBREL. The client may use the id again after the answer, so the store forgets it first.
    pub async fn release(&mut self, id: PacketId) {
        let was_saved = self.unreleased.remove(&id) == Some(true);
        self.owe(Reply::Release { id, was_saved });
        if was_saved {
            self.save_unreleased().await;
        }
    }

    async fn save_unreleased(&mut self) {
        self.submit(Some(unreleased_write(&self.link.client.id, &self.unreleased))).await;
    }

    fn owe(&mut self, reply: Reply) {
        self.unanswered += 1;
        self.replies.push(reply);
    }

    /// Gives a message the topic of its alias, or remembers the alias of its topic.
    fn resolve_alias(&mut self, publish: &mut Publish) -> Result<(), Ending> {
        let Some(alias) = publish.properties.as_mut().and_then(|it| it.topic_alias.take()) else {
            return Ok(());
        };
        if alias.get() > MAX_TOPIC_ALIASES {
            return Err(self.breach(Reason::TopicAliasInvalid, "a topic alias over the limit"));
        }
        if !publish.topic.is_empty() {
            self.aliases.insert(alias, copy_text(&publish.topic));
        } else if let Some(topic) = self.aliases.get(&alias) {
            publish.topic = topic.clone();
        } else {
            return Err(self.breach(Reason::TopicAliasInvalid, "a topic alias that it has not set"));
        }
        Ok(())
    }

    /// Hands what has been read to the pipeline, with a write that commits together with it. It waits
    /// while the pipeline is full.
    pub async fn submit(&mut self, session: Option<SessionWrite>) {
        if self.replies.is_empty() {
            return;
        }
        let replies = std::mem::take(&mut self.replies);
        let mut pending = None;
        if !self.inputs.is_empty() || session.is_some() {
            let inputs = AllInputs(std::mem::take(&mut self.inputs).into_iter().flatten());
            pending =
                Some(self.broker.intake.submit_with(PART, &self.ordered, inputs, session).await);
        }
        self.under_way.push_back(Box::pin(async move {
            let outcome = match pending {
                Some(Ok(pending)) => pending.stored().await.map(drop),
                Some(Err(cause)) => Err(cause),
                None => Ok(()),
            };
            Stored { replies, outcome }
        }));
    }

    /// Waits for the oldest submission, or for ever if there is none. Dropping the future loses nothing.
    pub async fn next_stored(&mut self) -> Stored {
        match self.under_way.next().await {
            Some(stored) => stored,
            None => std::future::pending().await,
        }
    }

    /// Answers a submission, and those behind it that are stored too.
    pub fn answer(&mut self, stored: Stored, wire: &mut Wire) -> Result<(), Ending> {
        self.answer_one(stored, wire)?;
        self.answer_stored(wire)
    }

    /// Answers the submissions that are stored already.
    pub fn answer_stored(&mut self, wire: &mut Wire) -> Result<(), Ending> {
        while let Some(Some(stored)) = self.under_way.next().now_or_never() {
            self.answer_one(stored, wire)?;
        }
        Ok(())
    }

    /// Returns once every message so far has its answer, or has failed.
    pub async fn finish(&mut self, wire: &mut Wire) -> Result<(), Ending> {
        self.submit(None).await;
        let mut outcome = Ok(());
        while let Some(stored) = self.under_way.next().await {
            outcome = outcome.and(self.answer_one(stored, wire));
        }
        outcome
    }

    fn answer_one(&mut self, stored: Stored, wire: &mut Wire) -> Result<(), Ending> {
        self.has_failed |= stored.outcome.is_err();
        self.unanswered -= stored.replies.len();
        let mut registry = None;
        for reply in stored.replies {
            if let Reply::Publish { bytes, .. } = &reply {
                self.unanswered_bytes -= bytes;
            }
            match reply {
                // The client will send it again, and it must then count as new.
                Reply::Publish { publish, .. } if self.has_failed => {
                    if let Some(id) = publish.packet_id.filter(|_| publish.qos == QoS::ExactlyOnce)
                    {
                        self.unreleased.remove(&id);
                    }
                }
                // The store still has the id, so the client's next PUBREL must remove it there.
                Reply::Release { id, was_saved: true } if self.has_failed => {
                    _ = self.unreleased.insert(id, true)
                }
                _ if self.has_failed => {}
                Reply::Publish { publish, verdict, .. } => {
                    if verdict == Verdict::Forward {
                        let registry = registry.get_or_insert_with(|| self.broker.registry.lock());
                        registry.forward(&publish, &self.link.client.id);
                    }
                    acknowledge(&publish, verdict, wire);
                }
                Reply::Repeat(id) => _ = wire.send(Packet::PublishReceived(codec::accepted(id))),
                Reply::Release { id, .. } => {
                    _ = wire.send(Packet::PublishComplete(codec::released(id)))
                }
            }
        }
        stored.outcome.map_err(|cause| {
            // After this reason an uplink keeps its prediction, however often it comes.
            let is_uplink = is_uplink(&self.link.client.id);
            let reason = if is_uplink { Reason::QuotaExceeded } else { Reason::UnspecifiedError };
            Ending::Closed(reason, Some(cause.to_string()))
        })
    }

    pub fn into_unreleased(self) -> BTreeMap<PacketId, bool> {
        self.unreleased
    }

    fn breach(&self, reason: Reason, what: &str) -> Ending {
        protocol_error(&self.broker, &self.link.client, reason, what)
    }
}

/// Queues the PUBACK or the PUBREC of a message, unless it has QoS 0.
fn acknowledge(publish: &Publish, verdict: Verdict, wire: &mut Wire) {
    let Some(id) = publish.packet_id else { return };
    let (reason_code, cause) = match verdict {
        Verdict::Forward => (PublishAckReason::Success, None),
        Verdict::Absorb => (PublishAckReason::NoMatchingSubscribers, None),
        Verdict::NotAuthorized => (PublishAckReason::NotAuthorized, None),
        Verdict::NotAHub => (
            PublishAckReason::QuotaExceeded,
            Some("this broker's Milepost was not started with --hub"),
        ),
    };
    let ack =
        v5::PublishAck { reason_code, reason_string: cause.map(Into::into), ..codec::accepted(id) };
    wire.send(match publish.qos {
        QoS::ExactlyOnce => Packet::PublishReceived(ack),
        _ => Packet::PublishAck(ack),
    });
}
