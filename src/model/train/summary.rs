//! Summarises training rows as the reference that a bundle keeps for explanations and drift.

use super::Samples;
use crate::{
    event::Score,
    model::{
        decision::argmax,
        reference::{BINS, Reference, TYPICAL_ROWS, bin},
    },
};

/// Makes the reference of these rows, given the model's score for each.
pub fn reference(samples: &Samples, scores: &[Score]) -> Reference {
    let rows = samples.labels.len();
    let mut edges = Vec::new();
    let mut shares = Vec::new();
    for column in 0..samples.width {
        // `max` replaces a missing value with the lowest number, which puts it in the first bin.
        let mut values: Vec<f32> =
            (0..rows).map(|row| samples.row(row)[column].max(f32::MIN)).collect();
        values.sort_by(f32::total_cmp);
        let deciles = std::array::from_fn(|decile| values[(decile + 1) * rows / BINS]);
        let mut counts = [0u32; BINS];
        for value in values {
            counts[bin(&deciles, value)] += 1;
        }
        edges.push(deciles);
        shares.push(counts.map(|count| count as f32 / rows as f32));
    }
    let mut likeliest = vec![0usize; samples.classes];
    for score in scores {
        likeliest[argmax(&score.probabilities)] += 1;
    }
    let likeliest = likeliest.into_iter().map(|count| count as f32 / rows as f32).collect();
    Reference { typical: typical_rows(samples, scores), edges, shares, likeliest }
}

/// Picks rows at even steps from the mildest to the worst, so that their mean is that of all rows.
fn typical_rows(samples: &Samples, scores: &[Score]) -> Vec<f32> {
    let expected_level = |row: &usize| -> f64 {
        let levels = scores[*row].probabilities.iter().zip(1..);
        levels.map(|(probability, level)| probability * f64::from(level)).sum()
    };
    let rows = samples.labels.len();
    let mut order: Vec<usize> = (0..rows).collect();
    order.sort_by(|one, other| expected_level(one).total_cmp(&expected_level(other)));
    let picked = (0..TYPICAL_ROWS).map(|step| order[(2 * step + 1) * rows / (2 * TYPICAL_ROWS)]);
    samples.pick(picked).values.to_vec()
}
