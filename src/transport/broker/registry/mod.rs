//! All that the broker's clients share: sessions, subscriptions and retained messages.
//!
//! No method here waits, as all run under one lock. This file has the life of a session.

mod leases;
mod routing;
mod saved;
mod subscribing;

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use rmqtt_codec::v5::DisconnectReasonCode;

pub use leases::{Lease, LeaseId};
pub use saved::unreleased_write;

use super::{
    ClientId, SessionLimits, Settings,
    backlog::{Backlog, LeaseNumber},
    message::{Delivery, Will},
    retained::Retained,
    rights::{self, Client},
    routes::{Routes, Subscriber},
    session::{Away, Exchanges, Link, Presence, Session, has_passed},
};
use crate::{
    access::{Access, Login, Role},
    event::{Name, RecordKind, Seq},
    runtime::NodeContext,
    store::Log,
    telemetry::Dropped,
};
use saved::SavedState;

pub struct Registry {
    node: NodeContext,
    log: Log,
    access: Option<Arc<Access>>,
    limits: SessionLimits,
    /// The most kept sessions of all users together.
    max_kept: usize,
    sessions: HashMap<ClientId, Session>,
    groups: HashMap<Arc<str>, Group>,
    routes: Routes,
    retained: Retained,
    /// The last record of each kind that is in the backlog of every subscriber that wants it.
    dispatched: BTreeMap<RecordKind, Seq>,
    lease_numbers: LeaseNumber,
    /// The memory of all queues together.
    queued_bytes: usize,
    /// The wills of sessions that have ended before their delay had passed.
    due_wills: Vec<(Client, Will)>,
    saved: SavedState,
    is_closed: bool,
}

/// The sessions that share a subscription.
#[derive(Default)]
struct Group {
    /// In the order of their turns.
    members: VecDeque<ClientId>,
    backlog: Backlog,
}

/// The session that a client asks for.
pub struct SessionRequest {
    pub link: Arc<Link>,
    /// Whether an earlier session of this client id is to end.
    pub is_clean: bool,
    pub expiry: Duration,
}

pub enum Attach {
    Attached(Attached),
    /// Another connection must end first.
    InUse(Arc<Link>),
    OfAnotherUser,
}

/// The session that a client has been given.
pub struct Attached {
    pub is_resumed: bool,
    pub expiry: Duration,
    pub exchanges: Exchanges,
    /// Whether the store must be brought up to date before the client is told.
    pub must_save: bool,
}

/// What a connection hands back when it ends.
pub struct Detached {
    pub exchanges: Exchanges,
    /// The deliveries from the queue that were not acknowledged, the oldest first.
    pub unacknowledged: Vec<Delivery>,
    pub leases: Vec<LeaseId>,
    pub delayed_will: Option<Will>,
    pub expiry: Duration,
    /// How to count what the session misses, if it ends here.
    pub missed_as: Dropped,
}

impl Registry {
    pub fn new(node: &NodeContext, log: &Log, settings: &Settings) -> Self {
        Self {
            node: node.clone(),
            log: log.clone(),
            access: settings.access.clone(),
            limits: settings.sessions,
            max_kept: settings.max_connections as usize,
            sessions: HashMap::new(),
            groups: HashMap::new(),
            routes: Routes::default(),
            retained: Retained::default(),
            dispatched: RecordKind::PUBLISHED.map(|kind| (kind, log.last(kind))).into(),
            lease_numbers: LeaseNumber::default(),
            queued_bytes: 0,
            due_wills: Vec::new(),
            saved: SavedState::default(),
            is_closed: false,
        }
    }

    fn now(&self) -> Timestamp {
        self.node.clock.now().steady
    }

