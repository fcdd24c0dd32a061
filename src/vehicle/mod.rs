//! What a node can do for the vehicles around it: warn them, and notice their collisions.

mod collision;
pub mod danger;
mod incidents;
mod tracker;
mod tracks;
mod warning;

pub use incidents::ActiveIncidents;
use serde::Serialize;
pub use tracker::{Finding, TrackerSettings, VehicleTracker};
pub use tracks::{TrackUpdate, Tracks};
pub use warning::{RoadContext, Warning, WarningRules};

/// Of a warning, or of the danger index.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Low,
    Moderate,
    High,
    Severe,
}

impl Level {
    const ALL: [Self; 4] = [Self::Low, Self::Moderate, Self::High, Self::Severe];
}
