//! Reads from an outside broker, on two connections. Events come in a session that the broker keeps,
//! and are acknowledged after the fsync. Positions come at QoS 0, in a session that it does not keep.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use rumqttc::v5::{
    AsyncClient,
    mqttbytes::{
        QoS,
        v5::{Filter, Packet, Publish, RetainForwardRule, SubscribeReasonCode},
    },
};
use tokio::{sync::mpsc, time::Instant};

use super::{
    Connection, Remote, Subscription,
    connection::{Incoming, WINDOW},
    session::{self, SessionWatch},
};
use crate::{
    pipeline::{InputKind, Intake, OrderedStream, Pending, Pipeline, Unavailable},
    runtime::{Backoff, NodeContext},
    store::Log,
    telemetry::HealthReporter,
    transport::topics::{self, Inputs},
};

const SOURCE: &str = "broker";
/// How long to wait before asking again for a filter that the broker has refused.
const SUBSCRIBE_AGAIN_AFTER: Duration = Duration::from_secs(10);

/// Starts the tasks that read from a broker into the pipeline, until the node stops.
pub fn start_source(
    node: &NodeContext,
    pipeline: &Pipeline,
    log: &Log,
    remote: Remote,
    subscription: Subscription,
) {
    let sessions = [
        (Session::Kept, subscription.kept_filters()),
        (Session::Positions, subscription.position_filters()),
    ];
    let source = Arc::new(Source {
        node: node.clone(),
        health: node.health.reporter(SOURCE),
        problems: Mutex::default(),
        intake: pipeline.intake.clone(),
        watch: SessionWatch::new(node, &remote.address, log, pipeline.checkpoints.clone()),
        remote,
        subscription,
    });
    let mut readers = Vec::new();
    for (session, filters) in sessions.into_iter().filter(|(_, filters)| !filters.is_empty()) {
        source.report(session, Some(format!("connecting to {}", source.remote.address)));
        readers.push(Reader { source: source.clone(), session, filters });
    }
    for reader in readers {
        node.tasks.spawn(node.supervised(SOURCE, reader.run()));
    }
}

/// Which of a node's two sessions a connection has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Session {
    Kept,
    Positions,
}

/// What the two connections share.
struct Source {
    node: NodeContext,
    health: HealthReporter,
    /// What is wrong now with each session.
    problems: Mutex<BTreeMap<Session, String>>,
    intake: Intake,
    watch: SessionWatch,
    remote: Remote,
    subscription: Subscription,
}

impl Source {
    /// Sets or clears the problem of a session, and shows the first of all problems in health.
    fn report(&self, session: Session, problem: Option<String>) {
        let mut problems = self.problems.lock();
        problems.remove(&session);
        problems.extend(problem.map(|problem| (session, problem)));
        if let Some(problem) = problems.values().next() {
            return self.health.degraded(problem);
        }
        let filters = [self.subscription.kept_filters(), self.subscription.position_filters()];
        let filters = filters.concat().join(" and ");
        self.health.ok(format_args!("reading {filters} from {}", self.remote.address));
    }
}

/// A message whose events are on their way to the disk.
struct Unacknowledged {
    publish: Publish,
    pending: Pending,
}

/// Reads one session.
struct Reader {
    source: Arc<Source>,
    session: Session,
    filters: Vec<String>,
}

impl Reader {
    async fn run(self) {
        let Source { node, remote, .. } = &*self.source;
        let mut backoff = Backoff::default();
        while let Err(error) = self.connect_and_read(&mut backoff).await {
            let problem = format!("cannot read from {}: {error:#}", remote.address);
            self.source.report(self.session, Some(problem));
            if node.stopping.run_until_cancelled(backoff.wait()).await.is_none() {
                break;
            }
        }
    }

    /// Connects, and reads until the connection fails. Returns `Ok` when the node stops.
    /// After an error the broker sends again what was not acknowledged.
    async fn connect_and_read(&self, backoff: &mut Backoff) -> Result<()> {
        let Source { node, remote, subscription, watch, .. } = &*self.source;
        let is_kept = self.session == Session::Kept;
        let purpose = if is_kept { "in" } else { "positions" };
        let mut options = remote.options(super::client_id(&node.name, purpose));
        if is_kept {
            options.set_clean_start(false);
            options.set_session_expiry_interval(Some(session::EXPIRY_SECONDS));
        }
        let Some(opened) = node.stopping.run_until_cancelled(Connection::open(options)).await
        else {
            return Ok(());
        };
        let mut connection = opened?;
        if is_kept {
            watch.check(connection.terms);
        }
        if connection.terms.has_session {
            for filter in subscription.stale_filters() {
                connection.client.try_unsubscribe(filter)?;
            }
        }
        let qos = if is_kept { connection.terms.qos } else { QoS::AtMostOnce };

        // Acknowledgements go out in the order of their messages, and on this connection only.
        let (unacknowledged, queue) = mpsc::channel(WINDOW.into());
        let (received, acknowledged) = tokio::join!(
            self.receive(&connection.client, &mut connection.incoming, qos, unacknowledged),
            acknowledge(&connection.client, queue, backoff)
        );
        connection.close().await;
        acknowledged.and(received).or_else(|error| match error.downcast_ref() {
            Some(Unavailable::Stopping) => Ok(()),
            _ => Err(error),
        })
    }

