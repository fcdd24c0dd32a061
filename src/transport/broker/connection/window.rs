//! The messages that a connection has sent, until their acknowledgements come.

use std::collections::{BTreeSet, VecDeque};

use crate::{
    event::Seq,
    transport::broker::{PacketId, message::Delivery, registry::LeaseId},
};

/// A client may answer out of order, but not leave one message open for this many later ones.
const MAX_ENTRIES: usize = 1024;
/// With this much of queued messages unacknowledged, no more is sent.
const MAX_BYTES: usize = 1 << 20;

/// Where a message is from, which says what becomes of it if the connection ends.
pub enum Source {
    /// The session's queue, where it would go back.
    Queue(Delivery),
    /// The log. Its acknowledgement moves a lease to this `seq`.
    Log(LeaseId, Seq),
}

struct Entry {
    /// `None` once the message is acknowledged, or if it needs no answer.
    id: Option<PacketId>,
    source: Source,
}

/// The unacknowledged messages, the oldest first.
pub struct Window {
    size: usize,
    entries: VecDeque<Entry>,
    /// The ids of the entries that are open.
    open: BTreeSet<PacketId>,
    /// The ids of QoS 2 messages that the client has, and whose PUBCOMP is due.
    pub uncompleted: BTreeSet<PacketId>,
    /// The memory of the entries from the queue.
    bytes: usize,
    pub last_id: u16,
}

impl Window {
    pub fn new(size: usize, last_id: u16, uncompleted: BTreeSet<PacketId>) -> Self {
        Self {
            size,
            entries: VecDeque::new(),
            open: BTreeSet::new(),
            uncompleted,
            bytes: 0,
            last_id,
        }
    }

    /// How many more messages may be sent.
    pub fn room(&self) -> usize {
        if self.bytes >= MAX_BYTES {
            return 0;
        }
        let quota = self.size.saturating_sub(self.open.len() + self.uncompleted.len());
        quota.min(MAX_ENTRIES.saturating_sub(self.entries.len()))
    }

    /// Gives the id for a message: the one that it had before if that is free, or else the next.
    pub fn id_for(&mut self, delivery: &Delivery) -> PacketId {
        let mut candidate = delivery.sent_as;
        loop {
            match candidate {
                Some(id) if !self.open.contains(&id) && !self.uncompleted.contains(&id) => {
                    return id;
                }
                _ => {
                    self.last_id = self.last_id.wrapping_add(1);
                    candidate = PacketId::new(self.last_id);
                }
            }
        }
    }

    /// Adds a message that was sent under `id`. Without one, it only waits for those before it.
    pub fn push(&mut self, id: Option<PacketId>, source: Source) {
        if let Source::Queue(delivery) = &source {
            if id.is_none() {
                return;
            }
            self.bytes += delivery.message.bytes;
        }
        self.open.extend(id);
        self.entries.push_back(Entry { id, source });
    }

    /// Notes that the client has a message. Returns `false` if none is open under this id.
    pub fn close(&mut self, id: PacketId) -> bool {
        let was_open = self.open.remove(&id);
        if was_open && let Some(entry) = self.entries.iter_mut().find(|entry| entry.id == Some(id))
        {
            entry.id = None;
        }
        was_open
    }

    /// Removes the oldest entry if it is settled.
    pub fn pop_settled(&mut self) -> Option<Source> {
        let Entry { source, .. } = self.entries.pop_front_if(|oldest| oldest.id.is_none())?;
        if let Source::Queue(delivery) = &source {
            self.bytes -= delivery.message.bytes;
        }
        Some(source)
    }

    /// Takes the open deliveries from the queue, each with the id that it must be sent under again.
    pub fn take_unacknowledged(&mut self) -> Vec<Delivery> {
        let unacknowledged = |Entry { id, source }| match source {
            Source::Queue(delivery) if id.is_some() => Some(Delivery { sent_as: id, ..delivery }),
            _ => None,
        };
        self.entries.drain(..).filter_map(unacknowledged).collect()
    }
}
