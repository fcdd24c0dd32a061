//! Finds the stored incidents whose true severity is known.

use std::collections::HashMap;

use anyhow::Result;

use super::{Incident, Prediction, Record, RecordKind, RecordSource, Seq, Severity, StoredRecord};

/// The last outcome of a prediction.
#[derive(Clone, Copy)]
pub struct LastOutcome {
    pub seq: Seq,
    pub severity: Severity,
}

/// The last outcome of each prediction that has one, by the prediction's `seq`.
pub fn last_outcomes(source: &dyn RecordSource) -> Result<HashMap<Seq, LastOutcome>> {
    let mut last = HashMap::new();
    source.each_record(RecordKind::Outcome, &mut |stored| {
        if let Record::Outcome(outcome) = &stored.record {
            let found = LastOutcome { seq: stored.seq, severity: outcome.severity };
            last.insert(outcome.prediction_seq, found);
        }
        Ok(())
    })?;
    Ok(last)
}

/// The complete prediction in a record. A partial one, which a hub may hold, is logged.
pub fn complete_prediction(stored: &StoredRecord) -> Option<&Prediction> {
    let prediction = stored.record.as_prediction();
    if prediction.is_none() {
        tracing::warn!("passed over prediction {}, which lacks some fields", stored.seq);
    }
    prediction
}

/// Visits each real incident whose severity is known, once, with its last label.
pub fn labelled(
    source: &dyn RecordSource,
    mut visit: impl FnMut(Incident, Severity) -> Result<()>,
) -> Result<()> {
    let last = last_outcomes(source)?;
    let mut offer = |stored: &StoredRecord, severity: Severity| match complete_prediction(stored) {
        Some(prediction) if !prediction.simulated => {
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
