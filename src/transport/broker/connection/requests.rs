//! Acts on each packet of a client.

use std::time::Duration;

use bytes::Bytes;
use rmqtt_codec::{
    error::DecodeError,
    v5::{
        self, DisconnectReasonCode as Reason, Packet, QoS, SubscribeAckReason, ToReasonCode,
        UnsubscribeAckReason,
    },
};

use super::{Connection, Ending};
use crate::{
    event::{Name, payload},
    pipeline::Input,
    telemetry::Dropped,
    transport::broker::{
        Broker, PART,
        rights::Client,
        subscription::{self, MAX_SUBSCRIPTIONS},
    },
};

/// Counts a breach of the protocol, and gives the ending that names it.
pub fn protocol_error(broker: &Broker, client: &Client, reason: Reason, what: &str) -> Ending {
    broker.node.metrics.dropped(
        Dropped::ProtocolError,
        1,
        format_args!("{client} has sent {what}"),
    );
    Ending::Closed(reason, None)
}

impl Connection {
    pub(super) async fn handle(&mut self, packet: Packet) -> Result<(), Ending> {
        if !matches!(packet, Packet::PublishAck(_) | Packet::PublishComplete(_)) {
            self.unsent_answers += 1;
        }
        match packet {
            Packet::Publish(publish) => {
                self.unsent_answers -= usize::from(publish.qos == QoS::AtMostOnce);
                self.inbound.publish(publish, self.wire.codec.is_v5()).await?;
            }
            Packet::PublishRelease(release) => self.inbound.release(release.packet_id).await,
            Packet::PublishAck(ack) => self.outbound.acknowledged(ack.packet_id),
            Packet::PublishReceived(ack) => self.outbound.received(&ack, &mut self.wire),
            Packet::PublishComplete(ack) => self.outbound.completed(ack.packet_id),
            Packet::PingRequest => _ = self.wire.send(Packet::PingResponse),
            Packet::Subscribe(request) => {
                self.inbound.finish(&mut self.wire).await?;
                let answer = self.subscribe(&request);
                self.answer_once_saved(Packet::SubscribeAck(answer)).await;
            }
            Packet::Unsubscribe(request) => {
                self.inbound.finish(&mut self.wire).await?;
                let answer = self.unsubscribe(&request);
                self.answer_once_saved(Packet::UnsubscribeAck(answer)).await;
            }
            Packet::Disconnect(disconnect) => return Err(self.disconnect(&disconnect)),
            _ => return Err(self.breach(Reason::ProtocolError, "a packet that is out of place")),
        }
        Ok(())
    }

    fn subscribe(&mut self, request: &v5::Subscribe) -> v5::SubscribeAck {
        let client = &self.link.client;
        let mut registry = self.broker.registry.lock();
        let mut status = Vec::new();
        for (text, options) in &request.topic_filters {
            let filter = subscription::filter_of(text);
            let refusal = if !subscription::is_valid(text) {
                let detail =
                    format_args!("{client} has asked for a filter that is not valid, or too long");
                self.broker.node.metrics.dropped(Dropped::ProtocolError, 1, detail);
                Some(SubscribeAckReason::TopicFilterInvalid)
            } else if !client.may_subscribe(filter) {
                self.broker.report_forbidden(client, "subscribe to", text);
                Some(SubscribeAckReason::NotAuthorized)
            } else if status.len() >= MAX_SUBSCRIPTIONS
                || !registry.subscribe(&client.id, text, *options, request.id)
            {
                let detail = format_args!("{client} has over {MAX_SUBSCRIPTIONS} subscriptions");
                self.broker.node.metrics.dropped(Dropped::OverLimit, 1, detail);
                Some(SubscribeAckReason::QuotaExceeded)
            } else {
                None
            };
            status.push(refusal.unwrap_or(match options.qos {
                QoS::AtMostOnce => SubscribeAckReason::GrantedQos0,
                QoS::AtLeastOnce => SubscribeAckReason::GrantedQos1,
                QoS::ExactlyOnce => SubscribeAckReason::GrantedQos2,
            }));
        }
        // The group that it has joined may have records waiting.
        self.outbound.wake();
        let packet_id = request.packet_id;
        v5::SubscribeAck { packet_id, status, properties: Vec::new(), reason_string: None }
    }

    fn unsubscribe(&mut self, request: &v5::Unsubscribe) -> v5::UnsubscribeAck {
        let mut status = Vec::new();
        for text in &request.topic_filters {
            status.push(
                match self.broker.registry.lock().unsubscribe(&self.link.client.id, text) {
                    true => UnsubscribeAckReason::Success,
                    false => UnsubscribeAckReason::NoSubscriptionExisted,
                },
            );
        }
        let packet_id = request.packet_id;
        v5::UnsubscribeAck { packet_id, status, properties: Vec::new(), reason_string: None }
    }

    /// Sends an answer, after the change that it confirms is on the disk if the session is kept.
    async fn answer_once_saved(&mut self, answer: Packet) {
        if !self.expiry.is_zero() {
            self.broker.save().await;
        }
        self.wire.send(answer);
    }

    fn disconnect(&mut self, disconnect: &v5::Disconnect) -> Ending {
        if let Some(seconds) = disconnect.session_expiry_interval_secs {
            // A session that was not kept cannot become one now.
            if !self.expiry.is_zero() {
                self.expiry = Duration::from_secs(seconds.into());
            }
        }
        if disconnect.reason_code == Reason::NormalDisconnection {
            self.will = None;
        }
        Ending::Left
    }

    /// Ends the connection over bytes that are no packet. One that is too large leaves a rejection.
    pub(super) async fn refuse_packet(&mut self, error: DecodeError) -> Ending {
        if !matches!(error, DecodeError::MaxSizeExceeded { .. }) {
            return self.breach(error.to_reason_code(), &format!("a malformed packet ({error})"));
        }
        let client = &self.link.client;
        let device = client.user_name().cloned().unwrap_or_else(|| Name::lossy(&client.id));
        let rejection = Input::refused(device, Bytes::new(), payload::too_large());
        let _ = self.inbound.finish(&mut self.wire).await;
        let _ = self.broker.intake.store(PART, [rejection]).await;
        Ending::Closed(Reason::PacketTooLarge, None)
    }

    fn breach(&self, reason: Reason, what: &str) -> Ending {
        protocol_error(&self.broker, &self.link.client, reason, what)
    }
}
