//! The features of some rows, ready for any number of models to be fitted on them.

use std::path::Path;

use anyhow::Result;
use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;
use serde::Serialize;

use super::{
    Options, Samples, Split, calibrate,
    examples::{self, Example},
    learn, progress, summary,
};
use crate::{
    enrich::{
        NOTATIONS, Place, Places, SpatialPriors, features,
        input::{self, Input, InputColumns},
    },
    event::{Enriched, Involved, Scale, Score},
    model::{
        KIND,
        bundle::{self, Bundle},
        classifier::{Classifier, Members, VARIANTS},
        decision::DecisionRule,
        drift::MOSTLY_MISSING,
        evaluation::Evaluation,
        priors_file,
        tensors::Tensors,
    },
};

/// The first decides when fitting stops, the next two calibrate, and the rest are fitted.
const FOLDS: usize = 20;
const FIRST_FITTED: usize = 3;
/// With dates, only the newest of this many parts of the calibrating folds calibrates, if that has
/// enough rows. The others are fitted.
const RECENT_PARTS: usize = 5;
const MIN_RECENT_ROWS: usize = 1000;
/// The shares of rows that are told nothing of who is involved, and only who is. So the model
/// also works on reports that say less.
const ALL_HIDDEN: f64 = 0.1;
const ABSENT_HIDDEN: f64 = 0.05;
/// With far fewer rows that do not say who is involved, the MLP is much too sure of such reports.
const ENOUGH_VAGUE_ROWS: usize = 20_000;
const MAX_ROWS_PER_COPY: usize = 10;
const NOISE_METRES: f64 = 10.0;
// A row's variant is the notation of its coordinates.
const _: () = assert!(VARIANTS == NOTATIONS);
const SCORED_TOGETHER: usize = 256;
/// Enough to rank the inputs, in a second or two.
const IMPORTANCE_ROWS: usize = 8000;

/// The features of the training rows, and the priors that they were computed from.
pub struct TrainingSet {
    priors: SpatialPriors,
    pub features: Vec<String>,
    columns: Vec<usize>,
    pub split: Split,
    /// The inputs that most rows lack.
    mostly_missing: Vec<&'static str>,
    is_calibrated_on_recent: bool,
}

/// A fitted model that is not yet a bundle.
pub struct Candidate {
    members: Members,
    classifier: Classifier,
    rule: DecisionRule,
}

/// How much a model relies on one input.
#[derive(Serialize)]
pub struct Importance {
    pub input: &'static str,
    pub log_loss_rise: f64,
}

/// Every feature, and then the raw readings.
fn all_features(mut event: Enriched, priors: &SpatialPriors, places: &Places) -> Vec<f32> {
    let mut values = Vec::with_capacity(features::ROW_CAPACITY);

    priors.climate.fill(&mut event);
    features::row(&event, places, &mut values);
    features::raw_readings(&event, &mut values);
    values
}

