//! The third stage: scores the incidents of several batches in one call to the model, and writes their
//! records.

use jiff::Timestamp;

use super::batch::{Batch, Finished, Prepared, Unscored};
use crate::{
    event::{Name, Prediction, Record},
    learning::Learning,
    model::{ModelPair, PreparedEvent, Scores},
    store::Entry,
};

/// Scores batches that were prepared with these models, and adapts the scores if the node learns.
pub fn score(
    batches: Vec<Batch<Prepared>>,
    node: &Name,
    models: &ModelPair,
    learning: Option<&Learning>,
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
                let adapt = |prediction: &mut Prediction| {
                    if let Some(learning) = learning {
                        learning.adapt(prediction, models);
                    }
                };
                prediction(*incident, scores, adapt, node, received_at)
            }
            Prepared::Done(finished) => *finished,
        })
    };
    batches.into_iter().map(finish).collect()
}

fn prediction(
    incident: Unscored<PreparedEvent>,
    scores: Scores,
    adapt: impl FnOnce(&mut Prediction),
    node: &Name,
    received_at: Timestamp,
) -> Finished {
    let Unscored { id, device, event, delivery } = incident;
    let drift = event.drift_sample(&scores);
    let mut prediction = Box::new(event.into_prediction(id, device, scores));
    prediction.node = Some(node.clone());
    prediction.received_at = Some(received_at);
    adapt(&mut prediction);
    let mut entry = Entry::new(Record::Prediction(prediction));
    entry.delivery = delivery;
    Finished { entry, error: None, drift }
}
