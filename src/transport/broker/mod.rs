//! The embedded MQTT broker, for versions 3.1, 3.1.1 and 5. `rmqtt-codec` reads and writes the packets.
//!
//! ```text
//!              ┌─► Intake ─► the log ─► dispatcher ─► a session's Backlog ─┐
//! Connection ──┤                                                           ├─► Connection
//!              └─► Registry::publish ───────────────► a session's Queue ───┘
//! ```
//!
//! Each client has one task, its `Connection`. All that clients share is in the `Registry`, behind one
//! lock. Stored records are never queued: a session only notes which part of the log it has yet to
//! get. Warnings, statuses and the clients' own messages wait in bounded queues.

mod backlog;
mod codec;
mod connection;
mod dispatcher;
mod listener;
mod login;
mod message;
mod publishing;
mod queue;
mod registry;
mod retained;
mod rights;
mod routes;
mod saver;
mod session;
mod subscription;
#[cfg(all(test, feature = "starter-model"))]
mod tests;
mod upkeep;
mod wire;

use std::{num::NonZeroU16, sync::Arc, time::Duration};

use anyhow::Result;
use parking_lot::Mutex;
use rmqtt_codec::v5::DisconnectReasonCode;
use tokio::{
    net::TcpListener,
    sync::{Semaphore, mpsc},
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

pub use codec::{BYTES_BEFORE_LOGIN, MAX_PACKET_BYTES};
pub use listener::Place;

use super::{topic_map::TopicMap, topics};
use crate::{
    access::Access,
    pipeline::{Intake, Pipeline},
    runtime::NodeContext,
    store::Log,
    vehicle::Warning,
};
use message::Message;
use registry::Registry;
use saver::Saver;

/// The broker's name in health and in metrics.
const PART: &str = "mqtt";
/// The most messages that are unacknowledged in one direction of a connection.
const MAX_IN_FLIGHT: NonZeroU16 = NonZeroU16::new(256).expect("256 is not 0");
/// How often a stop looks whether the subscribers have all that is left.
const CLOSE_POLL: Duration = Duration::from_millis(5);

type ClientId = Arc<str>;
type PacketId = NonZeroU16;

pub struct Settings {
    pub max_connections: u32,
    pub sessions: SessionLimits,
    /// `None` lets everyone do everything.
    pub access: Option<Arc<Access>>,
    /// Whether to store the predictions that other nodes publish here.
    pub is_hub: bool,
    pub topic_map: TopicMap,
}

/// The bounds on the sessions that are kept while their clients are away.
#[derive(Clone, Copy)]
pub struct SessionLimits {
    pub max_expiry: Duration,
    pub max_per_user: u32,
}

/// The running broker.
pub struct Broker {
    node: NodeContext,
    settings: Settings,
    intake: Intake,
    log: Log,
    registry: Mutex<Registry>,
    saver: Saver,
    /// A permit for each connection.
    places: Arc<Semaphore>,
    /// Cancelled when the broker takes no more clients.
    closing: CancellationToken,
}

impl Broker {
    /// Reads the kept sessions from the store, and starts the broker's own tasks.
    pub fn start(
        node: &NodeContext,
        settings: Settings,
        pipeline: &Pipeline,
        log: &Log,
    ) -> Result<Arc<Self>> {
        let mut registry = Registry::new(node, log, &settings);
        registry.restore(log.sessions()?);
        registry.announce(topics::ONLINE);
        let broker = Arc::new(Self {
            node: node.clone(),
            intake: pipeline.intake.clone(),
            log: log.clone(),
            registry: Mutex::new(registry),
            saver: Saver::new(pipeline.sessions.clone()),
            places: Arc::new(Semaphore::new(settings.max_connections as usize)),
            closing: CancellationToken::new(),
            settings,
        });
        broker.spawn(broker.clone().dispatch());
        broker.spawn(broker.clone().keep_up());
        broker.spawn(broker.clone().save_changes());
        if let Some(access) = broker.settings.access.clone() {
            broker.spawn(broker.clone().follow_credentials(access));
        }
        Ok(broker)
    }

    /// Starts to accept clients on a port.
    pub fn listen(self: &Arc<Self>, listener: TcpListener, tls: Option<TlsAcceptor>) -> Result<()> {
        let scheme = if tls.is_some() { "mqtts" } else { "mqtt" };
        let address = listener.local_addr()?;
        self.node.health.reporter(PART).ok(format_args!("listening on {scheme}://{address}"));
        self.spawn(self.clone().accept_all(listener, tls));
        Ok(())
    }

    /// Starts to publish each warning on its vehicle's topic.
    pub fn send_warnings(self: &Arc<Self>, mut warnings: mpsc::Receiver<Warning>) {
        let broker = self.clone();
        self.spawn(async move {
            while let Some(warning) = warnings.recv().await {
                let message = Message::of_warning(&warning);
                broker.registry.lock().publish(message, None);
            }
        });
    }

    /// Gives subscribers some time to take what is left, tells them that the node is offline,
    /// disconnects every client, and saves the kept sessions.
    pub async fn close(&self, time: Duration) {
        self.closing.cancel();
        self.wait_until(time / 2, Registry::has_sent_all).await;
        self.registry.lock().announce(topics::OFFLINE);
        self.wait_until(time / 4, Registry::has_sent_all).await;
        self.registry.lock().disconnect_all(DisconnectReasonCode::ServerShuttingDown);
        self.wait_until(time / 4, Registry::has_no_connections).await;
        self.save().await;
    }

    async fn wait_until(&self, limit: Duration, is_done: fn(&Registry) -> bool) {
        let wait = async {
            while !is_done(&self.registry.lock()) {
                sleep(CLOSE_POLL).await;
            }
        };
        let _ = timeout(limit, wait).await;
    }

    /// Starts a task that runs until the node stops.
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.node.spawn(PART, self.node.stopping.clone().run_until_cancelled_owned(task));
    }
}
