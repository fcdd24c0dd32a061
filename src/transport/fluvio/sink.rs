//! Writes to Fluvio topics.

use std::{collections::HashMap, sync::Arc};

use anyhow::Result;
use async_trait::async_trait;
use bytes::Bytes;
use fluvio::{
    DeliverySemantic, Isolation, RecordKey, RetryPolicy, TopicProducerConfigBuilder,
    TopicProducerPool,
};

use super::cluster::{Cluster, with_timeout};
use crate::{
    event::{Name, RecordMeta, StoredRecord},
    pipeline::Sink,
    runtime::NodeContext,
    telemetry::HealthReporter,
    transport::topics::state_level,
};

const BATCH_BYTES: usize = 256 * 1024;

/// Writes values to topics. It connects when it first has something to send, and again after any error.
pub struct Producer {
    address: String,
    /// Must exist. Any other topic is made on first use.
    main_topic: String,
    connection: Option<Connection>,
}

struct Connection {
    cluster: Cluster,
    /// By topic.
    producers: HashMap<String, TopicProducerPool>,
}

impl Producer {
    pub fn new(address: String, main_topic: String) -> Self {
        Self { address, main_topic, connection: None }
    }

    /// Writes each value to its topic, and returns once all are committed. With a key they stay in
    /// order.
    pub async fn send(&mut self, key: Option<&Name>, values: Vec<(String, Bytes)>) -> Result<()> {
        let Connection { cluster, mut producers } = match self.connection.take() {
            Some(open) => open,
            None => Connection {
                cluster: Cluster::connect(&self.address).await?,
                producers: HashMap::new(),
            },
        };
        let mut receipts = Vec::new();
        for (topic, value) in values {
            if !producers.contains_key(&topic) {
                producers.insert(topic.clone(), self.open(&cluster, &topic).await?);
            }
            let key = key.map_or(RecordKey::NULL, |key| key.as_str().into());
            receipts.push(with_timeout(producers[&topic].send(key, value.to_vec())).await?);
        }
        for receipt in receipts {
            with_timeout(async { Ok(receipt.wait().await?) }).await?;
        }
        self.connection = Some(Connection { cluster, producers });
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
        with_timeout(cluster.client.topic_producer_with_config(topic, config)).await
    }
}

/// Where predictions go.
pub struct Topics {
    pub predictions: String,
    /// Whether they also go to `<predictions>-<state>`.
    pub by_state: bool,
    pub adverse_weather: Option<String>,
}

impl Topics {
    /// Lists the topics of one prediction.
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

/// Makes a sink that writes predictions to a cluster. `name` is the sink's name in health.
pub fn sink(node: &NodeContext, name: &str, cluster: String, topics: Topics) -> Box<dyn Sink> {
    let health = node.health.reporter(name);
    health.ok(format_args!("will write to {} at {cluster}", topics.predictions));
    Box::new(PredictionSink {
        node: node.name.clone(),
        health,
        producer: Producer::new(cluster, topics.predictions.clone()),
        topics,
    })
}

struct PredictionSink {
    node: Name,
    health: HealthReporter,
    producer: Producer,
    topics: Topics,
}

#[async_trait]
impl Sink for PredictionSink {
    async fn deliver(&mut self, records: &[Arc<StoredRecord>]) -> Result<()> {
        let mut values = Vec::new();
        for stored in records {
            let Some(prediction) = stored.record.meta() else { continue };
            for topic in self.topics.of(prediction) {
                values.push((topic, stored.json.clone()));
            }
        }
        let sent = self.producer.send(Some(&self.node), values).await;
        let topic = &self.topics.predictions;
        let cluster = &self.producer.address;
        match &sent {
            Ok(()) => self.health.ok(format_args!("writing to {topic} at {cluster}")),
            Err(error) => self
                .health
                .degraded(format_args!("cannot write to {topic} at {cluster}: {error:#}")),
        }
        sent
    }

    async fn close(&mut self) {
        self.producer.connection = None;
    }
}
