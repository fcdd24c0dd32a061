//! The state of each part of a node.

use std::{collections::BTreeMap, fmt::Display, sync::Arc};

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;

/// How a part of a node, or the whole node, is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Ok,
    /// Something needs attention, and events are still accepted.
    Degraded,
    /// Events are not accepted.
    Failing,
}

/// The last report on one part of a node.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct ComponentHealth {
    pub status: Status,
    pub detail: String,
    /// When the status last changed.
    #[schema(value_type = String)]
    pub since: Timestamp,
}

/// The reports on all parts of a node, by name.
#[derive(Clone, Default)]
pub struct Health(Arc<Mutex<BTreeMap<String, ComponentHealth>>>);

impl Health {
    /// Gives the reporter for a part. Its trouble makes the node `degraded`.
    pub fn reporter(&self, name: impl Into<String>) -> HealthReporter {
        HealthReporter { health: self.clone(), name: name.into(), trouble: Status::Degraded }
    }

    /// Gives the reporter for a part without which the node accepts no events.
    pub fn vital_reporter(&self, name: &str) -> HealthReporter {
        HealthReporter { trouble: Status::Failing, ..self.reporter(name) }
    }

    pub fn parts(&self) -> BTreeMap<String, ComponentHealth> {
        self.0.lock().clone()
    }
}

/// Reports on one part, and logs each change of its status. Details must hold no secret.
#[derive(Clone)]
pub struct HealthReporter {
    health: Health,
    name: String,
    trouble: Status,
}

impl HealthReporter {
    /// Reports that the part does its job.
    pub fn ok(&self, detail: impl Display) {
        self.set(Status::Ok, detail.to_string());
    }

    /// Reports that the part does not do its job, and why.
    pub fn degraded(&self, cause: impl Display) {
        self.set(self.trouble, format!("{cause:#}"));
    }

    /// Reports as [`Self::degraded`] does, but logs only the first cause. It is for causes that can
    /// come in floods.
    pub fn degraded_again(&self, cause: impl Display) {
        let mut parts = self.health.0.lock();
        if let Some(part) = parts.get_mut(&self.name).filter(|part| part.status == self.trouble) {
            part.detail = format!("{cause:#}");
            return;
        }
        drop(parts);
        self.degraded(cause);
    }

    fn set(&self, status: Status, detail: String) {
        let mut parts = self.health.0.lock();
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
        parts.insert(self.name.clone(), ComponentHealth { status, detail, since });
    }
}
