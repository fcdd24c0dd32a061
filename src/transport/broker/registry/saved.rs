//! Kept sessions as the store holds them: JSON under a name. This is part of the store's format.
//!
//! | Name | Value |
//! |---|---|
//! | `session/<client id>` | [`SavedSession`] |
//! | `unreleased/<client id>` | The packet ids of the QoS 2 inputs that are stored and not released |
//! | `group/<subscription>` | The positions of a shared subscription that has a kept member |
//! | `dispatched` | How far the log had been added to all those positions |

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, bail};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Registry;
use crate::{
    access::Login,
    event::{RecordKind, Seq},
    store::SessionWrite,
    telemetry::Dropped,
    transport::broker::{
        ClientId, PacketId,
        backlog::Range,
        routes::Subscriber,
        session::{Away, Exchanges, Presence, Session},
        subscription::Subscription,
    },
};

const SESSION: &str = "session";
const UNRELEASED: &str = "unreleased";
const GROUP: &str = "group";
const DISPATCHED: &str = "dispatched";
/// How far the dispatcher gets before that alone is worth a write. A start reads these records again.
const DISPATCHED_STEP: u64 = 10_000;

/// For each kind of record, a `seq` after which records are still to be sent.
type Positions = BTreeMap<RecordKind, Seq>;

#[derive(Serialize, Deserialize)]
struct SavedSession {
    owner: Option<Login>,
    expiry_seconds: u64,
    /// By the steady clock. `None` if the client was connected.
    away_since: Option<Timestamp>,
    subscriptions: Arc<Vec<Subscription>>,
    unsent_after: Positions,
}

/// How the store differs from the registry.
#[derive(Default)]
pub struct SavedState {
    /// The sessions and groups that the store has, or may have.
    stored: BTreeSet<Subscriber>,
    changed: BTreeSet<Subscriber>,
    /// The client ids whose stored session has ended. A later session may have the same id.
    ended: BTreeSet<ClientId>,
    /// The names of values that cannot be read, or that belong to no session.
    useless: Vec<String>,
    dispatched: Positions,
}

/// Changes on their way to the store.
pub struct Unsaved {
    changed: BTreeSet<Subscriber>,
    ended: BTreeSet<ClientId>,
    removed: Vec<Subscriber>,
}

impl SavedState {
    pub fn has_session(&self, id: &ClientId) -> bool {
        self.stored.contains(&Subscriber::Session(id.clone()))
    }

    pub fn note_end(&mut self, id: &ClientId) {
        let session = Subscriber::Session(id.clone());
        if self.stored.contains(&session) {
            self.ended.insert(id.clone());
            self.changed.insert(session);
        } else {
            self.changed.remove(&session);
        }
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.stored.is_empty() && self.changed.is_empty() && self.ended.is_empty()
    }
}

/// Makes the write of a session's unreleased packet ids. It commits together with the inputs.
pub fn unreleased_write(id: &ClientId, unreleased: &BTreeMap<PacketId, bool>) -> SessionWrite {
    let inputs = unreleased.iter().filter(|(_, is_input)| **is_input);
    let ids: Vec<PacketId> = inputs.map(|(id, _)| *id).collect();
    write(format!("{UNRELEASED}/{id}"), (!ids.is_empty()).then_some(ids))
}

fn write(name: String, value: Option<impl Serialize>) -> SessionWrite {
    let json = |value| serde_json::to_vec(&value).expect("it has only string keys");
    SessionWrite { name, value: value.map(json) }
}

fn removal(name: String) -> SessionWrite {
    SessionWrite { name, value: None }
}

impl Registry {
    /// Notes that a session or a group has changed, if the store has it or should have it.
    pub(super) fn note_change(&mut self, subscriber: &Subscriber) {
        if !self.saved.changed.contains(subscriber)
            && (self.is_kept(subscriber) || self.saved.stored.contains(subscriber))
        {
            self.saved.changed.insert(subscriber.clone());
        }
    }

    fn is_kept(&self, subscriber: &Subscriber) -> bool {
        let is_kept = |id: &ClientId| self.sessions.get(id).is_some_and(Session::is_kept);
        match subscriber {
            Subscriber::Session(id) => is_kept(id),
            Subscriber::Group(name) => {
                self.groups.get(name).is_some_and(|it| it.members.iter().any(is_kept))
            }
        }
    }

    /// Gives the writes that bring the store up to date. [`Self::finish_save`] takes their outcome.
    pub fn start_save(&mut self) -> (Vec<SessionWrite>, Unsaved) {
        let changed = std::mem::take(&mut self.saved.changed);
        let ended = std::mem::take(&mut self.saved.ended);
        let useless = std::mem::take(&mut self.saved.useless).into_iter();
        let names = useless.chain(ended.iter().map(|id| format!("{UNRELEASED}/{id}")));
        let mut writes: Vec<_> = names.map(removal).collect();
        let mut removed = Vec::new();
        for subscriber in &changed {
            let write = self.write_of(subscriber);
            if write.value.is_some() {
                self.saved.stored.insert(subscriber.clone());
            } else {
                removed.push(subscriber.clone());
                if let Subscriber::Session(id) = subscriber {
                    writes.push(removal(format!("{UNRELEASED}/{id}")));
                }
            }
            writes.push(write);
        }

        let saved = |kind| self.saved.dispatched.get(kind).copied().unwrap_or_default();
        let has_moved =
            self.dispatched.iter().any(|(kind, it)| it.since(saved(kind)) >= DISPATCHED_STEP);
        if !writes.is_empty() || (has_moved && !self.saved.stored.is_empty()) {
            writes.push(write(DISPATCHED.to_owned(), Some(&self.dispatched)));
            self.saved.dispatched = self.dispatched.clone();
        }
        (writes, Unsaved { changed, ended, removed })
    }

