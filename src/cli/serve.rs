//! `milepost serve` and `milepost demo`.

use anyhow::Result;

use super::settings::ServeArgs;
use crate::{model::STARTER, node};

/// The data folder of every command but the demo, unless `--data-dir` names another.
pub const DATA_DIR: &str = "milepost-data";
const DEMO_DATA_DIR: &str = "milepost-demo-data";

/// Runs a node.
pub fn serve(args: ServeArgs) -> Result<()> {
    node::run(args.into_settings(DATA_DIR))
}

/// Runs a node with its simulator on, in a data folder of its own. It learns, and predicts injury too.
pub fn demo(args: ServeArgs) -> Result<()> {
    let mut settings = args.into_settings(DEMO_DATA_DIR);
    settings.simulator.running = true;
    settings.models.learns = true;
    if cfg!(feature = "injury-model") {
        settings.models.choice.injury.get_or_insert(STARTER.into());
    }
    node::run(settings)
}
