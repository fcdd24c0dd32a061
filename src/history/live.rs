//! A node's stored predictions, as rows of history.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::{Int64Array, RecordBatch, TimestampMicrosecondArray};

use super::{
    accident::Accident,
    columns::{self, Columns},
    files::BATCH_ROWS,
    scale::Scale,
};
use crate::{
    event::{CLASSES, Incident, RecordSource, StoredPrediction, stored},
    table::{CATEGORIES, COUNTS, Detail},
};

/// The name of the data set of labelled live incidents.
pub const LIVE: &str = "live";

/// The real incidents whose severity is known.
pub fn labelled(
    predictions: &dyn RecordSource,
    mut visit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    let mut rows = Vec::new();
    stored::labelled(predictions, |incident, _| {
        rows.push(Accident::of_live(incident));
        if rows.len() < BATCH_ROWS {
            Ok(())
        } else {
            visit(columns::accidents(&std::mem::take(&mut rows), Scale::Delay))
        }
    })?;
    visit(columns::accidents(&rows, Scale::Delay))
}

/// Every prediction, with its incident. There is always a batch, though it may be empty.
pub fn all(
    predictions: &dyn RecordSource,
    mut visit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    let mut rows = Vec::new();
    let outcomes = stored::last_outcomes(predictions)?;
    predictions.each(&mut |json| {
        let read = StoredPrediction::parse(json)
            .and_then(|prediction| Some((prediction.incident()?, prediction)));
        rows.extend(read.map(|(incident, prediction)| {
            let severity =
                outcomes.get(&prediction.seq).map(|(_, severity)| *severity).or(incident.severity);
            (prediction, Accident::of_live(Incident { severity, ..incident }))
        }));
        if rows.len() < BATCH_ROWS { Ok(()) } else { visit(batch(std::mem::take(&mut rows))) }
    })?;
    visit(batch(rows))
}

fn batch(rows: Vec<(StoredPrediction, Accident)>) -> RecordBatch {
    let (rows, accidents): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
    let mut own = Columns::of(&rows);
    own.whole("predicted_severity", |row| Some(row.predicted_severity.index() as i32 + 1));
    for class in 0..CLASSES {
        own.number(&format!("probability_{}", class + 1), |row| Some(row.probabilities[class]));
    }
    own.flag("detected", |row| Some(row.detected));
    own.text("model", |row| Some(&row.model));
    own.add("seq", Arc::new(rows.iter().map(|row| row.seq as i64).collect::<Int64Array>()));
    own.text("device", |row| Some(&row.device));
    own.text("node", |row| Some(&row.node));
    let received = rows.iter().map(|row| row.received_at.as_microsecond());
    own.add(
        "received_at",
        Arc::new(TimestampMicrosecondArray::from_iter_values(received).with_timezone("UTC")),
    );

    let accidents = columns::accidents(&accidents, Scale::Delay);
    let only_in_files = [&CATEGORIES[..], &COUNTS, &[Detail::TimeEstimated.name()]].concat();
    let of_incident =
        columns::parts(&accidents).filter(|(name, _)| !only_in_files.contains(&name.as_str()));
    columns::batch(of_incident.chain(own.made))
}
