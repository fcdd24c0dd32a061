//! What each role may publish and subscribe to.

use crate::{access::Role, event::Name};

/// Outputs that are addressed to one device.
const ADDRESSED: [&str; 3] = ["warning", "rejected", "rain"];

pub fn may_publish(role: Role, name: &Name, topic: &str) -> bool {
    let name = name.as_str();
    match (role, &topic.split('/').collect::<Vec<_>>()[..]) {
        (Role::Device, ["milepost", "in", _, device]) => *device == name,
        (Role::Gateway, ["milepost", "in", _, _]) => true,
        // The hub checks that the prediction itself names this node.
        (
            Role::Node,
            ["milepost", "out", "prediction", _, _] | ["milepost", "out", "adverse-weather"],
        ) => true,
        (Role::Node, ["milepost", "status", node]) => *node == name,
        _ => false,
    }
}

/// A filter is allowed only if every topic that it can match is.
pub fn may_subscribe(role: Role, name: &Name, filter: &str) -> bool {
    match (role, &filter.split('/').collect::<Vec<_>>()[..]) {
        (Role::Device, ["milepost", "out", kind, device]) => {
            ADDRESSED.contains(kind) && *device == name.as_str()
        }
        (Role::Gateway, ["milepost", "out", kind, _]) => ADDRESSED.contains(kind),
        (Role::Reader, ["milepost", "out" | "status", ..]) => true,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROLES: [(char, Role); 5] = [
        ('d', Role::Device),
        ('g', Role::Gateway),
        ('r', Role::Reader),
        ('n', Role::Node),
        ('b', Role::Blocked),
    ];

    fn who(may: fn(Role, &Name, &str) -> bool, topic: &str) -> String {
        ROLES
            .iter()
            .filter(|(_, role)| may(*role, &Name::lossy("me"), topic))
            .map(|(letter, _)| letter)
            .collect()
    }

    #[test]
    fn each_role_publishes_only_what_is_its_own() {
        for (topic, roles) in [
            ("milepost/in/incident/me", "dg"),
            ("milepost/in/incident/other", "g"),
            ("milepost/in/incident/other/me", ""),
            ("milepost/out/prediction/oh/4", "n"),
            ("milepost/out/warning/me", ""),
            ("milepost/status/me", "n"),
            ("milepost/status/other", ""),
            ("elsewhere", ""),
        ] {
            assert_eq!(who(may_publish, topic), roles, "{topic}");
        }
    }

    #[test]
    fn no_wildcard_widens_what_a_role_reads() {
        for (filter, roles) in [
            ("milepost/out/rejected/me", "dgr"),
            ("milepost/out/warning/other", "gr"),
            ("milepost/out/warning/#", "gr"),
            ("milepost/out/+/me", "r"),
            ("milepost/out/#", "r"),
            ("milepost/status/+", "r"),
            ("milepost/in/#", ""),
            ("milepost/+/position/#", ""),
            ("$share/all/milepost/out/#", ""),
            ("#", ""),
        ] {
            assert_eq!(who(may_subscribe, filter), roles, "{filter}");
        }
    }
}
