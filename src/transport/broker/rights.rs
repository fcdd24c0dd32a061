//! What each role may publish and subscribe to.

use std::fmt;

use super::ClientId;
use crate::{
    access::{Login, Role},
    event::Name,
};

/// Outputs that are addressed to one device.
const ADDRESSED: [&str; 3] = ["warning", "rejected", "rain"];

/// Who is on a connection.
#[derive(Clone)]
pub struct Client {
    pub id: ClientId,
    /// `None` on a broker without credentials, where everyone may do everything. A change to the role
    /// ends the connection.
    pub user: Option<(Login, Role)>,
}

impl Client {
    pub fn user_name(&self) -> Option<&Name> {
        self.user.as_ref().map(|(login, _)| &login.name)
    }

    pub fn may_publish(&self, topic: &str) -> bool {
        let Some((login, role)) = &self.user else { return true };
        may_publish(*role, &login.name, topic) || self.is_bridge_state(topic)
    }

    pub fn may_subscribe(&self, filter: &str) -> bool {
        self.user.as_ref().is_none_or(|(login, role)| may_subscribe(*role, &login.name, filter))
    }

    /// Whether this is the topic on which a Mosquitto bridge with this client id says that it is up.
    fn is_bridge_state(&self, topic: &str) -> bool {
        let rest = topic.strip_prefix("$SYS/broker/connection/");
        rest.and_then(|rest| rest.strip_suffix("/state")) == Some(&*self.id)
    }
}

impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MQTT client {:?}", self.id)
    }
}

fn may_publish(role: Role, name: &Name, topic: &str) -> bool {
    let name = name.as_str();
    match (role, &topic.splitn(6, '/').collect::<Vec<_>>()[..]) {
        (Role::Device, ["milepost", "in", _, device]) => *device == name,
        (Role::Gateway | Role::Bridge, ["milepost", "in", _, _]) => true,
        // The hub checks that the record itself names this node.
        (
            Role::Node,
            ["milepost", "out", "prediction", _, _]
            | ["milepost", "out", "adverse-weather"]
            | ["milepost", "out", "outcome" | "item", _],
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
        (Role::Reader | Role::Bridge, ["milepost", "out" | "status", ..]) => true,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROLES: [(char, Role); 6] = [
        ('d', Role::Device),
        ('g', Role::Gateway),
        ('r', Role::Reader),
        ('B', Role::Bridge),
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
            ("milepost/in/incident/me", "dgB"),
            ("milepost/in/incident/other", "gB"),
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
            ("milepost/out/rejected/me", "dgrB"),
            ("milepost/out/warning/other", "grB"),
            ("milepost/out/warning/#", "grB"),
            ("milepost/out/+/me", "rB"),
            ("milepost/out/#", "rB"),
            ("milepost/status/+", "rB"),
            ("milepost/in/#", ""),
            ("milepost/+/position/#", ""),
            ("#", ""),
        ] {
            assert_eq!(who(may_subscribe, filter), roles, "{filter}");
        }
    }
}
