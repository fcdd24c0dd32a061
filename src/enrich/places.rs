//! Where the training rows happened, and how severe they were there.

use std::collections::BTreeMap;

use super::{
    grid::{Cell, CellCounts, Grid, Neighbour},
    place::Place,
    setting::{DIVISIONS, Division, NOTATIONS, Setting},
};
use crate::event::{PerClass, Position, Scale, State};

/// Sides of the cells that priors are taken from, as powers of two: 1° down to 1/4096°.
pub const SIZES: [u32; 7] = [16, 14, 12, 10, 8, 6, 4];
/// A cell's shares are drawn toward those of the cell around it, as if by this many rows.
const PARENT_WEIGHT: f32 = 5.0;
/// The shares in one setting are drawn toward those of the whole cell, as if by this many rows.
const SETTING_WEIGHT: f32 = 10.0;
/// How many of the nearest places describe a position.
pub const NEIGHBOURS: usize = 24;
/// The distances, in metres, at which a neighbour counts half: the same spot, a junction, a block,
/// and a stretch of road.
pub const REACHES: [f32; 4] = [3.0, 30.0, 150.0, 600.0];
/// Neighbours' shares are drawn toward those of the district, as if by this many rows.
const DISTRICT_WEIGHT: f32 = 0.5;
/// The index in [`SIZES`] of a sixteenth of a degree.
const DISTRICT: usize = 2;

/// The reach of the neighbours of one notation.
const BLOCK_METRES: f32 = 150.0;
const STATE_WEIGHT: f32 = 10.0;

/// How accidents around a position turned out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Prior {
    pub shares: PerClass<f32>,
    pub count: f32,
}

/// How a cell's accidents in one setting turned out.
#[derive(Clone, Copy)]
pub struct SettingPrior {
    pub shares: PerClass<f32>,
    /// The fraction of the cell's accidents that are in this setting.
    pub part: f32,
}

/// How the accidents whose coordinates have one notation turned out.
pub struct NotationPrior {
    pub district_shares: PerClass<f32>,
    /// Among the neighbours within about a block.
    pub block: Prior,
}

/// What the training rows say about a position.
pub struct Surroundings {
    /// For each of [`SIZES`].
    pub cells: [Prior; SIZES.len()],
    /// For each of [`DIVISIONS`], in each of its cell sizes.
    pub in_setting: [[SettingPrior; 3]; DIVISIONS.len()],
    /// For each of [`REACHES`]. These have no edges, so they see the road across a cell's border.
    pub reaches: [Prior; REACHES.len()],
    pub neighbours: Vec<Neighbour>,
    pub by_notation: [NotationPrior; NOTATIONS],
    /// Of the state that the nearest place is in.
    pub state: Prior,
}

/// The training rows' accidents, indexed by position.
pub struct Places {
    scale: Scale,
    all: Grid,
    /// For each of [`DIVISIONS`], a coarser grid per part.
    divided: [Vec<CellCounts>; DIVISIONS.len()],
    /// A grid of districts for each notation.
    by_notation: [CellCounts; NOTATIONS],
    by_state: BTreeMap<State, PerClass<f32>>,
}

impl Places {
    /// Indexes places whose counts are on this scale.
    pub fn new(scale: Scale, places: impl IntoIterator<Item = Place>) -> Self {
        let all = Grid::new(scale, places);
        let part = |level: usize, is_in: &dyn Fn(Setting) -> bool| {
            let coarse = |place: Place| Place {
                cell: place.cell.corner(SIZES[level]),
                setting: Setting::default(),
                ..place
            };
            Grid::new(scale, all.places().filter(|place| is_in(place.setting)).map(coarse)).counts
        };
        let divided = DIVISIONS.map(|Division { parts, part_of, levels: [.., finest], .. }| {
            (0..parts).map(|own| part(finest, &|setting| part_of(setting) == own)).collect()
        });
        let by_notation =
            std::array::from_fn(|own| part(DISTRICT, &|setting| setting.notation() == own));
        let mut by_state = BTreeMap::<State, PerClass<f32>>::new();
        for place in all.places() {
            let Some(state) = place.state else { continue };
            let sums = by_state.entry(state).or_insert_with(|| scale.per_class(|_| 0.0));
            for (sum, count) in sums.iter_mut().zip(place.counts) {
                *sum += f32::from(count);
            }
        }
        Self { scale, all, divided, by_notation, by_state }
    }

