//! The messages that a sink has yet to publish, and the rule for giving one up.
//!
//! A broker may refuse one message, or for a while all of them, as with a login that has lost its
//! rights. The first must not hold up the messages behind it, and the second must not empty the
//! backlog. So a message is passed over only if it is refused, a later one is accepted, and it is
//! then refused again.

use std::collections::VecDeque;

use crate::transport::{
    delivery::{Refusal, RefusalKind},
    topics::Message,
};

/// After this many unclear refusals of a message, the ones behind it are tried.
pub const UNCLEAR_REFUSALS: u32 = 3;
/// How often such a message is still tried after a later one was accepted.
const LAST_UNCLEAR_TRIES: u32 = 2;

/// Messages in the order in which they should arrive. `T` says what a message belongs to.
pub struct Outbox<T> {
    entries: VecDeque<Entry<T>>,
    /// Whether the last round tried the messages behind a refused one.
    has_looked_behind: bool,
    /// How many of the entries have been refused and are still open.
    troubled: usize,
}

struct Entry<T> {
    owner: T,
    message: Message,
    state: State,
    last_refusal: Option<Refusal>,
    /// The refusals that were not transient.
    refusals: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Waiting,
    /// A later message was accepted, so this many more refusals end the message.
    LastTries(u32),
    Accepted,
    PassedOver,
}

impl<T> Entry<T> {
    fn is_open(&self) -> bool {
        matches!(self.state, State::Waiting | State::LastTries(_))
    }

    fn is_refused(&self, kind: RefusalKind) -> bool {
        self.last_refusal.as_ref().is_some_and(|refusal| refusal.kind == kind)
    }

    /// Whether the message may be one that the broker will never take.
    fn is_suspect(&self) -> bool {
        self.state == State::Waiting
            && (self.is_refused(RefusalKind::Permanent)
                || (self.is_refused(RefusalKind::Unclear) && self.refusals >= UNCLEAR_REFUSALS))
    }

    fn start_last_tries(&mut self) {
        let unclear_tries = UNCLEAR_REFUSALS.saturating_sub(self.refusals) + LAST_UNCLEAR_TRIES;
        let is_permanent = self.is_refused(RefusalKind::Permanent);
        self.state = State::LastTries(if is_permanent { 1 } else { unclear_tries });
    }
}

impl<T> Outbox<T> {
    pub fn new() -> Self {
        Self { entries: VecDeque::new(), has_looked_behind: false, troubled: 0 }
    }

    pub fn push(&mut self, owner: T, message: Message) {
        let state = State::Waiting;
        self.entries.push_back(Entry { owner, message, state, last_refusal: None, refusals: 0 });
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn message(&self, index: usize) -> &Message {
        &self.entries[index].message
    }

    /// Describes the refusal that holds up the oldest message.
    pub fn obstacle(&self) -> Option<String> {
        let oldest = self.entries.front()?;
        Some(oldest.last_refusal.as_ref()?.cause(&oldest.message.topic))
    }

    /// Chooses the messages to send next, by index. While the oldest is suspect, it takes turns with
    /// the messages behind it.
    pub fn next_round(&mut self) -> Vec<usize> {
        let entries = &self.entries;
        let open = (0..entries.len()).filter(|&index| entries[index].is_open());
        let has_looked_behind = std::mem::take(&mut self.has_looked_behind);
        let Some(oldest) = entries.front() else { return Vec::new() };
        if oldest.last_refusal.is_none() {
            return open.collect();
        }
        if oldest.state != State::Waiting {
            return open.filter(|&index| entries[index].state != State::Waiting).collect();
        }
        let behind: Vec<usize> = open.skip(1).collect();
        if !oldest.is_suspect() || has_looked_behind || behind.is_empty() {
            return vec![0];
        }
        self.has_looked_behind = true;
        let untried: Vec<usize> =
            behind.iter().copied().filter(|&index| entries[index].refusals == 0).collect();
        if untried.is_empty() {
            return Vec::from_iter(behind.into_iter().min_by_key(|&index| entries[index].refusals));
        }
        untried
    }

    /// Notes that the broker has accepted a message.
    pub fn accepted(&mut self, index: usize) {
        let entry = &mut self.entries[index];
        entry.state = State::Accepted;
        let was_refused = entry.last_refusal.take().is_some();
        self.troubled -= usize::from(was_refused);
        if self.troubled == 0 {
            return;
        }
        if self.entries.range(..index).any(Entry::is_suspect) {
            for earlier in self.entries.range_mut(..index) {
                if earlier.state == State::Waiting && earlier.refusals > 0 {
                    earlier.start_last_tries();
                }
            }
        }
        // The broker has recovered, so its other refusals say nothing about their messages.
        if was_refused && index == 0 {
            for later in self.entries.iter_mut().filter(|entry| entry.state == State::Waiting) {
                self.troubled -= usize::from(later.last_refusal.take().is_some());
                later.refusals = 0;
            }
        }
    }

    /// Notes a refusal. If the message is now passed over, describes why.
    pub fn refused(&mut self, index: usize, refusal: Refusal) -> Option<String> {
        let entry = &mut self.entries[index];
        let cause = refusal.cause(&entry.message.topic);
        let is_transient = refusal.kind == RefusalKind::Transient;
        self.troubled += usize::from(entry.last_refusal.replace(refusal).is_none());
        if is_transient {
            return None;
        }
        entry.refusals += 1;
        match entry.state {
            State::LastTries(1) => {
                entry.state = State::PassedOver;
                self.troubled -= 1;
                return Some(cause);
            }
            State::LastTries(left) => entry.state = State::LastTries(left - 1),
            _ => {}
        }
        None
    }

    /// Whether a permanent refusal waits for a sign that the broker accepts other messages.
    pub fn has_unconfirmed_refusal(&self) -> bool {
        let is_unconfirmed =
            |entry: &Entry<T>| entry.is_suspect() && entry.is_refused(RefusalKind::Permanent);
        self.entries.iter().any(is_unconfirmed)
    }

    /// Notes that the broker has accepted the node's status. That confirms permanent refusals, but
    /// not unclear ones: a hub whose disk fails still takes a status.
    pub fn status_accepted(&mut self) {
        for entry in &mut self.entries {
            if entry.is_suspect() && entry.is_refused(RefusalKind::Permanent) {
                entry.start_last_tries();
            }
        }
    }

    /// Removes the oldest message, if it is settled. Gives its owner, and whether it was accepted.
    /// All indexes then move down by one.
    pub fn pop_settled(&mut self) -> Option<(T, bool)> {
        let entry = self.entries.pop_front_if(|oldest| !oldest.is_open())?;
        Some((entry.owner, entry.state == State::Accepted))
    }
}

#[cfg(test)]
mod tests {
    use RefusalKind::*;

