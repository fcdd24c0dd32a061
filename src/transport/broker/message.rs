//! A message in the broker, and its delivery to one subscriber.

use std::{num::NonZeroU32, sync::Arc, time::Duration};

use bytes::Bytes;
use bytestring::ByteString;
use jiff::{SignedDuration, Timestamp};
use rmqtt_codec::{
    types::Publish,
    v5::{LastWill, PublishProperties, QoS},
};

use super::PacketId;
use crate::{
    transport::{topics, warnings},
    vehicle::Warning,
};

/// What a message and its place in a queue take, beside their texts.
const OVERHEAD_BYTES: usize = 256;
/// The same for a user property.
const PROPERTY_OVERHEAD_BYTES: usize = 64;

/// A message that holds no memory but its own.
#[derive(Clone)]
pub struct Message {
    pub topic: ByteString,
    pub payload: Bytes,
    pub qos: QoS,
    pub retain: bool,
    /// Those that go on to subscribers.
    properties: Option<Box<PublishProperties>>,
    /// By the steady clock.
    expires_at: Option<Timestamp>,
    pub is_warning: bool,
    /// About how much memory it takes.
    pub bytes: usize,
}

impl Message {
    /// Copies a client's message. A slice would keep the connection's whole read buffer alive.
    pub fn copy_of(publish: &Publish, now: Timestamp) -> Self {
        let given = publish.properties.as_ref().filter(|it| **it != PublishProperties::default());
        let lifetime = given.and_then(|given| given.message_expiry_interval);
        let properties = given.map(|given| Box::new(copy_properties(given)));
        Self {
            topic: copy_text(&publish.topic),
            payload: Bytes::copy_from_slice(&publish.payload),
            qos: publish.qos,
            retain: publish.retain,
            expires_at: lifetime
                .map(|seconds| now + SignedDuration::from_secs(seconds.get().into())),
            is_warning: false,
            bytes: size_of_publish(publish),
            properties,
        }
    }

    pub fn of_warning(warning: &Warning) -> Self {
        let expires_at = Some(warning.steady_expiry());
        Self { expires_at, is_warning: true, ..warnings::message(warning).into() }
    }

    /// Whether it is too late to deliver the message. `now` is the steady time.
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }
}

impl From<topics::Message> for Message {
    /// Takes one of the node's own messages.
    fn from(topics::Message { topic, payload, retain }: topics::Message) -> Self {
        Self {
            bytes: OVERHEAD_BYTES + topic.len() + payload.len(),
            topic: topic.into(),
            payload,
            qos: QoS::AtLeastOnce,
            retain,
            properties: None,
            expires_at: None,
            is_warning: false,
        }
    }
}

/// Estimates the memory that a client's message takes.
pub fn size_of_publish(publish: &Publish) -> usize {
    let properties = publish.properties.as_ref().map_or(0, |given| {
        let pairs = given.user_properties.iter();
        pairs.map(|(name, value)| PROPERTY_OVERHEAD_BYTES + name.len() + value.len()).sum::<usize>()
            + given.correlation_data.as_ref().map_or(0, Bytes::len)
            + given.content_type.as_ref().map_or(0, |text| text.len())
            + given.response_topic.as_ref().map_or(0, |text| text.len())
    });
    OVERHEAD_BYTES + publish.topic.len() + publish.payload.len() + properties
}

pub fn copy_text(text: &ByteString) -> ByteString {
    text.to_string().into()
}

fn copy_properties(given: &PublishProperties) -> PublishProperties {
    let pairs = given.user_properties.iter();
    PublishProperties {
        correlation_data: given.correlation_data.as_deref().map(Bytes::copy_from_slice),
        content_type: given.content_type.as_ref().map(copy_text),
        response_topic: given.response_topic.as_ref().map(copy_text),
        user_properties: pairs.map(|(name, value)| (copy_text(name), copy_text(value))).collect(),
        is_utf8_payload: given.is_utf8_payload,
        ..Default::default()
    }
}

/// A message with the terms on which one session gets it.
#[derive(Clone)]
pub struct Delivery {
    pub message: Arc<Message>,
    pub qos: QoS,
    pub retain: bool,
    pub subscription_ids: Vec<NonZeroU32>,
    /// The id under which an earlier connection has sent it without an acknowledgement.
    pub sent_as: Option<PacketId>,
}

impl Delivery {
    /// Makes the packet, which says how long the message still holds. `now` is the steady time.
    pub fn packet(&self, packet_id: Option<PacketId>, now: Timestamp) -> Publish {
        let message = &self.message;
        let seconds_left = |expiry: Timestamp| {
            let seconds = u32::try_from(expiry.duration_since(now).as_secs()).ok();
            seconds.and_then(NonZeroU32::new).unwrap_or(NonZeroU32::MIN)
        };
        let properties = PublishProperties {
            message_expiry_interval: message.expires_at.map(seconds_left),
            subscription_ids: self.subscription_ids.clone(),
            ..message.properties.as_deref().cloned().unwrap_or_default()
        };
        Publish {
            dup: self.sent_as.is_some(),
            retain: self.retain,
            qos: self.qos,
            topic: message.topic.clone(),
            packet_id,
            payload: message.payload.clone(),
            properties: Some(properties),
        }
    }
}

/// The message that is published when a client goes without a DISCONNECT.
pub struct Will {
    pub publish: Publish,
    /// How long the client has to come back first.
    pub delay: Duration,
}

impl Will {
    /// Copies a will out of the CONNECT, which also holds the password.
    pub fn new(will: &LastWill) -> Self {
        let given = PublishProperties {
            correlation_data: will.correlation_data.clone(),
            content_type: will.content_type.clone(),
            response_topic: will.response_topic.clone(),
            user_properties: will.user_properties.clone(),
            is_utf8_payload: will.is_utf8_payload.unwrap_or_default(),
            ..Default::default()
        };
        let message_expiry_interval = will.message_expiry_interval;
        let publish = Publish {
            dup: false,
            retain: will.retain,
            qos: will.qos,
            topic: copy_text(&will.topic),
            packet_id: None,
            payload: Bytes::copy_from_slice(&will.message),
            properties: Some(PublishProperties {
                message_expiry_interval,
                ..copy_properties(&given)
            }),
        };
        Self {
            publish,
            delay: Duration::from_secs(will.will_delay_interval_sec.unwrap_or(0).into()),
        }
    }

    pub fn topic(&self) -> &str {
        &self.publish.topic
    }
}
