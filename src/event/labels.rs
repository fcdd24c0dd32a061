//! Finds the stored incidents whose true severity is known.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::{Incident, Prediction, Record, RecordKind, RecordSource, Seq, Severity, StoredRecord};

/// The last outcome of a prediction.
#[derive(Clone, Copy)]
pub struct LastOutcome {
    pub seq: Seq,
    pub severity: Severity,
}

/// The last outcome that gives a severity, for each prediction that has one, by the prediction's `seq`.
pub fn last_outcomes(source: &dyn RecordSource) -> Result<HashMap<Seq, LastOutcome>> {
    let mut last = HashMap::new();
    source.each_record(RecordKind::Outcome, &mut |stored| {
        if let Record::Outcome(outcome) = &stored.record && let Some(severity) = outcome.severity { let found = LastOutcome { seq: stored.seq, severity };
            last.insert(outcome.prediction_seq, found);
        }
        Ok(())
    })?;
    Ok(last)
}

/// The `seq` of each prediction that a later revision has replaced.
pub fn replaced(source: &dyn RecordSource) -> Result<HashSet<Seq>> {
    let mut replaced = HashSet::new();
    source.each_record(RecordKind::Prediction, &mut |stored| {
        replaced.extend(stored.record.meta().and_then(|meta| meta.replaces));
        Ok(())
    })?;
    Ok(replaced)
}

/// The complete prediction in a record. A partial one, which a hub may hold, is logged.
pub fn complete_prediction(stored: &StoredRecord) -> Option<&Prediction> {
    let prediction = stored.record.as_prediction();
    if prediction.is_none() {
        tracing::warn!("passed over prediction {}, which lacks some fields", stored.seq);
    }
    prediction
}

/// Visits each real incident whose severity is known, once, as its last revision with its last label.
pub fn labelled(
    source: &dyn RecordSource,
    mut visit: impl FnMut(Incident, Severity) -> Result<()>,
) -> Result<()> {
    let last = last_outcomes(source)?;
    let replaced = replaced(source)?;
let mut offer = |stored: &StoredRecord, severity: Severity| match complete_prediction(stored) {
        Some(prediction) if !prediction.simulated && !replaced.contains(&stored.seq) => {
            visit(Incident { severity: Some(severity), ..prediction.incident() }, severity)
        }
        _ => Ok(()),
    };
    source.each_record(RecordKind::Prediction, &mut |stored| match stored
        .record
        .meta()
        .and_then(|meta| meta.severity)
    {
        Some(severity) if !last.contains_key(&stored.seq) => offer(stored, severity),
        _ => Ok(()),
    })?;
    source.each_record(RecordKind::Outcome, &mut |stored| {
        let Record::Outcome(outcome) = &stored.record else { return Ok(()) };
        match last.get(&outcome.prediction_seq) {
            Some(last) if last.seq == stored.seq => offer(&outcome.prediction, last.severity),
            _ => Ok(()),
        }
    })
}
