//! How many other accidents fall into the cells that a ranking puts first.

use anyhow::{Result, ensure};
use foldhash::{HashMap, HashSet};
use h3o::CellIndex;
use serde::Serialize;
use twox_hash::XxHash3_128;

use super::{Accidents, Point, cell_at, ranking};
use crate::event::{Position, Severity};

const PERCENTS: [usize; 2] = [1, 5];

type Score<'a> = dyn Fn(&ranking::Ranked) -> f64 + 'a;

/// An accident that the ranking has not seen.
pub struct TestAccident {
    pub position: Position,
    pub severity: Severity,
    pub street: Option<String>,
    pub has_foot_or_bicycle: Option<bool>,
}

impl TestAccident {
    /// Copies an accident, if it has a severity.
    pub fn of(point: &Point) -> Option<Self> {
        Some(Self {
            position: point.position,
            severity: point.level?,
            street: point.street.map(str::to_owned),
            has_foot_or_bicycle: point.has_foot_or_bicycle,
        })
    }

    pub(super) fn point(&self) -> Point<'_> {
        Point {
            street: self.street.as_deref(),
            has_foot_or_bicycle: self.has_foot_or_bicycle,
            ..Point::new(self.position, Some(self.severity))
        }
    }

    /// Whether its severity is in the upper half of its scale.
    pub(super) fn is_severe(&self) -> bool {
        self.severity.fraction() > 0.5
    }
}

/// The share of unseen accidents that fall in the top cells of one ranking.
#[derive(Serialize)]
pub struct Capture {
    pub ranking: &'static str,
    /// Of the cells that have a known accident.
    pub percent: usize,
    pub cells: usize,
    pub share_of_accidents: f64,
    pub share_of_severe: Option<f64>,
}

/// Ranks the cells of the `known` accidents in three ways, and measures each ranking on the
/// `unseen` ones.
pub fn evaluate(known: &dyn Accidents, unseen: &[TestAccident]) -> Result<Vec<Capture>> {
    let ranked = ranking::rank(known)?;
    ensure!(!ranked.is_empty(), "no accident of the history has a position");
    let mut county_of = HashMap::<CellIndex, String>::default();
    known.each(true, &mut |point| {
        county_of
            .entry(cell_at(point.position))
            .or_insert_with(|| format!("{:?}", (point.state, point.county.or(point.city))));
    })?;
    let mut counties = HashMap::<&str, (f64, f64)>::default();
    for cell in &ranked {
        let (accidents, cells) = counties.entry(&county_of[&cell.cell]).or_default();
        *accidents += f64::from(cell.count);
        *cells += 1.0;
    }
    let county_average = |cell: &ranking::Ranked| {
        counties.get(&*county_of[&cell.cell]).map_or(0.0, |(accidents, cells)| accidents / cells)
    };
    let rankings: [(_, &Score); 3] = [
        ("shrunk", &|cell| cell.score.into()),
        ("raw counts", &|cell| cell.count.into()),
        ("county averages", &county_average),
    ];

    let unseen: Vec<_> =
        unseen.iter().map(|accident| (cell_at(accident.position), accident.is_severe())).collect();
    let mut captures = Vec::new();
    for (ranking, score) in rankings {
        // Ties fall by chance, or they would keep the order of the shrunk ranking.
        let mut order: Vec<_> = ranked
            .iter()
            .map(|cell| {
                (score(cell), XxHash3_128::oneshot(&u64::from(cell.cell).to_le_bytes()), cell.cell)
            })
            .collect();
        order.sort_by(|one, other| other.0.total_cmp(&one.0).then(one.1.cmp(&other.1)));
        for percent in PERCENTS {
            let top: HashSet<CellIndex> = order
                .iter()
                .take((order.len() * percent).div_ceil(100))
                .map(|(.., cell)| *cell)
                .collect();
            let share = |only_severe: bool| {
                let cells = unseen.iter().filter(|(_, is_severe)| *is_severe || !only_severe);
                crate::model::evaluation::mean(cells.map(|(cell, _)| top.contains(cell).into()))
            };
            captures.push(Capture {
                ranking,
                percent,
                cells: top.len(),
                share_of_accidents: share(false).unwrap_or_default(),
                share_of_severe: share(true),
            });
        }
    }
    Ok(captures)
}
