//! The ways in and out over the network, apart from HTTP.

mod address;
pub mod broker;
mod delivery;
pub mod filter;
#[cfg(feature = "fluvio")]
pub mod fluvio;
pub mod http;
pub mod mqtt;
mod socket;
pub mod tls;
pub mod topic_map;
pub mod topics;
pub mod warnings;

pub use address::{Address, MqttAddress};
pub use socket::{accept, listen};

/// What to say when Fluvio is asked of a build without it.
#[cfg(not(feature = "fluvio"))]
pub const NO_FLUVIO: &str = "this build has no Fluvio: build it with the cargo feature `fluvio`";
