//! Reads from a PUBACK, or from the end of a connection, why a broker did not take a message.

use rumqttc::v5::{
    ConnectionError, StateError,
    mqttbytes::{
        self,
        v5::{DisconnectReasonCode, PubAck, PubAckReason},
    },
};

use crate::transport::delivery::{Refusal, RefusalKind};

const PACKET_TOO_LARGE: u8 = DisconnectReasonCode::PacketTooLarge as u8;

/// Gives the refusal that a PUBACK holds. rumqttc only logs it, and counts the message as delivered.
pub fn of_acknowledgement(ack: PubAck) -> Option<Refusal> {
    use PubAckReason::*;
    let kind = match ack.reason {
        Success | NoMatchingSubscribers => return None,
        NotAuthorized | TopicNameInvalid | PayloadFormatInvalid => RefusalKind::Permanent,
        QuotaExceeded | PacketIdentifierInUse => RefusalKind::Transient,
        UnspecifiedError | ImplementationSpecificError => RefusalKind::Unclear,
    };
    let words = ack.properties.and_then(|properties| properties.reason_string);
    Some(Refusal { kind, reason: words.unwrap_or_else(|| format!("{:?}", ack.reason)) })
}

/// Judges an error that has ended the connection while one message was under way. `None` if the
/// message cannot be its cause.
pub fn of_error(error: &ConnectionError) -> Option<Refusal> {
    use DisconnectReasonCode::*;
    let kind = match error {
        ConnectionError::MqttState(StateError::AwaitPingResp) => return None,
        // Mosquitto's `message_size_limit` puts this code in a PUBACK, where rumqttc cannot read it.
        ConnectionError::MqttState(StateError::Deserialization(
            mqttbytes::Error::InvalidConnectReturnCode(PACKET_TOO_LARGE),
        )) => {
            let reason = format!("{PacketTooLarge:?}");
            return Some(Refusal { kind: RefusalKind::Permanent, reason });
        }
        ConnectionError::MqttState(StateError::ServerDisconnect { reason_code, .. }) => {
            match reason_code {
                NotAuthorized | TopicNameInvalid | PacketTooLarge | PayloadFormatInvalid => {
                    RefusalKind::Permanent
                }
                ServerBusy
                | ServerShuttingDown
                | KeepAliveTimeout
                | SessionTakenOver
                | MessageRateTooHigh
                | QuotaExceeded
                | UseAnotherServer
                | ServerMoved
                | ConnectionRateExceeded
                | MaximumConnectTime
                | ReceiveMaximumExceeded => {
                    return None;
                }
                _ => RefusalKind::Unclear,
            }
        }
        _ => RefusalKind::Unclear,
    };
    Some(Refusal { kind, reason: format!("the connection ended ({error})") })
}
