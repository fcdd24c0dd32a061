//! Ranks cells by their severity-weighted counts, after two guards against luck.
//!
//! 1. A cell's worst year counts only as far as its other years bear it out.
//! 2. Empirical Bayes: the count is drawn toward the mean of the district's other cells, by the share
//!    of the spread between cells that Poisson noise alone would explain.

use std::collections::BTreeMap;

use anyhow::Result;
use foldhash::HashMap;
use h3o::{CellIndex, Resolution};

use super::{Accidents, accidents::weight, cell_at};
use crate::event::Severity;

/// About 3 km across.
const DISTRICT: Resolution = Resolution::Seven;
/// A district's mean is itself drawn toward the mean of all, as if by this many cells.
const DISTRICT_WEIGHT: f64 = 3.0;
/// In standard deviations: how far the worst year may exceed what the other years lead one to expect.
const LUCK: f32 = 2.0;
/// Even where all differences could be noise, the counts must still order the cells.
const LEAST_TRUST: f64 = 0.1;

/// A cell with its counts and its score.
pub struct Ranked {
    pub cell: CellIndex,
    pub count: u32,
    /// With the worst year cut back.
    pub steady_count: f32,
    pub score: f32,
}

/// An accident in twelve bytes, as there may be millions.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    /// The high and low halves of the cell's index. A `u64` would pad the row to sixteen bytes.
    cell: [u32; 2],
    /// 0 if it is not known.
    year: i16,
    level: Option<Severity>,
}

/// Ranks every cell that has an accident, the worst first.
pub fn rank(accidents: &dyn Accidents) -> Result<Vec<Ranked>> {
    let mut rows = Vec::new();
    let mut by_year = BTreeMap::<i16, f32>::new();
    accidents.each(false, &mut |point| {
        let cell = u64::from(cell_at(point.position));
        rows.push(Row {
            cell: [(cell >> 32) as u32, cell as u32],
            year: point.year.unwrap_or(0),
            level: point.level,
        });
        if let Some(year) = point.year {
            *by_year.entry(year).or_default() += 1.0;
        }
    })?;
    rows.sort_unstable();

    let mut ranked = Vec::new();
    let mut noise = 0.0;
    for rows in rows.chunk_by(|one, other| one.cell == other.cell) {
        let steady_count = steady_count(rows, &by_year);
        let kept = steady_count / rows.len() as f32;
        let weights = rows.iter().map(|row| weight(row.level));
        noise += f64::from(kept * weights.clone().map(|weight| weight * weight).sum::<f32>());
        let [high, low] = rows[0].cell;
        ranked.push(Ranked {
            cell: CellIndex::try_from(u64::from(high) << 32 | u64::from(low))?,
            count: rows.len() as u32,
            steady_count,
            score: kept * weights.sum::<f32>(),
        });
    }
    drop(rows);
    shrink_toward_districts(&mut ranked, noise);
    ranked.sort_by(|one, other| other.score.total_cmp(&one.score));
    Ok(ranked)
}

/// Counts one cell's accidents, less those by which its worst year exceeds what luck explains.
/// `by_year` counts the accidents of all cells.
fn steady_count(rows: &[Row], by_year: &BTreeMap<i16, f32>) -> f32 {
    let dated: f32 = by_year.values().sum();
    let years = rows.chunk_by(|one, other| one.year == other.year).filter(|year| year[0].year != 0);
    let in_all_years = years.clone().map(<[_]>::len).sum::<usize>() as f32;
    let excess = |year: &[Row]| {
        let count = year.len() as f32;
        let in_all_cells = by_year[&year[0].year];
        let expected = (in_all_years - count + 1.0) * in_all_cells / (dated - in_all_cells);
        count - expected - LUCK * (expected + 1.0).sqrt()
    };
    rows.len() as f32 - years.map(excess).fold(0.0, f32::max)
}

/// Draws each score toward the mean of its district. `noise` is the sum of the scores' Poisson
/// variances.
fn shrink_toward_districts(ranked: &mut [Ranked], noise: f64) {
    let mut districts = HashMap::<_, (f64, f64)>::default();
    for cell in ranked.iter() {
        let (sum, cells) = districts.entry(cell.cell.parent(DISTRICT)).or_default();
        *sum += f64::from(cell.score);
        *cells += 1.0;
    }
    let overall =
        ranked.iter().map(|cell| f64::from(cell.score)).sum::<f64>() / ranked.len() as f64;
    let prior = |cell: &Ranked| {
        let (sum, cells) = districts[&cell.cell.parent(DISTRICT)];
        (sum - f64::from(cell.score) + DISTRICT_WEIGHT * overall) / (cells - 1.0 + DISTRICT_WEIGHT)
    };
    let spread: f64 = ranked.iter().map(|cell| (f64::from(cell.score) - prior(cell)).powi(2)).sum();
    let trust = (1.0 - noise / spread).max(LEAST_TRUST);
    for cell in ranked {
        cell.score = (trust * f64::from(cell.score) + (1.0 - trust) * prior(cell)) as f32;
    }
}
