//! What every task of a running node needs: the shared context, the clock, and retry delays.

mod backoff;
mod clock;
mod context;
pub mod panics;

pub use backoff::Backoff;
pub use clock::{Clock, ClockAnchor, Now};
pub use context::NodeContext;
