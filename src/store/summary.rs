//! The state that commits with the records.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::disk::{DiskLimit, DiskSpace};
use crate::{
    event::{PerClass, Record, RecordKind, Scale, Seq, Severity},
    runtime::ClockAnchor,
};

/// The records of one kind that the log holds: those after `trimmed`, up to `last`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub trimmed: Seq,
    pub last: Seq,
    /// After a restore, the highest `seq` of the earlier store, whose record may be gone.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub issued: Seq,
    pub records: u64,
    pub bytes: u64,
}

fn is_zero(seq: &Seq) -> bool {
    seq.0 == 0
}

/// Counts since the store was made. Retention does not lower them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Totals {
    by_severity: SeverityCounts,
    /// Predictions of injury alone.
    without_severity: u64,
    pub adverse_weather: u64,
    pub simulated: u64,
    /// Whether any prediction was of an incident that lasts until it is cleared.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_ongoing: bool,
    pub outcomes: u64,
    /// Rain estimates: those that say no, and those that say yes.
    pub by_rain: [u64; 2],
    pub simulated_rain: u64,
    /// Predictions that a later revision has replaced. The counts above leave them out.
    pub revisions: u64,
    pub duplicates: u64,
    pub rejected: u64,
    /// Records that the size limit or a nearly full disk removed before an output had sent them.
    pub unforwarded: u64,
}

/// A count for each level of the scale that a node predicts on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct SeverityCounts(PerClass<u64>);

impl Default for SeverityCounts {
    fn default() -> Self {
        Self(Scale::Delay.per_class(|_| 0))
    }
}

impl Totals {
    pub fn predictions(&self) -> u64 {
        self.by_severity.0.iter().sum::<u64>() + self.without_severity
    }

    /// The number of predictions of one severity.
    pub fn predicted(&self, severity: Severity) -> u64 {
        self.by_severity.0.get(severity.index()).copied().unwrap_or(0)
    }

    fn count_of(&mut self, severity: Option<Severity>) -> Option<&mut u64> {
        match severity {
            Some(severity) => self.by_severity.0.get_mut(severity.index()),
            None => Some(&mut self.without_severity),
        }
    }

    /// Takes a prediction out of the counts, as a later revision stands for its incident.
    pub(super) fn count_replaced(&mut self, record: &Record) {
        let Some(meta) = record.meta() else { return };
        self.revisions += 1;
        if let Some(count) = self.count_of(meta.predicted_severity) {
            *count = count.saturating_sub(1);
        }
        self.adverse_weather = self.adverse_weather.saturating_sub(meta.adverse_weather.into());
        self.simulated = self.simulated.saturating_sub(meta.simulated.into());
    }

    pub(super) fn count(&mut self, record: &Record) {
        if let Some(meta) = record.meta() {
            if let Some(count) = self.count_of(meta.predicted_severity) {
                *count += 1;
            }
            self.adverse_weather += u64::from(meta.adverse_weather);
            self.simulated += u64::from(meta.simulated);
            self.has_ongoing |= meta.ongoing;
        }
        match record {
            Record::Prediction(_)
            | Record::PartialPrediction(_)
            | Record::Item(_)
            | Record::Alert(_) => {}
            Record::Rejection(_) => self.rejected += 1,
            Record::Outcome(_) => self.outcomes += 1,
            Record::Rain(estimate) => {
                self.by_rain[usize::from(estimate.rain.raining)] += 1;
                self.simulated_rain += u64::from(estimate.simulated);
            }
        }
    }
}

/// What the log holds of each kind, and the totals.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub(super) spans: BTreeMap<RecordKind, Span>,
    pub totals: Totals,
    /// The steady clock at the last commit. Stores of version 2 and restored ones have none.
    #[serde(default)]
    pub(super) clock: Option<ClockAnchor>,
    /// Set while the disk is nearly full.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) disk_limit: Option<DiskLimit>,
}

impl Summary {
    pub fn span(&self, kind: RecordKind) -> Span {
        self.spans.get(&kind).copied().unwrap_or_default()
    }

    /// The size of the chunks of all kinds.
    pub(super) fn record_bytes(&self) -> u64 {
        self.spans.values().map(|span| span.bytes).sum()
    }

    /// Sets, lowers or lifts the limit of a nearly full disk.
    pub(super) fn fit_to(&mut self, space: DiskSpace) {
        self.disk_limit = DiskLimit::next(self.disk_limit, space, self.record_bytes());
    }

    pub(super) fn span_mut(&mut self, kind: RecordKind) -> &mut Span {
        self.spans.entry(kind).or_default()
    }
}

/// How far a source has been read, or how far a sink has sent.
#[derive(Debug, Clone, PartialEq)]
pub struct Checkpoint {
    pub name: std::sync::Arc<str>,
    pub position: u64,
}

/// A change to the state of the embedded broker's sessions. The store does not read the value.
pub struct SessionWrite {
    /// It has no null character.
    pub name: String,
    /// `None` removes it.
    pub value: Option<Vec<u8>>,
}
