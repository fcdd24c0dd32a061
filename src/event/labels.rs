//! Finds the stored incidents whose true severity is known.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::{
    Incident, Prediction, Record, RecordKind, RecordSource, Scale, Seq, Severity, StoredRecord,
};

/// The last outcome of a prediction.
#[derive(Clone, Copy)]
pub struct LastOutcome {
    pub seq: Seq,
    pub severity: Severity,
}

/// The last outcome that gives a level on this scale, for each prediction that has one, by the
/// prediction's `seq`.
pub fn last_outcomes(source: &dyn RecordSource, scale: Scale) -> Result<HashMap<Seq, LastOutcome>> {
    let mut last = HashMap::new();
    source.each_record(RecordKind::Outcome, &mut |stored| {
        if let Record::Outcome(outcome) = &stored.record
            && let [Some(severity), _] = outcome.labels(scale)
        {
            let found = LastOutcome { seq: stored.seq, severity };
            last.insert(outcome.prediction_seq, found);
        }
        Ok(())
    })?;
    Ok(last)
}

/// Tells the newest revision of each incident from those that it has replaced.
#[derive(Default)]
pub struct Revisions {
    replaced: HashSet<Seq>,
    /// The last prediction that was read.
    last: Seq,
}

impl Revisions {
    pub fn read(source: &dyn RecordSource) -> Result<Self> {
        let mut revisions = Self::default();
        // An outcome holds its prediction, which retention may have removed from the log.
        for kind in [RecordKind::Outcome, RecordKind::Prediction] {
            source.each_record(kind, &mut |stored| {
                let prediction = match &stored.record {
                    Record::Outcome(outcome) => &*outcome.prediction,
                    _ => stored,
                };
                revisions.replaced.extend(replaces(prediction));
                revisions.last = revisions.last.max(prediction.seq);
                Ok(())
            })?;
        }
        Ok(revisions)
    }

    /// Whether this prediction stands for its incident. A correction that has arrived since the
    /// log was read does not, as the revision before it still does.
    pub fn is_newest(&self, prediction: &StoredRecord) -> bool {
        !self.replaced.contains(&prediction.seq)
            && (prediction.seq <= self.last || replaces(prediction).is_none())
    }
}

fn replaces(prediction: &StoredRecord) -> Option<Seq> {
    prediction.record.meta()?.replaces
}

/// The complete prediction in a record. A partial one, which a hub may hold, is logged.
pub fn complete_prediction(stored: &StoredRecord) -> Option<&Prediction> {
    let prediction = stored.record.as_prediction();
    if prediction.is_none() {
        tracing::warn!("passed over prediction {}, which lacks some fields", stored.seq);
    }
    prediction
}

/// Visits each real incident whose level on this scale is known, once, as its last revision with its last label.
pub fn labelled(
    source: &dyn RecordSource,
    scale: Scale,
    mut visit: impl FnMut(Incident, Severity) -> Result<()>,
) -> Result<()> {
    let last = last_outcomes(source, scale)?;
    let revisions = Revisions::read(source)?;
    let mut offer = |stored: &StoredRecord, severity: Severity| match complete_prediction(stored) {
        Some(prediction) if !prediction.simulated && revisions.is_newest(stored) => {
            let mut incident = prediction.incident();
            *(if scale == Scale::Delay { &mut incident.severity } else { &mut incident.injury }) =
                Some(severity);
            visit(incident, severity)
        }
        _ => Ok(()),
    };
    source.each_record(RecordKind::Prediction, &mut |stored| match stored
        .record
        .meta()
        .and_then(|meta| if scale == Scale::Delay { meta.severity } else { meta.injury })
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
