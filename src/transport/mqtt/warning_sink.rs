//! Publishes warnings to an outside broker.

use anyhow::Result;
use async_trait::async_trait;
use futures_util::FutureExt;
use rumqttc::v5::MqttOptions;

use super::{Connection, Remote};
use crate::{
    runtime::NodeContext,
    transport::{delivery::MessageQueue, warnings::WarningSink},
};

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
    async fn send(&mut self, queue: &mut dyn MessageQueue) -> Result<()> {
        // An idle connection receives nothing but its end, for which no warning is to blame.
        self.connection.take_if(|idle| idle.incoming.next().now_or_never().is_some());
        let mut connection = match self.connection.take() {
            Some(open) => open,
            None => Connection::open(self.options.clone()).await?,
        };
        connection.send(queue).await?;
        self.connection = Some(connection);
        Ok(())
    }
}
