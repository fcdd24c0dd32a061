//! Stops a node: on a signal in good order, and at once when its pipeline fails.

use std::time::Duration;

use anyhow::{Result, bail};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::{pipeline::Pipeline, runtime::NodeContext, transport::broker::Broker};

/// Ctrl-C and SIGTERM.
pub struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl StopSignals {
    /// Installs the handlers. A signal that comes while the node starts is kept for later.
    pub fn listen() -> Result<Self> {
        // With a handler, a limit on file size fails the write and does not end the process.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
        })
    }

    async fn next(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }
}

/// Waits for a signal, and then for the work under way, up to the deadline or a second signal.
pub async fn run_until_stopped(
    node: &NodeContext,
    pipeline: &Pipeline,
    broker: Option<&Broker>,
    mut signals: StopSignals,
    deadline: Duration,
) -> Result<()> {
    tokio::select! {
        () = signals.next() => tracing::info!("stopping"),
        () = pipeline.failure() => bail!("a stage of the pipeline has failed; all that was acknowledged is stored, so start again"),
    }
    tokio::select! {
        () = drain(node, pipeline, broker, deadline) => Ok(()),
        () = tokio::time::sleep(deadline) => bail!("work was still under way at the deadline; all that was acknowledged is stored"),
        () = signals.next() => Ok(()),
    }
}

/// Empties the pipeline, and then ends the sources and feeds. Outputs, the embedded broker and feeds
/// each get a quarter of the time, so that a client that does not read cannot make a stop fail.
async fn drain(
    node: &NodeContext,
    pipeline: &Pipeline,
    broker: Option<&Broker>,
    deadline: Duration,
) {
    pipeline.drain(deadline / 4).await;
    if let Some(broker) = broker {
        broker.close(deadline / 4).await;
    }
    node.stopping.cancel();
    node.tasks.close();
    let _ = tokio::time::timeout(deadline / 4, node.tasks.wait()).await;
}
