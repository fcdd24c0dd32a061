//! Finds the subscribers of a topic.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use super::{
    ClientId,
    subscription::{MAX_FILTER_LEVELS, stored_kinds},
};
use crate::{event::RecordKind, transport::filter};

/// Who gets the messages of a filter.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subscriber {
    Session(ClientId),
    /// The members of a shared subscription, named by its whole text.
    Group(Arc<str>),
}

/// Filters with their subscribers, filed under their levels before the first wildcard.
#[derive(Default)]
pub struct Routes {
    by_start: HashMap<Box<str>, HashSet<(Arc<str>, Subscriber)>>,
    /// How many filters can match each kind of stored record.
    by_kind: BTreeMap<RecordKind, usize>,
}

impl Routes {
    pub fn insert(&mut self, filter: &Arc<str>, subscriber: Subscriber) {
        let routes = self.by_start.entry(filter::fixed_start(filter).into()).or_default();
        if routes.insert((filter.clone(), subscriber)) {
            for kind in stored_kinds(filter) {
                *self.by_kind.entry(kind).or_default() += 1;
            }
        }
    }

    pub fn remove(&mut self, filter: &Arc<str>, subscriber: Subscriber) {
        let start = filter::fixed_start(filter);
        let Some(routes) = self.by_start.get_mut(start) else { return };
        if routes.remove(&(filter.clone(), subscriber)) {
            for kind in stored_kinds(filter) {
                *self.by_kind.entry(kind).or_default() -= 1;
            }
        }
        if routes.is_empty() {
            self.by_start.remove(start);
        }
    }

    /// Whether any filter can match a record of this kind.
    pub fn wants(&self, kind: RecordKind) -> bool {
        self.by_kind.get(&kind).is_some_and(|filters| *filters > 0)
    }

    /// Lists the subscribers of a topic, each once.
    pub fn find(&self, topic: &str) -> Vec<Subscriber> {
        let mut found = Vec::new();
        if self.by_start.is_empty() {
            return found;
        }
        let level_ends = topic.match_indices('/').map(|(end, _)| end).take(MAX_FILTER_LEVELS);
        for end in [0].into_iter().chain(level_ends).chain([topic.len()]) {
            let routes = self.by_start.get(&topic[..end]).into_iter().flatten();
            let matching = routes.filter(|(filter, _)| filter::matches(topic, filter));
            found.extend(matching.map(|(_, subscriber)| subscriber.clone()));
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.by_start.is_empty() && RecordKind::all().all(|kind| !self.wants(kind))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_index_finds_what_trying_every_filter_finds(
            filters in prop::collection::btree_set("((a|\\$b|\\+|)/){0,3}(a|\\$b|\\+|#)", 0..20),
            topic in "((a|\\$b|)/){0,3}(a|\\$b)",
        ) {
            let filters: Vec<Arc<str>> = filters.into_iter().map(Into::into).collect();
            let subscriber = |filter: &Arc<str>| Subscriber::Session(filter.clone());
            let mut routes = Routes::default();
            filters.iter().for_each(|filter| routes.insert(filter, subscriber(filter)));
            let expected = filters.iter().filter(|filter| filter::matches(&topic, filter));
            prop_assert_eq!(routes.find(&topic), Vec::from_iter(expected.map(subscriber)));
            filters.iter().for_each(|filter| routes.remove(filter, subscriber(filter)));
            prop_assert!(routes.is_empty());
        }
    }
}
