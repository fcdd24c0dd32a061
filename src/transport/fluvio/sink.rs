//! Writes to Fluvio topics.

use std::{collections::HashMap, sync::Arc};

use anyhow::Result;
use async_trait::async_trait;
use bytes::Bytes;
use fluvio::{
    DeliverySemantic, Isolation, RecordKey, RetryPolicy, TopicProducerConfigBuilder,
    TopicProducerPool,
};

use super::cluster::{Cluster, limited};
use crate::{
    event::{Name, RecordMeta, StoredRecord},
    pipeline::Sink,
    runtime::NodeContext,
    telemetry::HealthReporter,
    transport::topics::state_level,
};

const BATCH_BYTES: usize = 256 * 1024;

/// Connects when it first has something to send, and again after any error.
pub struct Producer {
    address: String,
    /// Must exist. Any other topic is made on first use.
    main_topic: String,
    link: Option<(Cluster, HashMap<String, TopicProducerPool>)>,
}

impl Producer {
    pub fn new(address: String, main_topic: String) -> Self {
        Self { address, main_topic, link: None }
    }

    /// Returns once each topic has committed its values. With a key they stay in order.
    pub async fn send(&mut self, key: Option<&Name>, values: Vec<(String, Bytes)>) -> Result<()> {
        let (cluster, mut producers) = match self.link.take() {
            Some(link) => link,
            None => (Cluster::connect(&self.address).await?, HashMap::new()),
        };
        let mut receipts = Vec::new();
        for (topic, value) in values {
            if !producers.contains_key(&topic) {
                producers.insert(topic.clone(), self.open(&cluster, &topic).await?);
            }
            let key = key.map_or(RecordKey::NULL, |key| key.as_str().into());
            receipts.push(limited(producers[&topic].send(key, value.to_vec())).await?);
        }
        for receipt in receipts {
            limited(async { Ok(receipt.wait().await?) }).await?;
        }
        self.link = Some((cluster, producers));
        Ok(())
    }

    async fn open(&self, cluster: &Cluster, topic: &str) -> Result<TopicProducerPool> {
        if topic == self.main_topic {
            cluster.require(topic).await?;
        } else {
            cluster.create_topic(topic, 1, 1).await?;
        }
        // The client's own retries could reorder batches, so the caller repeats the whole send.
        let no_retries = RetryPolicy { max_retries: 0, ..RetryPolicy::default() };
        let config = TopicProducerConfigBuilder::default()
            .batch_size(BATCH_BYTES)
            .isolation(Isolation::ReadCommitted)
            .delivery_semantic(DeliverySemantic::AtLeastOnce(no_retries))
            .build()?;
        limited(cluster.client.topic_producer_with_config(topic, config)).await
    }
}

/// Where predictions go.
pub struct Topics {
    pub predictions: String,
    /// Also to `<predictions>-<state>`.
    pub by_state: bool,
    pub adverse_weather: Option<String>,
}

impl Topics {
    /// The topics of one prediction.
    fn of(&self, prediction: RecordMeta) -> Vec<String> {
        let mut topics = vec![self.predictions.clone()];
        if self.by_state {
            topics.push(format!("{}-{}", self.predictions, state_level(prediction.state)));
        }
        if prediction.adverse_weather {
            topics.extend(self.adverse_weather.clone());
        }
        topics
    }
}

/// `part` names the outlet in health.
pub fn sink(node: &NodeContext, part: &str, cluster: String, topics: Topics) -> Box<dyn Sink> {
    let health = node.health.reporter(part);
    health.ok(format_args!("will write to {} at {cluster}", topics.predictions));
    Box::new(Predictions {
        node: node.name.clone(),
        health,
        producer: Producer::new(cluster, topics.predictions.clone()),
        topics,
    })
}

struct Predictions {
    node: Name,
    health: HealthReporter,
    producer: Producer,
    topics: Topics,
}

#[async_trait]
impl Sink for Predictions {
    async fn deliver(&mut self, records: &[Arc<StoredRecord>]) -> Result<()> {
        let values = records.iter().flat_map(|record| {
            let topics = record.record.meta().map(|prediction| self.topics.of(prediction));
            topics.into_iter().flatten().map(|topic| (topic, record.json.clone()))
        });
        let sent = self.producer.send(Some(&self.node), values.collect()).await;
        let (topic, cluster) = (&self.topics.predictions, &self.producer.address);
        match &sent {
            Ok(()) => self.health.ok(format_args!("writing to {topic} at {cluster}")),
            Err(error) => self
                .health
                .degraded(format_args!("cannot write to {topic} at {cluster}: {error:#}")),
        }
        sent
    }

    async fn close(&mut self) {
        self.producer.link = None;
    }
}
