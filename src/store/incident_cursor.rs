//! Reads predictions and outcomes together, for the views that need both.

use std::sync::Arc;

use anyhow::Result;

use super::Log;
use crate::event::{Record, RecordKind, Seq, StoredRecord};

/// How far a view has read the predictions and the outcomes.
///
/// It gives each outcome after its prediction, and before the revision that replaces that prediction.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct IncidentCursor {
    pub predictions: Seq,
    pub outcomes: Seq,
}

impl IncidentCursor {
    /// The most records of each kind that one call gives.
    pub const READ_AT_ONCE: usize = 256;

    /// How many records are still to come.
    pub fn backlog(self, log: &Log) -> u64 {
        log.last(RecordKind::Prediction).since(self.predictions)
            + log.last(RecordKind::Outcome).since(self.outcomes)
    }

    /// Reads the next records, and moves past them. There are none at the end of the log. Dropping
    /// the future loses nothing.
    pub async fn next(&mut self, log: &Log) -> Result<Vec<Arc<StoredRecord>>> {
        // Predictions are read first: an outcome of a replaced one is then in the log already.
        let end = log.last(RecordKind::Prediction);
        let predictions = log
            .read_past_damage(RecordKind::Prediction, self.predictions, Self::READ_AT_ONCE)
            .await?;
        let outcomes_end = log.last(RecordKind::Outcome);
        let outcomes =
            log.read_past_damage(RecordKind::Outcome, self.outcomes, Self::READ_AT_ONCE).await?;
        // Nothing to read means that all up to the end is removed or lost.
        if predictions.is_empty() {
            self.predictions = self.predictions.max(end);
        }
        if outcomes.is_empty() {
            self.outcomes = self.outcomes.max(outcomes_end);
        }

        let has_more_outcomes = outcomes.last().is_some_and(|last| last.seq < outcomes_end);
        let mut predictions = predictions.into_iter().peekable();
        let mut outcomes = outcomes.into_iter().peekable();
        let mut merged = Vec::new();
        loop {
            let reached = predictions.peek().map_or(self.predictions, |next| Seq(next.seq.0 - 1));
            if let Some(outcome) = outcomes.next_if(|outcome| subject(outcome) <= reached) {
                self.outcomes = outcome.seq;
                merged.push(outcome);
            } else if outcomes.peek().is_none() && has_more_outcomes {
                return Ok(merged);
            } else if let Some(prediction) = predictions.next() {
                self.predictions = prediction.seq;
                merged.push(prediction);
            } else {
                break;
            }
        }
        // After a salvage, an outcome can be about a prediction that is lost.
        if merged.is_empty() && self.predictions >= log.last(RecordKind::Prediction) {
            merged.extend(outcomes);
            self.outcomes = merged.last().map_or(self.outcomes, |outcome| outcome.seq);
        }
        Ok(merged)
    }
}

/// The `seq` of the prediction that an outcome is about.
fn subject(stored: &StoredRecord) -> Seq {
    match &stored.record {
        Record::Outcome(outcome) => outcome.prediction_seq,
        _ => Seq(0),
    }
}
