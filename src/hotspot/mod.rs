//! Hotspots: the H3 cells where accidents cluster, with neighbours merged. `by_road` ranks the roads
//! themselves.

mod accidents;
pub mod by_road;
mod current;
pub mod evaluation;
mod outline;
mod output;
mod ranking;
mod summary;

use std::collections::VecDeque;

use anyhow::Result;
use foldhash::HashMap;
use h3o::{CellIndex, LatLng, Resolution};

use crate::{
    event::{PerClass, Position},
    spatial::GridIndex,
};
pub use accidents::{AccidentSource, Accidents, Point};
pub use current::{CurrentHotspots, HotspotSource};
pub use output::HotspotCollection;
use ranking::Ranked;
use summary::{Centroid, Summary, WorstWeather};

/// Hexagons about 400 m across.
const RESOLUTION: Resolution = Resolution::Nine;
/// This many cells may be hot even if they are more than the percentage, so that a short history
/// has hotspots too.
const LEAST_CELLS: usize = 25;
/// Fewer accidents than this make no hotspot, however they rank.
const LEAST_ACCIDENTS: f32 = 5.0;
/// The most cells in one hotspot, so that a town centre becomes several.
const MAX_CELLS: usize = 19;

/// The default percentage of the cells with an accident that can be hot.
pub const USUAL_PERCENT: f64 = 1.0;

/// Parses a percentage of cells or of road length.
pub fn parse_percent(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|percent| (0.0..=100.0).contains(percent))
        .ok_or("is not a number from 0 to 100")
}

fn cell_at(position: Position) -> CellIndex {
    LatLng::new(position.latitude(), position.longitude())
        .expect("a position is finite")
        .to_cell(RESOLUTION)
}

/// Adjacent cells where accidents cluster.
pub struct Hotspot {
    /// The worst first; the first one names the hotspot.
    cells: Vec<CellIndex>,
    /// The weighted count after shrinkage.
    pub score: f32,
    pub centre: Position,
    pub count: u64,
    by_level: PerClass<u64>,
    pub street: Option<String>,
    state: Option<String>,
    city: Option<String>,
    worst_hours: Vec<u8>,
    worst_weather: Option<WorstWeather>,
}

impl Hotspot {
    pub fn id(&self) -> u64 {
        self.cells[0].into()
    }
}

/// The hotspots of a set of accidents, indexed by position.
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

/// Adjacent hot cells, the worst first, with the sum of their scores.
struct Cluster {
    cells: Vec<CellIndex>,
    score: f32,
}

/// A hot cell, while its accidents are added up.
struct HotCell {
    cluster: usize,
    centroid: Centroid,
}

impl Hotspots {
    /// Finds the hotspots. At most `percent` of the cells that have an accident are hot.
    pub fn find(accidents: &dyn Accidents, percent: f64) -> Result<Self> {
        let source = accidents.source();
        let ranked = ranking::rank(accidents)?;
        let most = ((ranked.len() as f64 * percent / 100.0) as usize).max(LEAST_CELLS);
        let hot: Vec<&Ranked> =
            ranked.iter().take(most).filter(|cell| cell.steady_count >= LEAST_ACCIDENTS).collect();
        let clusters = merge(&hot);

        let mut hot_cells = HashMap::default();
        for (index, cluster) in clusters.iter().enumerate() {
            for cell in &cluster.cells {
                hot_cells.insert(*cell, HotCell { cluster: index, centroid: Centroid::default() });
            }
        }
        let mut summaries: Vec<_> = clusters.iter().map(|_| Summary::new(source.scale)).collect();
        accidents.each(true, &mut |point| {
            let Some(cell) = hot_cells.get_mut(&cell_at(point.position)) else { return };
            cell.centroid.add(point.position, 1);
            summaries[cell.cluster].add(&point);
        })?;

        let mut points = GridIndex::default();
        let mut list = Vec::new();
        for (cluster, summary) in clusters.into_iter().zip(summaries) {
            let mut whole = Centroid::default();
            for cell in &cluster.cells {
                let centroid = &hot_cells[cell].centroid;
                let Some(centre) = centroid.position() else { continue };
                points.add(centre, list.len());
                whole.add(centre, centroid.count);
            }
            list.extend(summary.into_hotspot(cluster, &whole));
        }
        let threshold = hot.last().map_or(LEAST_ACCIDENTS, |cell| cell.score);
        let mut scores: Vec<_> = ranked.iter().map(|cell| (cell.cell, cell.score)).collect();
        scores.sort_unstable_by_key(|(cell, _)| u64::from(*cell));
        Ok(Self { source, list, points, scores, threshold })
    }

    /// Finds the hot cells within this distance, and perhaps a few beyond. It gives the mean
    /// position of each one's accidents, and the index of its hotspot in `list`.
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

/// Joins adjacent hot cells into clusters, the highest score first. A cluster grows outward from
/// its worst cell.
fn merge(hot: &[&Ranked]) -> Vec<Cluster> {
    let mut free: HashMap<CellIndex, f32> =
        hot.iter().map(|cell| (cell.cell, cell.score)).collect();
    let mut clusters = Vec::new();
    for seed in hot {
        let mut cells = Vec::new();
        let mut total = 0.0;
        let mut waiting = VecDeque::from([seed.cell]);
        while let Some(cell) = waiting.pop_front().filter(|_| cells.len() < MAX_CELLS) {
            if let Some(score) = free.remove(&cell) {
                cells.push(cell);
                total += score;
                waiting.extend(cell.grid_disk_safe(1));
            }
        }
        if !cells.is_empty() {
            clusters.push(Cluster { cells, score: total });
        }
    }
    clusters.sort_by(|one, other| other.score.total_cmp(&one.score));
    clusters
}