/// Computes each row's features with place priors from the other folds, and returns the priors of
/// all rows. `visit` gets a fold's number and some of its rows, each as its index and features.
/// With more than `max_rows` rows, it gets an even sample.
pub fn out_of_fold(
    rows: &[&Example],
    options: &Options,
    mut visit: impl FnMut(usize, Vec<(usize, Vec<f32>)>) -> Result<()>,
) -> Result<SpatialPriors> {
    let scale = examples::check(rows)?;
    let bar = progress("Computing features", FOLDS);
    let priors = SpatialPriors::from_rows(
        scale,
        options.place_grid,
        rows.iter().map(|row| (&row.event, row.label)),
    );
    let folds = examples::assign_folds(rows, FOLDS, options.seed);
    let place =
        |row: usize| Place::of_one(&rows[row].event, rows[row].label).coarsened(options.place_grid);
    let mut places: Vec<(Place, u8)> =
        (0..rows.len()).map(|row| (place(row), folds[row] as u8)).collect();
    // Sorted once here, so that each fold's table gets its places in order.
    places.par_sort_by_key(|(place, _)| (place.cell.key(), place.setting));
    let share = (options.max_rows as f64 / rows.len() as f64).min(1.0);
    let as_reported = |row: usize, fold: usize| {
        let mut event = rows[row].event.clone();
        if !(1..FIRST_FITTED).contains(&fold) {
            let position_noise = if fold == 0 { 0.0 } else { options.position_noise };
            blur(&mut event, row, options.seed, position_noise);
        }
        event
    };
    for fold in 0..FOLDS {
        let others = places.iter().filter(|(_, own)| usize::from(*own) != fold);
        let others = Places::new(scale, others.map(|(place, _)| *place));
        let own = (0..rows.len()).filter(|row| folds[*row] == fold).enumerate();
        let is_sampled = |(nth, _): &(usize, usize)| {
            ((nth + 1) as f64 * share).ceil() > (*nth as f64 * share).ceil()
        };
        let own: Vec<usize> = own.filter(is_sampled).map(|(_, row)| row).collect();
        for own in own.chunks(32 * 1024) {
            visit(
                fold,
                own.par_iter()
                    .map(|&row| (row, all_features(as_reported(row, fold), &priors, &others)))
                    .collect::<Vec<_>>(),
            )?;
        }
        bar.inc(1);
    }
    bar.finish();
    Ok(priors)
}

/// Makes some events as vague as live reports are: in their position, and in who is involved.
fn blur(event: &mut Enriched, row: usize, seed: u64, position_noise: f64) {
    let mut random = ChaCha8Rng::seed_from_u64(seed ^ (row as u64) << 20);
    if random.random_bool(position_noise) {
        event.position = event
            .position
            .moved([(); 2].map(|()| NOISE_METRES * random.sample::<f64, _>(StandardNormal)));
    }
    let draw: f64 = random.random();
    // If rows with nobody to name were hidden more often, a report that says nothing would seem mild.
    let names_anyone = event.involved.values().contains(&Some(true));
    let is_kept = |value: &bool| {
        draw >= ALL_HIDDEN + if names_anyone && !value { ABSENT_HIDDEN } else { 0.0 }
    };
    event.involved =
        Involved::from_values(event.involved.values().map(|flag| flag.filter(is_kept)));
}

fn add_row(samples: &mut Samples, columns: &[usize], all: &[f32], row: &Example) {
    samples.variants.push(Place::of_one(&row.event, row.label).setting.notation() as u8);
    samples.push(
        &columns.iter().map(|&column| all[column]).collect::<Vec<_>>(),
        row.label.index() as u8,
    );
}

impl TrainingSet {
    /// Computes all features of these rows.
    pub fn of(rows: &[&Example], options: &Options) -> Result<Self> {
        let mut names = features::names(examples::check(rows)?);
        names.retain(|name| options.place_grid == 0 || !features::needs_settings(name));
        Self::with_features(rows, options, names)
    }

    /// Computes the named features of these rows.
    pub fn with_features(rows: &[&Example], options: &Options, names: Vec<String>) -> Result<Self> {
        let scale = examples::check(rows)?;
        let columns = bundle::columns(&names, &features::all_names(scale))?;
        let empty = || Samples::new(names.len(), scale.classes());
        let mut split = Split { fit: empty(), stop: empty(), calibrate: empty() };
        let recent_rows =
            rows.len().min(options.max_rows) * (FIRST_FITTED - 1) / FOLDS / RECENT_PARTS;
        let is_by_date = !options.ignore_dates && recent_rows >= MIN_RECENT_ROWS;
        let last_old_day = examples::day_before_newest(rows, RECENT_PARTS).filter(|_| is_by_date);
        let priors = out_of_fold(rows, options, |fold, found| {
            for (row, all) in found {
                let samples = match fold {
                    0 => &mut split.stop,
                    1..FIRST_FITTED if last_old_day.is_none() || rows[row].date > last_old_day => {
                        &mut split.calibrate
                    }
                    _ => &mut split.fit,
                };
                add_row(samples, &columns, &all, rows[row]);
            }
            Ok(())
        })?;
        let inputs = input::columns(&names).into_iter().map(|own| own.input);
        let is_lacking = |input: &Input| {
            rows.iter().filter(|row| input.is_missing(&row.event)).count() > rows.len() / 2
        };
        let mostly_missing = inputs.filter(is_lacking).map(Input::name).collect();
        Ok(Self {
            priors,
            features: names,
            columns,
            split,
            mostly_missing,
            is_calibrated_on_recent: last_old_day.is_some(),
        })
    }