    pub fn finish_save(&mut self, unsaved: Unsaved, is_saved: bool) {
        if !is_saved {
            self.saved.changed.extend(unsaved.changed);
            return self.saved.ended.extend(unsaved.ended);
        }
        for subscriber in &unsaved.removed {
            self.saved.stored.remove(subscriber);
        }
    }

    fn write_of(&self, subscriber: &Subscriber) -> SessionWrite {
        let is_kept = self.is_kept(subscriber);
        match subscriber {
            Subscriber::Session(id) => {
                let saved = self.sessions.get(id).filter(|_| is_kept).map(|session| SavedSession {
                    owner: session.owner.clone(),
                    expiry_seconds: session.expiry.as_secs().max(1),
                    away_since: session.away_since(),
                    subscriptions: session.subscriptions.clone(),
                    unsent_after: session.backlog.positions(),
                });
                write(format!("{SESSION}/{id}"), saved)
            }
            Subscriber::Group(name) => {
                let group = self.groups.get(name).filter(|_| is_kept);
                write(format!("{GROUP}/{name}"), group.map(|group| group.backlog.positions()))
            }
        }
    }

    /// Takes up the sessions that the store holds. What cannot be read is counted and removed.
    pub fn restore(&mut self, values: BTreeMap<String, Vec<u8>>) {
        let mut values: Vec<_> = values.into_iter().collect();
        // Each value needs those before it: the dispatcher's position, the sessions, and the rest.
        values.sort_by_key(|(name, _)| (name != DISPATCHED, !name.starts_with(SESSION)));
        for (name, json) in values {
            if let Err(error) = self.restore_value(&name, &json) {
                let detail = format!("the MQTT state {name:?} is lost: {error:#}");
                self.node.metrics.dropped(Dropped::Unreadable, 1, detail);
                self.saved.useless.push(name);
            }
        }
        self.apply_credentials();
    }

    fn restore_value(&mut self, name: &str, json: &[u8]) -> Result<()> {
        match name.split_once('/') {
            None if name == DISPATCHED => {
                self.saved.dispatched = serde_json::from_slice(json)?;
                for (kind, seq) in &self.saved.dispatched {
                    self.dispatched.insert(*kind, self.log.last(*kind).min(*seq));
                }
            }
            Some((SESSION, id)) => self.restore_session(id.into(), serde_json::from_slice(json)?),
            Some((GROUP, name)) => {
                let group = Subscriber::Group(name.into());
                self.restore_backlog(group.clone(), serde_json::from_slice(json)?);
                self.note_change(&group);
            }
            Some((UNRELEASED, id)) => {
                let ids: Vec<PacketId> = serde_json::from_slice(json)?;
                match self.sessions.get_mut(id).map(|session| &mut session.presence) {
                    Some(Presence::Away(away)) => {
                        away.exchanges.unreleased = ids.into_iter().map(|id| (id, true)).collect();
                    }
                    _ => self.saved.useless.push(name.to_owned()),
                }
            }
            _ => bail!("its name is not known"),
        }
        Ok(())
    }

    fn restore_session(&mut self, id: ClientId, saved: SavedSession) {
        let since = saved.away_since.unwrap_or_else(|| self.now());
        let away = Away { since, exchanges: Exchanges::default(), will: None };
        let owner = saved.owner.filter(|_| self.access.is_some());
        let expiry = Duration::from_secs(saved.expiry_seconds).min(self.limits.max_expiry);
        let session = Session::new(owner, expiry, Presence::Away(away));
        self.sessions
            .insert(id.clone(), Session { subscriptions: saved.subscriptions.clone(), ..session });
        for subscription in saved.subscriptions.iter() {
            self.add_route(&id, subscription);
        }
        let session = Subscriber::Session(id);
        self.restore_backlog(session.clone(), saved.unsent_after);
        // Otherwise a node that restarts often would keep the session for ever.
        if saved.away_since.is_none() {
            self.note_change(&session);
        }
    }

    fn restore_backlog(&mut self, subscriber: Subscriber, positions: Positions) {
        for (kind, after) in positions {
            let last = self.dispatched.get(&kind).copied().unwrap_or_default();
            if let Some(backlog) = self.backlog(&subscriber).filter(|_| after < last) {
                backlog.add(Range { kind, after, last });
            }
        }
        self.saved.stored.insert(subscriber);
    }
}
