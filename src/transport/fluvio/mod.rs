//! Fluvio, as a source and as a sink.

mod cluster;
mod offsets;
mod progress;
mod sink;
mod sockets;
mod source;

pub use cluster::{Cluster, Spu};
pub use sink::{Producer, Topics, sink};
pub use source::{Subscription, start_source};
