//! Ranks cells by their severity-weighted counts, after two guards against luck.
//!
//! 1. A cell's worst year counts only as far as its other years bear it out.
//! 2. Empirical Bayes: the count is drawn toward the mean of the district's other cells, by the share
//!    of the spread between cells that Poisson noise alone would explain.

use std::collections::BTreeMap;

use anyhow::Result;
use foldhash::HashMap;
use h3o::{CellIndex, Resolution};

use super::{Accidents, cell_at};

/// About 3 km across.
const DISTRICT: Resolution = Resolution::Seven;
/// A district's mean is itself drawn toward the mean of all, as if by this many cells.
const DISTRICT_WEIGHT: f64 = 3.0;
/// In standard deviations: how far the worst year may exceed what the other years lead one to expect.
const LUCK: f32 = 2.0;
/// Even where all differences could be noise, the counts must still order the cells.
const LEAST_TRUST: f64 = 0.1;

pub struct Ranked {
    pub cell: CellIndex,
    pub count: u32,
    /// With the worst year cut back.
    pub steady_count: f32,
    pub score: f32,
}

/// Every cell that has an accident, the worst first.
pub fn rank(accidents: &dyn Accidents) -> Result<Vec<Ranked>> {
    let (source, mut rows, mut by_year) =
        (accidents.source(), Vec::new(), BTreeMap::<i16, f32>::new());
    accidents.each(false, &mut |point| {
        // Twelve bytes a row.
        let cell = u64::from(cell_at(point.position));
        rows.push((
            [(cell >> 32) as u32, cell as u32],
            point.year.unwrap_or(0),
            point.level.map(|level| level as u8),
        ));
        point.year.into_iter().for_each(|year| *by_year.entry(year).or_default() += 1.0);
    })?;
    rows.sort_unstable();
    let dated: f32 = by_year.values().sum();

    let (mut ranked, mut noise) = (Vec::new(), 0.0);
    for rows in rows.chunk_by(|one, other| one.0 == other.0) {
        let years = rows.chunk_by(|one, other| one.1 == other.1).filter(|year| year[0].1 != 0);
        let in_all_years = years.clone().map(<[_]>::len).sum::<usize>() as f32;
        let excess = |year: &[(_, i16, _)]| {
            let (count, of_all) = (year.len() as f32, by_year[&year[0].1]);
            let expected = (in_all_years - count + 1.0) * of_all / (dated - of_all);
            count - expected - LUCK * (expected + 1.0).sqrt()
        };
        let steady_count = rows.len() as f32 - years.map(excess).fold(0.0, f32::max);
        let (kept, weights) = (
            steady_count / rows.len() as f32,
            rows.iter().map(|row| source.weight(row.2.map(usize::from))),
        );
        noise += f64::from(kept * weights.clone().map(|weight| weight * weight).sum::<f32>());
        let cell = CellIndex::try_from(u64::from(rows[0].0[0]) << 32 | u64::from(rows[0].0[1]))?;
        ranked.push(Ranked {
            cell,
            count: rows.len() as u32,
            steady_count,
            score: kept * weights.sum::<f32>(),
        });
    }
    drop(rows);

    let mut districts = HashMap::<_, (f64, f64)>::default();
    for cell in &ranked {
        let (sum, cells) = districts.entry(cell.cell.parent(DISTRICT)).or_default();
        (*sum, *cells) = (*sum + f64::from(cell.score), *cells + 1.0);
    }
    let overall =
        ranked.iter().map(|cell| f64::from(cell.score)).sum::<f64>() / ranked.len() as f64;
    let prior = |cell: &Ranked| {
        let (sum, cells) = districts[&cell.cell.parent(DISTRICT)];
        (sum - f64::from(cell.score) + DISTRICT_WEIGHT * overall) / (cells - 1.0 + DISTRICT_WEIGHT)
    };
    let spread: f64 = ranked.iter().map(|cell| (f64::from(cell.score) - prior(cell)).powi(2)).sum();
    let trust = (1.0 - noise / spread).max(LEAST_TRUST);
    ranked.iter_mut().for_each(|cell| {
        cell.score = (trust * f64::from(cell.score) + (1.0 - trust) * prior(cell)) as f32
    });
    ranked.sort_by(|one, other| other.score.total_cmp(&one.score));
    Ok(ranked)
}
