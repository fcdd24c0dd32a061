//! How good a rain bundle is, compared with simple baselines.

use jiff::civil::Date;
use serde::Serialize;

use super::{RainModel, Recent, Series, series::Row};
use crate::model::evaluation::{Confusion, mean};

/// The figures for each of the bundle's three answers.
#[derive(Serialize)]
pub struct Evaluation {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<Date>,
    pub now: Option<ProbabilityFigures>,
    pub amount: Option<AmountFigures>,
    pub next: Option<ProbabilityFigures>,
}

/// The quality of the probabilities of rain.
#[derive(Serialize)]
pub struct ProbabilityFigures {
    pub rows: u64,
    pub brier: f64,
    /// Now: always the training rows' share of rain. Next step: the same as now.
    pub baseline_brier: f64,
    pub accuracy: f64,
    pub precision: f64,
    pub recall: f64,
    pub f1: f64,
    pub confusion_matrix: Confusion,
}

/// The errors of the amounts in mm, on the rows with rain.
#[derive(Serialize)]
pub struct AmountFigures {
    pub rows: usize,
    pub mae: f64,
    pub rmse: f64,
    /// Always the training rows' median.
    pub baseline_mae: f64,
    pub baseline_rmse: f64,
}

/// The true value for one row, and the two predictions of it.
struct Trial {
    truth: f64,
    model: f64,
    baseline: f64,
}

fn mean_absolute_error(trials: &[Trial], predicted: fn(&Trial) -> f64) -> Option<f64> {
    mean(trials.iter().map(|trial| (predicted(trial) - trial.truth).abs()))
}

fn mean_squared_error(trials: &[Trial], predicted: fn(&Trial) -> f64) -> Option<f64> {
    mean(trials.iter().map(|trial| (predicted(trial) - trial.truth).powi(2)))
}

fn probability_figures(trials: &[Trial]) -> Option<ProbabilityFigures> {
    let confusion = Confusion::of(
        2,
        trials
            .iter()
            .map(|trial| (usize::from(trial.truth > 0.5), usize::from(trial.model >= 0.5))),
    );
    Some(ProbabilityFigures {
        rows: confusion.rows(),
        brier: mean_squared_error(trials, |trial| trial.model)?,
        baseline_brier: mean_squared_error(trials, |trial| trial.baseline)?,
        accuracy: confusion.accuracy(),
        precision: confusion.precision(1),
        recall: confusion.recall(1),
        f1: confusion.f1(1),
        confusion_matrix: confusion,
    })
}

fn amount_figures(trials: &[Trial]) -> Option<AmountFigures> {
    Some(AmountFigures {
        rows: trials.len(),
        mae: mean_absolute_error(trials, |trial| trial.model)?,
        rmse: mean_squared_error(trials, |trial| trial.model)?.sqrt(),
        baseline_mae: mean_absolute_error(trials, |trial| trial.baseline)?,
        baseline_rmse: mean_squared_error(trials, |trial| trial.baseline)?.sqrt(),
    })
}

/// Measures a bundle against the gauge. Rows up to `after` serve only as their stations' recent
/// readings.
pub fn evaluate(model: &RainModel, stations: &[Series], after: Option<Date>) -> Evaluation {
    let mut now = Vec::new();
    let mut amount = Vec::new();
    let mut next = Vec::new();
    for station in stations {
        let mut recent = Recent::default();
        for (row, Row { moment, observation, .. }) in station.rows.iter().enumerate() {
            if after.is_some() && moment.clock.map(|clock| clock.date()) <= after {
                recent.add(observation, moment, model.step_seconds);
                continue;
            }
            let rain = model.estimate(observation, moment, &mut recent);
            let is_raining = observation.raining.map(f64::from);
            if let Some(truth) = is_raining {
                now.push(Trial { truth, model: rain.rain_probability, baseline: model.wet_share });
            }
            if let Some(truth) = observation.gauge_mm.filter(|mm| *mm > 0.0)
                && let Some(mm) = rain.rain_mm
            {
                amount.push(Trial { truth: truth.into(), model: mm, baseline: model.median_mm });
            }
            if let Some(truth) = station.next_rain(row, model.step_seconds) {
                next.push(Trial {
                    truth: truth.into(),
                    model: rain.next_rain_probability,
                    baseline: is_raining.unwrap_or(model.wet_share),
                });
            }
        }
    }
    Evaluation {
        after,
        now: probability_figures(&now),
        amount: amount_figures(&amount),
        next: probability_figures(&next),
    }
}
