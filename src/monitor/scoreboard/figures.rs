//! The accuracy figures that are worked out from a scoreboard.

use std::{cmp::Reverse, collections::BTreeMap};

use serde::Serialize;
use utoipa::ToSchema;

use super::{BandTally, ModelPair, Scoreboard, Tally};
use crate::monitor::{Subject, subject::RAINING};

/// How many bands of each facet are listed.
const LISTED_BANDS: usize = 100;

/// The accuracy of one subject's predictions, where the truth is known.
#[derive(Serialize, ToSchema)]
pub struct Figures {
    #[serde(flatten)]
    overall: Accuracy,
    /// The accuracy for each value of the hour, the state, the temperature and so on.
    accuracy_by: BTreeMap<String, Vec<BandAccuracy>>,
    #[serde(flatten)]
    #[schema(value_type = RainFigures)]
    rain: Option<RainFigures>,
    /// The newest model first.
    models: Vec<ModelFigures>,
}

/// How right some predictions were. The figures are null until one of them has a label.
#[derive(Serialize, ToSchema)]
pub struct Accuracy {
    labelled: u64,
    #[schema(required)]
    accuracy: Option<f64>,
    #[schema(required)]
    macro_f1: Option<f64>,
    #[schema(required)]
    log_loss: Option<f64>,
    /// A row for each true class, and a column for each predicted one
    confusion_matrix: Vec<Vec<u64>>,
}

/// The accuracy of one model.
#[derive(Serialize, ToSchema)]
pub struct ModelFigures {
    model: String,
    #[serde(flatten)]
    accuracy: Accuracy,
    /// The figures of the model in shadow, on the same events.
    #[schema(value_type = Option<ModelFigures>, no_recursion)]
    shadow: Option<ShadowFigures>,
}

/// The same as [`ModelFigures`], for a model that has no shadow of its own.
#[derive(Serialize)]
struct ShadowFigures {
    model: String,
    #[serde(flatten)]
    accuracy: Accuracy,
}

/// The accuracy for one value of a facet.
#[derive(Serialize, ToSchema)]
pub struct BandAccuracy {
    value: String,
    labelled: u64,
    accuracy: f64,
}

/// The figures that only rain estimates have.
#[derive(Serialize, ToSchema)]
pub struct RainFigures {
    precision: Option<f64>,
    recall: Option<f64>,
    f1: Option<f64>,
    #[schema(required = false)]
    amount: AmountErrors,
}

/// How far the estimated amounts of rain were from the gauges', in mm.
#[derive(Serialize, ToSchema)]
pub struct AmountErrors {
    rows: u64,
    #[schema(required)]
    mae: Option<f64>,
    #[schema(required)]
    rmse: Option<f64>,
}

impl Scoreboard {
    /// Works out the accuracy: overall, by facet and by model.
    pub fn figures(&self) -> Figures {
        let facets = self.facets.iter();
        Figures {
            overall: self.all.accuracy(),
            accuracy_by: facets.map(|(name, bands)| (name.clone(), list_bands(bands))).collect(),
            rain: (self.subject == Subject::Rain).then(|| self.rain_figures()),
            models: self.pairs.iter().rev().map(ModelPair::figures).collect(),
        }
    }

    fn rain_figures(&self) -> RainFigures {
        let confusion = self.confusion();
        let has_labels = confusion.rows() > 0;
        let amounts = &self.amounts;
        let has_amounts = amounts.count > 0.0;
        RainFigures {
            precision: has_labels.then(|| confusion.precision(RAINING)),
            recall: has_labels.then(|| confusion.recall(RAINING)),
            f1: has_labels.then(|| confusion.f1(RAINING)),
            amount: AmountErrors {
                rows: amounts.count as u64,
                mae: has_amounts.then(|| amounts.absolute_errors / amounts.count),
                rmse: has_amounts.then(|| (amounts.squared_errors / amounts.count).sqrt()),
            },
        }
    }
}

impl Tally {
    fn accuracy(&self) -> Accuracy {
        let labelled = self.confusion.rows();
        let has_labels = labelled > 0;
        Accuracy {
            labelled,
            accuracy: has_labels.then(|| self.confusion.accuracy()),
            macro_f1: has_labels.then(|| self.confusion.macro_f1()),
            log_loss: has_labels.then(|| self.total_loss / labelled as f64),
            confusion_matrix: self.confusion.0.clone(),
        }
    }
}

impl ModelPair {
    fn figures(&self) -> ModelFigures {
        ModelFigures {
            model: self.main.model.clone(),
            accuracy: self.main.tally.accuracy(),
            shadow: self.shadow.as_ref().map(|shadow| ShadowFigures {
                model: shadow.model.clone(),
                accuracy: shadow.tally.accuracy(),
            }),
        }
    }
}

/// Lists the bands that have a label: ranges of numbers in order, and names by their size.
fn list_bands(bands: &[BandTally]) -> Vec<BandAccuracy> {
    let mut bands: Vec<_> = bands.iter().filter(|tally| tally.hits.total() > 0).collect();
    bands.sort_by_key(|tally| (tally.band.order, Reverse(tally.hits.total())));
    let accuracy = |BandTally { band, hits }: &BandTally| BandAccuracy {
        value: band.label.clone(),
        labelled: hits.total(),
        accuracy: hits.right as f64 / hits.total() as f64,
    };
    bands.into_iter().take(LISTED_BANDS).map(accuracy).collect()
}
