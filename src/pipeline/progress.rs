//! How far an output has come, record by record.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use prometheus::{IntCounter, IntGauge};

use super::SinkPositions;
use crate::{
    event::{RecordKind, Seq, StoredRecord},
    runtime::NodeContext,
};

/// Takes a sink's word that it is done with a record, and moves the output's checkpoint and metrics.
/// The records of a kind must be reported in order. Clones share one state.
#[derive(Clone)]
pub struct Progress {
    positions: Arc<Mutex<BTreeMap<RecordKind, Position>>>,
    saved: SinkPositions,
    published: IntCounter,
    backlog: IntGauge,
}

struct Position {
    last: Seq,
    checkpoint: Arc<str>,
}

impl Progress {
    pub(super) fn new(node: &NodeContext, output: &str, saved: SinkPositions) -> Self {
        Self {
            positions: Arc::default(),
            saved,
            published: node.metrics.published.with_label_values(&[output]),
            backlog: node.metrics.backlog.with_label_values(&[output]),
        }
    }

    /// Sets where the output starts with a kind of record.
    pub(super) fn follow(&self, kind: RecordKind, last: Seq, checkpoint: Arc<str>) {
        self.positions.lock().insert(kind, Position { last, checkpoint });
    }

    /// Notes that the other side has a record.
    pub fn delivered(&self, record: &StoredRecord) {
        if self.advance(record.kind(), record.seq) {
            self.published.inc();
            self.backlog.dec();
        }
    }

    /// Notes that the other side will never take a record. The sink counts it.
    pub fn passed_over(&self, record: &StoredRecord) {
        if self.advance(record.kind(), record.seq) {
            self.backlog.dec();
        }
    }

    /// Whether the output is done with a record.
    pub(super) fn is_past(&self, record: &StoredRecord) -> bool {
        self.positions.lock().get(&record.kind()).is_some_and(|done| record.seq <= done.last)
    }

    /// Moves a position forward to `seq`. Returns whether it was behind.
    pub(super) fn advance(&self, kind: RecordKind, seq: Seq) -> bool {
        let mut positions = self.positions.lock();
        let Some(position) = positions.get_mut(&kind).filter(|position| position.last < seq) else {
            return false;
        };
        position.last = seq;
        self.saved.set(position.checkpoint.clone(), seq.0);
        true
    }

    pub(super) fn show_backlog(&self, records: u64) {
        self.backlog.set(records as i64);
    }
}
