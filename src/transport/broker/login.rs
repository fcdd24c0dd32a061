//! Reads a client's CONNECT, checks who it is, and gives it its session.

use std::{sync::Arc, time::Duration};

use rmqtt_codec::{
    error::DecodeError,
    v5::{self, Connect, ConnectAckReason as Reason, DisconnectReasonCode, Packet},
};

use super::{
    Broker, ClientId, MAX_IN_FLIGHT, MAX_PACKET_BYTES,
    message::Will,
    registry::{Attach, SessionRequest},
    rights::Client,
    session::{Exchanges, Link},
    wire::Wire,
};
use crate::{
    access::{Login, Role},
    event::Name,
    telemetry::Dropped,
    transport::{filter, topics},
};

const MAX_CLIENT_ID_BYTES: usize = 256;
/// The most topic aliases that a client may set. The broker sets none.
pub const MAX_TOPIC_ALIASES: u16 = 16;

/// A client that has its session.
pub struct Admitted {
    pub link: Arc<Link>,
    pub exchanges: Exchanges,
    pub will: Option<Will>,
    /// Zero if the client sends no pings.
    pub keep_alive: Duration,
    /// How long the session outlives the connection.
    pub expiry: Duration,
    /// The most unacknowledged messages that the client takes.
    pub window: usize,
    /// The CONNACK, which is sent once a new kept session is on the disk.
    pub answer: Box<v5::ConnectAck>,
    pub must_save: bool,
}

