//! Writes to Fluvio topics.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use async_trait::async_trait;
use bytes::Bytes;
use fluvio::{
    DeliverySemantic, FluvioError, Isolation, ProducerError, RecordKey, RetryPolicy,
    TopicProducerConfigBuilder, TopicProducerPool, dataplane::link::ErrorCode,
};

use super::cluster::{Cluster, with_timeout};
use crate::{
    event::{Name, RecordMeta, StoredRecord},
    pipeline::{Progress, Sink},
    runtime::NodeContext,
    telemetry::HealthReporter,
    transport::{delivery::report_passed_over, topics::state_level},
};

const BATCH_BYTES: usize = 256 * 1024;
/// A send that takes less than this is followed by one of twice as many records.
const PROMPT: Duration = Duration::from_secs(2);
const MAX_RECORDS_PER_SEND: usize = 256;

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
        node: node.clone(),
        name: name.to_owned(),
        records_per_send: 1,
        health,
        producer: Producer::new(cluster, topics.predictions.clone()),
        topics,
    })
}

struct PredictionSink {
    node: NodeContext,
    name: String,
    /// As many as the link carries well within the time limit of a call. One after an error.
    records_per_send: usize,
    health: HealthReporter,
    producer: Producer,
    topics: Topics,
}

impl PredictionSink {
    /// Writes records to their topics, and shows the result in health.
    async fn send(&mut self, records: &[Arc<StoredRecord>]) -> Result<()> {
        let mut values = Vec::new();
        for stored in records {
            let Some(prediction) = stored.record.meta() else { continue };
            for topic in self.topics.of(prediction) {
                values.push((topic, stored.json.clone()));
            }
        }
        let sent = self.producer.send(Some(&self.node.name), values).await;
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
}

/// Whether the client or the cluster has refused a record for its size.
fn is_too_large(error: &anyhow::Error) -> bool {
    let refusal = match error.downcast_ref() {
        Some(FluvioError::Producer(refusal)) => Some(refusal),
        _ => error.downcast_ref::<ProducerError>(),
    };
    matches!(
        refusal,
        Some(
            ProducerError::RecordTooLarge(..)
                | ProducerError::SpuErrorCode(ErrorCode::MessageTooLarge)
        )
    )
}

#[async_trait]
impl Sink for PredictionSink {
    async fn deliver(&mut self, records: &[Arc<StoredRecord>], progress: &Progress) -> Result<()> {
        let mut unsent = records;
        while !unsent.is_empty() {
            let (some, rest) = unsent.split_at(self.records_per_send.min(unsent.len()));
            let started = Instant::now();
            match (self.send(some).await, some) {
                (Ok(()), _) => some.iter().for_each(|record| progress.delivered(record)),
                (Err(error), [record]) if is_too_large(&error) => {
                    let cause = format!("Fluvio refused prediction {}: {error:#}", record.seq);
                    report_passed_over(&self.node, &self.name, cause);
                    progress.passed_over(record);
                }
                (Err(error), _) => {
                    self.records_per_send = 1;
                    return Err(error);
                }
            }
            if started.elapsed() < PROMPT {
                let doubled = (2 * some.len()).min(MAX_RECORDS_PER_SEND);
                self.records_per_send = self.records_per_send.max(doubled);
            }
            unsent = rest;
        }
        Ok(())
    }

    async fn close(&mut self) {
        self.producer.connection = None;
    }
}
