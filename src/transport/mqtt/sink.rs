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

use super::{
    Connection, Remote, connection::Terms, outbox::UNCLEAR_REFUSALS, publish::MessageList,
    record_queue::RecordQueue,
};
use crate::{
    event::StoredRecord,
    pipeline::{Progress, Sink},
    runtime::{Backoff, NodeContext},
    telemetry::{Dropped, HealthReporter},
    transport::{
        delivery::{Refusal, RefusalKind},
        topics::{self, Message},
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
    let (sender, requests) = mpsc::channel(1);
    let task = PublishTask {
        node: node.clone(),
        health,
        remote,
        options,
        requests,
        done: None,
        records: RecordQueue::new(node, name),
        backoff: Backoff::default(),
        status_refusal: None,
        status_disconnects: 0,
    };
    Box::new(RecordSink {
        requests: Some(sender),
        task: AbortOnDropHandle::new(node.spawn(name, task.run())),
    })
}

/// Asks the [`PublishTask`] to publish records.
struct PublishRequest {
    records: Vec<Arc<StoredRecord>>,
    progress: Progress,
    /// Is sent once all are settled, and dropped if they are held up.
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
    async fn deliver(&mut self, records: &[Arc<StoredRecord>], progress: &Progress) -> Result<()> {
        let (done, delivered) = oneshot::channel();
        let requests = self.requests.as_ref().context("the sink is closed")?;
        let request =
            PublishRequest { records: records.to_vec(), progress: progress.clone(), done };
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
    node: NodeContext,
    health: HealthReporter,
    remote: Remote,
    options: MqttOptions,
    requests: mpsc::Receiver<PublishRequest>,
    /// Answers the request that is being worked on.
    done: Option<oneshot::Sender<()>>,
    records: RecordQueue,
    backoff: Backoff,
    /// Why the broker did not take the node's status the last time.
    status_refusal: Option<String>,
    /// How many connections in a row have ended on the status.
    status_disconnects: u32,
}

impl PublishTask {
    async fn run(mut self) {
        loop {
            let cause = match Connection::open(self.options.clone()).await {
                Ok(connection) => match self.session(connection).await {
                    Ok(()) => return,
                    Err(error) => self.records.outbox.obstacle().unwrap_or(format!("{error:#}")),
                },
                Err(error) => format!("{error:#}"),
            };
            self.health
                .degraded(format_args!("cannot publish to {}: {cause}", self.remote.address));
            if !self.pause().await {
                return;
            }
        }
    }

    /// Publishes until the connection fails. Returns `Ok` when the sink is closed.
    async fn session(&mut self, mut connection: Connection) -> Result<()> {
        // A broker that disconnects for the status gets every other connection without it.
        let takes_status = self.status_disconnects < UNCLEAR_REFUSALS;
        if takes_status {
            self.announce(&mut connection).await?;
        } else {
            self.status_disconnects -= 1;
        }
        if let Some(cause) = &self.status_refusal {
            self.node.metrics.dropped(Dropped::Refused, 1, cause);
        }
        loop {
            self.report(connection.terms);
            if self.records.outbox.is_empty() {
                if let Some(done) = self.done.take() {
                    let _ = done.send(());
                }
                tokio::select! {
                    request = self.requests.recv() => {
                        let Some(request) = request else { break };
                        self.records.add(request.records, request.progress);
                        self.done = Some(request.done);
                    }
                    packet = connection.incoming.next() => drop(packet?),
                }
            }
            // After a reconnect, the publisher may already have asked again.
            if let Ok(request) = self.requests.try_recv() {
                self.records.add(request.records, request.progress);
                self.done = Some(request.done);
            }
            let has_advanced = self.send_round(&mut connection).await?;
            if takes_status && self.records.outbox.has_unconfirmed_refusal() {
                self.announce(&mut connection).await?;
            }
            if !has_advanced && !self.records.outbox.is_empty() {
                self.report(connection.terms);
                if !self.pause().await {
                    break;
                }
            }
        }
        if self.status_refusal.is_none() {
            connection.publish(&[Message::status(&self.node.name, topics::OFFLINE)]).await?;
        }
        connection.close().await;
        Ok(())
    }

    /// Sends the outbox's next round. Returns whether any message was settled.
    async fn send_round(&mut self, connection: &mut Connection) -> Result<bool> {
        self.records.start_round();
        let sent = connection.send(&mut self.records).await;
        if self.records.has_advanced {
            self.backoff.reset();
        }
        sent.map(|()| self.records.has_advanced)
    }

    /// Publishes that the node is online. Records are sent whether or not the broker takes that.
    async fn announce(&mut self, connection: &mut Connection) -> Result<()> {
        let status = [Message::status(&self.node.name, topics::ONLINE)];
        let mut list = MessageList::new(&status);
        let sent = connection.send(&mut list).await;
        // The first record goes alone, so that it is to blame if the connection then ends.
        connection.window.restart();
        connection.has_just_refused = false;
        let refusal = list.refused.map(|(_, refusal)| refusal);
        self.status_refusal = refusal.as_ref().map(|it| it.cause(&status[0].topic));
        match (&sent, refusal) {
            (Ok(()), None) => {
                self.status_disconnects = 0;
                self.records.outbox.status_accepted();
            }
            (Err(_), Some(Refusal { kind: RefusalKind::Permanent, .. })) => {
                self.status_disconnects = UNCLEAR_REFUSALS;
            }
            (Err(_), Some(_)) => self.status_disconnects += 1,
            _ => {}
        }
        sent
    }

    /// Waits before the next try, and takes the records that are offered meanwhile. Returns `false`
    /// if the sink is closed.
    async fn pause(&mut self) -> bool {
        // Dropping `done` tells the publisher, which asks again with any newer records.
        self.done = None;
        let take_all = async {
            while let Some(request) = self.requests.recv().await {
                self.records.add(request.records, request.progress);
            }
        };
        tokio::select! {
            () = self.backoff.wait() => true,
            () = take_all => false,
        }
    }

    /// Shows the state of an open connection in health.
    fn report(&self, terms: Terms) {
        let address = &self.remote.address;
        if let Some(cause) = self.records.outbox.obstacle() {
            self.health.degraded(format_args!("cannot publish to {address}: {cause}"));
        } else if let Some(cause) = &self.status_refusal {
            self.health.degraded(format_args!("publishing to {address}, but {cause}"));
        } else if terms.qos == QoS::AtMostOnce {
            self.health.degraded(format_args!(
                "publishing to {address}, which offers only QoS 0, so a lost connection loses records"
            ));
        } else if !terms.offers_retain {
            self.health.ok(format_args!("publishing to {address}, which cannot retain the status"));
        } else {
            self.health.ok(format_args!("publishing to {address}"));
        }
    }
}
