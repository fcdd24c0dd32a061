//! Recognises a prediction that corrects an earlier one.

use std::sync::Arc;

use jiff::SignedDuration;

use super::{
    Transaction,
    identity::{self, Identity},
};
use crate::{
    event::{Prediction, Record, Revision, StoredRecord},
    store::entry::Claim,
};

/// How many of a device's earlier events with one id are looked at. A device that sends the same id
/// for all its accidents can thus correct its last few.
const MAX_CANDIDATES: usize = 8;

impl Transaction<'_> {
    /// Gives a new prediction its revision. If it replaces an earlier one, that leaves the totals.
    pub(super) fn revise(
        &mut self,
        record: &Record,
        identity: Identity,
        claim: Option<Claim>,
    ) -> Revision {
        let claimed = claim.map(|claim| claim.revision);
        let Some(earlier) = self.find_replaced(record, identity, claim) else {
            return Revision { replaces: None, ..claimed.unwrap_or_default() };
        };
        self.changes.summary.totals.count_replaced(&earlier.record);
        let state = self.outcome_state(&earlier);
        // With another time, or with none, it may be a new accident at the same place.
        let predictions = record.as_prediction().zip(earlier.record.as_prediction());
        let is_same_accident =
            predictions.is_some_and(|(one, other)| identity::have_same_own_time(one, other));
        // On a hub, a feed's accident is active again when its node says so.
        let is_reopened = claim.is_some() && record.meta().is_some_and(|meta| meta.ongoing);
        let own_number = earlier.record.as_prediction().and_then(|earlier| earlier.revision);
        Revision {
            revision: claimed
                .map_or(own_number.unwrap_or(1).saturating_add(1), |claimed| claimed.revision),
            replaces: Some(earlier.seq),
            previous_severity: state.severity,
            previous_injury: state.injury,
            cleared: (state.cleared && is_same_accident && !is_reopened)
                || claimed.is_some_and(|own| own.cleared),
        }
    }

    /// Finds the newest revision of the incident that a prediction corrects.
    fn find_replaced(
        &self,
        record: &Record,
        identity: Identity,
        claim: Option<Claim>,
    ) -> Option<Arc<StoredRecord>> {
        let window = &self.ids.predictions;
        let later = record.as_prediction().filter(|_| window.has_key(identity.key))?;
        if claim.is_some_and(|claim| claim.revision.replaces.is_none()) {
            return None;
        }
        let candidates = window.find(&later.device, &later.id).filter(|found| found.is_own);
        let mut replaced = Vec::new();
        for candidate in candidates.take(MAX_CANDIDATES) {
            let Some(stored) = self.prediction(candidate.seq) else { continue };
            let Some(earlier) = stored.record.as_prediction() else { continue };
            replaced.extend(earlier.replaces);
            let since = self.now.duration_since(stored.stored_at);
            if !replaced.contains(&stored.seq) && corrects(later, earlier, claim, since) {
                return Some(stored);
            }
        }
        None
    }
}

/// Whether `later` corrects `earlier`, which was stored `since` ago. A hub follows the decision of
/// the node that made the two.
fn corrects(
    later: &Prediction,
    earlier: &Prediction,
    claim: Option<Claim>,
    since: SignedDuration,
) -> bool {
    let is_of_same_sender = later.device == earlier.device
        && later.id == earlier.id
        && later.simulated == earlier.simulated
        && later.node_log == earlier.node_log
        && (claim.is_none() || later.node == earlier.node);
    is_of_same_sender
        && match claim {
            None => identity::are_near(later, earlier, since),
            Some(Claim { revision, is_relayed: false }) => earlier.node_seq == revision.replaces,
            // Links can delay the one and not the other, so `since` means nothing here.
            Some(Claim { revision, is_relayed: true }) => {
                earlier.revision.unwrap_or(1) < revision.revision
                    && identity::are_near(later, earlier, SignedDuration::ZERO)
            }
        }
}
