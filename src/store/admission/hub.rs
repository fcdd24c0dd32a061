//! How far a hub has followed the log of each node.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    event::{Name, Record, Seq},
    store::Log,
};

/// Predictions of further nodes are stored all the same, with only the id window against repeats.
const MAX_NODES: usize = 20_000;

/// What a hub has stored of one node's log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeProgress {
    pub log: Name,
    /// Every prediction from this one to `last_seq` is stored.
    pub unbroken_from: Seq,
    pub last_seq: Seq,
    pub last_received_at: Timestamp,
    pub predictions: u64,
    /// Predictions that the node made after the hub first saw it, and that have not arrived.
    pub missing: u64,
}

/// Where a prediction that another node made stands in that node's log.
pub struct Provenance<'a> {
    pub node: &'a Name,
    pub log: &'a Name,
    pub seq: Seq,
    received_at: Timestamp,
}

impl<'a> Provenance<'a> {
    /// `None` unless the record is another node's prediction.
    pub fn of(record: &'a Record) -> Option<Self> {
        let meta = record.meta()?;
        Some(Self {
            node: meta.node?,
            log: meta.node_log?,
            seq: meta.node_seq?,
            received_at: meta.received_at?,
        })
    }

    /// The node's progress, by the commit that is under way (`pending`) or else by the log.
    fn progress(&self, log: &Log, pending: &BTreeMap<Name, NodeProgress>) -> Option<NodeProgress> {
        pending.get(self.node).cloned().or_else(|| log.memory().nodes.get(self.node).cloned())
    }

    /// Recognises a repeat however long ago the first copy came, which the id window cannot.
    pub fn is_stored(&self, log: &Log, pending: &BTreeMap<Name, NodeProgress>) -> bool {
        self.progress(log, pending).is_some_and(|progress| {
            progress.log == *self.log
                && (progress.unbroken_from..=progress.last_seq).contains(&self.seq)
        })
    }

    /// Adds this prediction to its node's progress in `pending`.
    pub fn advance(&self, log: &Log, pending: &mut BTreeMap<Name, NodeProgress>) {
        let before = self.progress(log, pending);
        if before.is_none() && log.memory().nodes.len() >= MAX_NODES {
            return;
        }
        let predictions = before.as_ref().map_or(1, |before| before.predictions + 1);
        let missing = before.as_ref().map_or(0, |before| before.missing);
        let fresh = NodeProgress {
            log: self.log.clone(),
            unbroken_from: self.seq,
            last_seq: self.seq,
            last_received_at: self.received_at,
            predictions,
            missing,
        };
        let after = match before.filter(|before| before.log == fresh.log) {
            None => fresh,
            Some(before) if self.seq == before.last_seq.next() => {
                NodeProgress { unbroken_from: before.unbroken_from, ..fresh }
            }
            Some(before) if self.seq > before.last_seq => {
                let skipped = self.seq.since(before.last_seq) - 1;
                NodeProgress { missing: missing.saturating_add(skipped), ..fresh }
            }
            Some(before) => {
                NodeProgress { predictions, missing: missing.saturating_sub(1), ..before }
            }
        };
        pending.insert(self.node.clone(), after);
    }
}
