//! The flags of `serve` and `demo`, and their conversion to a node's settings.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use bytesize::ByteSize;
use clap::builder::BoolishValueParser;

use super::{input::ModelArgs, links::LinkArgs, vehicles::VehicleArgs, weather::WeatherArgs};
use crate::{
    event::Name,
    node::{AccessSettings, Limits, ModelSettings, Settings},
    simulator,
    store::Retention,
    transport::broker::SessionLimits,
    web::{TileTemplate, Tiles},
};

#[derive(clap::Args)]
pub struct ServeArgs {
    /// A TOML file whose keys are these flags, such as data_dir = "/var/lib/milepost"
    #[arg(long, env = "MILEPOST_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where events are stored [default: milepost-data, and milepost-demo-data for the demo]
    #[arg(long, env = "MILEPOST_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArgs,
    /// A second bundle that scores every event too, to be compared on the same outcomes
    #[arg(long, env = "MILEPOST_SHADOW", value_name = "DIR")]
    shadow: Option<PathBuf>,
    /// Adapt the predictions to the outcomes as they arrive; the bundles stay as they are
    #[arg(long, env = "MILEPOST_LEARN", value_parser = BoolishValueParser::new())]
    learn: bool,
    /// This node's name in topics and predictions [default: the host name]
    #[arg(long, env = "MILEPOST_NODE", value_name = "NAME")]
    node: Option<Name>,
    /// The address of the HTTP API; port 0 takes any free port
    #[arg(long, env = "MILEPOST_HTTP", value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = parse_socket)]
    http: SocketAddr,
    /// The address of the embedded MQTT broker
    #[arg(long, env = "MILEPOST_MQTT", value_name = "ADDR", default_value = "127.0.0.1:1883", value_parser = parse_socket)]
    mqtt: SocketAddr,
    #[command(flatten)]
    links: LinkArgs,
    #[command(flatten)]
    feeds: super::feed::FeedArgs,
    #[command(flatten)]
    weather: WeatherArgs,
    #[command(flatten)]
    vehicles: VehicleArgs,
    #[command(flatten)]
    tiles: TileArgs,

    /// Listen beyond loopback without credentials, giving every client every right
    #[arg(long, env = "MILEPOST_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new(), help_heading = "Access")]
    allow_anonymous: bool,
    /// The file that `milepost user add` and `milepost token add` write; with it, every client must log in
    #[arg(long, env = "MILEPOST_CREDENTIALS", value_name = "FILE", help_heading = "Access")]
    credentials: Option<PathBuf>,
    /// A PEM certificate chain; with it, MQTT and HTTP speak TLS only
    #[arg(long, env = "MILEPOST_TLS_CERT", value_name = "FILE", help_heading = "Access")]
    tls_cert: Option<PathBuf>,
    /// The PEM key of --tls-cert
    #[arg(long, env = "MILEPOST_TLS_KEY", value_name = "FILE", help_heading = "Access")]
    tls_key: Option<PathBuf>,
    /// Let MQTT clients log in with a certificate that this PEM authority has signed
    #[arg(long, env = "MILEPOST_TLS_CLIENT_CA", value_name = "FILE", help_heading = "Access")]
    tls_client_ca: Option<PathBuf>,
    /// Host names by which HTTP clients may address this node, besides localhost and IP addresses
    #[arg(
        long,
        env = "MILEPOST_ALLOW_HOST",
        value_name = "NAME",
        value_delimiter = ',',
        help_heading = "Access"
    )]
    allow_host: Vec<String>,
    /// Other sites whose pages may call the API, such as https://ops.example.org
    #[arg(
        long,
        env = "MILEPOST_ALLOW_ORIGIN",
        value_name = "URL",
        value_delimiter = ',',
        help_heading = "Access"
    )]
    allow_origin: Vec<String>,

    /// How long records are kept, such as 36h or 7days
    #[arg(long, env = "MILEPOST_RETENTION_AGE", value_name = "TIME", default_value = "7days", value_parser = humantime::parse_duration, help_heading = "Limits")]
    retention_age: Duration,
    /// The disk that the store may use, from 16MB
    #[arg(long, env = "MILEPOST_RETENTION_SIZE", value_name = "SIZE", default_value = "2GB", value_parser = parse_disk_size, help_heading = "Limits")]
    retention_size: u64,
    /// Among how many of the newest predictions a repeated id is recognised
    #[arg(
        long,
        env = "MILEPOST_ID_WINDOW",
        value_name = "N",
        default_value_t = 200_000,
        help_heading = "Limits"
    )]
    id_window: usize,
    /// Events between intake and the disk; when there are more, sources wait
    #[arg(long, env = "MILEPOST_MAX_IN_FLIGHT", value_name = "N", default_value_t = 2048, value_parser = clap::value_parser!(u32).range(1..=1_000_000), help_heading = "Limits")]
    max_in_flight: u32,
    /// HTTP connections, MQTT connections and kept MQTT sessions: of each, at one time
    #[arg(long, env = "MILEPOST_MAX_CONNECTIONS", value_name = "N", default_value_t = 2048, value_parser = clap::value_parser!(u32).range(1..=1_000_000), help_heading = "Limits")]
    max_connections: u32,
    /// How long an MQTT session is kept, at most, while its client is away
    #[arg(long, env = "MILEPOST_SESSION_EXPIRY", value_name = "TIME", default_value = "7days", value_parser = humantime::parse_duration, help_heading = "Limits")]
    session_expiry: Duration,
    /// Kept MQTT sessions of one user; a new one ends the one that has been away the longest
    #[arg(long, env = "MILEPOST_MAX_USER_SESSIONS", value_name = "N", default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..=1_000_000), help_heading = "Limits")]
    max_user_sessions: u32,
    /// How long Ctrl-C and SIGTERM wait for work under way
    #[arg(long, env = "MILEPOST_SHUTDOWN_DEADLINE", value_name = "TIME", default_value = "8s", value_parser = humantime::parse_duration, help_heading = "Limits")]
    shutdown_deadline: Duration,

    /// Simulated incidents a second
    #[arg(long, env = "MILEPOST_RATE", value_name = "N", default_value_t = 5.0, value_parser = simulator::parse_rate, help_heading = "Simulator")]
    rate: f64,
    /// The same seed gives the same incidents
    #[arg(
        long,
        env = "MILEPOST_SEED",
        value_name = "N",
        default_value_t = 1,
        help_heading = "Simulator"
    )]
    seed: u64,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Dashboard")]
