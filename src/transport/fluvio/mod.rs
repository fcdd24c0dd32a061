//! Fluvio, as a source and as a sink.

mod cluster;
mod outlet;
mod progress;
mod sockets;
mod source;

pub use cluster::{Cluster, Spu};
pub use outlet::{Producer, Topics, outlet};
pub use source::{Subscription, read};
