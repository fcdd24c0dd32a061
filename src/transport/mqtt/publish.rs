//! Publishes on a connection, within the broker's limits, and matches each answer to its message.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, bail};
use rumqttc::{
    Outgoing,
    v5::{
        Event,
        mqttbytes::{
            QoS,
            v5::{Packet, Publish},
        },
    },
};
use tokio::time::timeout;

use super::{Connection, refusal};
use crate::transport::{
    delivery::{MessageQueue, Refusal, RefusalKind},
    topics::Message,
};

/// A link that carries no acknowledgement for this long is given up as stalled.
const ACK_TIMEOUT: Duration = Duration::from_secs(20);

/// A message that has been sent.
struct InFlight {
    number: usize,
    /// Known once rumqttc has written the packet.
    packet_id: Option<u16>,
    sent_at: Instant,
    /// Whether it was sent with no other under way, and not right after a refusal, which a broker
    /// may follow with a disconnect.
    went_alone: bool,
    is_answered: bool,
}

impl Connection {
    /// Publishes messages, and returns once the broker has accepted all. Any refusal is an error.
    pub async fn publish(&mut self, messages: &[Message]) -> Result<()> {
        let mut list = MessageList::new(messages);
        self.send(&mut list).await?;
        if let Some((number, refusal)) = list.refused {
            bail!(refusal.cause(&messages[number].topic));
        }
        Ok(())
    }

    /// Publishes the messages of a queue, and tells it each answer as it comes. After a refusal that
    /// is not permanent, it takes no more messages. An error means that the connection has failed.
    pub async fn send(&mut self, queue: &mut dyn MessageQueue) -> Result<()> {
        // An answered message stays until all before it are, as rumqttc reuses packet ids in turn.
        let mut in_flight = VecDeque::new();
        let mut takes_more = true;
        loop {
            while takes_more
                && in_flight.len() < self.window.size()
                && let Some((number, message)) = queue.next_message()
            {
                match self.start(message) {
                    Ok(()) => in_flight.push_back(InFlight {
                        number,
                        packet_id: None,
                        sent_at: Instant::now(),
                        went_alone: in_flight.is_empty() && !self.has_just_refused,
                        is_answered: false,
                    }),
                    Err(refusal) => queue.answer(number, Err(refusal)),
                }
            }
            if in_flight.is_empty() {
                return Ok(());
            }
            let (index, refusal) = match self.next_answer(&mut in_flight).await {
                Ok(answer) => answer,
                Err((error, refusal)) => {
                    if let (Some(refusal), [only]) = (refusal, in_flight.make_contiguous())
                        && only.went_alone
                    {
                        queue.answer(only.number, Err(refusal));
                    }
                    return Err(error);
                }
            };
            self.window.acknowledged(in_flight[index].sent_at.elapsed(), in_flight.len());
            self.has_just_refused = refusal.is_some();
            takes_more &= refusal.as_ref().is_none_or(|it| it.kind == RefusalKind::Permanent);
            if !takes_more {
                self.window.restart();
            }
            in_flight[index].is_answered = true;
            queue.answer(in_flight[index].number, refusal.map_or(Ok(()), Err));
            while in_flight.front().is_some_and(|oldest| oldest.is_answered) {
                in_flight.pop_front();
            }
        }
    }

    /// Hands a message to rumqttc, unless it is larger than the broker allows.
    fn start(&self, message: Message) -> Result<(), Refusal> {
        let Message { topic, payload, retain } = message;
        let qos = self.terms.qos;
        if let Some(limit) = self.terms.max_packet_bytes {
            let packet = Publish { pkid: 1, ..Publish::new(&topic, qos, payload.clone(), None) };
            if packet.size() > limit as usize {
                let reason = format!("it is over the broker's limit of {limit} bytes");
                return Err(Refusal { kind: RefusalKind::Permanent, reason });
            }
        }
        // If the poller has ended, reading on gives the reason.
        let _ = self.client.try_publish(topic, qos, retain && self.terms.offers_retain, payload);
        Ok(())
    }

    /// Waits for the answer to one of the messages, which may come in any order. Gives the message's
    /// index and its refusal. An error comes with the refusal that it may stand for.
    async fn next_answer(
        &mut self,
        in_flight: &mut VecDeque<InFlight>,
    ) -> Result<(usize, Option<Refusal>), (anyhow::Error, Option<Refusal>)> {
        loop {
            let Ok(event) = timeout(ACK_TIMEOUT, self.incoming.next_event()).await else {
                let reason = "it was not acknowledged".to_owned();
                let refusal = Refusal { kind: RefusalKind::Unclear, reason };
                return Err((anyhow!("the broker has stopped answering"), Some(refusal)));
            };
            match event.map_err(|error| (anyhow!("{error}"), refusal::of_error(&error)))? {
                Event::Outgoing(Outgoing::Publish(packet_id)) => {
                    let written = in_flight.partition_point(|sent| sent.packet_id.is_some());
                    let Some(sent) = in_flight.get_mut(written) else { continue };
                    sent.packet_id = Some(packet_id);
                    if self.terms.qos == QoS::AtMostOnce {
                        return Ok((written, None));
                    }
                }
                Event::Incoming(Packet::PubAck(ack)) => {
                    let packet_id = Some(ack.pkid);
                    if let Some(index) = in_flight.iter().position(|it| it.packet_id == packet_id) {
                        return Ok((index, refusal::of_acknowledgement(ack)));
                    }
                }
                _ => {}
            }
        }
    }
}

/// A queue of given messages, which ends at the first refusal.
pub(super) struct MessageList<'a> {
    messages: &'a [Message],
    taken: usize,
    /// The first message that was refused.
    pub refused: Option<(usize, Refusal)>,
}

impl<'a> MessageList<'a> {
    pub fn new(messages: &'a [Message]) -> Self {
        Self { messages, taken: 0, refused: None }
    }
}

impl MessageQueue for MessageList<'_> {
    fn next_message(&mut self) -> Option<(usize, Message)> {
        let number = self.taken;
        let message = self.messages.get(number).filter(|_| self.refused.is_none())?;
        self.taken += 1;
        Some((number, message.clone()))
    }

    fn answer(&mut self, number: usize, answer: Result<(), Refusal>) {
        if let Err(refusal) = answer {
            self.refused.get_or_insert((number, refusal));
        }
    }
}
