//! Decides who logs in, and what a session may do.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use rmqtt::{
    context::ServerContext,
    types::{AuthResult, ClientId, ConnectInfo, Id, Publish},
};

use super::{
    gate::{Guest, Guests},
    rights,
};
use crate::{
    access::{Access, Login, Role},
    event::Name,
    telemetry::{Dropped, Metrics},
    transport::{topic_map::TopicMap, topics},
};

/// Exists only behind a gate. Without one, the broker is on loopback and open to all.
pub struct Door {
    guests: Guests,
    /// `None` lets everyone do everything.
    access: Option<Arc<Access>>,
    /// Whose session each client id is. A session holds subscriptions and queued messages, so
    /// nobody else may take it over.
    owners: Mutex<HashMap<ClientId, Name>>,
    topic_map: TopicMap,
    metrics: Arc<Metrics>,
}

impl Door {
    pub fn new(
        guests: Guests,
        access: Option<Arc<Access>>,
        topic_map: TopicMap,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self { guests, access, owners: Mutex::default(), topic_map, metrics }
    }

    pub async fn admit(&self, context: &ServerContext, connect: &ConnectInfo) -> AuthResult {
        let Some(guest) = self.guests.at(connect.id().remote_addr) else {
            return AuthResult::NotAuthorized;
        };
        if let Some(access) = &self.access {
            match self.log_in(access, context, connect, &guest).await {
                Ok(login) => drop(guest.login.set(login)),
                Err(cause) => {
                    // Not the user name, where a password sometimes lands by mistake.
                    self.refused(format_args!("MQTT client {:?} {cause}", connect.client_id()));
                    return AuthResult::NotAuthorized;
                }
            }
        }
        guest.admitted.cancel();
        AuthResult::Allow(false, None)
    }

    async fn log_in(
        &self,
        access: &Access,
        context: &ServerContext,
        connect: &ConnectInfo,
        guest: &Guest,
    ) -> Result<Login, &'static str> {
        let named: Option<Name> = connect.username().and_then(|name| name.parse().ok());
        let login = match (guest.certified.clone(), named, connect.password()) {
            (Some(name), ..) => Login { name, by_certificate: true },
            (None, Some(name), Some(password)) if access.check_password(&name, password).await => {
                Login { name, by_certificate: false }
            }
            _ => return Err("has no valid password or certificate"),
        };
        let role = access.role(&login);
        if role == Role::Blocked {
            return Err("is blocked");
        }
        // rmqtt publishes a last will without asking, so it is checked now.
        if let Some(will) = connect.last_will() {
            let topic =
                Publish::try_from(will).map_err(|_| "has an invalid last will")?.topic.clone();
            let topic = self.topic_map.resolve(&topic);
            if topic.starts_with(topics::OUT) || !rights::may_publish(role, &login.name, &topic) {
                return Err("has a last will on a topic that is not its own");
            }
        }

        let sessions = context.extends.shared().await;
        let mut owners = self.owners.lock().unwrap_or_else(PoisonError::into_inner);
        if sessions.exist(connect.client_id())
            && owners.get(connect.client_id()) != Some(&login.name)
        {
            return Err("uses the client id of another user");
        }
        if owners.len() > 2 * context.mqtt_max_sessions as usize {
            owners.retain(|client, _| sessions.exist(client));
        }
        // A copy, as the id is a slice of the packet that also holds the password.
        owners.insert(connect.client_id().to_string().into(), login.name.clone());
        Ok(login)
    }

    pub fn may_publish(&self, client: &Id, topic: &str) -> bool {
        self.allows(client, "publish to", &self.topic_map.resolve(topic), rights::may_publish)
    }

    pub fn may_subscribe(&self, client: &Id, filter: &str) -> bool {
        self.allows(client, "subscribe to", filter, rights::may_subscribe)
    }

    fn allows(
        &self,
        client: &Id,
        verb: &str,
        topic: &str,
        rule: fn(Role, &Name, &str) -> bool,
    ) -> bool {
        let Some(access) = &self.access else { return true };
        let is_allowed =
            self.login(client).is_some_and(|login| rule(access.role(&login), &login.name, topic));
        if !is_allowed {
            self.refused(format_args!(
                "MQTT client {:?} may not {verb} {:?}",
                client.client_id,
                &topic[..topic.floor_char_boundary(200)]
            ));
        }
        is_allowed
    }

    pub fn login(&self, client: &Id) -> Option<Login> {
        self.guests.at(client.remote_addr)?.login.get().cloned()
    }

    /// The session has ended, so the gate need not wait for a client that does not read.
    pub fn dismiss(&self, client: &Id) {
        if let Some(guest) = self.guests.at(client.remote_addr) {
            guest.dismissed.cancel();
        }
    }

    fn refused(&self, what: std::fmt::Arguments) {
        self.metrics.dropped(Dropped::NotAuthorized, 1, what);
    }
}
