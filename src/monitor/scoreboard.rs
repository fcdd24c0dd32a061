//! The counts of one subject. They are bounded, whatever the events say.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Subject,
    clusters::{Mistake, Mistakes, Spread},
    labelled::{Band, LabelledPrediction, ModelOutput},
};
use crate::model::evaluation::Confusion;

/// Further values of a facet are counted together.
const MAX_BANDS: usize = 2000;
const LISTED_BANDS: usize = 100;
const MAX_PAIRS: usize = 16;
const MAX_MISTAKES: usize = 2000;

#[derive(Clone, Serialize, Deserialize)]
pub struct Scoreboard {
    subject: Subject,
    all: Tally,
    /// For each facet, its values in order, with how many cases were right and how many wrong.
    facets: BTreeMap<String, Vec<(Band, [u64; 2])>>,
    /// For the newest models, and for each with the shadow that it had; the newest last.
    pairs: VecDeque<Pair>,
    /// Of each trait, over all cases.
    spreads: Vec<Spread>,
    /// The newest last.
    mistakes: VecDeque<Mistake>,
    /// How many amounts could be checked, and the sums of their errors and of the errors' squares.
    #[serde(default)]
    amounts: [f64; 3],
}

#[derive(Clone, Serialize, Deserialize)]
struct Tally {
    confusion: Confusion,
    total_loss: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Pair {
    main: (String, Tally),
    shadow: Option<(String, Tally)>,
}

impl Tally {
    fn new(subject: Subject) -> Self {
        Self { confusion: Confusion::of(subject.classes(), []), total_loss: 0.0 }
    }

    fn count(&mut self, truth: usize, call: &ModelOutput, step: i64) {
        let count = &mut self.confusion.0[truth][call.class];
        if let Some(changed) = count.checked_add_signed(step) {
            *count = changed;
            self.total_loss -= step as f64 * call.probabilities[truth].clamp(1e-6, 1.0).ln();
        }
    }

    fn figures(&self) -> Value {
        let labelled = self.confusion.rows();
        let known = |figure: f64| (labelled > 0).then_some(figure);
        json!({
            "labelled": labelled,
            "accuracy": known(self.confusion.accuracy()),
            "macro_f1": known(self.confusion.macro_f1()),
            "log_loss": known(self.total_loss / labelled as f64),
            "confusion_matrix": self.confusion,
        })
    }
}

impl Scoreboard {
    pub(super) fn new(subject: Subject) -> Self {
        Self {
            subject,
            all: Tally::new(subject),
            facets: BTreeMap::new(),
            pairs: VecDeque::new(),
            spreads: vec![Spread::default(); subject.traits().len()],
            mistakes: VecDeque::new(),
            amounts: [0.0; 3],
        }
    }

    pub(super) fn add(&mut self, case: &LabelledPrediction) {
        self.count(case, 1);
        if let Some(error) = case.amount_error {
            self.amounts
                .iter_mut()
                .zip([1.0, error.abs(), error * error])
                .for_each(|(sum, more)| *sum += more);
        }
        if case.truth != case.call.class {
            self.mistakes.push_back(Mistake {
                seq: case.seq,
                truth: case.truth,
                predicted: case.call.class,
                traits: case.traits.clone(),
            });
            self.mistakes.drain(..self.mistakes.len().saturating_sub(MAX_MISTAKES));
        }
    }

    /// Takes back a case whose label has been corrected.
    pub(super) fn remove(&mut self, case: &LabelledPrediction) {
        self.count(case, -1);
        self.mistakes.retain(|mistake| mistake.seq != case.seq);
    }

    fn count(&mut self, case: &LabelledPrediction, step: i64) {
        self.all.count(case.truth, &case.call, step);
        for (facet, band) in &case.facets {
            let Some(band) = band else { continue };
            let bands = self.facets.entry((*facet).to_owned()).or_default();
            let find = |bands: &[(Band, _)], band: &Band| {
                bands.binary_search_by(|(known, _)| known.cmp(band))
            };
            let other = Band(i32::MAX, "other".to_owned());
            let band =
                if bands.len() >= MAX_BANDS && find(bands, band).is_err() { &other } else { band };
            let index = find(bands, band).unwrap_or_else(|index| {
                bands.insert(index, (band.clone(), [0; 2]));
                index
            });
            let count = &mut bands[index].1[usize::from(case.truth != case.call.class)];
            *count = count.saturating_add_signed(step);
        }
        self.spreads
            .iter_mut()
            .zip(&case.traits)
            .for_each(|(spread, value)| spread.count(*value, step as f64));

        let shadow = case.shadow.as_ref();
        let is_same = |pair: &Pair| {
            pair.main.0 == case.call.model
                && pair.shadow.as_ref().map(|(id, _)| id) == shadow.map(|call| &call.model)
        };
        let index = self.pairs.iter().position(is_same).unwrap_or_else(|| {
            let fresh = |call: &ModelOutput| (call.model.clone(), Tally::new(self.subject));
            self.pairs.drain(..self.pairs.len().saturating_sub(MAX_PAIRS - 1));
            self.pairs.push_back(Pair { main: fresh(&case.call), shadow: shadow.map(fresh) });
            self.pairs.len() - 1
        });
        let pair = &mut self.pairs[index];
        pair.main.1.count(case.truth, &case.call, step);
        if let Some(((_, tally), call)) = pair.shadow.as_mut().zip(shadow) {
            tally.count(case.truth, call, step);
        }
    }

    pub fn confusion(&self) -> &Confusion {
        &self.all.confusion
    }

    pub fn figures(&self) -> Value {
        let by_facet = |(facet, bands): (&String, &Vec<(Band, [u64; 2])>)| {
            let mut bands: Vec<_> = bands.iter().filter(|(_, counts)| *counts != [0; 2]).collect();
            // Bands of numbers stay in order, and names go by size.
            bands.sort_by_key(|(band, [right, wrong])| (band.0, std::cmp::Reverse(right + wrong)));
            let row = |(band, [right, wrong]): &(Band, [u64; 2])| json!({"value": band.1, "labelled": right + wrong, "accuracy": *right as f64 / (right + wrong) as f64});
            (facet.clone(), bands.into_iter().take(LISTED_BANDS).map(row).collect::<Value>())
        };
        let of_model = |(id, tally): &(String, Tally)| {
            let mut figures = tally.figures();
            figures["model"] = id.as_str().into();
            figures
        };
        let of_pair = |pair: &Pair| {
            let mut figures = of_model(&pair.main);
            figures["shadow"] = pair.shadow.as_ref().map(of_model).into();
            figures
        };
        let mut figures = self.all.figures();
        figures["accuracy_by"] = Value::Object(self.facets.iter().map(by_facet).collect());
        if self.subject == Subject::Rain {
            let ([count, errors, squares], confusion) = (self.amounts, self.confusion());
            let known = |figure: f64| (confusion.rows() > 0).then_some(figure);
            figures["precision"] = known(confusion.precision(1)).into();
            figures["recall"] = known(confusion.recall(1)).into();
            figures["f1"] = known(confusion.f1(1)).into();
            figures["amount"] = json!({"rows": count as u64, "mae": errors / count, "rmse": (squares / count).sqrt()});
        }
        figures["models"] = self.pairs.iter().rev().map(of_pair).collect();
        figures
    }

    /// A copy, to be clustered away from the counting.
    pub fn mistakes(&self) -> Mistakes {
        Mistakes {
            subject: self.subject,
            spreads: self.spreads.clone(),
            list: self.mistakes.iter().cloned().collect(),
        }
    }
}
