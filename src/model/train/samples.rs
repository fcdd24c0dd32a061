//! Turns labelled incidents into feature matrices.

use candle_core::{Device, Tensor};
use jiff::Timestamp;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::progress;
use crate::{
    enrich::{Atlas, Place, Places, Setting, features},
    event::{Enriched, Incident, Position, Severity},
};

/// The time of arrival of rows that have no time: 2021-06-15 at 18:00 UTC.
pub const UNDATED: Timestamp = Timestamp::constant(1_623_780_000, 0);
const FOLDS: usize = 20;

pub struct Samples {
    /// Row after row.
    pub values: Vec<f32>,
    pub width: usize,
    pub labels: Vec<Severity>,
}

impl Samples {
    pub fn inputs(&self) -> candle_core::Result<Tensor> {
        Tensor::from_slice(&self.values, (self.labels.len(), self.width), &Device::Cpu)
    }

    pub fn targets(&self) -> candle_core::Result<Tensor> {
        Tensor::from_iter(self.labels.iter().map(|label| label.index() as u32), &Device::Cpu)
    }

    pub fn row(&self, index: usize) -> &[f32] {
        &self.values[index * self.width..][..self.width]
    }
}

pub struct Split {
    pub fit: Samples,
    pub stop: Samples,
    pub calibrate: Samples,
}

impl Split {
    pub fn of(rows: Vec<(Incident, Severity)>, atlas: &Atlas, seed: u64) -> Self {
        let bar = progress("Computing features", FOLDS);
        let rows: Vec<(Enriched, Severity)> = rows
            .into_par_iter()
            .map(|(incident, label)| (atlas.enrich(incident, UNDATED), label))
            .collect();
        let folds = deal(&rows, seed);
        let empty =
            || Samples { values: Vec::new(), width: features::names().len(), labels: Vec::new() };
        let mut split = Self { fit: empty(), stop: empty(), calibrate: empty() };
        for fold in 0..FOLDS {
            let rows = || rows.iter().zip(&folds);
            let others = rows().filter(|(_, own)| **own != fold);
            let place = |(event, label): &(Enriched, Severity)| {
                Place::of_one(
                    event.position,
                    Setting::of(event.hour, event.weekend, event.road),
                    None,
                    *label,
                )
            };
            let places = Places::new(others.map(|(row, _)| place(row)).collect());
            let samples = match fold {
                0 => &mut split.stop,
                1 | 2 => &mut split.calibrate,
                _ => &mut split.fit,
            };
            for ((event, label), _) in rows().filter(|(_, own)| **own == fold) {
                features::row(event, &places, &mut samples.values);
                samples.labels.push(*label);
            }
            bar.inc(1);
        }
        bar.finish();
        split
    }
}

/// The fold of each row. Rows from one neighbourhood, weekday and month share a fold, so that a
/// second report of an accident does not give away the first. Data with too few such groups to
/// fill every fold is dealt row by row.
fn deal(rows: &[(Enriched, Severity)], seed: u64) -> Vec<usize> {
    let by_group: Vec<usize> = rows
        .iter()
        .map(|(event, _)| {
            let group = neighbourhood(event.position) << 8
                | u64::from(event.month) << 3
                | u64::from(event.day_of_week);
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            random.set_stream(group);
            random.random_range(0..FOLDS)
        })
        .collect();
    let size = |fold| by_group.iter().filter(|own| **own == fold).count();
    if (0..FOLDS).all(|fold| size(fold) > rows.len() / FOLDS / 4) {
        return by_group;
    }
    (0..rows.len()).map(|row| row % FOLDS).collect()
}

/// A square of a sixteenth of a degree.
fn neighbourhood(position: Position) -> u64 {
    (((position.latitude() + 90.0) * 16.0) as u64) << 16
        | ((position.longitude() + 180.0) * 16.0) as u64
}
