//! One subscription of a session, and the terms on which it gets a message.

use std::{collections::BTreeMap, num::NonZeroU32, sync::Arc};

use rmqtt_codec::v5::{QoS, SubscriptionOptions};
use serde::{Deserialize, Serialize};

use super::message::{Delivery, Message};
use crate::{
    event::{RecordKind, Seq, StoredRecord},
    store::Log,
    transport::{filter, topics},
};

pub const MAX_SUBSCRIPTIONS: usize = 256;
pub const MAX_FILTER_LEVELS: usize = 32;
const MAX_FILTER_BYTES: usize = 1024;

/// A subscription. Its JSON is part of the store's format.
#[derive(Clone, Serialize, Deserialize)]
pub struct Subscription {
    /// As the client wrote it, with `$share/GROUP/` if it is shared.
    pub text: Arc<str>,
    qos: u8,
    no_local: bool,
    retain_as_published: bool,
    id: Option<NonZeroU32>,
    /// For each kind of record that it can match, the last one that was stored before it began.
    pub since: BTreeMap<RecordKind, Seq>,
}

/// Lists the kinds of stored record that a filter can match.
pub fn stored_kinds(filter: &str) -> impl Iterator<Item = RecordKind> {
    RecordKind::all().filter(|kind| topics::may_match(*kind, filter))
}

/// Gives the filter of a subscription's text, without the group of a shared one.
pub fn filter_of(text: &str) -> &str {
    filter::shared(text).unwrap_or(text)
}

/// Whether a subscription's text is a valid filter, within the limits.
pub fn is_valid(text: &str) -> bool {
    let filter = filter_of(text);
    text.len() <= MAX_FILTER_BYTES
        && filter::is_filter(filter)
        && filter.split('/').count() <= MAX_FILTER_LEVELS
}

impl Subscription {
    /// Makes a subscription that starts at the end of the log.
    pub fn new(
        text: &str,
        options: SubscriptionOptions,
        id: Option<NonZeroU32>,
        log: &Log,
    ) -> Self {
        Self {
            text: text.into(),
            qos: options.qos.into(),
            no_local: options.no_local,
            retain_as_published: options.retain_as_published,
            id,
            since: stored_kinds(filter_of(text)).map(|kind| (kind, log.last(kind))).collect(),
        }
    }

    pub fn filter(&self) -> &str {
        filter_of(&self.text)
    }

    pub fn is_shared(&self) -> bool {
        filter::shared(&self.text).is_some()
    }

    /// Whether it takes a message. `is_own` says that its own session has published that.
    pub fn takes(&self, message: &Message, is_own: bool) -> bool {
        !(self.no_local && is_own) && filter::matches(&message.topic, self.filter())
    }

    /// Whether it had begun when a record was stored. A shared one is as old as its group.
    pub fn is_older_than(&self, record: &StoredRecord) -> bool {
        self.is_shared() || self.since.get(&record.kind()).is_some_and(|since| *since < record.seq)
    }
}

/// Makes one delivery for all the subscriptions of a session that take a message. It has the highest
/// QoS among them. `None` if there are none.
pub fn delivery<'a>(
    message: &Arc<Message>,
    subscriptions: impl IntoIterator<Item = &'a Subscription>,
) -> Option<Delivery> {
    let mut highest = None;
    let mut retain = false;
    let mut subscription_ids = Vec::new();
    for subscription in subscriptions {
        highest = highest.max(Some(subscription.qos));
        retain |= subscription.retain_as_published && message.retain;
        subscription_ids.extend(subscription.id);
    }
    let qos = QoS::try_from(highest?).map_or(message.qos, |qos| qos.less_value(message.qos));
    Some(Delivery { message: message.clone(), qos, retain, subscription_ids, sent_as: None })
}
