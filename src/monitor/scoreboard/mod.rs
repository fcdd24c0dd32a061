//! The counts of one subject. Their size is bounded, whatever the events say.
//!
//! These types are the format of `statistics.json`. Those with `#[serde(into)]` are saved as arrays
//! of their fields, which serde reads back by the order of the fields.

mod figures;

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::{
    Subject,
    clusters::{Mistake, Mistakes, Moments},
    labelled::{Band, LabelledPrediction, ModelOutput},
};
use crate::model::evaluation::Confusion;
pub use figures::Figures;

/// Further values of a facet are counted together, as `other`.
pub(super) const MAX_BANDS: usize = 2000;
pub(super) const MAX_MODEL_PAIRS: usize = 16;
pub(super) const MAX_MISTAKES: usize = 2000;

/// Counts how the predictions of one subject have turned out.
#[derive(Clone, Serialize, Deserialize)]
pub struct Scoreboard {
    subject: Subject,
    all: Tally,
    /// The bands of each facet, sorted.
    facets: BTreeMap<String, Vec<BandTally>>,
    /// The newest models, each with the shadow that it had. The newest is last.
    pairs: VecDeque<ModelPair>,
    /// The moments of each cluster feature, over all labelled predictions.
    #[serde(rename = "spreads")]
    moments: Vec<Moments>,
    /// The newest wrong predictions. The newest is last.
    mistakes: VecDeque<Mistake>,
    #[serde(default)]
    amounts: AmountTally,
}

/// The confusion matrix and the summed log loss of some predictions.
#[derive(Clone, Serialize, Deserialize)]
struct Tally {
    confusion: Confusion,
    total_loss: f64,
}

impl Tally {
    fn new(subject: Subject) -> Self {
        Self { confusion: Confusion::of(subject.classes(), []), total_loss: 0.0 }
    }

