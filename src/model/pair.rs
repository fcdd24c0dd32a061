//! The bundles that score every event together: the main one, one for injury, and one in shadow.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{DriftReport, DriftWindow, Model, Prepared, drift::EventBins};
use crate::event::{Enriched, Name, Plain, Prediction, Scale, Score, Shadow};

/// A bundle in service, with the drift of the events that it has scored.
pub struct ServedModel {
    pub model: Model,
    drift: Mutex<DriftWindow>,
}

/// The bundles whose scores are published, and the one that is tried out beside them.
#[derive(Clone)]
pub struct ModelPair {
    /// It predicts delay, or injury on a node that has no bundle for delay.
    pub main: Arc<ServedModel>,
    /// A bundle for injury beside one for delay.
    pub injury: Option<Arc<ServedModel>>,
    pub shadow: Option<Arc<ServedModel>>,
    /// Whether predictions also get the bundles' plain scores, to learn from.
    pub keeps_plain: bool,
}

/// An event with the features of each model.
pub struct PreparedEvent {
    pub pair: Arc<ModelPair>,
    pub main: Prepared,
    injury: Option<Box<Prepared>>,
    shadow: Option<Box<Prepared>>,
}

/// What the models say.
pub struct Scores {
    main: (Score, Option<Plain>),
    injury: Option<(Score, Option<Plain>)>,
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
    /// Puts a bundle for delay and one for injury together. Returns `None` if there is neither.
    pub fn new(delay: Option<Model>, injury: Option<Model>) -> Option<Self> {
        let mut models = delay.into_iter().chain(injury).map(ServedModel::new);
        Some(Self { main: models.next()?, injury: models.next(), shadow: None, keeps_plain: false })
    }

    /// Lists the models whose scores are published, the main one first.
    pub fn published(&self) -> impl Iterator<Item = &Model> {
        std::iter::once(&self.main).chain(&self.injury).map(|served| &served.model)
    }

    /// The published model of a scale, if there is one.
    pub fn on_scale(&self, scale: Scale) -> Option<&Model> {
        self.published().find(|model| model.scale() == scale)
    }

    /// Computes an event's features for each model.
    pub fn prepare(self: &Arc<Self>, event: Enriched) -> PreparedEvent {
        let for_other = |other: &Arc<ServedModel>| Box::new(other.model.prepare(event.clone()));
        let injury = self.injury.as_ref().map(for_other);
        let shadow = self.shadow.as_ref().map(for_other);
        PreparedEvent { pair: self.clone(), main: self.main.model.prepare(event), injury, shadow }
    }

    /// Scores events that were prepared with this pair.
    pub fn score(&self, events: &[&PreparedEvent]) -> Vec<Scores> {
        let in_shadow = self.shadow.as_ref().map(|shadow| {
            shadow.model.score(events.iter().filter_map(|event| event.shadow.as_deref()))
        });
        let mut in_shadow = in_shadow.into_iter().flatten();
        let injuries = self.injury.as_ref().map(|injury| {
            injury.model.score_with_plain(
                events.iter().filter_map(|event| event.injury.as_deref()),
                self.keeps_plain,
            )
        });
        let mut injuries = injuries.into_iter().flatten();
        let scores = self
            .main
            .model
            .score_with_plain(events.iter().map(|event| &event.main), self.keeps_plain);
        scores
            .into_iter()
            .map(|main| Scores { main, injury: injuries.next(), shadow: in_shadow.next() })
            .collect()
    }

    /// Adds an explanation for each scale on which a prediction was made by a model of this pair. `event`
    /// is its event as it was before any model completed it.
    pub fn explain(&self, prediction: &mut Prediction, event: &Enriched) {
        for model in self.published() {
            let forecast = prediction.forecast(model.scale()).filter(|it| it.model == model.id());
            if let Some(explanation) =
                forecast.and_then(|it| model.explain(&model.prepare(event.clone()), it))
            {
                prediction.set_explanation(model.scale(), explanation);
            }
        }
    }
}

impl Scores {
    /// The score of the main model.
    pub fn main(&self) -> Score {
        self.main.0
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
        let bins = EventBins::of(&served.model, &self.main, scores.main.0)?;
        Some(DriftSample { served: served.clone(), bins })
    }

    /// Makes the prediction for this event from its scores.
    pub fn into_prediction(self, id: String, device: Name, scores: Scores) -> Prediction {
        let is_outside = self.main.event.outside_training_area;
        let mut prediction = Prediction::new(id, device, self.main.event);
        let (score, plain) = scores.main;
        prediction.set_score(score, self.pair.main.model.id(), is_outside, plain);
        if let (Some(served), Some(prepared), Some((score, plain))) =
            (&self.pair.injury, self.injury, scores.injury)
        {
            prediction.set_score(
                score,
                served.model.id(),
                prepared.event.outside_training_area,
                plain,
            );
        }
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
