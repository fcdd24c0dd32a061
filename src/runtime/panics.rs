//! Makes every panic show in health, on whatever thread or task it happens.

use std::panic::{self, PanicHookInfo};

use tokio::sync::mpsc;

use super::NodeContext;

/// Whether a panic is sled's answer to a damaged file. The store catches those, and reports them.
pub fn is_from_sled(panic: &PanicHookInfo) -> bool {
    panic.location().is_some_and(|place| place.file().contains("/sled-"))
}

/// Degrades the node's health after any panic in the process, as some work has then ended.
///
/// This covers threads, connections and the tasks of libraries, which [`NodeContext::spawn`] does
/// not start.
pub fn report_panics(node: &NodeContext) {
    // The hook takes no lock, as the thread that panics may hold it.
    let (sender, mut places) = mpsc::channel(1);
    let print = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !is_from_sled(panic) {
            let _ = sender.try_send(panic.location().map(ToString::to_string).unwrap_or_default());
        }
        print(panic);
    }));
    let health = node.health.reporter("tasks");
    tokio::spawn(async move {
        while let Some(place) = places.recv().await {
            let file_and_line = place.rsplit('/').next().unwrap_or_default();
            health.degraded(format_args!(
                "a task has ended after a fault at {file_and_line}: restart the node, and report the log"
            ));
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{telemetry::Status, testing::start};

    #[tokio::test]
    async fn a_task_or_a_thread_that_panics_degrades_health() {
        let node = NodeContext::for_test(start());
        report_panics(&node);
        node.spawn("uplink", async { panic!("on purpose") }).await.unwrap();
        assert_eq!(node.health.parts()["uplink_task"].status, Status::Degraded);

        let other = NodeContext::for_test(start());
        report_panics(&other);
        assert!(std::thread::spawn(|| panic!("on purpose")).join().is_err());
        tokio::task::yield_now().await;
        assert_eq!(other.health.parts()["tasks"].status, Status::Degraded);
    }
}
