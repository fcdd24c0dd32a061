//! Warns the vehicles around a node of hazards ahead, and detects their collisions.
//!
//! A position report goes this way:
//!
//! 1. `tracker` decodes it, and `incident_follower` brings the active `incidents` up to date.
//! 2. `tracks` finds the vehicle's `track`. That adds the fix to a `timeline`, and asks
//!    `vehicle_clock` whether it is recent enough for a warning.
//! 3. Where the node has roads, `on_road` follows the vehicle on them, `wrong_way` watches its
//!    direction, and `traffic` notes it if it is a hazard to others.
//! 4. `hazards` lists what is on the vehicle's path, with `outlook` for the way by road. `approaches`
//!    leaves out what the vehicle has been told already, and `warning` puts the rest into words.
//! 5. `detector` looks for an impact, `pulse` measures it, and `collisions` merges it with those of
//!    other vehicles.
//!
//! `danger` rates a place and time from the same incidents and hotspots. `grouping` finds the reports of
//! one accident, and `accidents` lists those for people. `feed_items` holds what agencies' feeds list,
//! and `item_map` where their hazards are.

mod accidents;
mod approaches;
mod collisions;
pub mod danger;
mod detector;
mod feed_items;
mod grouping;
mod hazards;
mod incident_follower;
mod incidents;
mod item_map;
mod level;
mod on_road;
mod outlook;
mod placement;
mod pulse;
mod timeline;
mod track;
mod tracker;
mod tracks;
mod traffic;
mod vehicle_clock;
mod warning;
mod wrong_way;

pub use accidents::{Accident, ReportSummary};
pub use feed_items::FeedItems;
pub use grouping::Report;
pub use hazards::WarningRules;
pub use incidents::{ActiveIncidents, When};
pub use level::Level;
pub use tracker::{Finding, Share, TrackerSettings, VehicleSnapshot, VehicleTracker};
pub use warning::Warning;

#[cfg(test)]
mod tests;
