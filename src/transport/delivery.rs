//! What a broker can say to a message, and how a sender learns of it.

use std::fmt::Display;

use super::topics::Message;
use crate::{runtime::NodeContext, telemetry::Dropped};

/// Why a broker did not take a message.
#[derive(Debug, Clone)]
pub struct Refusal {
    pub kind: RefusalKind,
    pub reason: String,
}

/// Whether it can help to send a refused message again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RefusalKind {
    /// The message is at fault: its topic, its size or its payload.
    Permanent,
    /// The broker has no room now.
    Transient,
    /// The broker gave no cause, or the connection ended while only this message was under way.
    Unclear,
}

impl Refusal {
    /// Says why a message to this topic was refused, for health and the log.
    pub fn cause(&self, topic: &str) -> String {
        format!("the broker refused a message to {topic}: {}", self.reason)
    }
}

/// Messages that wait for a broker. A connection takes each one only when it can send it.
pub trait MessageQueue: Send {
    /// Gives the next message, with a number that stands for it in [`Self::answer`].
    fn next_message(&mut self) -> Option<(usize, Message)>;

    /// Takes the broker's answer. A message gets none if the connection fails first.
    fn answer(&mut self, number: usize, answer: Result<(), Refusal>);
}

/// Counts a message that an output has given up, and names it in the health part
/// `<output>_refused` until the node restarts.
pub fn report_passed_over(node: &NodeContext, output: &str, cause: impl Display) {
    node.metrics.dropped(Dropped::Refused, 1, format_args!("{output}: {cause}"));
    let health = node.health.reporter(format!("{output}_refused"));
    health.degraded_again(format_args!("passed over, as {cause}"));
}
