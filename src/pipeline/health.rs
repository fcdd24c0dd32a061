//! The state of each part of a node.

use std::{
    collections::BTreeMap,
    fmt::Display,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use jiff::Timestamp;
use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Ok,
    /// Something needs attention, and events are still accepted.
    Degraded,
    /// Events are not accepted.
    Failing,
}

#[derive(Debug, Clone, Serialize)]
pub struct PartState {
    pub status: Status,
    pub detail: String,
    pub since: Timestamp,
}

#[derive(Clone, Default)]
pub struct Health(Arc<Mutex<BTreeMap<String, PartState>>>);

impl Health {
    pub fn part(&self, name: impl Into<String>) -> Part {
        Part { health: self.clone(), name: name.into(), trouble: Status::Degraded }
    }

    /// A part without which the node accepts no events.
    pub fn vital_part(&self, name: &str) -> Part {
        Part { trouble: Status::Failing, ..self.part(name) }
    }

    pub fn parts(&self) -> BTreeMap<String, PartState> {
        self.lock().clone()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, PartState>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Reports on one part, and logs each change of its status. Details must hold no secret.
#[derive(Clone)]
pub struct Part {
    health: Health,
    name: String,
    trouble: Status,
}

impl Part {
    pub fn ok(&self, detail: impl Display) {
        self.set(Status::Ok, detail.to_string());
    }

    pub fn degraded(&self, cause: impl Display) {
        self.set(self.trouble, format!("{cause:#}"));
    }

    fn set(&self, status: Status, detail: String) {
        let mut parts = self.health.lock();
        let before = parts.get(&self.name);
        let unchanged = before.filter(|before| before.status == status);
        match status {
            Status::Ok if unchanged.is_none() => tracing::info!("{}: {detail}", self.name),
            // The first cause is often only "not connected yet", so later ones are logged too.
            Status::Degraded if unchanged.is_none_or(|before| before.detail != detail) => {
                tracing::warn!("{}: {detail}", self.name)
            }
            Status::Failing if unchanged.is_none() => tracing::error!("{}: {detail}", self.name),
            _ => {}
        }
        let since = unchanged.map_or_else(Timestamp::now, |before| before.since);
        parts.insert(self.name.clone(), PartState { status, detail, since });
    }
}
