//! Where the training rows happened, and how severe they were there.

use std::collections::BTreeMap;

use super::{
    grid::{Cell, Grid, Neighbour, Place, Tally},
    setting::{DIVISIONS, Division, NOTATIONS, Setting},
};
use crate::event::{CLASSES, Enriched, Position, Severity, State};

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
    pub shares: [f32; CLASSES],
    pub count: f32,
}

/// What the training rows say about a position.
pub struct Surroundings {
    /// For each of [`SIZES`].
    pub cells: [Prior; SIZES.len()],
    /// For each of [`DIVISIONS`] and its levels: the shares among accidents in the same setting, and
    /// the part of the cell's accidents that they are.
    pub in_setting: [[([f32; CLASSES], f32); 3]; DIVISIONS.len()],
    /// For each of [`REACHES`]. These have no edges, so they see the road across a cell's border.
    pub reaches: [Prior; REACHES.len()],
    pub neighbours: Vec<Neighbour>,
    /// For each notation: the shares in the district, and among the neighbours on the block.
    pub by_notation: [([f32; CLASSES], Prior); NOTATIONS],
    /// Of the state that the nearest place is in.
    pub state: Prior,
}

pub struct Places {
    all: Grid,
    /// For each of [`DIVISIONS`], a coarser grid per part.
    divided: [Vec<Tally>; DIVISIONS.len()],
    /// A grid of districts for each notation.
    by_notation: [Tally; NOTATIONS],
    by_state: BTreeMap<State, [f32; CLASSES]>,
}

impl Place {
    pub fn of_one(event: &Enriched, severity: Severity) -> Self {
        Self {
            cell: Cell::at(event.position),
            setting: Setting::of(event.hour, event.weekend, event.road)
                .with_notation(event.position),
            counts: Severity::ALL.map(|class| (class == severity).into()),
            state: event.state,
        }
    }
}

impl Places {
    pub fn new(list: Vec<Place>) -> Self {
        let all = Grid::new(list);
        let part = |level: usize, is_in: &dyn Fn(Setting) -> bool| {
            let coarse = |place: &Place| Place {
                cell: place.cell.corner(SIZES[level]),
                setting: Setting::default(),
                ..*place
            };
            Grid::new(
                all.places().iter().filter(|place| is_in(place.setting)).map(coarse).collect(),
            )
            .tally
        };
        let divided = DIVISIONS.map(|Division { parts, part_of, levels: [.., finest], .. }| {
            (0..parts).map(|own| part(finest, &|setting| part_of(setting) == own)).collect()
        });
        let by_notation =
            std::array::from_fn(|own| part(DISTRICT, &|setting| setting.notation() == own));
        let mut by_state = BTreeMap::<State, [f32; CLASSES]>::new();
        for place in all.places() {
            let Some(state) = place.state else { continue };
            by_state
                .entry(state)
                .or_default()
                .iter_mut()
                .zip(place.counts)
                .for_each(|(sum, count)| *sum += f32::from(count));
        }
        Self { all, divided, by_notation, by_state }
    }

    pub fn list(&self) -> &[Place] {
        self.all.places()
    }

    /// The share of each severity in the whole area. No share is zero.
    pub fn shares(&self) -> [f32; CLASSES] {
        shrink(
            counts_of(&self.all.tally, &self.all.tally.all()),
            [1.0 / CLASSES as f32; CLASSES],
            PARENT_WEIGHT,
        )
        .shares
    }

    /// Whether a place shares the position's cell of about a mile. Much quicker than [`Self::nearest`].
    pub fn any_close_to(&self, position: Position) -> bool {
        !self.all.tally.entries(Cell::at(position), SIZES[3], self.all.tally.all()).is_empty()
    }

    pub fn nearest(&self, position: Position) -> Option<Neighbour> {
        self.all.nearest(position, 1).pop()
    }

    pub fn surroundings(&self, position: Position, setting: Setting) -> Surroundings {
        let (grid, cell) = (&self.all.tally, Cell::at(position));
        let (mut entries, mut parent) = (grid.all(), self.shares());
        let cells = SIZES.map(|size| {
            entries = grid.entries(cell, size, entries.clone());
            let prior = shrink(counts_of(grid, &entries), parent, PARENT_WEIGHT);
            parent = prior.shares;
            prior
        });
        let in_setting = std::array::from_fn(|division| {
            let Division { part_of, levels, .. } = DIVISIONS[division];
            let grid = &self.divided[division][usize::from(part_of(setting))];
            let mut entries = grid.all();
            levels.map(|level| {
                entries = grid.entries(cell, SIZES[level], entries.clone());
                let prior = shrink(counts_of(grid, &entries), cells[level].shares, SETTING_WEIGHT);
                (prior.shares, (prior.count + 1.0) / (cells[level].count + 4.0))
            })
        });
        let neighbours = self.all.nearest(position, NEIGHBOURS);
        let reaches = REACHES.map(|reach| {
            shrink(
                weighted_counts(neighbours.iter(), reach),
                cells[DISTRICT].shares,
                DISTRICT_WEIGHT,
            )
        });
        let by_notation = std::array::from_fn(|notation| {
            let grid = &self.by_notation[notation];
            let mut entries = grid.all();
            let mut shares = shrink(counts_of(grid, &entries), self.shares(), PARENT_WEIGHT).shares;
            for size in &SIZES[..=DISTRICT] {
                entries = grid.entries(cell, *size, entries);
                shares = shrink(counts_of(grid, &entries), shares, PARENT_WEIGHT).shares;
            }
            let own = neighbours.iter().filter(|near| near.place.setting.notation() == notation);
            (shares, shrink(weighted_counts(own, BLOCK_METRES), shares, 1.0))
        });
        let in_state =
            neighbours.first().and_then(|nearest| self.by_state.get(&nearest.place.state?));
        let state = shrink(in_state.copied().unwrap_or_default(), self.shares(), STATE_WEIGHT);
        Surroundings { cells, in_setting, reaches, neighbours, by_notation, state }
    }
}

fn counts_of(grid: &Tally, entries: &std::ops::Range<usize>) -> [f32; CLASSES] {
    grid.counts(entries.clone()).map(|count| count as f32)
}

/// A neighbour at the distance `reach` counts half.
fn weighted_counts<'a>(
    neighbours: impl Iterator<Item = &'a Neighbour>,
    reach: f32,
) -> [f32; CLASSES] {
    neighbours.fold([0.0; CLASSES], |counts, Neighbour { metres, place, .. }| {
        let weight = 1.0 / (1.0 + (metres / reach).powi(2));
        std::array::from_fn(|class| counts[class] + weight * f32::from(place.counts[class]))
    })
}

fn shrink(counts: [f32; CLASSES], toward: [f32; CLASSES], weight: f32) -> Prior {
    let count: f32 = counts.iter().sum();
    Prior {
        shares: std::array::from_fn(|class| {
            (counts[class] + weight * toward[class]) / (count + weight)
        }),
        count,
    }
}
