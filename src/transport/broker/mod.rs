//! The embedded MQTT broker (3.1.1 and 5), on rmqtt.

mod hooks;
mod outlet;
mod retained;

use std::{net::SocketAddr, num::NonZeroU16, time::Duration};

use anyhow::{Context, Result};
use rmqtt::{context::ServerContext, net::Builder, server::MqttServer};

use super::topics::{self, Message};
use crate::{
    pipeline::{Intake, Node, Output},
    store::Kind,
};
use outlet::Subscribers;

/// Well over the payload limit, so that an oversized payload is answered with a reason. A larger
/// packet still leaves a rejection, but ends the connection.
const MAX_PACKET_BYTES: u32 = 8 << 20;
/// What a subscriber may fall behind before its oldest messages are dropped.
const QUEUE_MESSAGES: usize = 8192;
const MAX_IN_FLIGHT: NonZeroU16 = NonZeroU16::new(256).expect("256 is not 0");
/// While rmqtt waits on a socket that takes nothing, it queues for that client without a bound.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);
const SESSION_EXPIRY: Duration = Duration::from_secs(2 * 60 * 60);

pub struct Settings {
    pub address: SocketAddr,
    pub max_sessions: u32,
}

pub struct Broker {
    node: Node,
    context: ServerContext,
    server: MqttServer,
    pub address: SocketAddr,
}

impl Broker {
    /// Takes the port. Clients wait until [`Self::serve`].
    pub async fn bind(node: &Node, settings: &Settings) -> Result<Self> {
        // rmqtt does not tell which port it got for port 0.
        let address = super::listen(settings.address, "--mqtt")?.local_addr()?;
        let listener = Builder::new()
            .laddr(address)
            .reuseaddr(Some(true))
            .nodelay(true)
            .backlog(1024)
            .max_packet_size(MAX_PACKET_BYTES)
            .max_mqueue_len(QUEUE_MESSAGES)
            .max_inflight(MAX_IN_FLIGHT)
            .send_timeout(SEND_TIMEOUT)
            .handshake_timeout(Duration::from_secs(10))
            .max_handshaking_limit(64)
            .max_connections(settings.max_sessions as usize)
            .max_clientid_len(256)
            .max_subscriptions(256)
            .max_topic_levels(16)
            .session_expiry_interval(SESSION_EXPIRY)
            .max_session_expiry_interval(SESSION_EXPIRY)
            .bind()
            .with_context(|| format!("cannot listen on {address}"))?
            .tcp()?;
        // rmqtt's own check for a busy machine would turn devices away just when there is most to report.
        let context = ServerContext::new()
            .busy_check_enable(false)
            .mqtt_max_sessions(settings.max_sessions as isize)
            .build()
            .await;
        *context.extends.retain_mut().await =
            Box::new(retained::Retained::new(node.metrics.clone()));
        let server = MqttServer::new(context.clone()).listener(listener).build();
        Ok(Self { node: node.clone(), context, server, address })
    }

    pub fn output(&self) -> Output {
        let outlet = Box::new(Subscribers::new(&self.node.name, self.context.clone()));
        Output { name: "mqtt", kinds: &Kind::ALL, durable: false, outlet }
    }

    pub async fn serve(self, intake: Intake) {
        hooks::register(&self.context, &self.node, intake).await;
        let subscribers = Subscribers::new(&self.node.name, self.context.clone());
        subscribers.publish(Message::status(&self.node.name, topics::ONLINE)).await;
        self.node.health.part("mqtt").ok(format_args!("listening on mqtt://{}", self.address));
        tokio::spawn(self.server.run());
    }
}
