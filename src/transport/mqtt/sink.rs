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

type Request = (Vec<Message>, oneshot::Sender<()>);

/// `part` names the outlet in health and in its client id.
pub fn sink(node: &NodeContext, part: &str, remote: Remote) -> Box<dyn Sink> {
    let mut options = remote.options(super::client_id(&node.name, part));
    let Message { topic, payload, retain } = Message::status(&node.name, topics::OFFLINE);
    options.set_last_will(LastWill::new(topic, payload, QoS::AtLeastOnce, retain, None));
    let link =
        Link { node: node.name.clone(), health: node.health.reporter(part), remote, options };
    link.health.degraded(format_args!("connecting to {}", link.remote.address));
    let (requests, receiver) = mpsc::channel(1);
    Box::new(Handle {
        requests: Some(requests),
        link: AbortOnDropHandle::new(tokio::spawn(link.run(receiver))),
    })
}

/// A connection for warnings, so that none waits behind a backlog of predictions. It is opened by the
/// first one.
pub fn warning_sink(node: &NodeContext, remote: &Remote) -> Box<dyn WarningSink> {
    Box::new(Direct {
        options: remote.options(super::client_id(&node.name, "warnings")),
        connection: None,
    })
}

struct Direct {
    options: MqttOptions,
    connection: Option<Connection>,
}

#[async_trait]
impl WarningSink for Direct {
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

struct Handle {
    requests: Option<mpsc::Sender<Request>>,
    link: AbortOnDropHandle<()>,
}

#[async_trait]
impl Sink for Handle {
    async fn deliver(&mut self, records: &[Arc<StoredRecord>]) -> Result<()> {
        let (done, delivered) = oneshot::channel();
        let request = (records.iter().flat_map(|record| Message::of(record)).collect(), done);
        self.requests
            .as_ref()
            .context("the outlet is closed")?
            .send(request)
            .await
            .map_err(|_| anyhow!("the outlet is closed"))?;
        delivered.await.context("the broker did not take the records")
    }

    async fn close(&mut self) {
        self.requests = None;
        let _ = tokio::time::timeout(Duration::from_secs(1), &mut self.link).await;
    }
}

/// Stays connected while there is nothing to send, as the connection is what shows the node online.
struct Link {
    node: Name,
    health: HealthReporter,
    remote: Remote,
    options: MqttOptions,
}

impl Link {
    async fn run(self, mut requests: mpsc::Receiver<Request>) {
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

    /// Succeeds when the outlet is closed.
    async fn session(
        &self,
        requests: &mut mpsc::Receiver<Request>,
        backoff: &mut Backoff,
    ) -> Result<()> {
        let mut connection = Connection::open(self.options.clone()).await?;
        connection.publish(&[Message::status(&self.node, topics::ONLINE)]).await?;
        self.health.ok(format_args!("publishing to {}", self.remote.address));
        loop {
            tokio::select! {
                request = requests.recv() => {
                    let Some((messages, done)) = request else { break };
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
