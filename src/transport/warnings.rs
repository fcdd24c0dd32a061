//! Sends warnings to an outside broker. They are not in the log: one that cannot go out in time is dropped and counted.

use tokio::sync::mpsc;

use super::{
    delivery::{MessageQueue, Refusal, RefusalKind, report_passed_over},
    mqtt::WarningSink,
    topics::{self, Message},
};
use crate::{
    runtime::{Backoff, NodeContext},
    telemetry::Dropped,
    vehicle::Warning,
};

/// The name in health.
const PART: &str = "warnings";
/// The most warnings that are held here. Further ones wait in the channel.
const MAX_WAITING: usize = 1024;
/// A warning is given up after this many unclear refusals, as each may cost the others a reconnect.
const UNCLEAR_REFUSALS: u32 = 5;

/// Starts a task that publishes each warning on its vehicle's topic, until the node stops.
pub fn send_warnings(node: &NodeContext, warnings: mpsc::Receiver<Warning>, sink: WarningSink) {
    let work = forward(node.clone(), warnings, sink);
    node.spawn(PART, node.stopping.clone().run_until_cancelled_owned(work));
}

/// Offers each warning to the sink until it is accepted, is refused for good, or expires. A warning
/// that was refused waits behind all others.
async fn forward(node: NodeContext, mut warnings: mpsc::Receiver<Warning>, mut sink: WarningSink) {
    let health = node.health.reporter(PART);
    let mut queue = WarningQueue::new(node);
    let mut backoff = Backoff::default();
    let mut is_degraded = false;
    loop {
        if queue.waiting.is_empty() {
            let Some(warning) = warnings.recv().await else { return };
            queue.push(warning);
            backoff.reset();
        }
        while queue.has_room()
            && let Ok(warning) = warnings.try_recv()
        {
            queue.push(warning);
        }
        let sent = sink.send(&mut queue).await;
        let has_answers = queue.end_round();
        let trouble = match sent {
            Err(error) => Some(format!("cannot publish: {error:#}")),
            Ok(()) => queue.obstacle(),
        };
        match trouble.filter(|_| !queue.waiting.is_empty()) {
            Some(cause) => health.degraded_again(cause),
            None if is_degraded => health.ok("no warning is held up"),
            None => {}
        }
        is_degraded = !queue.waiting.is_empty();
        if queue.waiting.is_empty() || (has_answers && queue.has_untried()) {
            continue;
        }
        // Only a broker that answers is worth trying early for a new warning.
        tokio::select! {
            () = backoff.wait() => {}
            Some(warning) = warnings.recv(), if has_answers && queue.has_room() => queue.push(warning),
        }
    }
}

/// The warnings that are still to be sent, with those that were refused least often first.
struct WarningQueue {
    node: NodeContext,
    waiting: Vec<Waiting>,
    /// How many have been looked at in this round.
    taken: usize,
    has_answers: bool,
}

struct Waiting {
    warning: Warning,
    refusals: u32,
    last_refusal: Option<String>,
    is_settled: bool,
}

impl WarningQueue {
    fn new(node: NodeContext) -> Self {
        Self { node, waiting: Vec::new(), taken: 0, has_answers: false }
    }

    fn push(&mut self, warning: Warning) {
        let untried = self.waiting.partition_point(|waiting| waiting.refusals == 0);
        let waiting = Waiting { warning, refusals: 0, last_refusal: None, is_settled: false };
        self.waiting.insert(untried, waiting);
    }

    fn has_room(&self) -> bool {
        self.waiting.len() < MAX_WAITING
    }

    fn has_untried(&self) -> bool {
        self.waiting.first().is_some_and(|waiting| waiting.refusals == 0)
    }

    fn obstacle(&self) -> Option<String> {
        self.waiting.last()?.last_refusal.clone()
    }

    /// Removes what is settled or has expired. Returns whether the broker has answered anything.
    fn end_round(&mut self) -> bool {
        self.waiting.retain(|waiting| !waiting.is_settled);
        let now = self.node.clock.now();
        let expired = self.waiting.extract_if(.., |it| it.warning.has_expired(now)).count();
        if expired > 0 {
            let cause = "the broker did not take them before they expired";
            self.node.metrics.dropped(Dropped::UnsentWarning, expired as u64, cause);
        }
        self.waiting.sort_by_key(|waiting| waiting.refusals);
        self.taken = 0;
        std::mem::take(&mut self.has_answers)
    }
}

impl MessageQueue for WarningQueue {
    /// Checks each warning's age only now, as connecting or a slow link can take long.
    fn next_message(&mut self) -> Option<(usize, Message)> {
        let now = self.node.clock.now();
        let number = (self.taken..self.waiting.len())
            .find(|&number| !self.waiting[number].warning.has_expired(now))?;
        self.taken = number + 1;
        Some((number, message(&self.waiting[number].warning)))
    }

    fn answer(&mut self, number: usize, answer: Result<(), Refusal>) {
        self.has_answers = true;
        let waiting = &mut self.waiting[number];
        let Err(refusal) = answer else {
            waiting.is_settled = true;
            return;
        };
        let cause = refusal.cause(&topic(&waiting.warning));
        waiting.refusals += 1;
        waiting.is_settled = match refusal.kind {
            RefusalKind::Permanent => true,
            RefusalKind::Unclear => waiting.refusals >= UNCLEAR_REFUSALS,
            RefusalKind::Transient => false,
        };
        if waiting.is_settled {
            report_passed_over(&self.node, PART, &cause);
        }
        waiting.last_refusal = Some(cause);
    }
}

fn topic(warning: &Warning) -> String {
    format!("{}{}", topics::WARNING, warning.device)
}

/// Makes the message of a warning.
pub(super) fn message(warning: &Warning) -> Message {
    Message {
        topic: topic(warning),
        payload: serde_json::to_vec(warning).expect("a warning has only string keys").into(),
        retain: false,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::testing::start;

    fn refusal(kind: RefusalKind) -> Result<(), Refusal> {
        Err(Refusal { kind, reason: "no".to_owned() })
    }

    #[test]
    fn a_warning_that_expires_while_the_broker_is_reached_is_counted_and_not_sent() {
        let node = NodeContext::for_test(start());
        let mut queue = WarningQueue::new(node.clone());
        queue.push(Warning::for_test("late", node.clock.now(), 10));
        queue.push(Warning::for_test("in-time", node.clock.now(), 60));
        node.clock.advance(Duration::from_secs(11));
        let (number, message) = queue.next_message().unwrap();
        assert_eq!(message.topic, "milepost/out/warning/in-time");
        queue.answer(number, Ok(()));
        assert!(queue.next_message().is_none());
        queue.end_round();
        assert!(queue.waiting.is_empty());
        assert!(node.metrics.text().unwrap().contains("{reason=\"unsent_warning\"} 1"));
    }

    #[test]
    fn a_warning_that_may_yet_be_taken_waits_behind_the_others() {
        for (kind, is_kept) in [(RefusalKind::Transient, true), (RefusalKind::Unclear, false)] {
            let node = NodeContext::for_test(start());
            let mut queue = WarningQueue::new(node.clone());
            queue.push(Warning::for_test("refused", node.clock.now(), 60));
            for _ in 0..UNCLEAR_REFUSALS {
                queue.answer(0, refusal(kind));
                queue.end_round();
                queue.push(Warning::for_test("other", node.clock.now(), 60));
                assert_eq!(queue.next_message().unwrap().1.topic, "milepost/out/warning/other");
                queue.answer(0, Ok(()));
                queue.end_round();
            }
            assert_eq!(queue.waiting.len(), usize::from(is_kept));
        }
    }
}
