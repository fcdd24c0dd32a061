//! Publishes warnings to an outside broker.

use anyhow::Result;
use futures_util::FutureExt;
use rumqttc::v5::MqttOptions;

use super::{Connection, Remote};
use crate::{runtime::NodeContext, transport::delivery::MessageQueue};

/// The connection for warnings. It is one of their own, opened by the first warning, so that none waits
/// behind a backlog of predictions.
pub struct WarningSink {
    options: MqttOptions,
    connection: Option<Connection>,
}

impl WarningSink {
    pub fn new(node: &NodeContext, remote: &Remote) -> Self {
        Self { options: remote.options(super::client_id(&node.name, "warnings")), connection: None }
    }

    /// Publishes the messages of a queue, and tells it each answer. An error means that the
    /// connection has failed.
    pub async fn send(&mut self, queue: &mut dyn MessageQueue) -> Result<()> {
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
