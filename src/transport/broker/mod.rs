//! The embedded MQTT broker (3.1.1 and 5), on rmqtt.

mod door;
mod gate;
mod hooks;
mod mailboxes;
mod retained;
mod rights;
mod sink;

use std::{
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroU16,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result};
use rmqtt::{context::ServerContext, net::Builder, server::MqttServer};
use tokio_rustls::TlsAcceptor;

use super::topics::{self, Message};
use crate::{
    access::Access,
    event::RecordKind,
    pipeline::{Intake, Output},
    runtime::NodeContext,
    transport::{topic_map::TopicMap, warnings::WarningSink},
};
use door::Door;
use gate::{Gate, Guests};
use sink::Subscribers;

/// Well over the payload limit, so that an oversized payload is answered with a reason. A larger
/// packet still leaves a rejection, but ends the connection.
const MAX_PACKET_BYTES: u32 = 8 << 20;
/// What a subscriber may fall behind before its oldest messages are dropped.
const QUEUE_MESSAGES: usize = 8192;
const MAX_IN_FLIGHT: NonZeroU16 = NonZeroU16::new(256).expect("256 is not 0");
/// A client whose socket takes nothing for this long is disconnected.
const SEND_TIMEOUT: Duration = Duration::from_secs(5);
const SESSION_EXPIRY: Duration = Duration::from_secs(2 * 60 * 60);

/// From the first byte to the CONNACK, TLS included.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Settings {
    pub address: SocketAddr,
    pub max_connections: u32,
    pub tls: Option<TlsAcceptor>,
    /// `None` lets everyone do everything.
    pub access: Option<Arc<Access>>,
    /// Whether to store the predictions that other nodes publish here.
    pub is_hub: bool,
    pub topic_map: TopicMap,
}

pub struct Broker {
    node: NodeContext,
    context: ServerContext,
    server: MqttServer,
    gate: Option<Gate>,
    door: Option<Door>,
    is_hub: bool,
    topic_map: TopicMap,
    url: String,
}

impl Broker {
    /// Takes the port. Clients wait until [`Self::serve`].
    pub async fn bind(node: &NodeContext, settings: Settings) -> Result<Self> {
        let Settings { tls, access, max_connections, .. } = settings;
        let public = super::listen(settings.address, "--mqtt").await?;
        // rmqtt does not tell which port it got for port 0, so it is given one that we just had.
        let mut address = public.local_addr()?;
        let url = format!("{}://{address}", if tls.is_some() { "mqtts" } else { "mqtt" });
        // On loopback without credentials there is nothing to guard, and the extra hop is saved.
        let (gate, door) = if tls.is_some() || access.is_some() || !address.ip().is_loopback() {
            address = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
            let guests = Guests::default();
            let door =
                Door::new(guests.clone(), access, settings.topic_map.clone(), node.metrics.clone());
            (
                Some(Gate { listener: public, tls, broker: address, guests, max_connections }),
                Some(door),
            )
        } else {
            drop(public);
            (None, None)
        };
        let listener = Builder::new()
            .laddr(address)
            .reuseaddr(Some(true))
            .nodelay(true)
            .backlog(1024)
            .max_packet_size(MAX_PACKET_BYTES)
            .max_mqueue_len(QUEUE_MESSAGES)
            .max_inflight(MAX_IN_FLIGHT)
            .send_timeout(SEND_TIMEOUT)
            .allow_anonymous(gate.is_none())
            .handshake_timeout(LOGIN_TIMEOUT)
            .max_handshaking_limit(256)
            .max_connections(max_connections as usize)
            .max_clientid_len(256)
            .max_subscriptions(256)
            .max_topic_levels(32)
            .session_expiry_interval(SESSION_EXPIRY)
            .max_session_expiry_interval(SESSION_EXPIRY)
            .bind()
            .with_context(|| format!("cannot listen on {address}"))?
            .tcp()?;
        // rmqtt's own check for a busy machine would turn devices away just when there is most to report.
        let context = ServerContext::new()
            .busy_check_enable(false)
            .mqtt_max_sessions(max_connections as isize)
            .build()
            .await;
        *context.extends.retain_mut().await =
            Box::new(retained::Retained::new(node.metrics.clone()));
        let server = MqttServer::new(context.clone()).listener(listener).build();
        Ok(Self {
            node: node.clone(),
            context,
            server,
            gate,
            door,
            is_hub: settings.is_hub,
            topic_map: settings.topic_map,
            url,
        })
    }

    pub fn output(&self) -> Output {
        let sink = Box::new(Subscribers::new(&self.node, self.context.clone()));
        Output { name: "mqtt", kinds: &RecordKind::PUBLISHED, durable: false, sink }
    }

    /// Apart from the output, which may wait for a slow subscriber.
    pub fn warning_sink(&self) -> Box<dyn WarningSink> {
        Box::new(Subscribers::new(&self.node, self.context.clone()))
    }

    pub async fn serve(self, intake: Intake) {
        let hooks = hooks::Hooks {
            node: self.node.clone(),
            context: self.context.clone(),
            intake,
            door: self.door.map(Arc::new),
            is_hub: self.is_hub,
            topic_map: self.topic_map,
        };
        hooks.register().await;
        sink::announce(&self.context, Message::status(&self.node.name, topics::ONLINE)).await;
        let health = self.node.health.reporter("mqtt");
        health.ok(format_args!("listening on {}", self.url));
        let server = self.server;
        self.node.spawn("mqtt", async move {
            let _ = server.run().await;
            health.degraded("the embedded broker has stopped listening: restart the node");
        });
        if let Some(gate) = self.gate {
            self.node.spawn("mqtt", gate.run(self.node.clone()));
        }
    }
}
