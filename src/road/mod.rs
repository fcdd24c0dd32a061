//! The road network: its import from OpenStreetMap, and the questions that it answers.
//!
//! - `osm` reads an extract, `builder` makes a `network` of it, and `file` stores and maps that.
//!   `current` gives a running node the newest one.
//! - `placement` finds the road that an incident is on.
//! - `matcher` finds the road that a vehicle is on, and `ahead` the ways that it may take from there.
//! - `strokes` joins edges into long lines, from which `overview` and `tile` make the dashboard's map.

mod ahead;
mod builder;
mod current;
pub mod file;
pub mod geometry;
mod index;
mod matcher;
mod network;
pub mod osm;
mod overview;
mod placement;
mod street_name;
pub mod strokes;
pub mod tile;

pub use ahead::{Encounter, RoadsAhead};
pub use builder::{Builder, RoadTags};
pub use current::CurrentRoads;
pub use matcher::{Match, Matcher, Nearest};
pub use network::{EdgeId, Link, Network, NetworkSummary, Road, Spot};
pub use placement::{Placement, name_road};
pub use street_name::StreetName;