    use super::*;

    /// An outbox with a message to each topic, and what has become of them.
    struct Test {
        outbox: Outbox<char>,
        /// The topics in the order in which they were accepted.
        arrived: String,
        passed_over: String,
    }

    impl Test {
        fn new(topics: &str) -> Self {
            let mut outbox = Outbox::new();
            for topic in topics.chars() {
                outbox.push(
                    topic,
                    Message { topic: topic.into(), payload: "".into(), retain: false },
                );
            }
            Self { outbox, arrived: String::new(), passed_over: String::new() }
        }

        /// Runs rounds against a broker that refuses the given topics.
        fn run(&mut self, rounds: usize, refused: &str, kind: RefusalKind) {
            for _ in 0..rounds {
                for index in self.outbox.next_round() {
                    let topic = self.outbox.message(index).topic.clone();
                    if !refused.contains(&topic) {
                        self.arrived += &topic;
                        self.outbox.accepted(index);
                        continue;
                    }
                    self.outbox.refused(index, Refusal { kind, reason: "no".into() });
                    if kind != Permanent {
                        break;
                    }
                }
                while let Some((topic, is_accepted)) = self.outbox.pop_settled() {
                    self.passed_over.extend((!is_accepted).then_some(topic));
                }
            }
        }
    }

    #[test]
    fn messages_that_are_always_refused_are_passed_over_and_the_rest_arrive_once() {
        for kind in [Permanent, Unclear] {
            let mut test = Test::new("axbyzcd");
            test.run(30, "xyz", kind);
            assert_eq!(test.arrived, "abcd", "{kind:?}");
            assert_eq!(test.passed_over, "xyz", "{kind:?}");
        }
    }

    #[test]
    fn a_broker_that_refuses_everything_for_a_while_loses_nothing() {
        for kind in [Permanent, Unclear, Transient] {
            for rounds in 1..20 {
                let mut test = Test::new("abcd");
                test.run(rounds, "abcd", kind);
                assert!(test.outbox.obstacle().unwrap().contains("a message to a"));
                test.run(10, "", kind);
                assert!(test.outbox.is_empty() && test.passed_over.is_empty());
                assert_eq!(test.arrived.len(), 4);
            }
        }
    }

    #[test]
    fn a_transient_refusal_is_waited_out_in_order() {
        let mut test = Test::new("axb");
        test.run(50, "x", Transient);
        test.run(2, "", Transient);
        assert_eq!(test.arrived, "axb");
    }

    #[test]
    fn an_accepted_status_confirms_only_a_permanent_refusal() {
        for (kind, passed_over) in [(Permanent, "x"), (Unclear, "")] {
            let mut test = Test::new("x");
            test.run(5, "x", kind);
            test.outbox.status_accepted();
            test.run(5, "x", kind);
            assert_eq!(test.passed_over, passed_over);
        }
    }
}