    /// Subscribes. Every connection does, as the broker may have lost the session.
    fn subscribe(&self, client: &AsyncClient, qos: QoS) -> Result<()> {
        let filter = |path: &String| {
            // A status is wanted again after a restart. A retained incident is wanted once, and a
            // retained position is of a vehicle that has moved on.
            let rule = match self.session {
                Session::Positions => RetainForwardRule::Never,
                _ if path.starts_with(topics::STATUS) => RetainForwardRule::OnEverySubscribe,
                Session::Kept => RetainForwardRule::OnNewSubscribe,
            };
            Filter { retain_forward_rule: rule, ..Filter::new(path, qos) }
        };
        Ok(client.try_subscribe_many(self.filters.iter().map(filter))?)
    }

    /// Subscribes, submits each message that arrives, and queues it for its acknowledgement.
    async fn receive(
        &self,
        client: &AsyncClient,
        incoming: &mut Incoming,
        qos: QoS,
        unacknowledged: mpsc::Sender<Unacknowledged>,
    ) -> Result<()> {
        let ordered = OrderedStream::default();
        self.subscribe(client, qos)?;
        let mut subscribe_again_at = None;
        loop {
            let packet = tokio::select! {
                packet = incoming.next() => packet?,
                () = wait_until(subscribe_again_at) => {
                    subscribe_again_at = None;
                    self.subscribe(client, qos)?;
                    continue;
                }
                () = unacknowledged.closed() => bail!("an event was not stored"),
                () = self.source.node.stopping.cancelled() => return Ok(()),
            };
            match packet {
                Packet::Publish(mut publish) => {
                    let inputs = topics::mark_retained(self.inputs(&mut publish), publish.retain);
                    let pending = self.source.intake.submit(SOURCE, &ordered, inputs).await?;
                    let _ = unacknowledged.send(Unacknowledged { publish, pending }).await;
                }
                Packet::SubAck(ack) => {
                    let problem = self.problem_of(&ack.return_codes);
                    subscribe_again_at =
                        problem.is_some().then(|| Instant::now() + SUBSCRIBE_AGAIN_AFTER);
                    self.source.report(self.session, problem);
                }
                _ => {}
            }
        }
    }

    /// Describes the first filter that the broker has not granted as needed. rumqttc only logs a
    /// refusal. The other filters are read all the same.
    fn problem_of(&self, codes: &[SubscribeReasonCode]) -> Option<String> {
        let address = &self.source.remote.address;
        self.filters.iter().zip(codes).find_map(|(filter, code)| match code {
            SubscribeReasonCode::Success(QoS::AtMostOnce) if self.session == Session::Kept => {
                Some(format!(
                    "{address} did not grant QoS 1 on {filter}, so a lost connection loses events"
                ))
            }
            SubscribeReasonCode::Success(_) => None,
            refusal => Some(format!("{address} did not grant {filter}: {refusal:?}")),
        })
    }

    /// Takes the topic and the payload out of a message, and turns them into inputs.
    fn inputs(&self, publish: &mut Publish) -> Inputs {
        let Source { node, subscription, .. } = &*self.source;
        let payload = std::mem::take(&mut publish.payload);
        let topic = std::mem::take(&mut publish.topic);
        let topic = String::from_utf8_lossy(&topic);
        let (topic, format) = match subscription {
            Subscription::Devices { topic_map, .. } => topic_map.resolve(&topic),
            Subscription::Nodes => ((&*topic).into(), None),
        };
        let topic = &*topic;
        let kind = topic.strip_prefix(topics::IN).and_then(|rest| rest.split('/').next());
        let is_position = kind == Some(InputKind::Position.word());
        // A session can outlive a change of role, so what arrives is not always what we asked for.
        match subscription {
            // Where mapped filters overlap, the kept session gets the same message.
            _ if self.session == Session::Positions && !is_position => Box::new(std::iter::empty()),
            _ if topic.starts_with(topics::IN) => topics::inputs(topic, format, payload),
            Subscription::Nodes if let Some(kind) = topics::forwarded_kind(topic) => {
                topics::followed(kind, None, payload)
            }
            _ => {
                topics::note_status(&node.fleet, topic, &payload);
                Box::new(std::iter::empty())
            }
        }
    }
}

/// Waits until a time, or for ever if there is none.
async fn wait_until(time: Option<Instant>) {
    match time {
        Some(time) => tokio::time::sleep_until(time).await,
        None => std::future::pending().await,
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
