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
    learn, progress,
};
use crate::{
    enrich::{NOTATIONS, Place, Places, SpatialPriors, features, input},
    event::{CLASSES, Position, Score, Severity},
    model::{
        KIND,
        bundle::{self, Bundle},
        classifier::{Classifier, Members, VARIANTS},
        evaluation::Evaluation,
        priors_file,
        reference::Reference,
        scores,
        tensors::Tensors,
    },
};

/// The first decides when fitting stops, the next two calibrate, and the rest are fitted.
const FOLDS: usize = 20;
const FIRST_FITTED: usize = 3;
const NOISE_METRES: f64 = 10.0;
// A row's variant is the notation of its coordinates.
const _: () = assert!(VARIANTS == NOTATIONS);
const SCORED_TOGETHER: usize = 256;
/// Enough to rank the inputs, in a second or two.
const IMPORTANCE_ROWS: usize = 8000;

pub struct Study {
    priors: SpatialPriors,
    pub features: Vec<String>,
    columns: Vec<usize>,
    pub split: Split,
}

/// A fitted model that is not yet a bundle.
pub struct Candidate {
    members: Members,
    classifier: Classifier,
    decision_weights: [f64; CLASSES],
}

#[derive(Serialize)]
pub struct Importance {
    pub input: &'static str,
    pub log_loss_rise: f64,
}

/// Every feature, and then the raw readings.
fn all_features(
    row: &Example,
    position: Position,
    priors: &SpatialPriors,
    places: &Places,
) -> Vec<f32> {
    let (mut event, mut values) = (row.event.clone(), Vec::with_capacity(192));
    event.position = position;
    priors.climate.fill(&mut event);
    features::row(&event, places, &mut values);
    features::raw_readings(&event, &mut values);
    values
}

/// Gives each fold's rows, by their index, with features whose priors come from the other folds.
/// Of over `most` rows, an even sample is given.
pub fn out_of_fold(
    rows: &[&Example],
    options: &Options,
    mut visit: impl FnMut(usize, &[(usize, Vec<f32>)]) -> Result<()>,
) -> Result<SpatialPriors> {
    examples::check(rows)?;
    let bar = progress("Computing features", FOLDS);
    let priors = SpatialPriors::survey(rows.iter().map(|row| (&row.event, row.label)));
    let folds = examples::deal(rows, FOLDS, options.seed);
    let mut places: Vec<(Place, u8)> = rows
        .iter()
        .zip(&folds)
        .map(|(row, fold)| (Place::of_one(&row.event, row.label), *fold as u8))
        .collect();
    // Sorted once, as each fold's table would be.
    places.par_sort_by_key(|(place, _)| (place.cell.key(), place.setting));
    let share = (options.max_rows as f64 / rows.len() as f64).min(1.0);
    let position = |row: usize, fold: usize| {
        let (exact, mut random) = (
            rows[row].event.position,
            ChaCha8Rng::seed_from_u64(options.seed ^ (row as u64) << 20),
        );
        if fold < FIRST_FITTED || !random.random_bool(options.position_noise) {
            return exact;
        }
        exact.moved([(); 2].map(|()| NOISE_METRES * random.sample::<f64, _>(StandardNormal)))
    };
    for fold in 0..FOLDS {
        let others = Places::new(
            places
                .iter()
                .filter(|(_, own)| usize::from(*own) != fold)
                .map(|(place, _)| *place)
                .collect(),
        );
        let own = (0..rows.len()).filter(|row| folds[*row] == fold).enumerate();
        let is_sampled = |(nth, _): &(usize, usize)| {
            ((nth + 1) as f64 * share).ceil() > (*nth as f64 * share).ceil()
        };
        let own: Vec<usize> = own.filter(is_sampled).map(|(_, row)| row).collect();
        for own in own.chunks(32 * 1024) {
            visit(
                fold,
                &own.par_iter()
                    .map(|&row| {
                        (row, all_features(rows[row], position(row, fold), &priors, &others))
                    })
                    .collect::<Vec<_>>(),
            )?;
        }
        bar.inc(1);
    }
    bar.finish();
    Ok(priors)
}

fn add(samples: &mut Samples, columns: &[usize], all: &[f32], row: &Example) {
    samples.variants.push(Place::of_one(&row.event, row.label).setting.notation() as u8);
    samples.push(
        &columns.iter().map(|&column| all[column]).collect::<Vec<_>>(),
        row.label.index() as u8,
    );
}

impl Study {
    pub fn of(rows: &[&Example], options: &Options) -> Result<Self> {
        Self::with_features(rows, options, features::names())
    }

