//! Trains a rain bundle.
//!
//! Rain is rare, and one spell is many rows that are much alike. So the few spells that could be held
//! out would say little about when to stop or how to calibrate: every row is fitted, for a fixed
//! number of rounds, and an ensemble's members are simply averaged.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Context, Result, ensure};
use jiff::civil::Date;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use super::{
    KIND, RainModel, Recent, Series,
    evaluation::{Evaluation, evaluate},
    features::{self, Situation},
    series::Row,
};
use crate::model::{
    bundle::{self, Bundle},
    classifier::Classifier,
    tensors::Tensors,
    train::{Options, Samples, boost, examples::TimeSplit, learn},
};

const MIN_ROWS: usize = 200;
const MIN_WET_ROWS: usize = 10;
/// Sensors age and are replaced, so a station's newest row counts this many times as much as its oldest.
const NEWEST_WEIGHT: f32 = 4.0;

/// The weights of a row as it is, and of its copy with readings removed.
const COPY_WEIGHTS: [f32; 2] = [1.6, 0.4];

/// What a training run made, and how good it is.
#[derive(Serialize)]
pub struct Report {
    pub model: String,
    pub rows: usize,
    pub stations: usize,
    pub step_seconds: i64,
    /// On the rows after a split by time, which the bundle has not seen.
    pub later: Option<Evaluation>,
}

fn fit_classifier(question: &str, samples: &Samples, options: &Options) -> Result<Tensors> {
    let wet = samples.labels.iter().filter(|label| **label == 1).count();
    // Each row is there twice.
    ensure!(
        wet.min(samples.labels.len() - wet) >= 2 * MIN_WET_ROWS,
        "there are too few rows with and without rain to learn about the rain {question}"
    );
    let members = learn::members(samples, None, options)?.0;
    let mut tensors = Tensors::default();
    Classifier::new(&members, samples.width)?.save(&members, &mut tensors)?;
    Ok(tensors)
}

/// Trains a rain bundle on stations' observations, and writes it to `out`.
pub fn train(
    stations: &[Series],
    options: &Options,
    by_time: Option<TimeSplit>,
    out: &Path,
) -> Result<Report> {
    options.check()?;
    ensure!(
        !options.class_weights,
        "--class-weights would make the probabilities of rain too high"
    );
    let all = || stations.iter().flat_map(|station| &station.rows);
    let last_day: Option<Date> =
        by_time.map(|split| split.last_day(all().filter_map(Row::date).collect())).transpose()?;
    let is_known = |row: &&Row| last_day.is_none_or(|last| row.date() <= Some(last));
    let count = all().filter(is_known).filter(|row| row.observation.raining.is_some()).count();
    ensure!(
        count >= MIN_ROWS,
        "training needs at least {MIN_ROWS} rows with a gauge reading, such as precipMM, and there are {count}"
    );
    let step = common_step(stations)?;
    bundle::make_folder(out)?;

    let names = features::names();
    let without_gauge = names.iter().filter(|name| !features::is_of_gauge(name)).count();
    let mut now = Samples::new(without_gauge, 2);
    let mut amount = Samples::new(without_gauge, 2);
    let mut next = Samples::new(names.len(), 2);
    let mut random = ChaCha8Rng::seed_from_u64(options.seed);
    let mut log_amounts = Vec::new();
    for station in stations {
        let mut recent = Recent::default();
        let known = station.rows.iter().filter(is_known).count();
        for (index, Row { moment, observation, .. }) in station.rows[..known].iter().enumerate() {
            let whole = recent.add(observation, moment, step);
            // The label of the last row lies beyond the split.
            let next_rain = station.next_rain(index, step).filter(|_| index + 1 < known);
            let weight = NEWEST_WEIGHT.powf(index as f32 / known as f32 - 0.5);
            let rows = [features::row(&whole), features::row(&with_gaps(whole, &mut random))];
            for (row, weight) in rows.into_iter().zip(COPY_WEIGHTS.map(|copy| copy * weight)) {
                if let Some(raining) = observation.raining {
                    now.push_weighted(&row[..without_gauge], raining.into(), weight);
                }
                if let Some(raining) = next_rain {
                    next.push_weighted(&row, raining.into(), weight);
                }
                if let Some(mm) = observation.gauge_mm.filter(|mm| *mm > 0.0) {
                    amount.push(&row[..without_gauge], 1);
                    log_amounts.push(mm.ln());
                }
            }
        }
    }

    let mut tensors = Tensors::default();
    tensors.put_all("now", fit_classifier("now", &now, options)?);
    tensors.put_all("next", fit_classifier("in the next step", &next, options)?);
    if !log_amounts.is_empty() {
        let mut own = Tensors::default();
        boost::regression(&amount, &log_amounts, options)?.save(&mut own)?;
        tensors.put_all("amount", own);
    }
    log_amounts.sort_by(f32::total_cmp);
    let median = log_amounts.get(log_amounts.len() / 2).map(|log| log.exp());
    let wet = all().filter(is_known).filter(|row| row.observation.raining == Some(true)).count();
    tensors.put_values("usual", [wet as f64 / count as f64, median.unwrap_or_default().into()])?;
    tensors.put_values("step_seconds", [step])?;
    let training = serde_json::json!({"rows": count, "step_seconds": step, "options": options});
    let model =
        Bundle { features: names, training, tensors, ..Bundle::default() }.write(out, KIND)?;
    let later = last_day
        .map(|last| anyhow::Ok(evaluate(&RainModel::open(Some(out))?, stations, Some(last))))
        .transpose()?;
    Ok(Report { model, rows: count, stations: stations.len(), step_seconds: step, later })
}

fn common_step(stations: &[Series]) -> Result<i64> {
    let mut rows_by_step = BTreeMap::<i64, usize>::new();
    for station in stations {
        if let Some(step) = station.step() {
            *rows_by_step.entry(step).or_default() += station.rows.len();
        }
    }
    let (step, _) = rows_by_step
        .iter()
        .max_by_key(|(_, rows)| **rows)
        .context("no station has two observations")?;
    let other = rows_by_step.keys().find(|other| 4 * (*other - step).abs() > *step);
    ensure!(
        other.is_none(),
        "some stations report every {step} seconds and others every {}: a bundle has one step, so train them apart",
        other.unwrap_or(step)
    );
    Ok(*step)
}

/// Removes readings at random, so that the model learns to work for stations with fewer sensors.
fn with_gaps(mut situation: Situation, random: &mut impl Rng) -> Situation {
    use features::*;
    let shares = [
        (GAUGE, 0.5),
        (CLOUD_COVER, 0.6),
        (VISIBILITY, 0.6),
        (WIND_GUST, 0.5),
        (PRESSURE, 0.15),
        (WIND_SPEED, 0.1),
        (HUMIDITY, 0.05),
        (TEMPERATURE, 0.03),
    ];
    for (reading, share) in shares {
        if random.random_bool(share) {
            for values in &mut situation.values {
                values[reading] = f32::NAN;
            }
        }
    }
    for values in &mut situation.values {
        values[DEW_POINT] = dew_point(values[TEMPERATURE], values[HUMIDITY]).unwrap_or(f32::NAN);
    }
    let remembered = if random.random_bool(0.4) {
        random.random_range(1..situation.values.len())
    } else {
        situation.values.len()
    };
    for values in &mut situation.values[remembered..] {
        values.fill(f32::NAN);
    }
    if random.random_bool(0.3) {
        situation.wind_direction = f32::NAN;
    }
    situation
}
