//! How good a set of scores is.

use serde::{Deserialize, Serialize};

use super::decision::argmax;
use crate::event::{PerClass, Scale, Score, Severity, fatal_or_severe};

const CALIBRATION_BINS: usize = 10;

/// A confusion matrix: a row for each true class, and a column for each predicted one.
#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Confusion(pub Vec<Vec<u64>>);

/// The quality of a model's scores on rows whose severity is known.
#[derive(Debug, Serialize)]
pub struct Evaluation {
    pub accuracy: f64,
    pub macro_f1: f64,
    pub log_loss: f64,
    /// The mean one-vs-rest area under the ROC curve, over the classes that have one.
    pub macro_auc: Option<f64>,
    /// Only on the injury scale.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fatal_or_severe: Option<SevereFigures>,
    pub classes: Vec<ClassFigures>,
    pub confusion_matrix: Confusion,
}

/// The quality of the scores for one severity against the rest.
#[derive(Debug, Serialize)]
pub struct ClassFigures {
    pub severity: Severity,
    pub rows: u64,
    pub precision: f64,
    pub recall: f64,
    pub f1: f64,
    pub auc: Option<f64>,
    /// The mean gap between stated probability and observed share, over ten equal-width bins.
    pub calibration_error: f64,
    /// The bins that hold any rows.
    pub calibration_curve: Vec<Bin>,
}

/// How well the scores find the accidents with a severe or fatal injury.
#[derive(Debug, Serialize)]
pub struct SevereFigures {
    pub rows: u64,
    pub auc: Option<f64>,
    pub average_precision: Option<f64>,
    /// The share of them that is among the tenth of all rows with the highest probability.
    pub share_in_top_tenth: f64,
    pub calibration_error: f64,
}

impl SevereFigures {
    fn of(rows: &[(Severity, Score)]) -> Self {
        let forecast = |(truth, score): &(Severity, Score)| {
            (fatal_or_severe(&score.probabilities), truth.fraction() > 0.5)
        };
        let mut forecasts: Vec<_> = rows.iter().map(forecast).collect();
        forecasts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let count =
            |some: &[(f64, bool)]| some.iter().filter(|(_, is_true)| *is_true).count() as u64;
        let severe = count(&forecasts);
        let mut seen = 0;
        let mut found = 0;
        let mut precisions = 0.0;
        for tied in forecasts.chunk_by(|a, b| a.0 == b.0).rev() {
            seen += tied.len() as u64;
            found += count(tied);
            precisions += count(tied) as f64 * ratio(found, seen);
        }
        Self {
            rows: severe,
            auc: auc(&forecasts),
            average_precision: (severe > 0).then(|| precisions / severe as f64),
            share_in_top_tenth: ratio(count(&forecasts[rows.len() - rows.len() / 10..]), severe),
            calibration_error: calibration_error(&calibration_curve(&forecasts)),
        }
    }
}

/// A point of a calibration curve: the mean stated probability, and the share that came true.
#[derive(Debug, Serialize)]
pub struct Bin {
    pub rows: u64,
    pub stated: f64,
    pub observed: f64,
}

impl Confusion {
    /// Counts pairs of a true and a predicted class, both numbered from 0.
    pub fn of(classes: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut confusion = Self(vec![vec![0; classes]; classes]);
        for (truth, predicted) in pairs {
            confusion.0[truth][predicted] += 1;
        }
        confusion
    }

    pub fn rows(&self) -> u64 {
        self.0.iter().flatten().sum()
    }

    fn actual(&self, class: usize) -> u64 {
        self.0[class].iter().sum()
    }

    fn predicted(&self, class: usize) -> u64 {
        self.0.iter().map(|row| row[class]).sum()
    }

    pub fn accuracy(&self) -> f64 {
        ratio((0..self.0.len()).map(|class| self.0[class][class]).sum(), self.rows())
    }

    pub fn precision(&self, class: usize) -> f64 {
        ratio(self.0[class][class], self.predicted(class))
    }

    pub fn recall(&self, class: usize) -> f64 {
        ratio(self.0[class][class], self.actual(class))
    }

    pub fn f1(&self, class: usize) -> f64 {
        ratio(2 * self.0[class][class], self.actual(class) + self.predicted(class))
    }

    /// Averages F1 over the classes that occur or are predicted.
    pub fn macro_f1(&self) -> f64 {
        let seen =
            (0..self.0.len()).filter(|&class| self.actual(class) + self.predicted(class) > 0);
        mean(seen.map(|class| self.f1(class))).unwrap_or_default()
    }
}

