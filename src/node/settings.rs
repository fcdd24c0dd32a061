//! All that a node is built from. The command line and the config file fill it in.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use super::{AccessSettings, HotspotSettings, LinkSettings, WeatherSettings};
use crate::{
    event::Name, model::ModelChoice, simulator, store::Retention, transport::broker::SessionLimits,
    vehicle::TrackerSettings, web::Tiles,
};

/// The settings of one node.
pub struct Settings {
    /// The node's name in topics and predictions. `None` takes the host name.
    pub name: Option<Name>,
    pub data_dir: PathBuf,
    /// The address of the HTTP API.
    pub http: SocketAddr,
    /// The address of the embedded broker.
    pub mqtt: SocketAddr,
    pub models: ModelSettings,
    pub links: LinkSettings,
    pub feeds: crate::feed::FeedSettings,
    /// The config file, which may have alerts.
    pub config: Option<PathBuf>,
    pub weather: WeatherSettings,
    pub vehicles: TrackerSettings,
    pub hotspots: HotspotSettings,
    pub tiles: Tiles,
    pub access: AccessSettings,
    pub limits: Limits,
    /// A node whose simulator runs from the start is a demo, and gets a simulated history too.
    pub simulator: simulator::Settings,
}

/// The bundles that score incidents.
pub struct ModelSettings {
    pub choice: ModelChoice,
    /// The folder of a second bundle, which scores every event too, for comparison.
    pub shadow: Option<PathBuf>,
    /// Whether the node adapts to its outcomes.
    pub learns: bool,
}

/// The bounds on a node's disk, memory and time to stop.
#[derive(Clone, Copy)]
pub struct Limits {
    pub retention: Retention,
    /// Among how many of the newest predictions a repeated id is recognised.
    pub id_window: usize,
    /// The most events between intake and the disk.
    pub max_in_flight: u32,
    /// The most HTTP connections, the most MQTT connections, and the most kept MQTT sessions.
    pub max_connections: u32,
    pub sessions: SessionLimits,
    /// How long a stop waits for work under way.
    pub shutdown_deadline: Duration,
}