/// Why a client is turned away.
struct Refusal(Reason, &'static str);

/// Logs a client in. If that fails, it gives `None`, and queues the refusal.
pub async fn log_in(broker: &Broker, wire: &mut Wire, certified: Option<Name>) -> Option<Admitted> {
    let connect = read_connect(broker, wire).await?;
    match admit(broker, &connect, certified).await {
        Ok(admitted) => {
            wire.codec.allow_large_packets();
            wire.max_sent_bytes =
                connect.max_packet_size.map_or(usize::MAX, |it| it.get() as usize);
            Some(admitted)
        }
        Err(Refusal(reason, cause)) => {
            let is_login = reason == Reason::NotAuthorized;
            let counted = if is_login { Dropped::NotAuthorized } else { Dropped::ProtocolError };
            // Not the user name, where a password sometimes lands by mistake.
            let id =
                &connect.client_id[..connect.client_id.floor_char_boundary(MAX_CLIENT_ID_BYTES)];
            broker.node.metrics.dropped(counted, 1, format_args!("MQTT client {id:?} {cause}"));
            refuse(wire, reason);
            None
        }
    }
}

fn refuse(wire: &mut Wire, reason_code: Reason) {
    wire.send(Packet::ConnectAck(Box::new(v5::ConnectAck { reason_code, ..Default::default() })));
}

async fn read_connect(broker: &Broker, wire: &mut Wire) -> Option<Box<Connect>> {
    let error = loop {
        match wire.next_packet() {
            Ok(None) => wire.reader.read().await.ok()?,
            Ok(Some(Packet::Connect(connect))) => return Some(connect),
            Ok(Some(_)) => break DecodeError::UnsupportedPacketType,
            Err(error) => break error,
        }
    };
    let cause = format!("a client of the MQTT port did not start with a valid CONNECT ({error})");
    broker.node.metrics.dropped(Dropped::ProtocolError, 1, cause);
    match error {
        DecodeError::UnsupportedProtocolLevel => refuse(wire, Reason::UnsupportedProtocolVersion),
        DecodeError::InvalidClientId => refuse(wire, Reason::ClientIdentifierNotValid),
        _ => {}
    }
    None
}

async fn admit(
    broker: &Broker,
    connect: &Connect,
    certified: Option<Name>,
) -> Result<Admitted, Refusal> {
    if connect.auth_method.is_some() {
        return Err(Refusal(Reason::BadAuthenticationMethod, "asks for extended authentication"));
    }
    let client =
        Client { id: client_id(connect)?, user: identify(broker, connect, certified).await? };
    let will = connect.last_will.as_ref().map(Will::new);
    if let Some(will) = &will {
        check_will(broker, &client, will)?;
    }

    let link = Arc::new(Link::new(client));
    let asked = Duration::from_secs(connect.session_expiry_interval_secs.into());
    let request =
        SessionRequest { link: link.clone(), is_clean: connect.clean_start, expiry: asked };
    let attached = loop {
        let attach = broker.registry.lock().attach(&request);
        match attach {
            Attach::Attached(attached) => break attached,
            Attach::InUse(other) => {
                other.end(DisconnectReasonCode::SessionTakenOver);
                other.released.cancelled().await;
            }
            Attach::OfAnotherUser => {
                return Err(Refusal(Reason::NotAuthorized, "uses the client id of another user"));
            }
        }
    };

    // From here on nothing waits, so the session always reaches a connection that releases it.
    let expiry = attached.expiry;
    let answer = Box::new(v5::ConnectAck {
        session_present: attached.is_resumed,
        session_expiry_interval_secs: (expiry != asked).then_some(expiry.as_secs() as u32),
        assigned_client_id: connect.client_id.is_empty().then(|| (*link.client.id).into()),
        receive_max: MAX_IN_FLIGHT,
        max_packet_size: Some(MAX_PACKET_BYTES),
        topic_alias_max: MAX_TOPIC_ALIASES,
        ..Default::default()
    });
    Ok(Admitted {
        link,
        exchanges: attached.exchanges,
        will,
        keep_alive: Duration::from_secs(connect.keep_alive.into()),
        expiry,
        window: connect.receive_max.map_or(MAX_IN_FLIGHT, |it| it.min(MAX_IN_FLIGHT)).get().into(),

        answer,
        must_save: attached.must_save,
    })
}

/// Copies the client id out of the packet, which also holds the password, or makes one up.
fn client_id(connect: &Connect) -> Result<ClientId, Refusal> {
    let id: &str = &connect.client_id;
    if id.len() > MAX_CLIENT_ID_BYTES || id.contains('\0') {
        let cause = "has an id of over 256 bytes, or with a null character";
        return Err(Refusal(Reason::ClientIdentifierNotValid, cause));
    }
    Ok(if id.is_empty() {
        format!("auto-{:032x}", rand::random::<u128>()).into()
    } else {
        id.into()
    })
}

/// Checks the password or the certificate. Gives `None` on a broker without credentials.
async fn identify(
    broker: &Broker,
    connect: &Connect,
    certified: Option<Name>,
) -> Result<Option<(Login, Role)>, Refusal> {
    let Some(access) = &broker.settings.access else { return Ok(None) };
    let named: Option<Name> = connect.username.as_ref().and_then(|name| name.parse().ok());
    let login = match (certified, named, &connect.password) {
        (Some(name), ..) => Some(Login::with_certificate(name)),
        (None, Some(name), Some(password)) => access.log_in(name, password).await,
        _ => None,
    };
    let login =
        login.ok_or(Refusal(Reason::NotAuthorized, "has no valid password or certificate"))?;
    match access.role(&login) {
        Role::Blocked => Err(Refusal(Reason::NotAuthorized, "is blocked")),
        role => Ok(Some((login, role))),
    }
}

/// Checks a last will now, as nobody can be told when it is published.
fn check_will(broker: &Broker, client: &Client, will: &Will) -> Result<(), Refusal> {
    if !filter::is_topic(will.topic()) {
        return Err(Refusal(Reason::TopicNameInvalid, "has a last will without a valid topic"));
    }
    let (topic, _) = broker.settings.topic_map.resolve(will.topic());
    let is_output = client.user.is_some() && topic.starts_with(topics::OUT);
    if is_output || !client.may_publish(&topic) {
        return Err(Refusal(
            Reason::NotAuthorized,
            "has a last will on a topic that is not its own",
        ));
    }
    Ok(())
}
