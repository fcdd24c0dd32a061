//! The main bundle and the one in shadow, which score every event together.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{DriftReport, DriftWindow, Model, Prepared, drift::EventBins};
use crate::event::{Enriched, Name, Prediction, Score, Shadow};

/// A bundle in service, with the drift of the events that it has scored.
pub struct ServedModel {
    pub model: Model,
    drift: Mutex<DriftWindow>,
}

/// The bundle whose scores are published, and the one that is tried out beside it.
#[derive(Clone)]
pub struct ModelPair {
    pub main: Arc<ServedModel>,
    pub shadow: Option<Arc<ServedModel>>,
}

/// An event with the features of both models.
pub struct PreparedEvent {
    pub pair: Arc<ModelPair>,
    pub main: Prepared,
    shadow: Option<Box<Prepared>>,
}

/// What both models say.
pub struct Scores {
    pub score: Score,
    shadow: Option<Score>,
}

/// What one event adds to drift. It waits until the store has said that the event is a new incident.
pub struct DriftSample {
    served: Arc<ServedModel>,
    bins: EventBins,
}

impl ServedModel {
    pub(super) fn new(model: Model) -> Arc<Self> {
        Arc::new(Self { model, drift: Mutex::default() })
    }

    /// Reports how far the newest events are from the training rows, if the bundle describes those.
    pub fn drift_report(&self) -> Option<DriftReport> {
        self.drift.lock().report(&self.model)
    }
}

impl ModelPair {
    /// Computes an event's features for both models.
    pub fn prepare(self: &Arc<Self>, event: Enriched) -> PreparedEvent {
        let shadow =
            self.shadow.as_ref().map(|shadow| Box::new(shadow.model.prepare(event.clone())));
        PreparedEvent { pair: self.clone(), main: self.main.model.prepare(event), shadow }
    }

    /// Scores events that were prepared with this pair.
    pub fn score(&self, events: &[&PreparedEvent]) -> Vec<Scores> {
        let in_shadow = self.shadow.as_ref().map(|shadow| {
            shadow.model.score(events.iter().filter_map(|event| event.shadow.as_deref()))
        });
        let mut in_shadow = in_shadow.into_iter().flatten();
        let scores = self.main.model.score(events.iter().map(|event| &event.main));
        scores.into_iter().map(|score| Scores { score, shadow: in_shadow.next() }).collect()
    }
}

impl DriftSample {
    /// Adds the event to the drift of the bundle that scored it.
    pub fn count(self) {
        self.served.drift.lock().add(&self.bins);
    }
}

impl PreparedEvent {
    /// Gives what this event would add to drift, or `None` if the bundle does not measure drift.
    pub fn drift_sample(&self, scores: &Scores) -> Option<DriftSample> {
        let served = &self.pair.main;
        let bins = EventBins::of(&served.model, &self.main, scores.score)?;
        Some(DriftSample { served: served.clone(), bins })
    }

    /// Makes the prediction for this event from its scores.
    pub fn into_prediction(self, id: String, device: Name, scores: &Scores) -> Prediction {
        let model = self.pair.main.model.id();
        let mut prediction = Prediction::new(id, device, self.main.event, scores.score, model);
        if let Some((shadow, score)) = self.pair.shadow.as_ref().zip(scores.shadow) {
            prediction.shadow = Some(Shadow {
                model: shadow.model.id().to_owned(),
                predicted_severity: score.severity,
                probabilities: score.probabilities,
            });
        }
        prediction
    }
}
