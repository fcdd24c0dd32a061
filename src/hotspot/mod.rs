//! Hotspots: the H3 cells where accidents cluster, with neighbours merged.

mod current;
pub mod evaluation;
mod outline;
mod output;
mod ranking;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, VecDeque},
};

use anyhow::Result;
use foldhash::HashMap;
use h3o::{CellIndex, LatLng, Resolution};

use crate::{
    enrich::Places,
    event::{Position, Severity},
    spatial::GridIndex,
};
pub use current::{CurrentHotspots, HotspotSource};
use ranking::Ranked;

/// Hexagons about 400 m across.
const RESOLUTION: Resolution = Resolution::Nine;
/// With little history, this many cells may be hot although they are more than the share.
const LEAST_CELLS: usize = 25;
/// Fewer accidents than this make no hotspot, however they rank.
const LEAST_ACCIDENTS: f32 = 5.0;
/// A town centre is several hotspots, not one.
const MAX_CELLS: usize = 19;
const WORST_HOURS: usize = 3;
pub const USUAL_PERCENT: f64 = 1.0;

/// An accident with a position.
pub struct Point<'a> {
    pub position: Position,
    /// An index into the source's levels.
    pub level: Option<usize>,
    pub year: Option<i16>,
    // The rest may be left out unless details are asked for.
    pub hour: Option<u8>,
    pub street: Option<&'a str>,
    pub weather_group: Option<&'a str>,
    pub state: Option<&'a str>,
    pub county: Option<&'a str>,
    pub city: Option<&'a str>,
}

impl Point<'_> {
    pub fn new(position: Position, level: Option<usize>) -> Self {
        Self {
            position,
            level,
            year: None,
            hour: None,
            street: None,
            weather_group: None,
            state: None,
            county: None,
            city: None,
        }
    }
}

/// What a set of accidents is.
#[derive(Clone)]
pub struct AccidentSource {
    /// `None` for the places of the bundle.
    pub dataset: Option<String>,
    pub simulated: bool,
    /// Each level of severity with what it counts for, the mildest first.
    pub levels: Vec<(String, f32)>,
}

impl AccidentSource {
    pub fn delay_levels() -> Vec<(String, f32)> {
        Severity::ALL.iter().map(ToString::to_string).zip([0.5, 1.0, 2.0, 4.0]).collect()
    }

    fn weight(&self, level: Option<usize>) -> f32 {
        level.map_or(1.0, |level| self.levels[level].1)
    }
}

pub trait Accidents {
    fn source(&self) -> AccidentSource;
    fn each(&self, with_details: bool, visit: &mut dyn FnMut(Point)) -> Result<()>;
}

impl Accidents for Places {
    fn source(&self) -> AccidentSource {
        AccidentSource { dataset: None, simulated: false, levels: AccidentSource::delay_levels() }
    }

    fn each(&self, _: bool, visit: &mut dyn FnMut(Point)) -> Result<()> {
        for place in self.list() {
            let Some(position) = place.cell.centre() else { continue };
            let state = place.state.as_ref().map(|state| state.as_str());
            for (level, count) in place.counts.into_iter().enumerate() {
                (0..count)
                    .for_each(|_| visit(Point { state, ..Point::new(position, Some(level)) }));
            }
        }
        Ok(())
    }
}

fn cell_at(position: Position) -> CellIndex {
    LatLng::new(position.latitude(), position.longitude())
        .expect("a position is finite")
        .to_cell(RESOLUTION)
}

pub struct Hotspot {
    /// The worst first; the first one names the hotspot.
    cells: Vec<CellIndex>,
    /// The weighted count after shrinkage.
    pub score: f32,
    pub centre: Position,
    pub count: u64,
    by_level: Vec<u64>,
    pub street: Option<String>,
    state: Option<String>,
    city: Option<String>,
    worst_hours: Vec<u8>,
    /// The adverse weather that its accidents most often had, and their share in it.
    worst_weather: Option<(String, f64)>,
}

impl Hotspot {
    pub fn id(&self) -> u64 {
        self.cells[0].into()
    }
}

pub struct Hotspots {
    pub source: AccidentSource,
    /// The worst first.
    pub list: Vec<Hotspot>,
    /// For each hot cell, where its accidents are on average, and its hotspot.
    points: GridIndex<usize>,
    /// Of every cell with an accident, by cell.
    scores: Vec<(CellIndex, f32)>,
    /// The least score of a hot cell.
    threshold: f32,
}

#[derive(Default)]
struct Details {
    by_level: BTreeMap<usize, u64>,
    /// Severity-weighted.
    by_hour: [f32; 24],
    /// Of the streets, weather groups, states and cities.
    names: [BTreeMap<String, u64>; 4],
}

/// The sum of some offsets from a position, and their number.
type Mean = (Position, [f64; 2], u64);