    pub fn with_features(rows: &[&Example], options: &Options, names: Vec<String>) -> Result<Self> {
        let columns =
            bundle::columns(&names, &[features::names(), features::raw_names()].concat())?;
        let [fit, stop, calibrate] = [(); 3].map(|()| Samples::new(names.len(), CLASSES));
        let mut split = Split { fit, stop, calibrate };
        let priors = out_of_fold(rows, options, |fold, found| {
            let samples = match fold {
                0 => &mut split.stop,
                1..FIRST_FITTED => &mut split.calibrate,
                _ => &mut split.fit,
            };
            found.iter().for_each(|(row, all)| add(samples, &columns, all, rows[*row]));
            Ok(())
        })?;
        Ok(Self { priors, features: names, columns, split })
    }

    /// Other rows, as the bundle will see them.
    pub fn samples_of(&self, rows: &[&Example]) -> Samples {
        let mut samples = Samples::new(self.columns.len(), CLASSES);
        for rows in rows.chunks(32 * 1024) {
            let found: Vec<_> = rows
                .par_iter()
                .map(|row| all_features(row, row.event.position, &self.priors, &self.priors.places))
                .collect();
            found
                .iter()
                .zip(rows)
                .for_each(|(all, row)| add(&mut samples, &self.columns, all, row));
        }
        samples
    }

    pub fn fit(&self, options: &Options) -> Result<(Members, learn::Seconds)> {
        learn::members(&self.split.fit, Some(&self.split.stop), options)
    }

    pub fn calibrate(&self, members: Members) -> Result<Candidate> {
        Ok(Candidate::tuned(
            learn::calibrated(&members, &self.split.calibrate)?,
            members,
            &self.split.calibrate,
        ))
    }

    pub fn importance(&self, candidate: &Candidate) -> Vec<Importance> {
        let mut order: Vec<usize> = (0..self.split.calibrate.labels.len()).collect();
        order.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
        let samples = self.split.calibrate.pick(order.into_iter().take(IMPORTANCE_ROWS));
        let (usual, rows) = (candidate.evaluate(&samples).log_loss, samples.labels.len());
        let rise = |(input, columns): (input::Input, Vec<usize>)| {
            let mut values = samples.values.to_vec();
            // The rows are in random order, so each can take from the next.
            for (row, values) in values.chunks_exact_mut(samples.width).enumerate() {
                columns
                    .iter()
                    .for_each(|&column| values[column] = samples.row((row + 1) % rows)[column]);
            }
            let shuffled =
                candidate.evaluate(&Samples { values: values.into(), ..samples.clone() });
            Importance { input: input.name(), log_loss_rise: shuffled.log_loss - usual }
        };
        let mut all: Vec<_> = input::columns(&self.features).into_iter().map(rise).collect();
        all.sort_by(|one, other| other.log_loss_rise.total_cmp(&one.log_loss_rise));
        all
    }

    /// Returns the bundle's id.
    pub fn write(
        &self,
        candidate: &Candidate,
        training: serde_json::Value,
        out: &Path,
    ) -> Result<String> {
        let mut tensors = candidate.tensors()?;
        priors_file::save(&self.priors, &mut tensors)?;
        Reference::of(&self.split.calibrate, &candidate.score(&self.split.calibrate))
            .save(&mut tensors)?;
        let (features, time_zones) = (self.features.clone(), self.priors.time_zones.clone());
        Bundle { features, time_zones, training, tensors, ..Bundle::default() }.write(out, KIND)
    }
}

impl Candidate {
    /// With the decision rule that suits these rows.
    pub fn tuned(classifier: Classifier, members: Members, samples: &Samples) -> Self {
        let plain = Self { members, classifier, decision_weights: [1.0; CLASSES] };
        let probabilities: Vec<_> =
            plain.score(samples).iter().map(|score| score.probabilities).collect();
        Self { decision_weights: calibrate::decision_weights(&probabilities), ..plain }
    }

    pub fn trees(&self) -> usize {
        self.members.trees.as_ref().map_or(0, |(trees, _)| trees.trees.len())
    }

    pub fn tensors(&self) -> Result<Tensors> {
        let mut tensors = Tensors::default();
        self.classifier.save(&self.members, &mut tensors)?;
        tensors.put_values("decision.weight", self.decision_weights)?;
        Ok(tensors)
    }

    /// In batches of the size that the service uses.
    pub fn batches<'a>(&self, samples: &'a Samples) -> impl Iterator<Item = &'a [f32]> + use<'a> {
        samples.values.chunks(SCORED_TOGETHER * samples.width)
    }

    pub fn score_batch(&self, inputs: &[f32]) -> Vec<Score> {
        scores(&self.classifier, self.decision_weights, inputs)
    }

    fn score(&self, samples: &Samples) -> Vec<Score> {
        Vec::from_iter(self.batches(samples))
            .into_par_iter()
            .flat_map_iter(|inputs| self.score_batch(inputs))
            .collect()
    }

    pub fn evaluate(&self, samples: &Samples) -> Evaluation {
        let truths = samples.labels.iter().map(|label| Severity::ALL[usize::from(*label)]);
        Evaluation::of(&truths.zip(self.score(samples)).collect::<Vec<_>>())
    }
}
