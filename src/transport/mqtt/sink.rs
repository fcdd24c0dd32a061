//! Publishes the log, and the node's status, to an outside broker.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, anyhow};
use async_trait::async_trait;
use rumqttc::v5::{
    MqttOptions,
    mqttbytes::{QoS, v5::LastWill},
};
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;

use super::{Connection, Remote};
use crate::{
    event::{Name, StoredRecord},
    pipeline::Sink,
    runtime::{Backoff, NodeContext},
    telemetry::HealthReporter,
    transport::{
        topics::{self, Message},
        warnings::WarningSink,
    },
};

/// Makes a sink that publishes records to a broker, and starts to connect. `name` is the sink's name
/// in health and in its client id.
pub fn sink(node: &NodeContext, name: &str, remote: Remote) -> Box<dyn Sink> {
    let mut options = remote.options(super::client_id(&node.name, name));
    let Message { topic, payload, retain } = Message::status(&node.name, topics::OFFLINE);
    options.set_last_will(LastWill::new(topic, payload, QoS::AtLeastOnce, retain, None));
    let health = node.health.reporter(name);
    health.degraded(format_args!("connecting to {}", remote.address));
    let task = PublishTask { node: node.name.clone(), health, remote, options };
    let (requests, receiver) = mpsc::channel(1);
    Box::new(RecordSink {
        requests: Some(requests),
        task: AbortOnDropHandle::new(tokio::spawn(task.run(receiver))),
    })
}

/// Makes a sink for warnings. It has a connection of its own, opened by the first warning, so that
/// none waits behind a backlog of predictions.
pub fn warning_sink(node: &NodeContext, remote: &Remote) -> Box<dyn WarningSink> {
    Box::new(WarningConnection {
        options: remote.options(super::client_id(&node.name, "warnings")),
        connection: None,
    })
}

struct WarningConnection {
    options: MqttOptions,
    connection: Option<Connection>,
}

#[async_trait]
impl WarningSink for WarningConnection {
    async fn send(&mut self, messages: Vec<Message>) -> Result<()> {
        let mut connection = match self.connection.take() {
            Some(open) => open,
            None => Connection::open(self.options.clone()).await?,
        };
        connection.publish(&messages).await?;
        self.connection = Some(connection);
        Ok(())
    }
}

/// Asks the [`PublishTask`] to publish messages.
struct PublishRequest {
    messages: Vec<Message>,
    /// Is sent once the broker has them all, and dropped if it does not take them.
    done: oneshot::Sender<()>,
}

/// Hands records to the [`PublishTask`], which owns the connection.
struct RecordSink {
    /// `None` once the sink is closed.
    requests: Option<mpsc::Sender<PublishRequest>>,
    task: AbortOnDropHandle<()>,
}

#[async_trait]
impl Sink for RecordSink {
    async fn deliver(&mut self, records: &[Arc<StoredRecord>]) -> Result<()> {
        let (done, delivered) = oneshot::channel();
        let messages = records.iter().flat_map(|record| Message::of(record)).collect();
        let requests = self.requests.as_ref().context("the sink is closed")?;
        let request = PublishRequest { messages, done };
        requests.send(request).await.map_err(|_| anyhow!("the sink is closed"))?;
        delivered.await.context("the broker did not take the records")
    }

    async fn close(&mut self) {
        self.requests = None;
        let _ = tokio::time::timeout(Duration::from_secs(1), &mut self.task).await;
    }
}

/// Publishes what it is asked to, and reconnects after an error. It stays connected while there is
/// nothing to send, as the connection is what shows the node online.
struct PublishTask {
    node: Name,
    health: HealthReporter,
    remote: Remote,
    options: MqttOptions,
}

impl PublishTask {
    async fn run(self, mut requests: mpsc::Receiver<PublishRequest>) {
        let mut backoff = Backoff::default();
        while let Err(error) = self.session(&mut requests, &mut backoff).await {
            self.health
                .degraded(error.context(format!("cannot publish to {}", self.remote.address)));
            // Dropping a request tells the publisher, which keeps its records and asks again.
            let refuse_all = async { while requests.recv().await.is_some() {} };
            tokio::select! {
                () = backoff.wait() => {}
                () = refuse_all => return,
            }
        }
    }

    /// Connects, and publishes until the connection fails. Returns `Ok` when the sink is closed.
    async fn session(
        &self,
        requests: &mut mpsc::Receiver<PublishRequest>,
        backoff: &mut Backoff,
    ) -> Result<()> {
        let mut connection = Connection::open(self.options.clone()).await?;
        connection.publish(&[Message::status(&self.node, topics::ONLINE)]).await?;
        self.health.ok(format_args!("publishing to {}", self.remote.address));
        loop {
            tokio::select! {
                request = requests.recv() => {
                    let Some(PublishRequest { messages, done }) = request else { break };
                    connection.publish(&messages).await?;
                    backoff.reset();
                    let _ = done.send(());
                }
                packet = connection.incoming.next() => drop(packet?),
            }
        }
        connection.publish(&[Message::status(&self.node, topics::OFFLINE)]).await?;
        connection.close().await;
        Ok(())
    }
}