    pub fn scale(&self) -> Scale {
        self.scale
    }

    pub fn iter(&self) -> impl Iterator<Item = Place> {
        self.all.places()
    }

    /// The share of each severity in the whole area. No share is zero.
    pub fn shares(&self) -> PerClass<f32> {
        let even = self.scale.per_class(|_| 1.0 / self.scale.classes() as f32);
        shrink(self.all.counts.sum(self.all.counts.all()), even, PARENT_WEIGHT).shares
    }

    /// Whether a place shares the position's cell of about a mile. Much quicker than [`Self::nearest`].
    pub fn any_close_to(&self, position: Position) -> bool {
        !self.all.counts.entries(Cell::at(position), SIZES[3], self.all.counts.all()).is_empty()
    }

    /// Finds the nearest place.
    pub fn nearest(&self, position: Position) -> Option<Neighbour> {
        self.all.nearest(position, 1).pop()
    }

    /// Computes what the training rows say about a position, for an event in this setting.
    pub fn surroundings(&self, position: Position, setting: Setting) -> Surroundings {
        let grid = &self.all.counts;
        let cell = Cell::at(position);
        let overall = self.shares();
        let mut entries = grid.all();
        let mut parent = overall;
        let cells = SIZES.map(|size| {
            entries = grid.entries(cell, size, entries.clone());
            let prior = shrink(grid.sum(entries.clone()), parent, PARENT_WEIGHT);
            parent = prior.shares;
            prior
        });
        let in_setting = std::array::from_fn(|division| {
            let Division { part_of, levels, .. } = DIVISIONS[division];
            let grid = &self.divided[division][usize::from(part_of(setting))];
            let mut entries = grid.all();
            levels.map(|level| {
                entries = grid.entries(cell, SIZES[level], entries.clone());
                let prior = shrink(grid.sum(entries.clone()), cells[level].shares, SETTING_WEIGHT);
                let part = (prior.count + 1.0) / (cells[level].count + 4.0);
                SettingPrior { shares: prior.shares, part }
            })
        });
        let neighbours = self.all.nearest(position, NEIGHBOURS);
        let reaches = REACHES.map(|reach| {
            shrink(
                self.weighted_counts(neighbours.iter(), reach),
                cells[DISTRICT].shares,
                DISTRICT_WEIGHT,
            )
        });
        let by_notation = std::array::from_fn(|notation| {
            let grid = &self.by_notation[notation];
            let mut entries = grid.all();
            let mut shares = shrink(grid.sum(entries.clone()), overall, PARENT_WEIGHT).shares;
            for size in &SIZES[..=DISTRICT] {
                entries = grid.entries(cell, *size, entries);
                shares = shrink(grid.sum(entries.clone()), shares, PARENT_WEIGHT).shares;
            }
            let own = neighbours.iter().filter(|near| near.place.setting.notation() == notation);
            let block = shrink(self.weighted_counts(own, BLOCK_METRES), shares, 1.0);
            NotationPrior { district_shares: shares, block }
        });
        let in_state =
            neighbours.first().and_then(|nearest| self.by_state.get(&nearest.place.state?));
        let in_state = in_state.copied().unwrap_or_else(|| self.scale.per_class(|_| 0.0));
        let state = shrink(in_state, overall, STATE_WEIGHT);
        Surroundings { cells, in_setting, reaches, neighbours, by_notation, state }
    }

    /// Adds up the neighbours' accidents. One at the distance `reach` counts half.
    fn weighted_counts<'a>(
        &self,
        neighbours: impl Iterator<Item = &'a Neighbour>,
        reach: f32,
    ) -> PerClass<f32> {
        let mut sums = self.scale.per_class(|_| 0f32);
        for Neighbour { metres, place, .. } in neighbours {
            let weight = 1.0 / (1.0 + (metres / reach).powi(2));
            for (sum, count) in sums.iter_mut().zip(&place.counts) {
                *sum += weight * f32::from(*count);
            }
        }
        sums
    }
}

/// Turns counts into shares, as if there were `weight` more rows with the shares `toward`.
fn shrink(counts: PerClass<f32>, toward: PerClass<f32>, weight: f32) -> Prior {
    let count: f32 = counts.iter().sum();
    let mut shares = counts;
    for (share, toward) in shares.iter_mut().zip(&toward) {
        *share = (*share + weight * toward) / (count + weight);
    }
    Prior { shares, count }
}