    /// Gives a connection the session of its client id: the earlier one if that can go on, or a new one.
    pub fn attach(&mut self, request: &SessionRequest) -> Attach {
        let link = &request.link;
        let id = &link.client.id;
        if let Some(earlier) = self.sessions.get(id) {
            let has_expired = earlier.has_expired(self.now());
            if !has_expired && owner_name(earlier) != link.client.user_name() {
                return Attach::OfAnotherUser;
            }
            if let Some(other) = earlier.link() {
                return Attach::InUse(other.clone());
            }
            if has_expired || request.is_clean {
                self.end_session(id, Dropped::AbsentSubscriber);
            }
        }

        let owner = link.client.user.as_ref().map(|(login, _)| login.without_password());
        let mut expiry = request.expiry.min(self.limits.max_expiry);
        let is_resumed = self.sessions.contains_key(id);
        if !is_resumed && !expiry.is_zero() && !self.make_room(link.client.user_name()) {
            expiry = Duration::ZERO;
        }
        let connected = || Presence::Connected(link.clone());
        let session = self
            .sessions
            .entry(id.clone())
            .or_insert_with(|| Session::new(None, expiry, connected()));
        session.owner = owner;
        session.expiry = expiry;
        let exchanges = match std::mem::replace(&mut session.presence, connected()) {
            Presence::Away(away) => away.exchanges,
            Presence::Connected(_) => Exchanges::default(),
        };
        let must_save = !is_resumed && (session.is_kept() || self.saved.has_session(id));
        self.note_change(&Subscriber::Session(id.clone()));

        // Either may have happened since the login was checked.
        if self.is_closed {
            link.end(DisconnectReasonCode::ServerShuttingDown);
        } else if self.has_lost_rights(&link.client) {
            link.end(DisconnectReasonCode::NotAuthorized);
        }
        Attach::Attached(Attached { is_resumed, expiry, exchanges, must_save })
    }

    /// Makes room for one more kept session of a user. Returns whether there is room.
    ///
    /// The session that has been away the longest ends: the user's own if the user is at the limit,
    /// or else one of the user who has the most. So no user can push out those who keep fewer.
    fn make_room(&mut self, user: Option<&Name>) -> bool {
        let is_limited = user.is_some();
        let per_user = if is_limited { self.limits.max_per_user as usize } else { self.max_kept };
        if self.sessions.len() < per_user.min(self.max_kept) {
            return true;
        }
        let mut kept = HashMap::<Option<&Name>, usize>::new();
        for session in self.sessions.values().filter(|session| session.is_kept()) {
            *kept.entry(owner_name(session)).or_default() += 1;
        }
        let own = kept.get(&user).copied().unwrap_or(0);
        if own < per_user && kept.values().sum::<usize>() < self.max_kept {
            return true;
        }
        let candidates = self.sessions.iter().filter_map(|(id, session)| {
            let since = session.away_since()?;
            let owner = owner_name(session);
            let count = *kept.get(&owner)?;
            let may_go = owner == user || (own < per_user && count > own);
            may_go.then_some((std::cmp::Reverse(count), since, id))
        });
        let oldest = candidates.min().map(|(.., id)| id.clone());
        let outcome = match &oldest {
            Some(id) => format!("that of {id:?} has ended"),
            None => "a new one is not kept".to_owned(),
        };
        let detail = format!("there are too many kept MQTT sessions, so {outcome}");
        self.node.metrics.dropped(Dropped::OverLimit, 1, detail);
        oldest.inspect(|id| self.end_session(id, Dropped::AbsentSubscriber)).is_some()
    }

    /// Takes a session back from its connection, and keeps it or ends it.
    pub fn detach(&mut self, link: &Link, detached: Detached) {
        let Detached { exchanges, unacknowledged, leases, delayed_will, expiry, missed_as } =
            detached;
        let id = &link.client.id;
        let since = self.now();
        let Some(session) = self.sessions.get_mut(id) else { return };
        self.queued_bytes += unacknowledged.iter().map(|it| it.message.bytes).sum::<usize>();
        session.queue.put_back(unacknowledged);
        session.expiry = expiry.min(self.limits.max_expiry);
        let will = delayed_will.map(|will| Box::new((link.client.clone(), will)));
        session.presence = Presence::Away(Away { since, exchanges, will });
        let is_kept = session.is_kept();
        self.give_back(leases);
        if is_kept && self.is_allowed(&self.sessions[id]) {
            self.note_change(&Subscriber::Session(id.clone()));
            self.trim_queues();
        } else {
            self.end_session(id, missed_as);
        }
    }

