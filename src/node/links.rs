//! The outside systems that a node reads from and writes to: a broker, Fluvio, and an uplink.

use anyhow::{Context, Result, bail, ensure};

use super::FluvioSettings;
use crate::{
    event::{Name, RecordKind},
    pipeline::{Output, Pipeline},
    runtime::NodeContext,
    store::Log,
    transport::{
        Address,
        mqtt::{self, Login, Remote, Subscription, UPLINK, WarningSink},
        topic_map::TopicMap,
    },
};

/// The names of outputs. They are part of the stored checkpoints, so they must not change.
const BROKER_OUT: &str = "broker_out";
const FLUVIO_OUT: &str = "fluvio_out";

/// Which outside systems a node is linked to. The URLs may hold passwords.
pub struct LinkSettings {
    /// The URL of the broker that replaces the embedded one.
    pub broker: Option<String>,
    /// The group of nodes among which that broker splits the incidents.
    pub share_group: Option<Name>,
    /// Whether this node is given a part of the vehicles. A node in a group reads no positions
    /// without one.
    pub has_position_share: bool,
    pub topic_map: TopicMap,
    /// The URL that every prediction is forwarded to.
    pub uplink: Option<String>,
    /// Whether the node stores the predictions of other nodes.
    pub is_hub: bool,
    pub fluvio: FluvioSettings,
    pub login: Login,
}

impl LinkSettings {
    pub(super) fn has_embedded_broker(&self) -> bool {
        self.broker.is_none()
    }
}

/// The links, with their addresses checked and their files read. Nothing is connected yet.
pub(super) struct Links<'a> {
    settings: &'a LinkSettings,
    broker: Option<Remote>,
    uplink: Option<Uplink>,
}

enum Uplink {
    Mqtt(Remote),
    Fluvio { cluster: String, topic: Option<String> },
}

impl<'a> Links<'a> {
    /// Checks the addresses, and reads the password and the certificates.
    pub fn prepare(settings: &'a LinkSettings) -> Result<Self> {
        let parse = |url: &Option<String>| url.as_deref().map(str::parse::<Address>).transpose();
        let broker = match parse(&settings.broker).context("--broker")? {
            Some(Address::Mqtt(address)) => Some(settings.login.remote(address)?),
            Some(Address::Fluvio { .. }) => bail!("--broker is for MQTT: use --fluvio HOST:PORT"),
            None => None,
        };
        let uplink = match parse(&settings.uplink).context("--uplink")? {
            Some(Address::Mqtt(address)) => Some(Uplink::Mqtt(settings.login.remote(address)?)),
            Some(Address::Fluvio { cluster, topic }) => Some(Uplink::Fluvio { cluster, topic }),
            None => None,
        };
        ensure!(
            settings.share_group.is_none() || (broker.is_some() && !settings.is_hub),
            "--share-group needs --broker, and a hub has no share"
        );
        Ok(Self { settings, broker, uplink })
    }

    /// Starts a sink for each link that records are written to.
    pub fn outputs(&self, node: &NodeContext, has_alerts: bool) -> Result<Vec<Output>> {
        let fluvio = &self.settings.fluvio;
        let mut outputs = Vec::new();
        // A hub writes nothing but its alerts back to where it reads predictions from.
        if !self.settings.is_hub {
            if let Some(broker) = &self.broker {
                let sink = mqtt::sink(node, BROKER_OUT, broker.clone());
                outputs.push(Output { name: BROKER_OUT, kinds: &RecordKind::PUBLISHED, sink });
            }
            if let Some(cluster) = &fluvio.cluster {
                let sink = fluvio.sink(node, FLUVIO_OUT, cluster, None)?;
                outputs.push(Output { name: FLUVIO_OUT, kinds: &[RecordKind::Prediction], sink });
            }
        } else if let Some(broker) = self.broker.as_ref().filter(|_| has_alerts) {
            let sink = mqtt::sink(node, BROKER_OUT, broker.clone());
            outputs.push(Output { name: BROKER_OUT, kinds: &[RecordKind::Alert], sink });
        }
        if let Some(uplink) = &self.uplink {
            outputs.push(match uplink {
                Uplink::Mqtt(remote) => Output {
                    name: UPLINK,
                    kinds: &RecordKind::FORWARDED,
                    sink: mqtt::sink(node, UPLINK, remote.clone()),
                },
                Uplink::Fluvio { cluster, topic } => Output {
                    name: UPLINK,
                    kinds: &[RecordKind::Prediction],
                    sink: fluvio.sink(node, UPLINK, cluster, topic.as_deref())?,
                },
            });
        }
        Ok(outputs)
    }

    /// Makes the sink for warnings, if there is an outside broker.
    pub fn warning_sink(&self, node: &NodeContext) -> Option<WarningSink> {
        self.broker.as_ref().map(|broker| WarningSink::new(node, broker))
    }

    /// Starts to read from the outside broker and from Fluvio, where they are configured.
    pub fn start_sources(&self, node: &NodeContext, pipeline: &Pipeline, log: &Log) -> Result<()> {
        if let Some(broker) = &self.broker {
            mqtt::start_source(node, pipeline, log, broker.clone(), self.subscription());
        }
        let fluvio = &self.settings.fluvio;
        if let Some(cluster) = &fluvio.cluster {
            fluvio.start_source(node, pipeline, log, cluster, self.settings.is_hub)?;
        }
        Ok(())
    }

    /// Says what to read from the outside broker.
    fn subscription(&self) -> Subscription {
        let settings = self.settings;
        if settings.is_hub {
            return Subscription::Nodes;
        }
        Subscription::Devices {
            group: settings.share_group.clone(),
            takes_positions: settings.share_group.is_none() || settings.has_position_share,
            topic_map: settings.topic_map.clone(),
        }
    }
}