impl Hotspots {
    /// `percent` of the cells that have an accident can be hot.
    pub fn find(accidents: &dyn Accidents, percent: f64) -> Result<Self> {
        let (source, ranked) = (accidents.source(), ranking::rank(accidents)?);
        let most = ((ranked.len() as f64 * percent / 100.0) as usize).max(LEAST_CELLS);
        let hot: Vec<&Ranked> =
            ranked.iter().take(most).filter(|cell| cell.steady_count >= LEAST_ACCIDENTS).collect();
        let groups = merge(&hot);

        let mut means: HashMap<CellIndex, (usize, Option<Mean>)> = groups
            .iter()
            .enumerate()
            .flat_map(|(index, (cells, _))| cells.iter().map(move |cell| (*cell, (index, None))))
            .collect();
        let mut details: Vec<Details> = groups.iter().map(|_| Details::default()).collect();
        accidents.each(true, &mut |point| {
            let Some((index, mean)) = means.get_mut(&cell_at(point.position)) else { return };
            add(mean, point.position, 1);
            details[*index].add(&point, source.weight(point.level));
        })?;

        let (mut points, mut list) = (GridIndex::default(), Vec::new());
        for ((cells, score), details) in groups.into_iter().zip(details) {
            let mut whole = None;
            for (first, sum, count) in cells.iter().filter_map(|cell| means[cell].1) {
                let centre = first.moved(sum.map(|sum| sum / count as f64));
                points.add(centre, list.len());
                add(&mut whole, centre, count);
            }
            list.extend(
                whole.map(|whole| details.hotspot(cells, score, whole, source.levels.len())),
            );
        }
        let threshold = hot.last().map_or(LEAST_ACCIDENTS, |cell| cell.score);
        let mut scores: Vec<_> = ranked.iter().map(|cell| (cell.cell, cell.score)).collect();
        scores.sort_unstable_by_key(|(cell, _)| u64::from(*cell));
        Ok(Self { source, list, points, scores, threshold })
    }

    /// Each hot cell's point within this distance, and perhaps a few beyond, with its hotspot's rank from 0.
    pub fn around(
        &self,
        position: Position,
        metres: f64,
    ) -> impl Iterator<Item = (Position, usize)> {
        self.points.around(position, metres).map(|(position, index)| (*position, *index))
    }

    /// How often accidents happen here: 0 for never, a half at the weakest hotspot, and toward 1.
    pub fn frequency(&self, position: Position) -> f64 {
        let score = |cell: CellIndex| {
            self.scores
                .binary_search_by_key(&u64::from(cell), |(cell, _)| u64::from(*cell))
                .map_or(0.0, |index| self.scores[index].1)
        };
        let own = cell_at(position);
        let highest = own
            .grid_disk_safe(1)
            .map(|cell| score(cell) * if cell == own { 1.0 } else { 0.5 })
            .fold(0.0, f32::max);
        1.0 - f64::from(-highest / self.threshold).exp2()
    }
}

fn add(mean: &mut Option<Mean>, position: Position, weight: u64) {
    let (first, sum, count) = mean.get_or_insert((position, [0.0; 2], 0));
    sum.iter_mut()
        .zip(first.offset_to(position))
        .for_each(|(sum, metres)| *sum += metres * weight as f64);
    *count += weight;
}

/// Each group of cells with its score, the highest first. A group grows outward from its worst cell.
fn merge(hot: &[&Ranked]) -> Vec<(Vec<CellIndex>, f32)> {
    let mut free: HashMap<CellIndex, f32> =
        hot.iter().map(|cell| (cell.cell, cell.score)).collect();
    let mut groups = Vec::new();
    for seed in hot {
        let (mut cells, mut total, mut waiting) = (Vec::new(), 0.0, VecDeque::from([seed.cell]));
        while let Some(cell) = waiting.pop_front().filter(|_| cells.len() < MAX_CELLS) {
            if let Some(score) = free.remove(&cell) {
                cells.push(cell);
                total += score;
                waiting.extend(cell.grid_disk_safe(1));
            }
        }
        groups.extend((!cells.is_empty()).then_some((cells, total)));
    }
    groups.sort_by(|one, other| other.1.total_cmp(&one.1));
    groups
}

impl Details {
    fn add(&mut self, point: &Point, weight: f32) {
        point.level.into_iter().for_each(|level| *self.by_level.entry(level).or_default() += 1);
        point
            .hour
            .and_then(|hour| self.by_hour.get_mut(usize::from(hour)))
            .into_iter()
            .for_each(|sum| *sum += weight);
        for (counts, name) in
            self.names.iter_mut().zip([point.street, point.weather_group, point.state, point.city])
        {
            name.into_iter().for_each(|name| *counts.entry(name.to_owned()).or_default() += 1);
        }
    }

    fn hotspot(
        mut self,
        cells: Vec<CellIndex>,
        score: f32,
        (first, sum, count): Mean,
        levels: usize,
    ) -> Hotspot {
        let mut hours: Vec<u8> =
            (0..24).filter(|hour| self.by_hour[usize::from(*hour)] > 0.0).collect();
        hours.sort_by(|one, other| {
            self.by_hour[usize::from(*other)].total_cmp(&self.by_hour[usize::from(*one)])
        });
        hours.truncate(WORST_HOURS);
        let with_weather: u64 = self.names[1].values().sum();
        self.names[1].remove("none");
        let [street, weather, state, city] =
            self.names.map(|counts| counts.into_iter().min_by_key(|(_, count)| Reverse(*count)));
        let [street, state, city] = [street, state, city].map(|found| found.map(|(name, _)| name));
        Hotspot {
            cells,
            score,
            centre: first.moved(sum.map(|sum| sum / count as f64)),
            count,
            by_level: (0..levels)
                .map(|level| self.by_level.get(&level).copied().unwrap_or(0))
                .collect(),
            street,
            state,
            city,
            worst_hours: hours,
            worst_weather: weather.map(|(name, count)| (name, count as f64 / with_weather as f64)),
        }
    }
}
