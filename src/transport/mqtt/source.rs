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

/// What a node reads from a broker.
pub enum Subscription {
    /// The reports of devices. With a group, the broker splits the shared kinds among the nodes that
    /// name it.
    Devices { group: Option<Name>, takes_positions: bool, topic_map: TopicMap },
    /// The predictions and statuses of other nodes, for a hub.
    Nodes,
}

impl Subscription {
    /// Lists the topic filters to subscribe to.
    fn filters(&self) -> Vec<String> {
        let Self::Devices { group, takes_positions, topic_map } = self else {
            return vec![format!("{}#", topics::PREDICTION), format!("{}+", topics::STATUS)];
        };
        let own = InputKind::all().map(|kind| (topics::input_topic(kind, '#'), kind));
        let mapped = topic_map.filters().map(|(filter, kind)| (filter.to_owned(), kind));
        let mut filters = Vec::new();
        for (filter, kind) in own.chain(mapped) {
            match group {
                Some(group) if kind.spec().is_shared => {
                    filters.push(format!("$share/{group}/{filter}"))
                }
                _ if kind == InputKind::Position && !takes_positions => {}
                _ => filters.push(filter),
            }
        }
        filters
    }

    /// Lists the filters that the session may still have from before the node joined a group. They
    /// would bring it the share of the other nodes too.
    fn stale_filters(&self) -> Vec<String> {
        let Self::Devices { group: Some(_), takes_positions, .. } = self else { return Vec::new() };
        InputKind::all()
            .filter(|&kind| {
                kind.spec().is_shared || (kind == InputKind::Position && !takes_positions)
            })
            .map(|kind| topics::input_topic(kind, '#'))
            .collect()
    }
}

/// A message whose events are on their way to the disk.
struct Unacknowledged {
    publish: Publish,
    pending: Pending,
}

/// Starts a task that reads from a broker into the pipeline, until the node stops.
pub fn start_source(
    node: &NodeContext,
    intake: Intake,
    remote: Remote,
    subscription: Subscription,
) {
    let source = Source {
        node: node.clone(),
        health: node.health.reporter(SOURCE),
        intake,
        remote,
        subscription,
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
    subscription: Subscription,
}

impl Source {
    /// Connects, and reads until the connection fails. Returns `Ok` when the node stops.
    /// After an error the broker sends again what was not acknowledged.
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

    /// Subscribes. Every connection does, as the broker may have lost the session.
    fn subscribe(&self, client: &AsyncClient) -> Result<()> {
        for filter in self.subscription.stale_filters() {
            client.try_unsubscribe(filter)?;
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
        Ok(client.try_subscribe_many(self.subscription.filters().into_iter().map(filter))?)
    }

    /// Submits each message that arrives, and queues it for its acknowledgement.
    async fn receive(
        &self,
        incoming: &mut Incoming,
        unacknowledged: mpsc::Sender<Unacknowledged>,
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
                    let topic = std::mem::take(&mut publish.topic);
                    let payload = std::mem::take(&mut publish.payload);
                    let pending =
                        self.submit(&ordered, &String::from_utf8_lossy(&topic), payload).await?;
                    let _ = unacknowledged.send(Unacknowledged { publish, pending }).await;
                }
                Packet::SubAck(ack) => self.check_granted(&ack.return_codes)?,
                _ => {}
            }
        }
    }

    /// Fails unless the broker has granted QoS 1 on every filter. rumqttc only logs a refusal, and at
    /// QoS 0 the broker would keep nothing for us.
    fn check_granted(&self, codes: &[SubscribeReasonCode]) -> Result<()> {
        let filters = self.subscription.filters().join(" and ");
        let granted = SubscribeReasonCode::Success(QoS::AtLeastOnce);
        if let Some(code) = codes.iter().find(|code| **code != granted) {
            bail!("the broker did not grant QoS 1 on {filters}: {code:?}");
        }
        self.health.ok(format_args!("reading {filters} from {}", self.remote.address));
        Ok(())
    }

    /// Puts one message into the pipeline.
    async fn submit(
        &self,
        ordered: &OrderedStream,
        topic: &str,
        payload: Bytes,
    ) -> Result<Pending, Unavailable> {
        let topic = &*match &self.subscription {
            Subscription::Devices { topic_map, .. } => topic_map.resolve(topic),
            Subscription::Nodes => topic.into(),
        };
        // A session can outlive a change of role, so what arrives is not always what we asked for.
        let inputs = match self.subscription {
            _ if topic.starts_with(topics::IN) => topics::inputs(topic, payload),
            Subscription::Nodes if topic.starts_with(topics::PREDICTION) => {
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

/// Acknowledges each message, in order, once its events are on the disk.
async fn acknowledge(
    client: &AsyncClient,
    mut queue: mpsc::Receiver<Unacknowledged>,
    backoff: &mut Backoff,
) -> Result<()> {
    while let Some(Unacknowledged { publish, pending }) = queue.recv().await {
        pending.stored().await?;
        backoff.reset();
        // This fails once the connection is lost, and the reader then has the reason.
        let _ = client.try_ack(&publish);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_shares_only_incidents_and_drops_what_it_read_alone() {
        let subscription = Subscription::Devices {
            group: Some(Name::lossy("east")),
            takes_positions: false,
            topic_map: TopicMap::new(&[
                "city/+=incident".parse().unwrap(),
                "bus/+=position".parse().unwrap(),
            ]),
        };
        assert_eq!(
            subscription.filters(),
            [
                "$share/east/milepost/in/incident/#",
                "milepost/in/weather/#",
                "milepost/in/outcome/#",
                "$share/east/city/+"
            ]
        );
        assert_eq!(
            subscription.stale_filters(),
            ["milepost/in/incident/#", "milepost/in/position/#"]
        );
    }
}
