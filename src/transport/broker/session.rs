//! What the broker keeps for one client id.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use jiff::Timestamp;
use rmqtt_codec::v5::DisconnectReasonCode;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::{
    PacketId, backlog::Backlog, message::Will, queue::Queue, rights::Client,
    subscription::Subscription,
};
use crate::access::Login;

/// A client's subscriptions, and all that it has yet to get.
pub struct Session {
    /// `None` on a broker without credentials. No other user may take the session over.
    pub owner: Option<Login>,
    /// How long it outlives its connection. Unless this is zero, the session is kept in the store.
    pub expiry: Duration,
    /// Connections read a copy outside the registry's lock, so a change makes a new list.
    pub subscriptions: Arc<Vec<Subscription>>,
    pub queue: Queue,
    pub backlog: Backlog,
    pub presence: Presence,
}

pub enum Presence {
    Connected(Arc<Link>),
    Away(Away),
}

/// The state of a session without a connection.
pub struct Away {
    /// By the steady clock.
    pub since: Timestamp,
    pub exchanges: Exchanges,
    /// A will whose delay has not passed, and who left it.
    pub will: Option<Box<(Client, Will)>>,
}

/// The QoS 2 exchanges that are under way, and the packet ids. The connection holds them.
pub struct Exchanges {
    /// The ids that the client has published under and not released, and whether that was an input.
    pub unreleased: BTreeMap<PacketId, bool>,
    /// The ids whose PUBREL the client has not answered.
    pub uncompleted: BTreeSet<PacketId>,
    /// The id of the last message that was sent.
    pub last_id: u16,
}

impl Default for Exchanges {
    /// Starts at a random id, so that a late answer to a message from before a restart is not taken
    /// for the answer to a new one.
    fn default() -> Self {
        Self { unreleased: BTreeMap::new(), uncompleted: BTreeSet::new(), last_id: rand::random() }
    }
}

impl Session {
    pub fn new(owner: Option<Login>, expiry: Duration, presence: Presence) -> Self {
        Self {
            owner,
            expiry,
            subscriptions: Arc::default(),
            queue: Queue::default(),
            backlog: Backlog::default(),
            presence,
        }
    }

    pub fn is_kept(&self) -> bool {
        !self.expiry.is_zero()
    }

    pub fn link(&self) -> Option<&Arc<Link>> {
        match &self.presence {
            Presence::Connected(link) => Some(link),
            Presence::Away(_) => None,
        }
    }

    /// The steady time at which its client left. `None` while that is connected.
    pub fn away_since(&self) -> Option<Timestamp> {
        match &self.presence {
            Presence::Connected(_) => None,
            Presence::Away(away) => Some(away.since),
        }
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.away_since().is_some_and(|since| has_passed(self.expiry, since, now))
    }

    pub fn subscription(&self, text: &str) -> Option<&Subscription> {
        self.subscriptions.iter().find(|subscription| &*subscription.text == text)
    }

    /// Tells its connection, if it has one, that there is something to send.
    pub fn wake(&self) {
        if let Some(link) = self.link() {
            link.wake.notify_one();
        }
    }
}

/// Whether this much time lies between two steady times.
pub fn has_passed(time: Duration, since: Timestamp, now: Timestamp) -> bool {
    Duration::try_from(now.duration_since(since)).is_ok_and(|passed| passed >= time)
}

/// How the rest of the broker reaches a connection.
pub struct Link {
    pub client: Client,
    pub wake: Notify,
    /// Cancelled once the connection has given its session back.
    pub released: CancellationToken,
    ending: OnceLock<DisconnectReasonCode>,
    is_busy: AtomicBool,
}

impl Link {
    pub fn new(client: Client) -> Self {
        Self {
            client,
            wake: Notify::new(),
            released: CancellationToken::new(),
            ending: OnceLock::new(),
            is_busy: AtomicBool::new(false),
        }
    }

    /// Tells the connection to end.
    pub fn end(&self, reason: DisconnectReasonCode) {
        let _ = self.ending.set(reason);
        self.wake.notify_one();
    }

    /// Why the connection has been told to end.
    pub fn ending(&self) -> Option<DisconnectReasonCode> {
        self.ending.get().copied()
    }

    /// Whether the connection waits for its client before it can send more.
    pub fn is_busy(&self) -> bool {
        self.is_busy.load(Ordering::Relaxed)
    }

    pub fn set_busy(&self, is_busy: bool) {
        self.is_busy.store(is_busy, Ordering::Relaxed);
    }
}
