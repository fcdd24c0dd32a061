//! Turns records into messages, and the broker's answers into an output's progress.

use std::{collections::BTreeMap, sync::Arc};

use super::outbox::Outbox;
use crate::{
    event::{RecordKind, Seq, StoredRecord},
    pipeline::Progress,
    runtime::NodeContext,
    transport::{
        delivery::{MessageQueue, Refusal, report_passed_over},
        topics::Message,
    },
};

/// The record that a message completes. `None` if the record has a further message.
type Completes = Option<Arc<StoredRecord>>;

/// The messages of the records that a sink has been offered. It outlives a connection, so a message
/// that was acknowledged is not sent again.
pub struct RecordQueue {
    node: NodeContext,
    output: String,
    pub outbox: Outbox<Completes>,
    /// Whether a message has been settled in this round.
    pub has_advanced: bool,
    /// `None` before the first records.
    progress: Option<Progress>,
    /// The newest record of each kind that has been added.
    added: BTreeMap<RecordKind, Seq>,
    /// The messages still to send in this round, by their index at its start.
    round: std::vec::IntoIter<usize>,
    /// How many messages have left the outbox in this round.
    removed: usize,
    /// Whether an earlier message of the oldest record was passed over.
    is_incomplete: bool,
}

impl RecordQueue {
    pub fn new(node: &NodeContext, output: &str) -> Self {
        Self {
            node: node.clone(),
            output: output.to_owned(),
            outbox: Outbox::new(),
            has_advanced: false,
            progress: None,
            added: BTreeMap::new(),
            round: Vec::new().into_iter(),
            removed: 0,
            is_incomplete: false,
        }
    }

    /// Adds the records that have not been offered before.
    pub fn add(&mut self, records: Vec<Arc<StoredRecord>>, progress: Progress) {
        self.progress = Some(progress);
        for record in records {
            let added = self.added.entry(record.kind()).or_insert(Seq(0));
            if record.seq <= *added {
                continue;
            }
            *added = record.seq;
            let mut messages = Message::of(&record).peekable();
            while let Some(message) = messages.next() {
                self.outbox.push(messages.peek().is_none().then(|| record.clone()), message);
            }
        }
    }

    /// Chooses the messages that a connection gets next.
    pub fn start_round(&mut self) {
        self.round = self.outbox.next_round().into_iter();
        self.removed = 0;
        self.has_advanced = false;
    }

    /// Reports each record at the front whose messages are all settled.
    fn remove_settled(&mut self) {
        while let Some((completes, is_accepted)) = self.outbox.pop_settled() {
            self.removed += 1;
            self.is_incomplete |= !is_accepted;
            let Some((record, progress)) = completes.zip(self.progress.as_ref()) else { continue };
            if std::mem::take(&mut self.is_incomplete) {
                progress.passed_over(&record);
            } else {
                progress.delivered(&record);
            }
        }
    }
}

impl MessageQueue for RecordQueue {
    fn next_message(&mut self) -> Option<(usize, Message)> {
        let number = self.round.next()?;
        Some((number, self.outbox.message(number - self.removed).clone()))
    }

    fn answer(&mut self, number: usize, answer: Result<(), Refusal>) {
        let index = number - self.removed;
        match answer {
            Ok(()) => self.outbox.accepted(index),
            Err(refusal) => {
                let Some(cause) = self.outbox.refused(index, refusal) else { return };
                report_passed_over(&self.node, &self.output, cause);
            }
        }
        self.has_advanced = true;
        self.remove_settled();
    }
}
