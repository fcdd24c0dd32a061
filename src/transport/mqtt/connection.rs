//! One connection to a broker, from connect to the first error.
//!
//! rumqttc can reconnect by itself, but then it neither resubscribes nor backs off, drops unsent
//! messages if the broker has lost the session, and would send an old packet id's ack on the new
//! connection. So a connection is never reused: its owner makes a new one, and repeats its work.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use rumqttc::{
    NetworkOptions, Outgoing, TlsConfiguration, Transport,
    v5::{
        AsyncClient, ConnectionError, Event, EventLoop, MqttOptions,
        mqttbytes::{
            QoS,
            v5::{Packet, PubAckReason},
        },
    },
};
use tokio::{sync::mpsc, time::timeout};
use tokio_util::task::AbortOnDropHandle;

use crate::transport::{address::MqttAddress, tls, topics::Message};

const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// A link that carries no acknowledgement for this long is given up as stalled.
const ACK_TIMEOUT: Duration = Duration::from_secs(20);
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

/// An open connection: `client` sends, and `incoming` receives.
pub struct Connection {
    pub client: AsyncClient,
    pub incoming: Incoming,
}

/// The packets that the broker sends.
pub struct Incoming {
    packets: mpsc::Receiver<Result<Packet, ConnectionError>>,
    _poller: AbortOnDropHandle<()>,
}

impl Incoming {
    /// Waits for the next packet. Dropping the future loses no packet.
    pub async fn next(&mut self) -> Result<Packet> {
        // rumqttc's errors repeat their causes, so the text of the outermost is enough.
        self.packets
            .recv()
            .await
            .context("the connection is closed")?
            .map_err(|error| anyhow!("{error}"))
    }
}

impl Connection {
    /// Connects, and returns once the broker has accepted the login.
    pub async fn open(options: MqttOptions) -> Result<Self> {
        // With room for every packet id, no publish or ack is ever refused. A window would not do:
        // Mosquitto 2.0 sends a burst past our receive maximum, and stalls if an ack is then lost.
        let (client, events) =
            AsyncClient::new(options, usize::from(u16::MAX) + usize::from(WINDOW));
        let (sender, packets) = mpsc::channel(64);
        let mut incoming = Incoming {
            packets,
            _poller: AbortOnDropHandle::new(tokio::spawn(poll(events, sender))),
        };
        incoming.next().await?;
        Ok(Self { client, incoming })
    }

    /// Publishes at QoS 1, and returns once the broker has accepted every message.
    pub async fn publish(&mut self, messages: &[Message]) -> Result<()> {
        for window in messages.chunks(WINDOW.into()) {
            for Message { topic, payload, retain } in window {
                // If the poller has ended, reading on gives the reason.
                let _ = self.client.try_publish(topic, QoS::AtLeastOnce, *retain, payload.clone());
            }
            let mut acknowledged = 0;
            while let Some(message) = window.get(acknowledged) {
                let packet = timeout(ACK_TIMEOUT, self.incoming.next())
                    .await
                    .map_err(|_| anyhow!("the broker has stopped answering"))??;
                let Packet::PubAck(ack) = packet else { continue };
                // rumqttc only logs a refusal, and counts the message as delivered.
                if !matches!(
                    ack.reason,
                    PubAckReason::Success | PubAckReason::NoMatchingSubscribers
                ) {
                    let cause = ack.properties.and_then(|properties| properties.reason_string);
                    bail!(
                        "the broker refused a message to {}: {}",
                        message.topic,
                        cause.unwrap_or_else(|| format!("{:?}", ack.reason))
                    );
                }
                acknowledged += 1;
            }
        }
        Ok(())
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

/// Drives the connection, and passes on what arrives. rumqttc sends requests only while it is polled,
/// so this has a task of its own, which never waits to send one (rumqtt #263).
async fn poll(mut events: EventLoop, packets: mpsc::Sender<Result<Packet, ConnectionError>>) {
    loop {
        match events.poll().await {
            Ok(Event::Incoming(Packet::PingResp(_))) => {}
            Ok(Event::Incoming(packet)) => {
                let _ = packets.send(Ok(packet)).await;
            }
            Ok(Event::Outgoing(Outgoing::Disconnect)) => return,
            Ok(Event::Outgoing(_)) => {}
            Err(error) => {
                // Packets that were read before the error are still in rumqttc's buffer.
                for event in events.state.events.drain(..) {
                    if let Event::Incoming(packet) = event {
                        let _ = packets.send(Ok(packet)).await;
                    }
                }
                let _ = packets.send(Err(error)).await;
                return;
            }
        }
    }
}
