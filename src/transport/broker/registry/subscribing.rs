//! Adds and removes subscriptions.

use std::{num::NonZeroU32, sync::Arc};

use rmqtt_codec::v5::{RetainHandling, SubscriptionOptions};

use super::Registry;
use crate::transport::broker::{
    ClientId,
    message::Delivery,
    routes::Subscriber,
    subscription::{self, MAX_SUBSCRIPTIONS, Subscription},
};

impl Registry {
    /// Adds or replaces a valid subscription, and queues its retained messages. Returns `false` if the
    /// session has too many.
    pub fn subscribe(
        &mut self,
        id: &ClientId,
        text: &str,
        options: SubscriptionOptions,
        subscription_id: Option<NonZeroU32>,
    ) -> bool {
        let Some(session) = self.sessions.get_mut(id) else { return false };
        let mut subscription = Subscription::new(text, options, subscription_id, &self.log);
        let subscriptions = Arc::make_mut(&mut session.subscriptions);
        let earlier = subscriptions.iter().position(|known| known.text == subscription.text);
        match earlier {
            // Many clients subscribe again on every connection, and still expect what they have missed.
            Some(index) => {
                subscription.since = std::mem::take(&mut subscriptions[index].since);
                subscriptions[index] = subscription.clone();
            }
            None if subscriptions.len() >= MAX_SUBSCRIPTIONS => return false,
            None => {
                subscriptions.push(subscription.clone());
                self.add_route(id, &subscription);
            }
        }
        self.note_change(&Subscriber::Session(id.clone()));

        let wants_retained = match options.retain_handling {
            RetainHandling::AtSubscribe => true,
            RetainHandling::AtSubscribeNew => earlier.is_none(),
            RetainHandling::NoAtSubscribe => false,
        };
        if wants_retained && !subscription.is_shared() {
            for message in self.retained.matching(text, self.now()) {
                if let Some(delivery) = subscription::delivery(&message, [&subscription]) {
                    self.enqueue(id, Delivery { retain: true, ..delivery });
                }
            }
        }
        true
    }

    /// Removes a subscription. Returns whether the session had it.
    pub fn unsubscribe(&mut self, id: &ClientId, text: &str) -> bool {
        let Some(session) = self.sessions.get_mut(id) else { return false };
        let Some(index) = session.subscriptions.iter().position(|it| &*it.text == text) else {
            return false;
        };
        let subscriptions = Arc::make_mut(&mut session.subscriptions);
        let removed = subscriptions.remove(index);
        session.backlog.retain(|kind| subscriptions.iter().any(|it| it.since.contains_key(&kind)));
        self.remove_route(id, &removed);
        self.note_change(&Subscriber::Session(id.clone()));
        true
    }

    pub(super) fn add_route(&mut self, id: &ClientId, subscription: &Subscription) {
        let text = &subscription.text;
        if !subscription.is_shared() {
            return self.routes.insert(text, Subscriber::Session(id.clone()));
        }
        self.groups.entry(text.clone()).or_default().members.push_back(id.clone());
        let group = Subscriber::Group(text.clone());
        self.note_change(&group);
        self.routes.insert(&subscription.filter().into(), group);
    }

    /// Takes a session off a subscription's route. If that ends a group, it gives the records that the
    /// group had yet to get.
    pub(super) fn remove_route(&mut self, id: &ClientId, subscription: &Subscription) -> u64 {
        let text = &subscription.text;
        let Some(group) = self.groups.get_mut(text) else {
            self.routes.remove(text, Subscriber::Session(id.clone()));
            return 0;
        };
        group.members.retain(|member| member != id);
        let mut missed = 0;
        if group.members.is_empty() {
            missed = group.backlog.records();
            self.groups.remove(text);
            self.routes.remove(&subscription.filter().into(), Subscriber::Group(text.clone()));
        }
        self.note_change(&Subscriber::Group(text.clone()));
        missed
    }
}