impl Evaluation {
    /// Measures scores against the true severities. All must be on this scale.
    pub fn of(scale: Scale, rows: &[(Severity, Score)]) -> Self {
        let confusion = Confusion::of(
            scale.classes(),
            rows.iter().map(|(truth, score)| (truth.index(), score.severity.index())),
        );
        let classes = scale.levels().map(|severity| {
            let class = severity.index();
            let mut forecasts: Vec<_> = rows
                .iter()
                .map(|(truth, score)| (score.probabilities[class], *truth == severity))
                .collect();
            forecasts.sort_by(|a, b| a.0.total_cmp(&b.0));
            let curve = calibration_curve(&forecasts);
            ClassFigures {
                severity,
                rows: confusion.actual(class),
                precision: confusion.precision(class),
                recall: confusion.recall(class),
                f1: confusion.f1(class),
                auc: auc(&forecasts),
                calibration_error: calibration_error(&curve),
                calibration_curve: curve,
            }
        });
        let classes: Vec<ClassFigures> = classes.collect();
        let losses = rows.iter().map(|(truth, score)| -score.probabilities[truth.index()].ln());
        Self {
            accuracy: confusion.accuracy(),
            macro_f1: confusion.macro_f1(),
            log_loss: mean(losses).unwrap_or_default(),
            macro_auc: mean(classes.iter().filter_map(|class| class.auc)),
            fatal_or_severe: (scale == Scale::Injury).then(|| SevereFigures::of(rows)),
            classes,
            confusion_matrix: confusion,
        }
    }

    /// Measures a model that gives every row the same score.
    pub fn of_constant(rows: &[(Severity, Score)], always: Score) -> Self {
        let rows: Vec<_> = rows.iter().map(|(truth, _)| (*truth, always)).collect();
        Self::of(always.severity.scale(), &rows)
    }
}

/// Makes the score to compare a model with. Its probabilities are the training rows' shares. Its
/// severity is always 2 for delay, and the commonest level on another scale.
pub fn baseline(scale: Scale, shares: PerClass<f32>) -> Score {
    let probabilities: PerClass<f64> = shares.into_iter().map(f64::from).collect();
    let class = if scale == Scale::Delay { 1 } else { argmax(&probabilities) };
    let severity = scale.level(class).expect("there is one share for each level");
    Score { severity, probabilities }
}

fn ratio(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// Averages the values. Returns `None` if there are none.
pub fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0u32), |(sum, count), value| (sum + value, count + 1));
    (count > 0).then(|| sum / f64::from(count))
}

/// The chance that a true row ranks above a false one, ties counting half. `forecasts` is sorted.
fn auc(forecasts: &[(f64, bool)]) -> Option<f64> {
    let mut trues = 0.0;
    let mut falses = 0.0;
    let mut wins = 0.0;
    for tied in forecasts.chunk_by(|a, b| a.0 == b.0) {
        let tied_trues = tied.iter().filter(|(_, is_true)| *is_true).count() as f64;
        let tied_falses = tied.len() as f64 - tied_trues;
        wins += tied_trues * (falses + tied_falses / 2.0);
        trues += tied_trues;
        falses += tied_falses;
    }
    (trues * falses > 0.0).then(|| wins / (trues * falses))
}

fn calibration_error(curve: &[Bin]) -> f64 {
    let rows = curve.iter().map(|bin| bin.rows).sum();
    curve.iter().map(|bin| (bin.stated - bin.observed).abs() * ratio(bin.rows, rows)).sum()
}

/// Groups sorted forecasts into bins of equal width.
fn calibration_curve(forecasts: &[(f64, bool)]) -> Vec<Bin> {
    let bin_of = |probability: f64| {
        ((probability * CALIBRATION_BINS as f64) as usize).min(CALIBRATION_BINS - 1)
    };
    let bin = |forecasts: &[(f64, bool)]| Bin {
        rows: forecasts.len() as u64,
        stated: mean(forecasts.iter().map(|(probability, _)| *probability)).unwrap_or_default(),
        observed: mean(forecasts.iter().map(|(_, is_true)| f64::from(*is_true)))
            .unwrap_or_default(),
    };
    forecasts.chunk_by(|a, b| bin_of(a.0) == bin_of(b.0)).map(bin).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_match_a_calculation_by_hand() {
        let row = |truth: usize, predicted: usize, high: f64| {
            let score = Score {
                severity: Scale::Delay.level(predicted - 1).unwrap(),
                probabilities: [0.0, 1.0 - high, high, 0.0].into_iter().collect(),
            };
            (Scale::Delay.level(truth - 1).unwrap(), score)
        };
        let figures = Evaluation::of(
            Scale::Delay,
            &[row(2, 2, 0.25), row(2, 2, 0.25), row(3, 2, 0.25), row(3, 3, 0.75)],
        );
        let close = |a: f64, b: f64| assert!((a - b).abs() < 1e-12, "{a} is not {b}");
        close(figures.accuracy, 0.75);
        close(figures.macro_f1, (4.0 / 5.0 + 2.0 / 3.0) / 2.0);
        close(figures.log_loss, -(3.0 * 0.75f64.ln() + 0.25f64.ln()) / 4.0);
        close(figures.macro_auc.unwrap(), 0.75);
        close(figures.classes[1].precision, 2.0 / 3.0);
        close(figures.classes[2].recall, 0.5);
        close(figures.classes[2].calibration_error, (0.25 + 0.25) / 4.0);
        assert_eq!(figures.classes[0].auc, None);
        assert_eq!(figures.confusion_matrix.0[2], [0, 1, 1, 0]);
    }
}