    /// Removes a session that has no connection, and counts what it has missed.
    fn end_session(&mut self, id: &ClientId, missed_as: Dropped) {
        let Some(session) = self.sessions.remove(id) else { return };
        self.queued_bytes -= session.queue.bytes();
        let mut missed = session.queue.len() as u64 + session.backlog.records();
        for subscription in session.subscriptions.iter() {
            missed += self.remove_route(id, subscription);
        }
        if missed > 0 {
            let detail =
                format!("the session of MQTT client {id:?} has ended with messages unsent");
            self.node.metrics.dropped(missed_as, missed, detail);
        }
        if let Presence::Away(Away { will: Some(will), .. }) = session.presence {
            self.due_wills.push(*will);
        }
        self.saved.note_end(id);
    }

    /// Ends the sessions that have expired, and gives the wills whose time has come.
    pub fn expire(&mut self) -> Vec<(Client, Will)> {
        let now = self.now();
        let mut expired = Vec::new();
        for (id, session) in &mut self.sessions {
            if let Presence::Away(Away { since, will, .. }) = &mut session.presence {
                let due = will.take_if(|will| has_passed(will.1.delay, *since, now));
                self.due_wills.extend(due.map(|will| *will));
            }
            if session.has_expired(now) {
                expired.push(id.clone());
            }
        }
        for id in expired {
            self.end_session(&id, Dropped::AbsentSubscriber);
        }
        let mut wills = std::mem::take(&mut self.due_wills);
        wills.retain(|(client, _)| !self.has_lost_rights(client));
        wills
    }

    /// Ends the connections and the sessions that the credentials no longer allow.
    pub fn apply_credentials(&mut self) {
        let mut ended = Vec::new();
        for (id, session) in &self.sessions {
            match session.link() {
                Some(link) if self.has_lost_rights(&link.client) => {
                    let detail =
                        format!("the login of {} has been changed or revoked", link.client);
                    self.node.metrics.dropped(Dropped::NotAuthorized, 1, detail);
                    link.end(DisconnectReasonCode::NotAuthorized);
                }
                None if !self.is_allowed(session) => ended.push(id.clone()),
                _ => {}
            }
        }
        for id in ended {
            self.end_session(&id, Dropped::NotAuthorized);
        }
    }

    /// Whether a client's password or role is no longer the one that it logged in with.
    fn has_lost_rights(&self, client: &Client) -> bool {
        let has_changed = |access: &Arc<Access>| {
            client.user.as_ref().is_none_or(|(login, role)| access.role(login) != *role)
        };
        self.access.as_ref().is_some_and(has_changed)
    }

    /// Whether a session's owner may still log in, and may still read all that it has subscribed to.
    fn is_allowed(&self, session: &Session) -> bool {
        let Some(access) = &self.access else { return true };
        let Some(owner) = &session.owner else { return false };
        let role = access.role(owner);
        let mut filters = session.subscriptions.iter().map(|subscription| subscription.filter());
        role != Role::Blocked && filters.all(|it| rights::may_subscribe(role, &owner.name, it))
    }

    /// Tells every connection to end, and any later one too.
    pub fn disconnect_all(&mut self, reason: DisconnectReasonCode) {
        self.is_closed = true;
        for link in self.sessions.values().filter_map(Session::link) {
            link.end(reason);
        }
    }

    pub fn has_no_connections(&self) -> bool {
        self.sessions.values().all(|session| session.link().is_none())
    }

    /// Counts the sessions whose client is away.
    pub fn away_sessions(&self) -> usize {
        self.sessions.values().filter(|session| session.link().is_none()).count()
    }

    /// Whether nothing is left of any client, in memory or in the store.
    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.sessions.is_empty()
            && self.groups.is_empty()
            && self.routes.is_empty()
            && self.queued_bytes == 0
            && self.due_wills.is_empty()
            && self.saved.is_empty()
    }
}

fn owner_name(session: &Session) -> Option<&Name> {
    session.owner.as_ref().map(|Login { name, .. }| name)
}
