//! What a node says about itself: metrics, health, and which other nodes are online.

mod fleet;
mod health;
mod metrics;

pub use fleet::Fleet;
pub use health::{ComponentHealth, Health, HealthReporter, Status};
pub use metrics::{Dropped, Metrics};
