//! Retained messages, in memory and bounded. rmqtt keeps none without a plugin.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use rmqtt::{
    Result,
    retain::{DefaultRetainStorage, RetainStorage},
    types::{Retain, TopicFilter, TopicName},
};

use crate::telemetry::{Dropped, Metrics};

const MAX_MESSAGES: isize = 5000;
const MAX_BYTES: usize = 4096;

pub struct Retained {
    messages: DefaultRetainStorage,
    metrics: Arc<Metrics>,
}

impl Retained {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        Self { messages: DefaultRetainStorage::new(), metrics }
    }
}

#[async_trait]
impl RetainStorage for Retained {
    fn enable(&self) -> bool {
        true
    }

    async fn set(&self, topic: &TopicName, mut retain: Retain, _: Option<Duration>) -> Result<()> {
        let is_full = self.count().await >= MAX_MESSAGES && self.get(topic).await?.is_empty();
        if is_full || topic.len() + retain.publish.payload.len() > MAX_BYTES {
            self.metrics.dropped(Dropped::OverLimit, 1, "a message was delivered but not retained");
            return Ok(());
        }
        // Copies, as a slice would keep the connection's whole read buffer alive.
        retain.publish.payload = Bytes::copy_from_slice(&retain.publish.payload);
        retain.publish.topic = topic.to_string().into();
        retain.publish.properties = retain.publish.properties.take().map(|_| Default::default());
        self.messages.set_with_timeout(topic, retain, None).await
    }

    async fn get(&self, filter: &TopicFilter) -> Result<Vec<(TopicName, Retain)>> {
        self.messages.get_message(filter).await
    }

    async fn count(&self) -> isize {
        self.messages.count().await
    }

    async fn max(&self) -> isize {
        self.messages.max().await
    }
}
