//! Retained messages, in memory and bounded.

use std::{collections::BTreeMap, ops::Bound, sync::Arc};

use jiff::Timestamp;

use super::message::Message;
use crate::transport::filter;

const MAX_MESSAGES: usize = 5000;
/// The limit on a message's topic and payload. Its properties may take as much again.
const MAX_BYTES: usize = 4096;

/// The retained message of each topic.
#[derive(Default)]
pub struct Retained(BTreeMap<Box<str>, Arc<Message>>);

impl Retained {
    /// Replaces the message of a topic. An empty payload only removes it. Returns `false` if the new
    /// message is over a limit; the old one is gone all the same, as it no longer holds.
    pub fn set(&mut self, message: &Arc<Message>, now: Timestamp) -> bool {
        self.0.remove(&*message.topic);
        if message.payload.is_empty() {
            return true;
        }
        if self.0.len() >= MAX_MESSAGES {
            self.0.retain(|_, message| !message.has_expired(now));
        }
        let fits = self.0.len() < MAX_MESSAGES
            && message.topic.len() + message.payload.len() <= MAX_BYTES
            && message.bytes <= 2 * MAX_BYTES;
        if fits {
            self.0.insert((*message.topic).into(), message.clone());
        }
        fits
    }

    /// Lists the messages that match a filter and have not expired.
    pub fn matching(&self, filter: &str, now: Timestamp) -> Vec<Arc<Message>> {
        let start = filter::fixed_start(filter);
        self.0
            .range::<str, _>((Bound::Included(start), Bound::Unbounded))
            .take_while(|(topic, _)| topic.starts_with(start))
            .filter(|(topic, message)| filter::matches(topic, filter) && !message.has_expired(now))
            .map(|(_, message)| message.clone())
            .collect()
    }
}
