//! Reads from an outside broker in a persistent session, and acknowledges after the fsync.

use anyhow::{Result, bail};
use bytes::Bytes;
use rumqttc::v5::{
    AsyncClient,
    mqttbytes::{
        QoS,
        v5::{Filter, Packet, Publish, RetainForwardRule, SubscribeReasonCode},
    },
};
use tokio::sync::mpsc;

use super::{
    Connection, Remote,
    connection::{Incoming, WINDOW},
};
use crate::{
    event::Name,
    pipeline::{InputKind, Intake, OrderedStream, Pending, Unavailable},
    runtime::{Backoff, NodeContext},
    telemetry::HealthReporter,
    transport::{topic_map::TopicMap, topics},
};

const SOURCE: &str = "broker";
/// How long the broker keeps our session, and its queue, while we are away. The default is not at all.
const SESSION_EXPIRY_SECONDS: u32 = 7 * 24 * 60 * 60;

pub enum Interest {
    /// With a group, the broker splits the incidents among the nodes that name it.
    Devices { group: Option<Name>, takes_positions: bool, topic_map: TopicMap },
    /// A hub's: the predictions and statuses of other nodes.
    Nodes,
}

impl Interest {
    /// The topic filters to subscribe to.
    fn filters(&self) -> Vec<String> {
        let Self::Devices { group, takes_positions, topic_map } = self else {
            return vec![format!("{}#", topics::PREDICTION), format!("{}+", topics::STATUS)];
        };
        let ours = InputKind::all().map(|kind| (topics::input_topic(kind, '#'), kind));
        let all = ours.chain(topic_map.filters().map(|(filter, kind)| (filter.to_owned(), kind)));
        let filter = |(filter, kind): (String, InputKind)| match group {
            Some(group) if kind.spec().is_shared => Some(format!("$share/{group}/{filter}")),
            _ if kind == InputKind::Position && !takes_positions => None,
            _ => Some(filter),
        };
        all.filter_map(filter).collect()
    }
}

/// Runs until the node stops.
pub fn read(node: &NodeContext, intake: Intake, remote: Remote, interest: Interest) {
    let source = Source {
        node: node.clone(),
        health: node.health.reporter(SOURCE),
        intake,
        remote,
        interest,
    };
    source.health.degraded(format_args!("connecting to {}", source.remote.address));
    node.tasks.spawn(async move {
        let mut backoff = Backoff::default();
        while let Err(error) = source.session(&mut backoff).await {
            source
                .health
                .degraded(error.context(format!("cannot read from {}", source.remote.address)));
            if source.node.stopping.run_until_cancelled(backoff.wait()).await.is_none() {
                break;
            }
        }
    });
}

struct Source {
    node: NodeContext,
    health: HealthReporter,
    intake: Intake,
    remote: Remote,
    interest: Interest,
}

impl Source {
    /// Succeeds when the node stops. After an error the broker sends again what was not acknowledged.
    async fn session(&self, backoff: &mut Backoff) -> Result<()> {
        let mut options = self.remote.options(super::client_id(&self.node.name, "in"));
        options.set_clean_start(false).set_session_expiry_interval(Some(SESSION_EXPIRY_SECONDS));
        let Some(opened) = self.node.stopping.run_until_cancelled(Connection::open(options)).await
        else {
            return Ok(());
        };
        let mut connection = opened?;
        self.subscribe(&connection.client)?;

        // Acknowledgements go out in the order of their messages, and on this connection only.
        let (unacknowledged, queue) = mpsc::channel(WINDOW.into());
        let (received, acknowledged) = tokio::join!(
            self.receive(&mut connection.incoming, unacknowledged),
            acknowledge(&connection.client, queue, backoff)
        );
        connection.close().await;
        acknowledged.and(received).or_else(|error| match error.downcast_ref() {
            Some(Unavailable::Stopping) => Ok(()),
            _ => Err(error),
        })
    }

    /// On every connection, as the broker may have lost the session.
    fn subscribe(&self, client: &AsyncClient) -> Result<()> {
        // Left over from before the node joined a group, this would bring it every incident.
        if let Interest::Devices { group: Some(_), takes_positions, .. } = self.interest {
            client.try_unsubscribe(topics::input_topic(InputKind::Incident, '#'))?;
            if !takes_positions {
                client.try_unsubscribe(topics::input_topic(InputKind::Position, '#'))?;
            }
        }
        // A status is wanted again after a restart. A retained incident is not.
        let filter = |path: String| {
            let rule = if path.starts_with(topics::STATUS) {
                RetainForwardRule::OnEverySubscribe
            } else {
                RetainForwardRule::OnNewSubscribe
            };
            Filter { retain_forward_rule: rule, ..Filter::new(path, QoS::AtLeastOnce) }
        };
        Ok(client.try_subscribe_many(self.interest.filters().into_iter().map(filter))?)
    }

    async fn receive(
        &self,
        incoming: &mut Incoming,
        unacknowledged: mpsc::Sender<(Publish, Pending)>,
    ) -> Result<()> {
        let ordered = OrderedStream::default();
        loop {
            let packet = tokio::select! {
                packet = incoming.next() => packet?,
                () = unacknowledged.closed() => bail!("an event was not stored"),
                () = self.node.stopping.cancelled() => return Ok(()),
            };
            match packet {
                Packet::Publish(mut publish) => {
                    let (topic, payload) =
                        (std::mem::take(&mut publish.topic), std::mem::take(&mut publish.payload));
                    let pending =
                        self.submit(&ordered, &String::from_utf8_lossy(&topic), payload).await?;
                    let _ = unacknowledged.send((publish, pending)).await;
                }
                // rumqttc only logs a refusal. At QoS 0 the broker would keep nothing for us.
                Packet::SubAck(ack) => match ack
                    .return_codes
                    .iter()
                    .find(|code| **code != SubscribeReasonCode::Success(QoS::AtLeastOnce))
                {
                    Some(code) => bail!(
                        "the broker did not grant QoS 1 on {}: {code:?}",
                        self.interest.filters().join(" and ")
                    ),
                    None => self.health.ok(format_args!(
                        "reading {} from {}",
                        self.interest.filters().join(" and "),
                        self.remote.address
                    )),
                },
                _ => {}
            }
        }
    }

    async fn submit(
        &self,
        ordered: &OrderedStream,
        topic: &str,
        payload: Bytes,
    ) -> Result<Pending, Unavailable> {
        let topic = &*match &self.interest {
            Interest::Devices { topic_map, .. } => topic_map.resolve(topic),
            Interest::Nodes => topic.into(),
        };
        // A session can outlive a change of role, so what arrives is not always what we asked for.
        let inputs = match self.interest {
            _ if topic.starts_with(topics::IN) => topics::inputs(topic, payload),
            Interest::Nodes if topic.starts_with(topics::PREDICTION) => {
                topics::followed(None, payload)
            }
            _ => {
                topics::note_status(&self.node.fleet, topic, &payload);
                Box::new(std::iter::empty())
            }
        };
        self.intake.submit(SOURCE, ordered, inputs).await
    }
}

async fn acknowledge(
    client: &AsyncClient,
    mut queue: mpsc::Receiver<(Publish, Pending)>,
    backoff: &mut Backoff,
) -> Result<()> {
    while let Some((publish, pending)) = queue.recv().await {
        pending.stored().await?;
        backoff.reset();
        // This fails once the connection is lost, and the reader then has the reason.
        let _ = client.try_ack(&publish);
    }
    Ok(())
}
