//! Where the broker meets the pipeline.
//!
//! rmqtt awaits its hooks before it sends the PUBACK. Events are stored in the ACL hook, because
//! that is the only one that can refuse: after a refusal with a disconnect there is no PUBACK, and
//! the device sends the message again. No client is ever a superuser, for whom the hook is skipped.

use async_trait::async_trait;
use bytes::Bytes;
use rmqtt::{
    codec::v5::PublishAckReason,
    context::ServerContext,
    hook::{Handler, HookResult, Parameter, ReturnType, Type},
    types::{FromType, Publish, PublishAclResult, PublishResult, Reason},
};

use crate::{
    event::{Name, payload},
    pipeline::{Dropped, Input, Intake, Node},
    transport::topics,
};

const SOURCE: &str = "mqtt";

#[derive(Clone)]
struct Hooks {
    node: Node,
    intake: Intake,
}

pub async fn register(context: &ServerContext, node: &Node, intake: Intake) {
    let (register, hooks) =
        (context.extends.hook_mgr().register(), Hooks { node: node.clone(), intake });
    for hook in [
        Type::MessagePublishCheckAcl,
        Type::MessagePublish,
        Type::MessageDropped,
        Type::ClientConnected,
        Type::ClientDisconnected,
    ] {
        register.add(hook, Box::new(hooks.clone())).await;
    }
    register.start().await;
}

#[async_trait]
impl Handler for Hooks {
    async fn hook(&self, parameter: &Parameter, _: Option<HookResult>) -> ReturnType {
        let clients = || self.node.metrics.clients.with_label_values(&[SOURCE]);
        match parameter {
            Parameter::MessagePublishCheckAcl(_, publish) => {
                return (
                    false,
                    Some(HookResult::PublishAclResult(PublishAclResult(
                        self.accept(publish).await,
                    ))),
                );
            }
            // A last will does not pass the ACL hook.
            Parameter::MessagePublish(_, from, publish)
                if matches!(from.typ(), FromType::LastWill) =>
            {
                self.accept(publish).await;
            }
            Parameter::MessageDropped(Some(subscriber), _, _, reason) => {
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
            Parameter::ClientConnected(_) => clients().inc(),
            Parameter::ClientDisconnected(session, reason) => {
                clients().dec();
                // rmqtt passes the decoder's error on as text only.
                if reason.to_string().contains("Max size exceeded") {
                    let refused = Input::refused(
                        Name::lossy(&session.id.client_id),
                        Bytes::new(),
                        payload::too_large(),
                    );
                    let _ = self.intake.store(SOURCE, [refused]).await;
                }
            }
            _ => {}
        }
        (true, None)
    }
}

impl Hooks {
    async fn accept(&self, publish: &Publish) -> PublishResult {
        if !publish.topic.starts_with(topics::IN) {
            return PublishResult::success();
        }
        match self
            .intake
            .store(SOURCE, topics::inputs(&publish.topic, publish.payload.clone()))
            .await
        {
            Ok(_) => PublishResult::success(),
            Err(cause) => PublishResult::reason_code(
                PublishAckReason::UnspecifiedError,
                Some(cause.to_string().into()),
                true,
            ),
        }
    }
}
