//! Reads and writes the packets of every version of MQTT as those of version 5.

use bytes::BytesMut;
use rmqtt_codec::{
    error::{DecodeError, EncodeError},
    v3,
    v5::{self, ConnectAckReason, Packet, QoS, SubscribeAckReason},
    version::{ProtocolVersion, VersionCodec},
};
use tokio_util::codec::{Decoder, Encoder};

use super::PacketId;

/// The largest CONNECT.
pub const BYTES_BEFORE_LOGIN: u32 = 16 * 1024;
/// Well over the payload limit, so that an oversized payload is answered with a reason. A larger
/// packet still leaves a rejection, but ends the connection.
pub const MAX_PACKET_BYTES: u32 = 8 << 20;
/// Mosquitto's bridges set this bit in the protocol level of MQTT 3.
const BRIDGE_BIT: u8 = 0x80;

/// The codec of one connection.
pub enum Codec {
    /// The CONNECT has not shown the version yet.
    Unknown,
    V3 {
        codec: v3::Codec,
        is_bridge: bool,
    },
    V5(v5::Codec),
}

impl Codec {
    /// Whether the client speaks MQTT 5, and so can be told why something is refused.
    pub fn is_v5(&self) -> bool {
        matches!(self, Self::V5(_))
    }

    /// Raises the limit on incoming packets to that of a client that has logged in.
    pub fn allow_large_packets(&mut self) {
        match self {
            Self::Unknown => {}
            Self::V3 { codec, .. } => codec.set_max_size(MAX_PACKET_BYTES),
            Self::V5(codec) => codec.set_max_inbound_size(MAX_PACKET_BYTES),
        }
    }

    /// Takes the next packet from the bytes. `None` if they do not hold all of it yet.
    pub fn decode(&mut self, bytes: &mut BytesMut) -> Result<Option<Packet>, DecodeError> {
        if matches!(self, Self::Unknown) {
            self.find_version(bytes)?;
        }
        match self {
            Self::Unknown => Ok(None),
            Self::V3 { codec, is_bridge } => {
                codec.decode(bytes)?.map(|(packet, _)| from_v3(packet, *is_bridge)).transpose()
            }
            Self::V5(codec) => Ok(codec.decode(bytes)?.map(|(packet, _)| packet)),
        }
    }

    /// Chooses the version, once the start of the CONNECT has arrived.
    fn find_version(&mut self, bytes: &mut BytesMut) -> Result<(), DecodeError> {
        let level = protocol_level(bytes);
        let is_bridge = level.as_deref().is_some_and(|level| matches!(level ^ BRIDGE_BIT, 3 | 4));
        let has_level = level.is_some();
        if let Some(level) = level.filter(|_| is_bridge) {
            *level ^= BRIDGE_BIT;
        }
        let v3 = Self::V3 { codec: v3::Codec::new(BYTES_BEFORE_LOGIN), is_bridge };
        *self = match VersionCodec.decode(bytes) {
            Ok(None) => Self::Unknown,
            Ok(Some(ProtocolVersion::MQTT3)) => v3,
            Ok(Some(ProtocolVersion::MQTT5)) => Self::V5(v5::Codec::new(BYTES_BEFORE_LOGIN, 0)),
            Err(DecodeError::InvalidProtocol) if has_level => {
                // A client of a later version understands the refusal of version 3.
                *self = v3;
                return Err(DecodeError::UnsupportedProtocolLevel);
            }
            Err(error) => return Err(error),
        };
        Ok(())
    }

    /// Appends a packet to the bytes, unless the client's version has no such packet.
    pub fn encode(&mut self, packet: Packet, bytes: &mut BytesMut) -> Result<(), EncodeError> {
        match self {
            Self::Unknown => Ok(()),
            Self::V3 { codec, .. } => to_v3(packet).map_or(Ok(()), |it| codec.encode(it, bytes)),
            Self::V5(codec) => codec.encode(packet, bytes),
        }
    }
}

/// Finds the byte after the protocol's name in a CONNECT.
fn protocol_level(bytes: &mut [u8]) -> Option<&mut u8> {
    let length_bytes = 1 + bytes.iter().skip(1).take(4).position(|byte| byte & 0x80 == 0)?;
    let body = &mut bytes[1 + length_bytes..];
    let names: [&[u8]; 2] = [b"\0\x04MQTT", b"\0\x06MQIsdp"];
    let name = names.into_iter().find(|name| body.starts_with(name))?;
    body.get_mut(name.len())
}

/// Makes the body of a PUBACK or a PUBREC that reports success.
pub fn accepted(packet_id: PacketId) -> v5::PublishAck {
    v5::PublishAck { packet_id, ..Default::default() }
}

/// Makes the body of a PUBREL or a PUBCOMP.
pub fn released(packet_id: PacketId) -> v5::PublishAck2 {
    let reason_code = v5::PublishAck2Reason::Success;
    v5::PublishAck2 { packet_id, reason_code, properties: Vec::new(), reason_string: None }
}

