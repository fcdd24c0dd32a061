//! Where the training rows happened, and how severe they were there.

use std::collections::BTreeMap;

use super::{
    cell::Cell,
    grid::{Grid, SIZES},
    nearest::{Neighbour, nearest},
    place::{Place, PlaceList},
    setting::{DIVISIONS, NOTATIONS, Part, Setting},
};
use crate::event::{MAX_CLASSES, PerClass, Position, Scale, State};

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
    grid: Grid,
    by_state: BTreeMap<State, PerClass<f32>>,
}

impl Places {
    /// Indexes places whose counts are on this scale.
    pub fn new(scale: Scale, places: impl IntoIterator<Item = Place>) -> Self {
        Self::of_list(scale, PlaceList::new(scale, places))
    }

    /// Indexes the places of a list that is sorted and merged, without copying them.
    pub fn of_list(scale: Scale, places: PlaceList) -> Self {
        let mut by_state = BTreeMap::<State, PerClass<f32>>::new();
        for place in places.iter() {
            let Some(state) = place.state else { continue };
            let sums = by_state.entry(state).or_insert_with(|| scale.per_class(|_| 0.0));
            for (sum, count) in sums.iter_mut().zip(place.counts) {
                *sum += f32::from(count);
            }
        }
        Self { scale, grid: Grid::new(places), by_state }
    }

    pub fn scale(&self) -> Scale {
        self.scale
    }

    pub fn iter(&self) -> impl Iterator<Item = Place> {
        self.grid.places.iter()
    }

    pub fn list(&self) -> &PlaceList {
        &self.grid.places
    }

    /// The share of each severity in the whole area. No share is zero.
    pub fn shares(&self) -> PerClass<f32> {
        let even = self.scale.per_class(|_| 1.0 / self.scale.classes() as f32);
        shrink(self.grid.totals.of(Part::ALL), even, PARENT_WEIGHT).shares
    }

    /// Whether a place shares the position's cell of about a mile. Much quicker than [`Self::nearest`].
    pub fn any_close_to(&self, position: Position) -> bool {
        self.grid.has_place_in(Cell::at(position), SIZES[3])
    }

    /// Counts the rows of the nearest places, as far as those are within this distance.
    pub fn rows_near(&self, position: Position, metres: f32) -> u32 {
        let near = nearest::<NEIGHBOURS>(&self.grid, position)
            .into_iter()
            .filter(|it| it.metres <= metres);
        near.flat_map(|it| it.place.counts).map(u32::from).sum()
    }

    /// Finds the nearest place.
    pub fn nearest(&self, position: Position) -> Option<Neighbour> {
        nearest::<1>(&self.grid, position).pop()
    }

    /// Computes what the training rows say about a position, for an event in this setting.
    pub fn surroundings(&self, position: Position, setting: Setting) -> Surroundings {
        let counts = self.grid.counts_around(Cell::at(position));
        let overall = self.shares();
        let mut parent = overall;
        let cells = counts.each_ref().map(|counts| {
            let prior = shrink(counts.of(Part::ALL), parent, PARENT_WEIGHT);
            parent = prior.shares;
            prior
        });
        let in_setting = std::array::from_fn(|division| {
            let own = Part::in_division(division, setting);
            DIVISIONS[division].levels.map(|level| {
                let prior = shrink(counts[level].of(own), cells[level].shares, SETTING_WEIGHT);
                let part = (prior.count + 1.0) / (cells[level].count + 4.0);
                SettingPrior { shares: prior.shares, part }
            })
        });
        let neighbours = nearest::<NEIGHBOURS>(&self.grid, position);
        let reaches = REACHES.map(|reach| {
            shrink(
                self.weighted_counts(neighbours.iter(), reach),
                cells[DISTRICT].shares,
                DISTRICT_WEIGHT,
            )
        });
        let by_notation = std::array::from_fn(|notation| {
            let part = Part::of_notation(notation);
            let mut shares = shrink(self.grid.totals.of(part), overall, PARENT_WEIGHT).shares;
            for counts in &counts[..=DISTRICT] {
                shares = shrink(counts.of(part), shares, PARENT_WEIGHT).shares;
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
        // Every slot of the arrays is used, which is one vector operation. The spare ones are zero.
        let mut sums = [0f32; MAX_CLASSES];
        for Neighbour { metres, place, .. } in neighbours {
            let weight = 1.0 / (1.0 + (metres / reach).powi(2));
            for (sum, count) in sums.iter_mut().zip(place.counts.into_inner()) {
                *sum += weight * f32::from(count);
            }
        }
        PerClass::from_array_len(sums, self.scale.classes())
    }
}

/// Turns counts into shares, as if there were `weight` more rows with the shares `toward`.
#[inline(always)]
fn shrink(counts: PerClass<f32>, toward: PerClass<f32>, weight: f32) -> Prior {
    let count: f32 = counts.iter().sum();
    let mut shares = counts.into_inner();
    for (share, toward) in shares.iter_mut().zip(toward.into_inner()) {
        *share = (*share + weight * toward) / (count + weight);
    }
    Prior { shares: PerClass::from_array_len(shares, counts.len()), count }
}
