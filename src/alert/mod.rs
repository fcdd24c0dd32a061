//! Alerts: rules over predictions, whose matches reach a person.
//!
//! - `rule` reads the `[[alert]]` tables of the config, and `condition` their CEL.
//! - `gate` lets each accident through once, and within the rate limit. `text` puts it into words.
//! - `watcher` follows the predictions for one rule, and stores its alerts in the log. From there
//!   they go to MQTT like any record, and `webhook` sends them on.

mod condition;
mod gate;
mod rule;
mod text;
mod watcher;
mod webhook;

pub use gate::{Gate, Passage};
pub use rule::{Rule, Verdict};
pub use watcher::Alerts;
