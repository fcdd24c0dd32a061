//! Starts a node's Fluvio source and sinks. In a build without Fluvio, asking for one is an error.

use anyhow::Result;

#[cfg(feature = "fluvio")]
use crate::transport::fluvio::{self, Subscription, Topics};
use crate::{
    pipeline::{Pipeline, Sink},
    runtime::NodeContext,
    store::Log,
};

/// The Fluvio cluster and its topics. The topics of predictions apply to a Fluvio uplink too.
pub struct FluvioSettings {
    /// The `HOST:PORT` of the cluster that incidents are read from and predictions written to.
    pub cluster: Option<String>,
    pub incident_topic: String,
    pub prediction_topic: String,
    /// Whether each prediction also goes to a topic for its state.
    pub state_topics: bool,
    /// The topic that also gets the predictions made in adverse weather.
    pub adverse_weather_topic: Option<String>,
    /// The partitions to read. Empty for all.
    pub partitions: Vec<u32>,
}

#[cfg(feature = "fluvio")]
impl FluvioSettings {
    /// Makes a sink for predictions, which shows in health as `name`. `topic` replaces the usual one.
    pub(super) fn sink(
        &self,
        node: &NodeContext,
        name: &str,
        cluster: &str,
        topic: Option<&str>,
    ) -> Result<Box<dyn Sink>> {
        let topics = Topics {
            predictions: topic.unwrap_or(&self.prediction_topic).to_owned(),
            by_state: self.state_topics,
            adverse_weather: self.adverse_weather_topic.clone(),
        };
        Ok(fluvio::sink(node, name, cluster.to_owned(), topics))
    }

    /// Starts to read incidents, or on a hub the predictions of other nodes.
    pub(super) fn start_source(
        &self,
        node: &NodeContext,
        pipeline: &Pipeline,
        log: &Log,
        cluster: &str,
        is_hub: bool,
    ) -> Result<()> {
        let topic = if is_hub { &self.prediction_topic } else { &self.incident_topic };
        let subscription = Subscription {
            cluster: cluster.to_owned(),
            topic: topic.clone(),
            partitions: self.partitions.clone(),
            follows_nodes: is_hub,
        };
        fluvio::start_source(node, pipeline, log.clone(), subscription);
        Ok(())
    }
}

#[cfg(not(feature = "fluvio"))]
impl FluvioSettings {
    pub(super) fn sink(
        &self,
        _node: &NodeContext,
        _name: &str,
        _cluster: &str,
        _topic: Option<&str>,
    ) -> Result<Box<dyn Sink>> {
        anyhow::bail!(crate::transport::NO_FLUVIO)
    }

    pub(super) fn start_source(
        &self,
        _node: &NodeContext,
        _pipeline: &Pipeline,
        _log: &Log,
        _cluster: &str,
        _is_hub: bool,
    ) -> Result<()> {
        anyhow::bail!(crate::transport::NO_FLUVIO)
    }
}
