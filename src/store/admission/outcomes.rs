//! Finds the prediction that an outcome is about, and makes the record of the two.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Transaction, id_window::OutcomeState};
use crate::{
    event::{Name, Outcome, OutcomeReport, Record, Seq, StoredRecord},
    store::{Entry, chunk},
};

/// How many predictions with one id are looked at.
const MAX_CANDIDATES: usize = 16;

/// An outcome that has arrived, and has not been matched with a prediction yet.
pub struct UnmatchedOutcome {
    pub report: OutcomeReport,
    pub device: Name,
    pub node: Name,
    pub received_at: Timestamp,
    pub by: Option<Name>,
    /// On a hub: the log and the `seq` of its prediction, at the node that has matched it already.
    pub origin: Option<(Name, Seq)>,
}

pub enum Match {
    New(Entry),
    /// The outcome changes neither a label nor whether the incident is cleared.
    Repeat,
    None,
}

impl Transaction<'_> {
    /// Matches an outcome with its prediction, and remembers what it says.
    pub(super) fn match_outcome(&mut self, outcome: UnmatchedOutcome) -> Match {
        let UnmatchedOutcome { mut report, device, node, received_at, by, origin } = outcome;
        let found = match (&origin, &report.reported_by) {
            (Some(origin), Some(reporter)) => self.find_forwarded(reporter, &report.id, origin),
            (_, Some(reporter)) => self.own_incidents(reporter, &report.id).next(),
            _ => self.find_incident(&device, &report.id),
        };
        let Some(prediction) = found else { return Match::None };
        // A later revision has overtaken it, and says for itself whether the incident has ended.
        report.cleared &= origin.is_none_or(|origin| is_from(&prediction, &origin));
        let prediction_seq = prediction.seq;
        let before = self.outcome_state(&prediction);
        let after = OutcomeState {
            severity: report.severity.or(before.severity),
            injury: report.injury.or(before.injury),
            cleared: report.cleared || before.cleared,
        };
        if after == before {
            return Match::Repeat;
        }
        let entry = Entry::new(Record::Outcome(Box::new(Outcome {
            seq: None,
            log: None,
            id: report.id,
            device,
            node,
            by,
            received_at,
            severity: after.severity,
            previous_severity: before.severity,
            injury: after.injury,
            previous_injury: before.injury,
            cleared: after.cleared,
            prediction_seq,
            prediction,
        })));
        if !chunk::fits_alone(entry.json()) {
            return Match::None;
        }
        self.ids.predictions.set_outcome_state(prediction_seq, after);
        Match::New(entry)
    }

    /// What is known of an incident: by its last outcome, or else by its own report.
    pub(super) fn outcome_state(&self, prediction: &StoredRecord) -> OutcomeState {
        self.ids.predictions.outcome_state(prediction.seq).unwrap_or_else(|| {
            let meta = prediction.record.meta();
            OutcomeState {
                severity: meta.and_then(|meta| meta.severity),
                injury: meta.and_then(|meta| meta.injury),
                cleared: meta.is_some_and(|meta| meta.cleared),
            }
        })
    }

    /// Lists a device's predictions with an id, the newest first.
    fn own_incidents(&self, device: &Name, id: &str) -> impl Iterator<Item = Arc<StoredRecord>> {
        let own = self.ids.predictions.find(device, id).filter(|candidate| candidate.is_own);
        own.take(MAX_CANDIDATES)
            .filter_map(|candidate| self.prediction(candidate.seq))
            .filter(move |stored| stored.record.meta().is_some_and(|meta| meta.id == Some(id)))
    }

    /// Finds the newest revision of a prediction that a node has forwarded.
    fn find_forwarded(
        &self,
        device: &Name,
        id: &str,
        origin: &(Name, Seq),
    ) -> Option<Arc<StoredRecord>> {
        let all = Vec::from_iter(self.own_incidents(device, id));
        let mut later = all.into_iter().rev().skip_while(|stored| !is_from(stored, origin));
        let first = later.next()?;
        Some(later.fold(first, |newest, next| {
            let replaces = next.record.meta().and_then(|meta| meta.replaces);
            if replaces == Some(newest.seq) { next } else { newest }
        }))
    }

    /// Finds the newest prediction with the id: the sender's own, or else that of the only device
    /// that has used the id. On a hub, devices of one name at two nodes are two devices.
    fn find_incident(&self, device: &Name, id: &str) -> Option<Arc<StoredRecord>> {
        let window = &self.ids.predictions;
        let has_own = window.has_key(super::identity::key(device, id));
        let mut found = window
            .find(device, id)
            .filter(|candidate| candidate.is_own == has_own)
            .take(MAX_CANDIDATES)
            .filter_map(|candidate| self.prediction(candidate.seq))
            .filter(|stored| stored.record.meta().is_some_and(|meta| meta.id == Some(id)));
        let newest = found.next()?;
        let sender_of = |stored: &StoredRecord| {
            stored.record.meta().map(|meta| (meta.device.clone(), meta.node.cloned()))
        };
        let is_local = newest.record.meta().is_some_and(|meta| meta.node_log.is_none());
        let is_unambiguous =
            (has_own && is_local) || found.all(|other| sender_of(&other) == sender_of(&newest));
        is_unambiguous.then_some(newest)
    }
}

fn is_from(prediction: &StoredRecord, (log, seq): &(Name, Seq)) -> bool {
    prediction
        .record
        .meta()
        .is_some_and(|meta| (meta.node_log, meta.node_seq) == (Some(log), Some(*seq)))
}
