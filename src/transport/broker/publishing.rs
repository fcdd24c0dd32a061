//! Decides what becomes of a message that a client publishes, or leaves as its will.

use rmqtt_codec::types::Publish;

use super::{Broker, PART, message::Will, rights::Client};
use crate::{
    telemetry::Dropped,
    transport::{
        mqtt::is_uplink,
        topics::{self, Inputs},
    },
};

/// What happens to a message once its inputs, if it has any, are on the disk.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    /// It goes on to subscribers.
    Forward,
    /// It stops here: a hub publishes a node's record from its own log.
    Absorb,
    NotAuthorized,
    /// It is an uplink's prediction, and this node is no hub. To acknowledge it would move that node
    /// past a prediction that nobody has stored.
    NotAHub,
}

impl Broker {
    /// Gives the inputs that a message holds for the pipeline, and what then happens to it.
    pub(super) fn examine(&self, client: &Client, publish: &Publish) -> (Option<Inputs>, Verdict) {
        let (topic, format) = self.settings.topic_map.resolve(&publish.topic);
        let topic = &*topic;
        if !client.may_publish(topic) {
            self.report_forbidden(client, "publish to", topic);
            return (None, Verdict::NotAuthorized);
        }
        let payload = publish.payload.clone();
        let is_hub = self.settings.is_hub;
        let record = topics::forwarded_kind(topic);
        let (inputs, verdict) = match topic {
            _ if topic.starts_with(topics::IN) => {
                (topics::inputs(topic, format, payload), Verdict::Forward)
            }
            _ if let Some(kind) = record
                && is_hub =>
            {
                (topics::followed(kind, client.user_name().cloned(), payload), Verdict::Absorb)
            }
            _ if record.is_some() && is_uplink(&client.id) => return (None, Verdict::NotAHub),
            topics::ADVERSE_WEATHER if is_hub => return (None, Verdict::Absorb),
            _ => {
                topics::note_status(&self.node.fleet, topic, &payload);
                return (None, Verdict::Forward);
            }
        };
        match publish.retain {
            true => (Some(Box::new(topics::mark_retained(inputs, true))), verdict),
            false => (Some(inputs), verdict),
        }
    }

    /// Publishes a will as if its client had sent it.
    pub(super) async fn publish_will(&self, client: &Client, will: Will) {
        let (inputs, verdict) = self.examine(client, &will.publish);
        if let Some(inputs) = inputs
            && let Err(cause) = self.intake.store(PART, inputs).await
        {
            let detail = format!("the last will of {client} was not stored: {cause}");
            return self.node.metrics.dropped(Dropped::Refused, 1, detail);
        }
        if verdict == Verdict::Forward {
            self.registry.lock().forward(&will.publish, &client.id);
        }
    }

    /// Counts something that a client's role does not allow.
    pub(super) fn report_forbidden(&self, client: &Client, verb: &str, topic: &str) {
        let topic = &topic[..topic.floor_char_boundary(200)];
        let detail = format_args!("{client} may not {verb} {topic:?}");
        self.node.metrics.dropped(Dropped::NotAuthorized, 1, detail);
    }
}
