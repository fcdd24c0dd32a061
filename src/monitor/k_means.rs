//! K-means clustering with fixed seeds, so that the same points give the same centres.

use rand::{SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

/// How many random starts are tried.
const STARTS: u64 = 8;
const MAX_ROUNDS: usize = 50;

pub type Point = Vec<f64>;

/// The centre that is nearest to a point.
pub struct Nearest {
    pub index: usize,
    squared_distance: f64,
}

/// The centres from one start.
struct Fit {
    centres: Vec<Point>,
    /// The sum of each point's squared distance to its centre.
    inertia: f64,
}

/// Finds `count` centres, or fewer if there are fewer distinct points.
pub fn centres(points: &[Point], count: usize) -> Vec<Point> {
    let fits = (0..STARTS).map(|seed| fit(points, count, seed));
    let best = fits.min_by(|one, other| one.inertia.total_cmp(&other.inertia));
    best.expect("there is at least one start").centres
}

/// Finds the nearest centre. Without any centre, all points are equally far away.
pub fn nearest(centres: &[Point], point: &[f64]) -> Nearest {
    let distance_to = |(index, centre): (usize, &Point)| Nearest {
        index,
        squared_distance: centre.iter().zip(point).map(|(a, b)| (a - b).powi(2)).sum(),
    };
    centres
        .iter()
        .enumerate()
        .map(distance_to)
        .min_by(|one, other| one.squared_distance.total_cmp(&other.squared_distance))
        .unwrap_or(Nearest { index: 0, squared_distance: 1.0 })
}

/// Runs Lloyd's algorithm from a k-means++ start.
fn fit(points: &[Point], count: usize, seed: u64) -> Fit {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut centres = Vec::new();
    while centres.len() < count
        && let Ok(next) =
            points.choose_weighted(&mut random, |point| nearest(&centres, point).squared_distance)
    {
        centres.push(next.clone());
    }
    for _ in 0..MAX_ROUNDS {
        let moved = means(points, &centres);
        if moved == centres {
            break;
        }
        centres = moved;
    }
    let inertia = points.iter().map(|point| nearest(&centres, point).squared_distance).sum();
    Fit { centres, inertia }
}

/// The mean of the points that are nearest to each centre. A centre without points is dropped.
fn means(points: &[Point], centres: &[Point]) -> Vec<Point> {
    let mut sums: Vec<Point> = centres.iter().map(|centre| vec![0.0; centre.len()]).collect();
    let mut sizes = vec![0.0; centres.len()];
    for point in points {
        let index = nearest(centres, point).index;
        sizes[index] += 1.0;
        for (sum, value) in sums[index].iter_mut().zip(point) {
            *sum += value;
        }
    }
    sums.iter()
        .zip(sizes)
        .filter(|(_, size)| *size > 0.0)
        .map(|(sums, size)| sums.iter().map(|sum| sum / size).collect())
        .collect()
}