    /// Builds the priors of other rows.
    pub fn priors_of(&self, rows: &[&Example], options: &Options) -> SpatialPriors {
        SpatialPriors::from_rows(
            self.scale(),
            options.place_grid,
            rows.iter().map(|row| (&row.event, row.label)),
        )
    }

    /// Makes `newest` the rows to calibrate on, and `priors` those of the bundle.
    pub fn extend(&mut self, newest: Samples, priors: SpatialPriors) {
        self.priors = priors;
        self.split.calibrate = newest;
        self.is_calibrated_on_recent = true;
    }

    pub fn scale(&self) -> Scale {
        self.priors.places.scale()
    }

    /// Computes the features of other rows, as the finished bundle would.
    pub fn samples_of(&self, rows: &[&Example]) -> Samples {
        let mut samples = Samples::new(self.columns.len(), self.scale().classes());
        for rows in rows.chunks(32 * 1024) {
            let found: Vec<_> = rows
                .par_iter()
                .map(|row| all_features(row.event.clone(), &self.priors, &self.priors.places))
                .collect();
            for (all, row) in found.iter().zip(rows) {
                add_row(&mut samples, &self.columns, all, row);
            }
        }
        samples
    }

    /// Gives the number of rows for each copy that [`Self::with_vague_copies`] adds.
    fn rows_per_copy(&self) -> usize {
        (self.split.fit.labels.len() / ENOUGH_VAGUE_ROWS).clamp(1, MAX_ROWS_PER_COPY)
    }

    /// Adds copies of rows in which who is involved is not known, if the model uses that.
    fn with_vague_copies(&self, samples: &Samples) -> Samples {
        let unknown = |(column, name): (usize, &String)| {
            let (_, flag) = features::involvement(name)?;
            Some((column, f32::from(flag.is_none())))
        };
        let changes = Vec::from_iter(self.features.iter().enumerate().filter_map(unknown));
        let mut all = samples.clone();
        if changes.is_empty() {
            return all;
        }
        for row in (0..samples.labels.len()).step_by(self.rows_per_copy()) {
            let mut values = samples.row(row).to_vec();
            changes.iter().for_each(|&(column, value)| values[column] = value);
            all.push(&values, samples.labels[row]);
            all.variants.push(samples.variants[row]);
        }
        all
    }

    /// Fits the members of one model.
    pub fn fit(&self, options: &Options) -> Result<(Members, learn::FitSeconds)> {
        let Split { fit, stop, .. } = &self.split;
        if self.rows_per_copy() == MAX_ROWS_PER_COPY {
            // `blur` has made enough of so many rows vague.
            return learn::members(fit, Some(stop), options);
        }
        learn::members(&self.with_vague_copies(fit), Some(&self.with_vague_copies(stop)), options)
    }

    /// Fits the blend and the decision rule for these members.
    pub fn calibrate(&self, members: Members) -> Result<Candidate> {
        let classifier =
            learn::calibrated(&members, &self.with_vague_copies(&self.split.calibrate))?;
        Ok(self.tune(classifier, members))
    }

