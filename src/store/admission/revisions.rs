//! Recognises a prediction that corrects an earlier one.

use std::sync::Arc;

use super::{
    Transaction,
    identity::{self, Identity},
};
use crate::event::{Record, Revision, StoredRecord};

/// How many of a device's earlier events with one id are looked at. A device that sends the same id
/// for all its accidents can thus correct its last few.
const MAX_CANDIDATES: usize = 8;

impl Transaction<'_> {
    /// Gives a new prediction its revision. If it replaces an earlier one, that leaves the totals.
    /// `claimed` is the revision that another node has given it in its own log.
    pub(super) fn revise(
        &mut self,
        record: &Record,
        identity: Identity,
        claimed: Option<Revision>,
    ) -> Revision {
        let Some(earlier) = self.find_replaced(record, identity, claimed) else {
            let claimed = claimed.unwrap_or_default();
            return Revision { replaces: None, ..claimed };
        };
        self.changes.summary.totals.count_replaced(&earlier.record);
        let state = self.outcome_state(&earlier);
        // With another time, or with none, it may be a new accident at the same place.
        let predictions = record.as_prediction().zip(earlier.record.as_prediction());
        let is_same_accident =
            predictions.is_some_and(|(one, other)| identity::have_same_own_time(one, other));
        let own_number = earlier.record.as_prediction().and_then(|earlier| earlier.revision);
        Revision {
            revision: claimed.map_or(own_number.unwrap_or(1) + 1, |claimed| claimed.revision),
            replaces: Some(earlier.seq),
            previous_severity: state.severity,
            cleared: (state.cleared && is_same_accident) || claimed.is_some_and(|own| own.cleared),
        }
    }

    fn find_replaced(
        &self,
        record: &Record,
        identity: Identity,
        claimed: Option<Revision>,
    ) -> Option<Arc<StoredRecord>> {
        let window = &self.ids.predictions;
        let later = record.as_prediction().filter(|_| window.has_key(identity.key))?;
        if claimed.is_some_and(|claimed| claimed.replaces.is_none()) {
            return None;
        }
        let candidates = window.find(&later.device, &later.id).filter(|found| found.is_own);
        let mut replaced = Vec::new();
        for candidate in candidates.take(MAX_CANDIDATES) {
            let Some(stored) = self.prediction(candidate.seq) else { continue };
            let Some(earlier) = stored.record.as_prediction() else { continue };
            replaced.extend(earlier.replaces);
            let is_match = match claimed {
                Some(claimed) => {
                    earlier.node_log == later.node_log && earlier.node_seq == claimed.replaces
                }
                None => identity::corrects(later, earlier, self.now.duration_since(stored.stored_at)),
            };
            if is_match && !replaced.contains(&stored.seq) {
                return Some(stored);
            }
        }
        None
    }
}
