//! Which topic filters a node reads from an outside broker, and in which session.

use crate::{
    event::Name,
    pipeline::InputKind,
    transport::{topic_map::TopicMap, topics},
};

/// What a node reads from a broker.
pub enum Subscription {
    /// The reports of devices. With a group, the broker splits the shared kinds among the nodes that
    /// name it.
    Devices { group: Option<Name>, takes_positions: bool, topic_map: TopicMap },
    /// The records and statuses of other nodes, for a hub.
    Nodes,
}

impl Subscription {
    /// Lists the filters of the session that the broker keeps. Positions are not among them: in an
    /// outage they would fill its queue and push out incidents, and they would reach its disk.
    pub(super) fn kept_filters(&self) -> Vec<String> {
        let Self::Devices { group, topic_map, .. } = self else {
            let others =
                [topics::OUTCOME, topics::ITEM, topics::STATUS].map(|start| format!("{start}+"));
            return [format!("{}#", topics::PREDICTION)].into_iter().chain(others).collect();
        };
        let mut filters = Vec::new();
        for (filter, kind) in input_filters(topic_map) {
            match group {
                _ if kind == InputKind::Position => {}
                Some(group) if kind.spec().is_shared => {
                    filters.push(format!("$share/{group}/{filter}"))
                }
                _ => filters.push(filter),
            }
        }
        filters
    }

    /// Lists the filters that are read only while the node is connected.
    pub(super) fn position_filters(&self) -> Vec<String> {
        let Self::Devices { takes_positions: true, topic_map, .. } = self else {
            return Vec::new();
        };
        let positions = input_filters(topic_map).filter(|&(_, kind)| kind == InputKind::Position);
        positions.map(|(filter, _)| filter).collect()
    }

    /// Lists the filters that the kept session may still have, and must not: positions, which an
    /// earlier version read in it, and what the node read alone before it joined a group.
    pub(super) fn stale_filters(&self) -> Vec<String> {
        let Self::Devices { topic_map, .. } = self else { return Vec::new() };
        let kept = self.kept_filters();
        let all = input_filters(topic_map).map(|(filter, _)| filter);
        all.filter(|filter| !kept.contains(filter)).collect()
    }
}

/// Lists Milepost's own input filters and the mapped ones, each with its kind.
fn input_filters(topic_map: &TopicMap) -> impl Iterator<Item = (String, InputKind)> {
    let own = InputKind::all().map(|kind| (topics::input_topic(kind, '#'), kind));
    own.chain(topic_map.filters().map(|(filter, kind)| (filter.to_owned(), kind)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn devices(group: Option<&str>, takes_positions: bool) -> Subscription {
        let mappings = ["city/+=incident", "bus/+=position"].map(|text| text.parse().unwrap());
        Subscription::Devices {
            group: group.map(Name::lossy),
            takes_positions,
            topic_map: TopicMap::new(&mappings),
        }
    }

    #[test]
    fn a_group_shares_only_incidents_and_drops_what_it_read_alone() {
        let subscription = devices(Some("east"), false);
        assert_eq!(
            subscription.kept_filters(),
            [
                "$share/east/milepost/in/incident/#",
                "milepost/in/weather/#",
                "milepost/in/outcome/#",
                "$share/east/city/+"
            ]
        );
        assert_eq!(
            subscription.stale_filters(),
            ["milepost/in/incident/#", "milepost/in/position/#", "city/+", "bus/+"]
        );
        assert!(subscription.position_filters().is_empty());
    }

    #[test]
    fn positions_leave_the_kept_session() {
        let subscription = devices(None, true);
        let positions = ["milepost/in/position/#", "bus/+"];
        assert_eq!(subscription.position_filters(), positions);
        assert_eq!(subscription.stale_filters(), positions);
        assert!(subscription.kept_filters().iter().all(|kept| !positions.contains(&&**kept)));
    }
}
