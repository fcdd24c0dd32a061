//! Where the broker meets the pipeline.
//!
//! rmqtt awaits its hooks before it sends the PUBACK. Events are stored in the ACL hook, because
//! that is the only one that can refuse: after a refusal with a disconnect there is no PUBACK, and
//! the device sends the message again. No client is ever a superuser, for whom the hook is skipped.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use rmqtt::{
    codec::{
        types::MQTT_LEVEL_5,
        v5::{PublishAckReason, SubscribeAckReason},
    },
    context::ServerContext,
    hook::{Handler, HookResult, Parameter, ReturnType, Type},
    session::Session,
    types::{FromType, Publish, PublishAclResult, PublishResult, Reason, SubscribeAclResult},
};

use super::door::Door;
use crate::{
    event::{Name, payload},
    pipeline::{Input, Intake},
    runtime::NodeContext,
    telemetry::Dropped,
    transport::{mqtt::is_uplink, topic_map::TopicMap, topics},
};

const SOURCE: &str = "mqtt";
/// The refusal after which an uplink keeps its prediction, however often it comes.
const TRY_LATER: PublishAckReason = PublishAckReason::QuotaExceeded;

#[derive(Clone)]
pub struct Hooks {
    pub node: NodeContext,
    pub context: ServerContext,
    pub intake: Intake,
    pub door: Option<Arc<Door>>,
    pub is_hub: bool,
    pub topic_map: TopicMap,
}

#[async_trait]
impl Handler for Hooks {
    async fn hook(&self, parameter: &Parameter, _: Option<HookResult>) -> ReturnType {
        let clients = || self.node.metrics.clients.with_label_values(&[SOURCE]);
        match (parameter, &self.door) {
            (Parameter::MessagePublishCheckAcl(session, publish), _) => {
                let mut result =
                    PublishResult::reason_code(PublishAckReason::UnspecifiedError, None, true);
                // A panic would end rmqtt's task for this client without giving back its place.
                let take = async { result = self.check_and_take(session, publish).await };
                self.node.supervised("mqtt", take).await;
                return (false, Some(HookResult::PublishAclResult(PublishAclResult(result))));
            }
            // A last will does not pass the ACL hook. The door checked it at login.
            (Parameter::MessagePublish(_, from, publish), _)
                if matches!(from.typ(), FromType::LastWill) =>
            {
                self.node.supervised("mqtt", self.take(None, publish)).await;
            }
            (Parameter::ClientAuthenticate(connect), Some(door)) => {
                return (
                    false,
                    Some(HookResult::AuthResult(door.admit(&self.context, connect).await)),
                );
            }
            (Parameter::ClientSubscribeCheckAcl(session, wanted), Some(door))
                if !door.may_subscribe(&session.id, &wanted.topic_filter) =>
            {
                let refusal = SubscribeAclResult::new_failure(SubscribeAckReason::NotAuthorized);
                return (false, Some(HookResult::SubscribeAclResult(refusal)));
            }
            (Parameter::MessageDropped(Some(subscriber), _, _, reason), _) => {
                let reason = match reason {
                    Reason::MessageQueueFull => Dropped::SlowSubscriber,
                    _ => Dropped::AbsentSubscriber,
                };
                self.node.metrics.dropped(
                    reason,
                    1,
                    format_args!("MQTT client {:?} missed a message", subscriber.client_id),
                );
            }
            (Parameter::ClientConnected(_), _) => clients().inc(),
            (Parameter::ClientDisconnected(session, reason), _) => {
                clients().dec();
                self.see_off(session, reason).await;
            }
            _ => {}
        }
        (true, None)
    }
}

impl Hooks {
    pub async fn register(self) {
        let register = self.context.extends.hook_mgr().register();
        for hook in [
            Type::ClientAuthenticate,
            Type::ClientConnected,
            Type::ClientSubscribeCheckAcl,
            Type::MessagePublishCheckAcl,
            Type::MessagePublish,
            Type::MessageDropped,
            Type::ClientDisconnected,
        ] {
            register.add(hook, Box::new(self.clone())).await;
        }
        register.start().await;
    }

    async fn check_and_take(&self, session: &Session, publish: &Publish) -> PublishResult {
        if self.door.as_ref().is_some_and(|door| !door.may_publish(&session.id, &publish.topic)) {
            // An MQTT 3 PUBACK cannot say no, so that client is disconnected instead.
            let can_be_told = session
                .connect_info()
                .await
                .is_ok_and(|connect| connect.proto_ver() == MQTT_LEVEL_5);
            return PublishResult::reason_code(PublishAckReason::NotAuthorized, None, !can_be_told);
        }
        self.take(Some(session), publish).await
    }

    /// Anything but `success` also keeps the message from subscribers.
    async fn take(&self, session: Option<&Session>, publish: &Publish) -> PublishResult {
        let (topic, payload) = (&*self.topic_map.resolve(&publish.topic), publish.payload.clone());
        // A hub publishes a node's prediction from its own log, so the node's copy stops here.
        let taken_over =
            PublishResult::reason_code(PublishAckReason::NoMatchingSubscribers, None, false);
        let sender = session.and_then(|session| self.user(session));
        let is_from_uplink = session.is_some_and(|session| is_uplink(&session.id.client_id));
        let (inputs, stored) = match topic {
            _ if topic.starts_with(topics::IN) => {
                (topics::inputs(topic, payload), PublishResult::success())
            }
            _ if self.is_hub && topic.starts_with(topics::PREDICTION) => {
                (topics::followed(sender, payload), taken_over)
            }
            topics::ADVERSE_WEATHER if self.is_hub => return taken_over,
            // Acknowledging would move the node's cursor past a prediction that nobody has stored.
            _ if topic.starts_with(topics::PREDICTION) && is_from_uplink => {
                let cause = "this broker's Milepost was not started with --hub";
                return PublishResult::reason_code(TRY_LATER, Some(cause.into()), false);
            }
            _ => {
                topics::note_status(&self.node.fleet, topic, &payload);
                return PublishResult::success();
            }
        };
        match self.intake.store(SOURCE, topics::mark_retained(inputs, publish.retain)).await {
            Ok(_) => stored,
            Err(cause) => PublishResult::reason_code(
                if is_from_uplink { TRY_LATER } else { PublishAckReason::UnspecifiedError },
                Some(cause.to_string().into()),
                true,
            ),
        }
    }

    fn user(&self, session: &Session) -> Option<Name> {
        Some(self.door.as_ref()?.login(&session.id)?.name)
    }

    async fn see_off(&self, session: &Session, reason: &Reason) {
        // rmqtt passes the decoder's error on as text only.
        if reason.to_string().contains("Max size exceeded") {
            let device = self.user(session).unwrap_or_else(|| Name::lossy(&session.id.client_id));
            let _ = self
                .intake
                .store(SOURCE, [Input::refused(device, Bytes::new(), payload::too_large())])
                .await;
        }
        if let Some(door) = &self.door {
            door.dismiss(&session.id);
        }
    }
}
