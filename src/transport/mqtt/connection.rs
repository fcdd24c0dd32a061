//! One connection to a broker, from connect to the first error.
//!
//! rumqttc can reconnect by itself, but then it neither resubscribes nor backs off, drops unsent
//! messages if the broker has lost the session, and would send an old packet id's ack on the new
//! connection. So a connection is never reused: its owner makes a new one, and repeats its work.

use std::{path::Path, time::Duration};

use anyhow::{Result, anyhow};
use rumqttc::{
    NetworkOptions, Outgoing, TlsConfiguration, Transport,
    v5::{
        AsyncClient, ConnectionError, Event, EventLoop, MqttOptions,
        mqttbytes::{
            QoS,
            v5::{ConnAck, ConnectReturnCode, LastWill, Packet},
        },
    },
};
use tokio::{sync::mpsc, time::timeout};
use tokio_util::task::AbortOnDropHandle;

use super::window::Window;
use crate::transport::{address::MqttAddress, tls};

const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// Long enough for a TLS handshake on a slow link.
const CONNECT_SECONDS: u64 = 15;
/// The most messages that are under way in one direction.
pub const WINDOW: u16 = 1024;
/// The largest packet that MQTT allows. A lower limit would make an oversized message a connection
/// error, which a persistent session repeats for ever; the pipeline refuses by size instead.
const ANY_PACKET_BYTES: u32 = 268_435_455;

/// A broker, and how to log in to it.
#[derive(Clone)]
pub struct Remote {
    pub address: MqttAddress,
    transport: Transport,
}

impl Remote {
    /// Reads the certificates, if the address asks for TLS. `ca` replaces the system's roots, and
    /// `identity` is a client certificate and its key.
    pub fn new(
        address: MqttAddress,
        ca: Option<&Path>,
        identity: Option<(&Path, &Path)>,
    ) -> Result<Self> {
        let transport = match address.tls {
            true => Transport::Tls(TlsConfiguration::Rustls(tls::client(ca, identity)?)),
            false => Transport::Tcp,
        };
        Ok(Self { address, transport })
    }

    /// Makes the options of a connection with this client id.
    pub fn options(&self, client_id: String) -> MqttOptions {
        let MqttAddress { host, port, user, password, .. } = &self.address;
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        let mut options = MqttOptions::new(client_id, host, *port);
        options
            .set_transport(self.transport.clone())
            .set_network_options(network)
            .set_keep_alive(KEEP_ALIVE)
            .set_connection_timeout(CONNECT_SECONDS)
            .set_manual_acks(true)
            .set_max_packet_size(Some(ANY_PACKET_BYTES))
            .set_receive_maximum(Some(WINDOW))
            .set_outgoing_inflight_upper_limit(WINDOW);
        if let Some(user) = user {
            options.set_credentials(user, password.clone().unwrap_or_default());
        }
        options
    }
}

/// What a broker has said in its CONNACK.
#[derive(Debug, Clone, Copy)]
pub struct Terms {
    /// Whether it still had a session for this client id.
    pub has_session: bool,
    /// How long it keeps the session, if not as long as was asked.
    pub session_expiry_seconds: Option<u32>,
    /// QoS 1, unless it offers only QoS 0.
    pub qos: QoS,
    pub offers_retain: bool,
    pub max_packet_bytes: Option<u32>,
    /// The most unacknowledged messages that it takes.
    max_in_flight: u16,
}

impl Terms {
    fn of(ack: &ConnAck) -> Self {
        let properties = ack.properties.as_ref();
        let max_qos = properties.and_then(|given| given.max_qos);
        Self {
            has_session: ack.session_present,
            session_expiry_seconds: properties.and_then(|given| given.session_expiry_interval),
            qos: if max_qos == Some(0) { QoS::AtMostOnce } else { QoS::AtLeastOnce },
            offers_retain: properties.and_then(|given| given.retain_available) != Some(0),
            max_packet_bytes: properties.and_then(|given| given.max_packet_size),
            max_in_flight: properties.and_then(|given| given.receive_max).unwrap_or(u16::MAX),
        }
    }
}

/// An open connection: `client` sends, and `incoming` receives.
pub struct Connection {
    pub client: AsyncClient,
    pub incoming: Incoming,
    pub terms: Terms,
    pub(super) window: Window,
    /// Whether the broker's last answer was a refusal.
    pub(super) has_just_refused: bool,
}

/// The packets that the broker sends.
pub struct Incoming {
    events: mpsc::Receiver<Result<Event, Box<ConnectionError>>>,
    _poller: AbortOnDropHandle<()>,
}

