//! Learning in the field: a small model on top of a bundle, which follows the outcomes as they arrive.
//!
//! - `layer` corrects a bundle's probabilities, from what `areas` knows of each place and time.
//! - `rule` chooses the predicted level, and `devices` says whose outcomes are believed.
//! - `learner` puts these together for one bundle, and `curve` records how well that goes.
//! - `service` runs a node's learners on its log, and `file` saves them.

mod areas;
mod curve;
mod devices;
mod file;
mod layer;
mod learner;
mod rule;
mod service;

pub use learner::{Label, Learner, LearnerReport};
pub use service::Learning;

/// The most levels of a scale that is learnt.
const LEVELS: usize = 5;
/// A number for each level. Those beyond the scale's last level are unused.
type Levels = [f32; LEVELS];

#[cfg(test)]
mod tests;
