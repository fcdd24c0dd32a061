//! Bounds the mailbox of each of rmqtt's sessions.
//!
//! A session's queue is bounded, but the channel in front of it is not, and it fills while the
//! session waits on a slow socket. Its length cannot be read. So every so often we put in a request
//! that does nothing, and its answer shows that all before it has been taken out.

use std::collections::HashMap;

use rmqtt::{
    Result,
    shared::Shared,
    types::{ClientId, Id, Message, SubscribeReturn},
};
use tokio::sync::oneshot::{self, error::TryRecvError};

pub const MAX_MESSAGES: usize = 4096;
pub const PROBE_EVERY: usize = 128;

#[derive(Default)]
pub struct Mailboxes(HashMap<ClientId, Mailbox>);

#[derive(Default)]
struct Mailbox {
    /// At most this many of our messages are in the channel.
    messages: usize,
    probe: Option<Probe>,
}

struct Probe {
    behind_messages: usize,
    answer: oneshot::Receiver<Vec<Result<SubscribeReturn>>>,
}

impl Mailbox {
    /// A session that is offline or gone drops the request, which serves as an answer too.
    fn update(&mut self, client: &ClientId, sessions: &dyn Shared) {
        if let Some(probe) =
            self.probe.take_if(|probe| !matches!(probe.answer.try_recv(), Err(TryRecvError::Empty)))
        {
            self.messages -= probe.behind_messages;
        }
        if self.probe.is_none() && self.messages >= PROBE_EVERY {
            let (reply, answer) = oneshot::channel();
            if let Some(channel) = sessions.entry(Id::from(0, client.clone())).tx() {
                let _ = channel.unbounded_send(Message::Subscribes(Vec::new(), Some(reply)));
            }
            self.probe = Some(Probe { behind_messages: self.messages, answer });
        }
    }
}

impl Mailboxes {
    /// Counts one more message for the client, if there is room.
    pub fn admit(&mut self, client: &ClientId, sessions: &dyn Shared) -> bool {
        let mailbox = self.0.entry(client.clone()).or_default();
        mailbox.update(client, sessions);
        let has_room = mailbox.messages < MAX_MESSAGES;
        mailbox.messages += usize::from(has_room);
        has_room
    }

    /// Each client that has been sent something, with its messages that may still be in the channel.
    pub fn lengths(&mut self, sessions: &dyn Shared) -> Vec<(ClientId, usize)> {
        self.0.retain(|client, _| sessions.exist(client));
        self.0.iter_mut().for_each(|(client, mailbox)| mailbox.update(client, sessions));
        self.0.iter().map(|(client, mailbox)| (client.clone(), mailbox.messages)).collect()
    }
}
