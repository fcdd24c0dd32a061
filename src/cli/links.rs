//! The outside systems that a node reads from and writes to.

use anyhow::{Context, Result, bail, ensure};
use clap::builder::BoolishValueParser;

use super::{fluvio::FluvioArgs, login::LoginArgs};
use crate::{
    event::{Name, RecordKind},
    pipeline::{Intake, Output},
    runtime::NodeContext,
    store::Log,
    transport::{
        Address,
        mqtt::{self, Interest, Remote, UPLINK},
        topic_map::{Mapping, TopicMap},
        warnings::WarningSink,
    },
};

#[derive(clap::Args)]
#[command(next_help_heading = "Outside systems")]
pub struct Links {
    /// Use this MQTT 5 broker instead of the embedded one: mqtt://[USER@]HOST:PORT or mqtts://…
    #[arg(long, env = "MILEPOST_BROKER", hide_env_values = true, value_name = "URL")]
    broker: Option<String>,
    /// Split the incidents on --broker among the nodes that name this group
    #[arg(long, env = "MILEPOST_SHARE_GROUP", value_name = "NAME")]
    share_group: Option<Name>,
    /// Read another topic filter as incident, position, weather or outcome; KIND/DEVICE also names the sender
    #[arg(long, env = "MILEPOST_TOPIC", value_name = "FILTER=KIND", value_delimiter = ',')]
    topic: Vec<Mapping>,
    /// Forward every prediction to mqtt://HOST:PORT, mqtts://HOST:PORT or fluvio://HOST:PORT/TOPIC
    #[arg(long, env = "MILEPOST_UPLINK", hide_env_values = true, value_name = "URL")]
    uplink: Option<String>,
    /// Store the predictions that other nodes send to the broker or to Fluvio
    #[arg(long, env = "MILEPOST_HUB", value_parser = BoolishValueParser::new())]
    pub hub: bool,
    #[command(flatten)]
    fluvio: FluvioArgs,
    #[command(flatten)]
    login: LoginArgs,
}

/// The links with their addresses checked and their files read. Nothing is connected yet.
pub struct Plan<'a> {
    links: &'a Links,
    broker: Option<Remote>,
    uplink: Option<Uplink>,
}

enum Uplink {
    Mqtt(Remote),
    Fluvio { cluster: String, topic: Option<String> },
}

impl Links {
    pub fn has_embedded_broker(&self) -> bool {
        self.broker.is_none()
    }

    pub fn topic_map(&self) -> TopicMap {
        TopicMap::new(&self.topic)
    }

    pub fn plan(&self) -> Result<Plan<'_>> {
        let broker = match self.broker.as_deref().map(str::parse).transpose().context("--broker")? {
            Some(Address::Mqtt(address)) => Some(self.login.remote(address)?),
            Some(Address::Fluvio { .. }) => bail!("--broker is for MQTT: use --fluvio HOST:PORT"),
            None => None,
        };
        let uplink = match self.uplink.as_deref().map(str::parse).transpose().context("--uplink")? {
            Some(Address::Mqtt(address)) => Some(Uplink::Mqtt(self.login.remote(address)?)),
            Some(Address::Fluvio { cluster, topic }) => Some(Uplink::Fluvio { cluster, topic }),
            None => None,
        };
        ensure!(
            self.share_group.is_none() || (broker.is_some() && !self.hub),
            "--share-group needs --broker, and a hub has no share"
        );
        Ok(Plan { links: self, broker, uplink })
    }
}

impl Plan<'_> {
    /// A hub writes nothing back to where it reads predictions from.
    pub fn outputs(&self, node: &NodeContext) -> Result<Vec<Output>> {
        let Links { hub, fluvio, .. } = self.links;
        let mut outputs = Vec::new();
        let mut add = |name, kinds, sink| outputs.push(Output { name, kinds, durable: true, sink });
        if let Some(broker) = self.broker.clone().filter(|_| !hub) {
            add("broker_out", &RecordKind::PUBLISHED[..], mqtt::sink(node, "broker_out", broker));
        }
        if let Some(cluster) = fluvio.cluster.clone().filter(|_| !hub) {
            add(
                "fluvio_out",
                &[RecordKind::Prediction],
                fluvio.sink(node, "fluvio_out", cluster, None)?,
            );
        }
        match &self.uplink {
            Some(Uplink::Mqtt(remote)) => {
                add(UPLINK, &[RecordKind::Prediction], mqtt::sink(node, UPLINK, remote.clone()))
            }
            Some(Uplink::Fluvio { cluster, topic }) => add(
                UPLINK,
                &[RecordKind::Prediction],
                fluvio.sink(node, UPLINK, cluster.clone(), topic.clone())?,
            ),
            None => {}
        }
        Ok(outputs)
    }

    /// For the warnings, if there is an outside broker.
    pub fn warning_sink(&self, node: &NodeContext) -> Option<Box<dyn WarningSink>> {
        self.broker.as_ref().map(|broker| mqtt::warning_sink(node, broker))
    }

    pub fn start_sources(
        self,
        node: &NodeContext,
        intake: &Intake,
        log: &Log,
        has_position_share: bool,
    ) -> Result<()> {
        let Links { hub, share_group, fluvio, .. } = self.links;
        if let Some(broker) = self.broker {
            let interest = if *hub {
                Interest::Nodes
            } else {
                Interest::Devices {
                    group: share_group.clone(),
                    takes_positions: share_group.is_none() || has_position_share,
                    topic_map: self.links.topic_map(),
                }
            };
            mqtt::read(node, intake.clone(), broker, interest);
        }
        match fluvio.cluster.clone() {
            Some(cluster) => fluvio.read(node, intake, log, cluster, *hub),
            None => Ok(()),
        }
    }
}
