//! Measures how accurate the predictions are, from the labels in the log.
//!
//! `follower` reads the log and saves the `counts`. Each record with a known truth becomes a
//! `labelled` prediction, which is added to the `scoreboard` of its `subject`. `clusters` groups a
//! scoreboard's wrong predictions.
//!
//! The counts are saved together with the log positions that they have reached. After a restart
//! the log is read on from there, so each label counts once, however the process ended.

mod clusters;
mod counts;
mod follower;
mod k_means;
mod labelled;
mod scoreboard;
mod subject;

pub use clusters::Cluster;
pub use follower::Monitor;
pub use scoreboard::{Figures, Scoreboard};
pub use subject::Subject;

#[cfg(test)]
mod tests;
