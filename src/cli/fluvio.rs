//! The Fluvio flags, and `milepost fluvio`.

use anyhow::Result;
use clap::builder::BoolishValueParser;

use crate::node::FluvioSettings;
#[cfg(feature = "fluvio")]
use crate::transport::fluvio::{Cluster, Spu};

/// The topic of incidents, unless a flag or a URL names another.
pub const INCIDENT_TOPIC: &str = "accident-all";

#[derive(clap::Args)]
#[command(next_help_heading = "Fluvio")]
pub struct FluvioArgs {
    /// Read incidents from this Fluvio cluster, and write predictions to it
    #[arg(long = "fluvio", env = "MILEPOST_FLUVIO", value_name = "HOST:PORT", value_parser = parse_cluster)]
    cluster: Option<String>,
    /// The topic of incidents
    #[arg(long, env = "MILEPOST_FLUVIO_IN", value_name = "TOPIC", default_value = INCIDENT_TOPIC)]
    fluvio_in: String,
    /// The topic of predictions
    #[arg(
        long,
        env = "MILEPOST_FLUVIO_OUT",
        value_name = "TOPIC",
        default_value = "accident-predictions"
    )]
    fluvio_out: String,
    /// Also write each prediction to a topic for its state, such as accident-predictions-oh
    #[arg(long, env = "MILEPOST_FLUVIO_STATE_TOPICS", value_parser = BoolishValueParser::new())]
    fluvio_state_topics: bool,
    /// Also write predictions made in adverse weather to this topic
    #[arg(long, env = "MILEPOST_FLUVIO_ADVERSE_TOPIC", value_name = "TOPIC")]
    fluvio_adverse_topic: Option<String>,
    /// Read only these partitions, such as 0,1, and leave the rest to other nodes
    #[arg(long, env = "MILEPOST_FLUVIO_PARTITIONS", value_name = "LIST", value_delimiter = ',')]
    fluvio_partitions: Vec<u32>,
}

fn parse_cluster(text: &str) -> Result<String, &'static str> {
    let address = text.trim_start_matches("fluvio://");
    let has_port = address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    has_port.then(|| address.to_owned()).ok_or("use a host and a port, such as 127.0.0.1:9003")
}

impl FluvioArgs {
    /// Converts the flags to plain settings.
    pub fn into_settings(self) -> FluvioSettings {
        FluvioSettings {
            cluster: self.cluster,
            incident_topic: self.fluvio_in,
            prediction_topic: self.fluvio_out,
            state_topics: self.fluvio_state_topics,
            adverse_weather_topic: self.fluvio_adverse_topic,
            partitions: self.fluvio_partitions,
        }
    }
}

#[cfg(feature = "fluvio")]
#[derive(clap::Subcommand)]
pub enum Command {
    /// Create the topics that do not exist yet
    Init(Init),
}

#[cfg(feature = "fluvio")]
#[derive(clap::Args)]
pub struct Init {
    /// Partitions of each new topic
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..))]
    partitions: u32,
    /// Copies of each partition
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    replicas: u32,
    /// First register an SPU that is started by hand
    #[arg(long, value_name = "ID,PUBLIC,PRIVATE")]
    register_spu: Option<Spu>,
    #[command(flatten)]
    fluvio: FluvioArgs,
}

/// Creates the topics that do not exist yet, and prints a line for each topic.
#[cfg(feature = "fluvio")]
pub fn run(Command::Init(args): &Command) -> Result<()> {
    use std::io::Write;

    use anyhow::Context;

    let FluvioArgs { cluster, fluvio_in, fluvio_out, fluvio_adverse_topic, .. } = &args.fluvio;
    let address = cluster.as_deref().context("name the cluster with --fluvio HOST:PORT")?;
    super::block_on(async {
        let cluster = Cluster::connect(address)
            .await
            .with_context(|| format!("cannot reach Fluvio at {address}"))?;
        if let Some(spu) = &args.register_spu {
            cluster.register(spu).await?;
        }
        for topic in [fluvio_in, fluvio_out].into_iter().chain(fluvio_adverse_topic) {
            let is_new = cluster.create_topic(topic, args.partitions, args.replicas).await?;
            writeln!(std::io::stdout(), "{topic} {}", if is_new { "created" } else { "exists" })?;
        }
        Ok(())
    })
}
