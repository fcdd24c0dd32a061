//! Adds stored records to their subscribers' backlogs, and leases them to connections.

use std::{collections::BTreeSet, sync::Arc};

use super::Registry;
use crate::{
    event::{RecordKind, Seq, StoredRecord},
    transport::{
        broker::{
            ClientId,
            backlog::{Backlog, LeaseNumber, Range},
            routes::Subscriber,
            subscription::Subscription,
        },
        topics,
    },
};

/// The most records that a connection reads at a time.
const LEASE_RECORDS: u64 = 256;

/// Names a lease, and the backlog that it is from.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct LeaseId {
    number: LeaseNumber,
    from: Subscriber,
}

/// Records for a connection to read and send.
pub struct Lease {
    pub id: LeaseId,
    pub range: Range,
    /// Those that the records are matched against.
    pub subscriptions: Arc<Vec<Subscription>>,
    pub is_shared: bool,
}

impl Registry {
    /// Gives the `seq` after which records of a kind are still to be dispatched. Records that nobody
    /// can want are passed over unread, and the second value counts them.
    pub fn next_to_dispatch(&mut self, kind: RecordKind) -> (Seq, u64) {
        let dispatched = self.dispatched.entry(kind).or_default();
        let before = *dispatched;
        if !self.routes.wants(kind) {
            *dispatched = self.log.last(kind);
        }
        (*dispatched, dispatched.since(before))
    }

    /// Adds records to the backlogs of their subscribers, and wakes those. `end` is the last `seq` that
    /// has been looked for, whether or not the log still has it.
    pub fn dispatch(&mut self, kind: RecordKind, records: &[Arc<StoredRecord>], end: Seq) {
        let mut woken = BTreeSet::new();
        for record in records {
            let range = Range { kind, after: Seq(record.seq.0 - 1), last: record.seq };
            let messages = topics::Message::of(record);
            let mut subscribers: Vec<_> =
                messages.flat_map(|it| self.routes.find(&it.topic)).collect();
            subscribers.sort_unstable();
            subscribers.dedup();
            for subscriber in subscribers {
                // The store has where a backlog begins, and not where it ends.
                if self.backlog(&subscriber).is_some_and(|backlog| backlog.add(range)) {
                    self.note_change(&subscriber);
                }
                woken.insert(subscriber);
            }
        }
        self.dispatched.insert(kind, end);
        for subscriber in &woken {
            self.wake(subscriber);
        }
    }

    /// Leases the next records of a session, or of one of its groups. `room` is how many messages its
    /// connection can send at once, and `turn` says which backlog to try first.
    pub fn lease(&mut self, id: &ClientId, room: usize, turn: usize) -> Option<Lease> {
        let session = self.sessions.get(id)?;
        let has_records = |it: &&Subscription| {
            it.is_shared() && self.groups.get(&it.text).is_some_and(|it| it.backlog.waiting() > 0)
        };
        let groups = session.subscriptions.iter().filter(has_records);
        let own = (session.backlog.waiting() > 0).then_some(None);
        let choices: Vec<Option<&Subscription>> = own.into_iter().chain(groups.map(Some)).collect();
        let shared = *choices.get(turn.checked_rem(choices.len())?)?;
        let (from, subscriptions, limit) = match shared {
            None => (Subscriber::Session(id.clone()), session.subscriptions.clone(), LEASE_RECORDS),
            Some(shared) => {
                // A member takes its share, and no more than it can send.
                let group = &self.groups[&shared.text];
                let share = group.backlog.waiting().div_ceil(group.members.len() as u64);
                let limit = share.min(room as u64).clamp(1, LEASE_RECORDS);
                (Subscriber::Group(shared.text.clone()), Arc::new(vec![shared.clone()]), limit)
            }
        };
        let is_shared = shared.is_some();
        let number = self.lease_numbers.next();
        let backlog = self.backlog(&from)?;
        let range = backlog.lease(number, limit)?;
        if is_shared && backlog.waiting() > 0 {
            self.wake(&from);
        }
        Some(Lease { id: LeaseId { number, from }, range, subscriptions, is_shared })
    }

    /// Notes that the records of a lease are acknowledged up to `seq`.
    pub fn advance(&mut self, lease: &LeaseId, seq: Seq) {
        if let Some(backlog) = self.backlog(&lease.from) {
            backlog.advance(lease.number, seq);
            self.note_change(&lease.from);
        }
    }

    pub(super) fn give_back(&mut self, leases: Vec<LeaseId>) {
        for lease in leases {
            if let Some(backlog) = self.backlog(&lease.from) {
                backlog.give_back(lease.number);
                self.wake(&lease.from);
            }
        }
    }

    /// Wakes a member of each group whose records wait. The one that was woken for them may have
    /// become busy, or left.
    pub fn wake_groups(&mut self) {
        let waiting = self.groups.iter().filter(|(_, group)| group.backlog.waiting() > 0);
        let waiting: Vec<_> = waiting.map(|(name, _)| Subscriber::Group(name.clone())).collect();
        for group in &waiting {
            self.wake(group);
        }
    }

    /// Counts the records that are not dispatched, and those of the longest backlog of a connected
    /// client.
    pub fn unsent_records(&self) -> u64 {
        let connected = self.sessions.values().filter(|session| session.link().is_some());
        let has_connected_member = |group: &&super::Group| {
            group.members.iter().any(|id| self.sessions[id].link().is_some())
        };
        let backlogs = connected
            .map(|session| &session.backlog)
            .chain(self.groups.values().filter(has_connected_member).map(|group| &group.backlog));
        let undispatched =
            self.dispatched.iter().map(|(kind, seq)| self.log.last(*kind).since(*seq));
        undispatched.sum::<u64>() + backlogs.map(Backlog::records).max().unwrap_or(0)
    }

    /// Whether every connected client has been sent all that is for it.
    pub fn has_sent_all(&self) -> bool {
        let mut connected = self.sessions.values().filter(|session| session.link().is_some());
        self.unsent_records() == 0 && connected.all(|session| session.queue.is_empty())
    }

    pub(super) fn backlog(&mut self, subscriber: &Subscriber) -> Option<&mut Backlog> {
        match subscriber {
            Subscriber::Session(id) => Some(&mut self.sessions.get_mut(id)?.backlog),
            Subscriber::Group(name) => Some(&mut self.groups.get_mut(name)?.backlog),
        }
    }

    fn wake(&mut self, subscriber: &Subscriber) {
        let id = match subscriber {
            Subscriber::Session(id) => Some(id.clone()),
            Subscriber::Group(name) => self.next_member(name),
        };
        if let Some(session) = id.and_then(|id| self.sessions.get(&id)) {
            session.wake();
        }
    }
}
