//! The third stage: scores the incidents of several batches in one call to the model, and writes their
//! records.

use jiff::Timestamp;

use super::batch::{Batch, Finished, Prepared, Unscored};
use crate::{
    event::{Name, Record},
    model::{ModelPair, PreparedEvent, Scores},
    store::Entry,
};

/// Scores batches that were prepared with these models.
pub fn score(
    batches: Vec<Batch<Prepared>>,
    node: &Name,
    models: &ModelPair,
) -> Vec<Batch<Finished>> {
    let incidents: Vec<&PreparedEvent> = batches
        .iter()
        .flat_map(|batch| &batch.items)
        .filter_map(|item| match item {
            Prepared::Incident(incident) => Some(&incident.event),
            Prepared::Done(_) => None,
        })
        .collect();
    let mut scores = models.score(&incidents).into_iter();
    let finish = |batch: Batch<Prepared>| {
        let received_at = batch.ack.received.wall;
        batch.map(|item| match item {
            Prepared::Incident(incident) => {
                let scores = scores.next().expect("there is a score for each incident");
                prediction(*incident, &scores, node, received_at)
            }
            Prepared::Done(finished) => *finished,
        })
    };
    batches.into_iter().map(finish).collect()
}

fn prediction(
    incident: Unscored<PreparedEvent>,
    scores: &Scores,
    node: &Name,
    received_at: Timestamp,
) -> Finished {
    let Unscored { id, device, event, delivery } = incident;
    let drift = event.drift_sample(scores);
    let mut prediction = Box::new(event.into_prediction(id, device, scores));
    prediction.node = Some(node.clone());
    prediction.received_at = Some(received_at);
    let mut entry = Entry::new(Record::Prediction(prediction));
    entry.delivery = delivery;
    Finished { entry, error: None, drift }
}
