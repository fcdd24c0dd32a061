//! Finds the prediction that an outcome is about, and makes the record of the two.

use std::sync::Arc;

use jiff::Timestamp;

use super::id_window::IdWindow;
use crate::{
    event::{Name, Outcome, OutcomeReport, Record, Seq, StoredRecord},
    store::{Entry, chunk},
};

/// How many devices' predictions with one id are looked at.
const MAX_CANDIDATES: usize = 16;

/// An outcome that has arrived, and has not been matched with a prediction yet.
pub struct UnmatchedOutcome {
    pub report: OutcomeReport,
    pub device: Name,
    pub node: Name,
    pub received_at: Timestamp,
}

pub enum Match {
    New(Entry),
    /// The prediction has this label already.
    Repeat,
    None,
}

impl UnmatchedOutcome {
    /// Matches the outcome, and notes its label in the window. `read` gives a prediction by `seq`.
    pub(super) fn find_match(
        self,
        window: &mut IdWindow,
        read: impl Fn(Seq) -> Option<Arc<StoredRecord>>,
    ) -> Match {
        let Some(prediction) = self.find_prediction(window, read) else { return Match::None };
        let prediction_seq = prediction.seq;
        let severity = self.report.severity;
        let own_severity = prediction.record.meta().and_then(|meta| meta.severity);
        let previous_severity = window.label(prediction_seq).or(own_severity);
        if previous_severity == Some(severity) {
            return Match::Repeat;
        }
        let entry = Entry::new(Record::Outcome(Box::new(Outcome {
            seq: None,
            log: None,
            id: self.report.id,
            device: self.device,
            node: self.node,
            received_at: self.received_at,
            severity,
            previous_severity,
            prediction_seq,
            prediction,
        })));
        if !chunk::fits_alone(&entry.json) {
            return Match::None;
        }
        window.set_label(prediction_seq, severity);
        Match::New(entry)
    }

    /// The sender's own prediction with the id, or else the only one that has it.
    fn find_prediction(
        &self,
        window: &IdWindow,
        read: impl Fn(Seq) -> Option<Arc<StoredRecord>>,
    ) -> Option<Arc<StoredRecord>> {
        let id = self.report.id.as_str();
        let mut others = Vec::new();
        for seq in window.find(&self.device, id).into_iter().take(MAX_CANDIDATES) {
            let Some(stored) = read(seq) else { continue };
            match stored.record.meta().filter(|meta| meta.id == Some(id)) {
                Some(meta) if *meta.device == self.device => return Some(stored),
                Some(_) => others.push(stored),
                None => {}
            }
        }
        others.pop().filter(|_| others.is_empty())
    }
}