    fn count(&mut self, truth: usize, output: &ModelOutput, step: i64) {
        let cell = &mut self.confusion.0[truth][output.class];
        if let Some(changed) = cell.checked_add_signed(step) {
            *cell = changed;
            self.total_loss -= step as f64 * output.probabilities[truth].clamp(1e-6, 1.0).ln();
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct ModelPair {
    main: ModelTally,
    shadow: Option<ModelTally>,
}

impl ModelPair {
    fn made(&self, labelled: &LabelledPrediction) -> bool {
        let shadow = self.shadow.as_ref().map(|shadow| &shadow.model);
        self.main.model == labelled.main.model
            && shadow == labelled.shadow.as_ref().map(|output| &output.model)
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "(String, Tally)")]
struct ModelTally {
    model: String,
    tally: Tally,
}

impl From<ModelTally> for (String, Tally) {
    fn from(ModelTally { model, tally }: ModelTally) -> Self {
        (model, tally)
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "(Band, Hits)")]
struct BandTally {
    band: Band,
    hits: Hits,
}

impl From<BandTally> for (Band, Hits) {
    fn from(BandTally { band, hits }: BandTally) -> Self {
        (band, hits)
    }
}

/// How many predictions were right, and how many wrong.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(into = "[u64; 2]")]
struct Hits {
    right: u64,
    wrong: u64,
}

impl Hits {
    fn total(&self) -> u64 {
        self.right + self.wrong
    }
}

impl From<Hits> for [u64; 2] {
    fn from(hits: Hits) -> Self {
        [hits.right, hits.wrong]
    }
}

/// Sums over the estimates of a rain's amount that a gauge could check.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(into = "[f64; 3]")]
struct AmountTally {
    count: f64,
    absolute_errors: f64,
    squared_errors: f64,
}

impl From<AmountTally> for [f64; 3] {
    fn from(tally: AmountTally) -> Self {
        [tally.count, tally.absolute_errors, tally.squared_errors]
    }
}

impl Scoreboard {
    pub(super) fn new(subject: Subject) -> Self {
        Self {
            subject,
            all: Tally::new(subject),
            facets: BTreeMap::new(),
            pairs: VecDeque::new(),
            moments: vec![Moments::default(); subject.features().len()],
            mistakes: VecDeque::new(),
            amounts: AmountTally::default(),
        }
    }

    /// The confusion matrix over all models.
    pub fn confusion(&self) -> &Confusion {
        &self.all.confusion
    }

    /// Copies the wrong predictions, so that clustering them does not hold up the counting.
    pub fn mistakes(&self) -> Mistakes {
        Mistakes {
            subject: self.subject,
            moments: self.moments.clone(),
            list: self.mistakes.iter().cloned().collect(),
        }
    }

    /// Counts a labelled prediction.
    pub(super) fn add(&mut self, labelled: &LabelledPrediction) {
        self.count(labelled, 1);
        if let Some(error) = labelled.amount_error {
            self.amounts.count += 1.0;
            self.amounts.absolute_errors += error.abs();
            self.amounts.squared_errors += error * error;
        }
        if labelled.is_wrong() {
            if self.mistakes.len() >= MAX_MISTAKES {
                self.mistakes.pop_front();
            }
            self.mistakes.push_back(Mistake {
                seq: labelled.seq,
                truth: labelled.truth,
                predicted: labelled.main.class,
                features: labelled.features.clone(),
            });
        }
    }

    /// Takes back a prediction whose label has been corrected.
    pub(super) fn remove(&mut self, labelled: &LabelledPrediction) {
        self.count(labelled, -1);
        self.mistakes.retain(|mistake| mistake.seq != labelled.seq);
    }

    /// Adds `step`, which is 1 or -1, to every count that the prediction belongs to.
    fn count(&mut self, labelled: &LabelledPrediction, step: i64) {
        self.all.count(labelled.truth, &labelled.main, step);
        for facet in &labelled.facets {
            let Some(band) = &facet.band else { continue };
            let hits = self.hits_of(facet.name, band);
            let count = if labelled.is_wrong() { &mut hits.wrong } else { &mut hits.right };
            *count = count.saturating_add_signed(step);
        }
        for (moments, value) in self.moments.iter_mut().zip(&labelled.features) {
            moments.add(*value, step as f64);
        }
        let pair = self.pair_of(labelled);
        pair.main.tally.count(labelled.truth, &labelled.main, step);
        if let Some((shadow, output)) = pair.shadow.as_mut().zip(labelled.shadow.as_ref()) {
            shadow.tally.count(labelled.truth, output, step);
        }
    }

    /// Finds or starts the counts of a band. A full facet gives those of `other` for a new band.
    fn hits_of(&mut self, facet: &str, band: &Band) -> &mut Hits {
        let bands = self.facets.entry(facet.to_owned()).or_default();
        let find =
            |bands: &[BandTally], band: &Band| bands.binary_search_by(|known| known.band.cmp(band));
        let has_no_room = bands.len() >= MAX_BANDS && find(bands, band).is_err();
        let band = if has_no_room { &Band::other() } else { band };
        let index = find(bands, band).unwrap_or_else(|index| {
            bands.insert(index, BandTally { band: band.clone(), hits: Hits::default() });
            index
        });
        &mut bands[index].hits
    }

    /// Finds or starts the counts of the models that made a prediction. The oldest pair makes room.
    fn pair_of(&mut self, labelled: &LabelledPrediction) -> &mut ModelPair {
        if let Some(index) = self.pairs.iter().position(|pair| pair.made(labelled)) {
            return &mut self.pairs[index];
        }
        let empty = |output: &ModelOutput| ModelTally {
            model: output.model.clone(),
            tally: Tally::new(self.subject),
        };
        let pair =
            ModelPair { main: empty(&labelled.main), shadow: labelled.shadow.as_ref().map(empty) };
        if self.pairs.len() >= MAX_MODEL_PAIRS {
            self.pairs.pop_front();
        }
        self.pairs.push_back(pair);
        self.pairs.back_mut().expect("a pair has just been added")
    }
}
