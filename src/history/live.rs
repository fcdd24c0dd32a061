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
        fatal_or_severe, labels,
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
    labels::labelled(records, LIVE_SCALE, |incident, _| {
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
    let outcomes = labels::last_outcomes(records, LIVE_SCALE)?;
    let injuries = labels::last_outcomes(records, Scale::Injury)?;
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
        let injury = injuries.get(&stored.seq).map(|outcome| outcome.severity).or(incident.injury);
        predictions.push(PredictionRow::new(stored.seq, prediction, injury));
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
    predicted_severity: Option<Severity>,
    probabilities: PerClass<f64>,
    model: String,
    detected: bool,
    adapted: bool,
    /// The worst injury, if it is known, and what a model has said of that.
    injury: Option<Severity>,
    injury_probabilities: PerClass<f64>,
    injury_model: Option<String>,
}

impl PredictionRow {
    fn new(seq: Seq, prediction: &Prediction, injury: Option<Severity>) -> Self {
        let predicted = prediction.injury.as_ref();
        Self {
            seq,
            device: prediction.device.clone(),
            node: prediction.node.clone(),
            received_at: prediction.received_at,
            predicted_severity: prediction.predicted_severity,
            probabilities: prediction.probabilities,
            model: prediction.model.clone(),
            detected: prediction.detected,
            adapted: prediction.adapted || predicted.is_some_and(|it| it.adapted),
            injury,
            injury_probabilities: predicted.map(|it| it.probabilities).unwrap_or_default(),
            injury_model: predicted.map(|it| it.model.clone()),
        }
    }
}

fn batch(rows: &[PredictionRow], accidents: &[Accident]) -> RecordBatch {
    let mut own = Columns::of(rows);
    own.whole("predicted_severity", |row| Key::from(row.predicted_severity?).number());
    for level in LIVE_SCALE.levels() {
        let name = format!("probability_{level}");
        own.number(&name, |row| row.probabilities.get(level.index()).copied());
    }
    own.flag("detected", |row| Some(row.detected));
    own.text("model", |row| Some(row.model.as_str()).filter(|model| !model.is_empty()));
    own.add("seq", Arc::new(rows.iter().map(|row| row.seq.0 as i64).collect::<Int64Array>()));
    own.text("device", |row| Some(row.device.as_str()));
    own.text("node", |row| row.node.as_ref().map(Name::as_str));
    let received: TimestampMicrosecondArray =
        rows.iter().map(|row| row.received_at.map(Timestamp::as_microsecond)).collect();
    own.add("received_at", Arc::new(received.with_timezone("UTC")));
    own.flag("adapted", |row| Some(row.adapted));
    own.text("injury", |row| row.injury.map(Severity::label));
    own.number("fatal_or_severe", |row| {
        row.injury_model.as_ref().map(|_| fatal_or_severe(&row.injury_probabilities))
    });
    for level in Scale::Injury.levels() {
        let name = format!("probability_{}", level.label().replace(' ', "_"));
        own.number(&name, |row| row.injury_probabilities.get(level.index()).copied());
    }
    own.text("injury_model", |row| row.injury_model.as_deref());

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