impl Incoming {
    /// Waits for the next packet. Dropping the future loses no packet.
    pub async fn next(&mut self) -> Result<Packet> {
        loop {
            // rumqttc's errors repeat their causes, so the text of the outermost is enough.
            let event = self.next_event().await.map_err(|error| anyhow!("{error}"))?;
            if let Event::Incoming(packet) = event {
                return Ok(packet);
            }
        }
    }

    /// Waits for the next packet, or for the packet id of the next message that was written. If the
    /// poller has died, that is an error like any other.
    pub(super) async fn next_event(&mut self) -> Result<Event, Box<ConnectionError>> {
        self.events.recv().await.unwrap_or_else(|| Err(ConnectionError::RequestsDone.into()))
    }
}

impl Connection {
    /// Connects, and returns once the broker has accepted the login.
    ///
    /// A broker without retain or QoS 1 refuses a last will that asks for them. It is then asked
    /// again without.
    pub async fn open(mut options: MqttOptions) -> Result<Self> {
        loop {
            let error = match Self::open_as_asked(options.clone()).await {
                Ok(connection) => return Ok(connection),
                Err(error) => error,
            };
            let plainer_will = match (&*error, options.last_will()) {
                (ConnectionError::ConnectionRefused(code), Some(will)) => plainer(will, *code),
                _ => None,
            };
            options.set_last_will(plainer_will.ok_or_else(|| anyhow!("{error}"))?);
        }
    }

    async fn open_as_asked(options: MqttOptions) -> Result<Self, Box<ConnectionError>> {
        // With room for every packet id, no publish or ack is ever refused. A window would not do:
        // Mosquitto 2.0 sends a burst past our receive maximum, and stalls if an ack is then lost.
        let (client, event_loop) =
            AsyncClient::new(options, usize::from(u16::MAX) + usize::from(WINDOW));
        let (sender, events) = mpsc::channel(64);
        let mut incoming = Incoming {
            events,
            _poller: AbortOnDropHandle::new(tokio::spawn(poll(event_loop, sender))),
        };
        let terms = loop {
            if let Event::Incoming(Packet::ConnAck(ack)) = incoming.next_event().await? {
                break Terms::of(&ack);
            }
        };
        let window = Window::new(terms.max_in_flight.min(WINDOW).into());
        Ok(Self { client, incoming, terms, window, has_just_refused: false })
    }

    /// Sends what is queued, then a DISCONNECT, which also cancels the last will.
    pub async fn close(mut self) {
        let _ = self.client.try_disconnect();
        let _ = timeout(Duration::from_millis(500), async {
            while self.incoming.next().await.is_ok() {}
        })
        .await;
    }
}

/// Takes from a last will what the broker has refused. `None` if the will was not the cause.
fn plainer(will: LastWill, refusal: ConnectReturnCode) -> Option<LastWill> {
    match refusal {
        ConnectReturnCode::RetainNotSupported if will.retain => {
            Some(LastWill { retain: false, ..will })
        }
        ConnectReturnCode::QoSNotSupported if will.qos != QoS::AtMostOnce => {
            Some(LastWill { qos: QoS::AtMostOnce, ..will })
        }
        _ => None,
    }
}

/// Drives the connection, and passes on what arrives. rumqttc sends requests only while it is polled,
/// so this has a task of its own, which never waits to send one (rumqtt #263).
async fn poll(
    mut event_loop: EventLoop,
    events: mpsc::Sender<Result<Event, Box<ConnectionError>>>,
) {
    loop {
        let polled = event_loop.poll().await;
        // A broker's keep-alive of 0 asks for no pings, and rumqttc would send them without a pause.
        if event_loop.options.keep_alive().is_zero() {
            event_loop.options.set_keep_alive(KEEP_ALIVE);
        }
        // On a slow link a ping waits behind messages, and any packet shows that the link works.
        if let Ok(Event::Incoming(_)) = polled {
            event_loop.state.await_pingresp = false;
        }
        match polled {
            Ok(Event::Incoming(Packet::PingResp(_))) => {}
            Ok(event @ (Event::Incoming(_) | Event::Outgoing(Outgoing::Publish(_)))) => {
                let _ = events.send(Ok(event)).await;
            }
            Ok(Event::Outgoing(Outgoing::Disconnect)) => return,
            Ok(Event::Outgoing(_)) => {}
            Err(error) => {
                // Packets that were read before the error are still in rumqttc's buffer.
                for event in event_loop.state.events.drain(..) {
                    let _ = events.send(Ok(event)).await;
                }
                let _ = events.send(Err(error.into())).await;
                return;
            }
        }
    }
}
