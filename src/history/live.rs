//! A node's stored predictions, as rows of history.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::{Int64Array, RecordBatch, TimestampMicrosecondArray};
use jiff::Timestamp;

use super::{
    accident::Accident,
    codes::Key,
    columns::{self, Columns},
    files::BATCH_ROWS,
};
use crate::{
    event::{
        Incident, Name, PerClass, Prediction, RecordKind, RecordSource, Scale, Seq, Severity,
        labels,
    },
    table::{CATEGORIES, COUNTS, Detail},
};

/// The name of the data set of labelled live incidents.
pub const LIVE: &str = "live";
/// The scale of a node's predictions and outcomes.
pub const LIVE_SCALE: Scale = Scale::Delay;

/// Visits the real incidents whose severity is known, in batches.
pub fn labelled(
    records: &dyn RecordSource,
    mut visit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    let mut rows = Vec::new();
    labels::labelled(records, |incident, _| {
        rows.push(Accident::from_incident(incident));
        if rows.len() == BATCH_ROWS {
            visit(columns::accidents(&std::mem::take(&mut rows), LIVE_SCALE))?;
        }
        Ok(())
    })?;
    visit(columns::accidents(&rows, LIVE_SCALE))
}

/// Visits each incident with the prediction of its newest revision, in batches. The last batch may be empty.
pub fn all(
    records: &dyn RecordSource,
    mut visit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    let outcomes = labels::last_outcomes(records)?;
    let revisions = labels::Revisions::read(records)?;
    let mut predictions = Vec::new();
    let mut accidents = Vec::new();
    records.each_record(RecordKind::Prediction, &mut |stored| {
        if !revisions.is_newest(stored) {
            return Ok(());
        }
        let Some(prediction) = labels::complete_prediction(stored) else { return Ok(()) };
        let incident = prediction.incident();
        let outcome = outcomes.get(&stored.seq).map(|outcome| outcome.severity);
        let severity = outcome.or(incident.severity);
        predictions.push(PredictionRow::new(stored.seq, prediction));
        accidents.push(Accident::from_incident(Incident { severity, ..incident }));
        if predictions.len() == BATCH_ROWS {
            visit(batch(&predictions, &accidents))?;
            predictions.clear();
            accidents.clear();
        }
        Ok(())
    })?;
    visit(batch(&predictions, &accidents))
}

/// What an export has of a prediction, besides its incident.
struct PredictionRow {
    seq: Seq,
    device: Name,
    node: Option<Name>,
    received_at: Option<Timestamp>,
    predicted_severity: Severity,
    probabilities: PerClass<f64>,
    model: String,
    detected: bool,
}

impl PredictionRow {
    fn new(seq: Seq, prediction: &Prediction) -> Self {
        Self {
            seq,
            device: prediction.device.clone(),
            node: prediction.node.clone(),
            received_at: prediction.received_at,
            predicted_severity: prediction.predicted_severity,
            probabilities: prediction.probabilities,
            model: prediction.model.clone(),
            detected: prediction.detected,
        }
    }
}

fn batch(rows: &[PredictionRow], accidents: &[Accident]) -> RecordBatch {
    let mut own = Columns::of(rows);
    own.whole("predicted_severity", |row| Key::from(row.predicted_severity).number());
    for level in LIVE_SCALE.levels() {
        let name = format!("probability_{level}");
        own.number(&name, |row| row.probabilities.get(level.index()).copied());
    }
    own.flag("detected", |row| Some(row.detected));
    own.text("model", |row| Some(&row.model));
    own.add("seq", Arc::new(rows.iter().map(|row| row.seq.0 as i64).collect::<Int64Array>()));
    own.text("device", |row| Some(row.device.as_str()));
    own.text("node", |row| row.node.as_ref().map(Name::as_str));
    let received: TimestampMicrosecondArray =
        rows.iter().map(|row| row.received_at.map(Timestamp::as_microsecond)).collect();
    own.add("received_at", Arc::new(received.with_timezone("UTC")));

    let accidents = columns::accidents(accidents, LIVE_SCALE);
    let only_in_files = [
        &CATEGORIES[..],
        &COUNTS,
        &[Detail::TimeEstimated.name()],
        &Vec::from_iter(columns::later_columns()),
    ]
    .concat();
    let of_incident =
        columns::parts(&accidents).filter(|(name, _)| !only_in_files.contains(&name.as_str()));
    columns::batch(of_incident.chain(own.made))
}