fn from_v3(packet: v3::Packet, is_bridge: bool) -> Result<Packet, DecodeError> {
    Ok(match packet {
        v3::Packet::Connect(connect) => Packet::Connect(Box::new(connect_from_v3(*connect))),
        v3::Packet::Publish(publish) => Packet::Publish(publish),
        v3::Packet::PublishAck { packet_id } => Packet::PublishAck(accepted(packet_id)),
        v3::Packet::PublishReceived { packet_id } => Packet::PublishReceived(accepted(packet_id)),
        v3::Packet::PublishRelease { packet_id } => Packet::PublishRelease(released(packet_id)),
        v3::Packet::PublishComplete { packet_id } => Packet::PublishComplete(released(packet_id)),
        v3::Packet::Subscribe { packet_id, topic_filters } => {
            // A bridge must not get its own messages back, and passes the retain flag on.
            let options = |qos| v5::SubscriptionOptions {
                qos,
                no_local: is_bridge,
                retain_as_published: is_bridge,
                ..Default::default()
            };
            let filters = topic_filters.into_iter().map(|(filter, qos)| (filter, options(qos)));
            Packet::Subscribe(v5::Subscribe {
                packet_id,
                id: None,
                user_properties: Vec::new(),
                topic_filters: filters.collect(),
            })
        }
        v3::Packet::Unsubscribe { packet_id, topic_filters } => {
            let user_properties = Vec::new();
            Packet::Unsubscribe(v5::Unsubscribe { packet_id, user_properties, topic_filters })
        }
        v3::Packet::PingRequest => Packet::PingRequest,
        v3::Packet::Disconnect => Packet::Disconnect(v5::Disconnect::default()),
        v3::Packet::ConnectAck(_)
        | v3::Packet::SubscribeAck { .. }
        | v3::Packet::UnsubscribeAck { .. }
        | v3::Packet::PingResponse => return Err(DecodeError::UnsupportedPacketType),
    })
}

fn connect_from_v3(connect: v3::Connect) -> v5::Connect {
    let will = |will: v3::LastWill| v5::LastWill {
        qos: will.qos,
        retain: will.retain,
        topic: will.topic,
        message: will.message,
        will_delay_interval_sec: None,
        correlation_data: None,
        message_expiry_interval: None,
        content_type: None,
        user_properties: Vec::new(),
        is_utf8_payload: None,
        response_topic: None,
    };
    v5::Connect {
        clean_start: connect.clean_session,
        session_expiry_interval_secs: if connect.clean_session { 0 } else { u32::MAX },
        keep_alive: connect.keep_alive,
        last_will: connect.last_will.map(will),
        client_id: connect.client_id,
        username: connect.username,
        password: connect.password,
        ..Default::default()
    }
}

fn to_v3(packet: Packet) -> Option<v3::Packet> {
    Some(match packet {
        Packet::ConnectAck(ack) => v3::Packet::ConnectAck(v3::ConnectAck {
            return_code: connect_code(ack.reason_code),
            session_present: ack.session_present,
        }),
        Packet::Publish(publish) => v3::Packet::Publish(publish),
        Packet::PublishAck(ack) => v3::Packet::PublishAck { packet_id: ack.packet_id },
        Packet::PublishReceived(ack) => v3::Packet::PublishReceived { packet_id: ack.packet_id },
        Packet::PublishRelease(ack) => v3::Packet::PublishRelease { packet_id: ack.packet_id },
        Packet::PublishComplete(ack) => v3::Packet::PublishComplete { packet_id: ack.packet_id },
        Packet::SubscribeAck(ack) => v3::Packet::SubscribeAck {
            packet_id: ack.packet_id,
            status: ack.status.into_iter().map(subscribe_code).collect(),
        },
        Packet::UnsubscribeAck(ack) => v3::Packet::UnsubscribeAck { packet_id: ack.packet_id },
        Packet::PingResponse => v3::Packet::PingResponse,
        _ => return None,
    })
}

fn connect_code(reason: ConnectAckReason) -> v3::ConnectAckReason {
    use v3::ConnectAckReason as Code;
    match reason {
        ConnectAckReason::Success => Code::ConnectionAccepted,
        ConnectAckReason::UnsupportedProtocolVersion => Code::UnacceptableProtocolVersion,
        ConnectAckReason::ClientIdentifierNotValid => Code::IdentifierRejected,
        _ => Code::NotAuthorized,
    }
}

fn subscribe_code(reason: SubscribeAckReason) -> v3::SubscribeReturnCode {
    // The code of a granted subscription is its QoS.
    match QoS::try_from(u8::from(reason)) {
        Ok(qos) => v3::SubscribeReturnCode::Success(qos),
        Err(_) => v3::SubscribeReturnCode::Failure,
    }
}