struct TileArgs {
    /// Street tiles for the maps, as https://HOST/{z}/{x}/{y}.png [default: the node's own roads]
    #[arg(long, env = "MILEPOST_MAP_TILES", value_name = "URL")]
    map_tiles: Option<TileTemplate>,
    /// The credit that the tiles' provider asks for
    #[arg(long, env = "MILEPOST_MAP_ATTRIBUTION", value_name = "TEXT")]
    map_attribution: Option<String>,
}

impl ServeArgs {
    /// Converts the flags to the settings of a node whose simulator is off.
    pub fn into_settings(self, default_data_dir: &str) -> Settings {
        Settings {
            name: self.node,
            data_dir: self.data_dir.unwrap_or_else(|| default_data_dir.into()),
            http: self.http,
            mqtt: self.mqtt,
            models: ModelSettings {
                choice: self.model.choice(),
                shadow: self.shadow,
                learns: self.learn,
            },
            links: self.links.into_settings(self.vehicles.position_share.is_some()),
            feeds: self.feeds.into_settings(),
            config: self.config,
            weather: self.weather.into_settings(),
            vehicles: self.vehicles.tracker_settings(),
            hotspots: self.vehicles.hotspot_settings(),
            tiles: Tiles {
                map_tiles: self.tiles.map_tiles,
                map_attribution: self.tiles.map_attribution,
            },
            access: AccessSettings {
                allow_anonymous: self.allow_anonymous,
                credentials: self.credentials,
                tls_cert: self.tls_cert,
                tls_key: self.tls_key,
                tls_client_ca: self.tls_client_ca,
                allowed_hosts: self.allow_host,
                allowed_origins: self.allow_origin,
            },
            limits: Limits {
                retention: Retention { age: self.retention_age, disk_bytes: self.retention_size },
                id_window: self.id_window,
                max_in_flight: self.max_in_flight,
                max_connections: self.max_connections,
                sessions: SessionLimits {
                    max_expiry: self.session_expiry,
                    max_per_user: self.max_user_sessions,
                },
                shutdown_deadline: self.shutdown_deadline,
            },
            simulator: simulator::Settings { running: false, rate: self.rate, seed: self.seed },
        }
    }
}

fn parse_socket(text: &str) -> Result<SocketAddr, &'static str> {
    text.replacen("localhost:", "127.0.0.1:", 1)
        .parse()
        .map_err(|_| "use an IP address and a port, such as 127.0.0.1:8080")
}

fn parse_disk_size(text: &str) -> Result<u64, &'static str> {
    let size = text.parse().ok().filter(|size| *size >= ByteSize::mb(16));
    size.map(|size: ByteSize| size.as_u64()).ok_or("use a size from 16MB, such as 500MB or 2GB")
}