    /// Gives a classifier the decision rule that suits the calibration rows.
    pub fn tune(&self, classifier: Classifier, members: Members) -> Candidate {
        let scale = self.scale();
        let plain = Candidate { members, classifier, rule: DecisionRule::likeliest(scale) };
        let scores = plain.score(&self.split.calibrate);
        let probabilities: Vec<_> = scores.iter().map(|score| score.probabilities).collect();
        Candidate { rule: calibrate::decision_rule(scale, &probabilities), ..plain }
    }

    /// Measures how much the log loss rises when each input is shuffled, the most first.
    pub fn importance(&self, candidate: &Candidate) -> Vec<Importance> {
        let mut order: Vec<usize> = (0..self.split.calibrate.labels.len()).collect();
        order.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
        let samples = self.split.calibrate.pick(order.into_iter().take(IMPORTANCE_ROWS));
        let usual = candidate.evaluate(&samples).log_loss;
        let rows = samples.labels.len();
        let rise = |InputColumns { input, columns }| {
            let mut values = samples.values.to_vec();
            // The rows are in random order, so each can take from the next.
            for (row, values) in values.chunks_exact_mut(samples.width).enumerate() {
                for &column in &columns {
                    values[column] = samples.row((row + 1) % rows)[column];
                }
            }
            let shuffled =
                candidate.evaluate(&Samples { values: values.into(), ..samples.clone() });
            Importance { input: input.name(), log_loss_rise: shuffled.log_loss - usual }
        };
        let mut all: Vec<_> = input::columns(&self.features).into_iter().map(rise).collect();
        all.sort_by(|one, other| other.log_loss_rise.total_cmp(&one.log_loss_rise));
        all
    }

    /// Writes a candidate as a bundle, and returns its id.
    pub fn write(
        &self,
        candidate: &Candidate,
        mut training: serde_json::Value,
        out: &Path,
    ) -> Result<String> {
        training[MOSTLY_MISSING] = self.mostly_missing.clone().into();
        let mut tensors = candidate.tensors()?;
        priors_file::save(&self.priors, &mut tensors)?;
        // The rows that calibrate may all be from one season, so others describe the training rows.
        let described =
            if self.is_calibrated_on_recent { &self.split.stop } else { &self.split.calibrate };
        summary::reference(described, &candidate.score(described)).save(&mut tensors)?;
        let features = self.features.clone();
        let time_zones = self.priors.time_zones.clone();
        Bundle { scale: self.scale(), features, time_zones, training, tensors, ..Bundle::default() }
            .write(out, KIND)
    }
}

impl Candidate {
    pub fn trees(&self) -> usize {
        self.members.trees.as_ref().map_or(0, |(trees, _)| trees.trees.len())
    }

    pub fn tensors(&self) -> Result<Tensors> {
        let mut tensors = Tensors::default();
        self.classifier.save(&self.members, &mut tensors)?;
        tensors.put_values("decision.weight", self.rule.weights)?;
        Ok(tensors)
    }

    /// Splits rows into batches of the size that a node uses.
    pub fn batches<'a>(&self, samples: &'a Samples) -> impl Iterator<Item = &'a [f32]> + use<'a> {
        samples.values.chunks(SCORED_TOGETHER * samples.width)
    }

    pub fn score_batch(&self, inputs: &[f32]) -> Vec<Score> {
        self.rule.score(&self.classifier, inputs)
    }

    fn score(&self, samples: &Samples) -> Vec<Score> {
        Vec::from_iter(self.batches(samples))
            .into_par_iter()
            .flat_map_iter(|inputs| self.score_batch(inputs))
            .collect()
    }

    pub fn evaluate(&self, samples: &Samples) -> Evaluation {
        let scale = self.rule.scale;
        let level = |label: &u8| scale.level(usize::from(*label)).expect("labels are on the scale");
        let rows: Vec<_> = samples.labels.iter().map(level).zip(self.score(samples)).collect();
        Evaluation::of(scale, &rows)
    }
}
