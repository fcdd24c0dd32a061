//! Where the training rows happened, and how severe they were there.

use super::grid::{CELLS_PER_DEGREE, Cell, Grid};
use crate::event::{CLASSES, Position, Severity, State};

/// Sides of the cells that priors are taken from, as powers of two: 1° down to 1/4096°.
pub const SIZES: [u32; 7] = [12, 10, 8, 6, 4, 2, 0];
/// How far each grid is moved, in the smallest cells. A third of a degree is a third or two thirds
/// of a cell at every size, so a road along an edge of one grid is inside the cells of the other.
pub const SHIFTS: [i32; 2] = [0, 1365];
/// A cell's shares are drawn toward those of the cell around it, as if by this many rows.
const PARENT_WEIGHT: f32 = 5.0;

/// One of the smallest cells. A count over 255 takes several entries.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Place {
    pub column: u32,
    pub row: u32,
    pub counts: [u8; CLASSES],
    pub state: Option<State>,
}

impl Place {
    fn cell(&self) -> Cell {
        Cell { column: self.column, row: self.row }
    }
}

/// How accidents in one cell turned out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Prior {
    pub shares: [f32; CLASSES],
    pub count: u32,
}

pub struct Places {
    /// In the order of the first grid.
    list: Vec<Place>,
    grids: [Grid; SHIFTS.len()],
}

impl Places {
    pub fn survey(rows: impl Iterator<Item = (Position, Option<State>, Severity)>) -> Self {
        let mut rows: Vec<_> =
            rows.map(|(position, state, severity)| (Cell::at(position), state, severity)).collect();
        rows.sort_by_cached_key(|(cell, ..)| cell.key());
        let mut list: Vec<Place> = Vec::new();
        for (cell, state, severity) in rows {
            let has_room =
                |place: &Place| place.cell() == cell && place.counts[severity.index()] < u8::MAX;
            if !list.last().is_some_and(has_room) {
                list.push(Place {
                    column: cell.column,
                    row: cell.row,
                    counts: [0; CLASSES],
                    state,
                });
            }
            let place = list.last_mut().expect("a place was just added");
            place.counts[severity.index()] += 1;
            place.state = place.state.or(state);
        }
        Self::new(list)
    }

    pub fn new(mut list: Vec<Place>) -> Self {
        if !list.is_sorted_by_key(|place| place.cell().key()) {
            list.sort_by_key(|place| place.cell().key());
        }
        let grids = SHIFTS.map(|shift| {
            let mut entries: Vec<_> = list
                .iter()
                .map(|place| (place.cell().moved(shift, shift).key(), place.counts))
                .collect();
            entries.sort_unstable_by_key(|(key, _)| *key);
            Grid::new(entries.into_iter())
        });
        Self { list, grids }
    }

    pub fn list(&self) -> &[Place] {
        &self.list
    }

    /// The share of each severity in the whole area. No share is zero.
    pub fn shares(&self) -> [f32; CLASSES] {
        shrink(self.grids[0].counts(self.grids[0].all()), [1.0 / CLASSES as f32; CLASSES]).shares
    }

    /// For each of [`SHIFTS`], the prior at each of [`SIZES`].
    pub fn priors(&self, position: Position) -> [[Prior; SIZES.len()]; SHIFTS.len()] {
        let overall = self.shares();
        std::array::from_fn(|index| {
            let grid = &self.grids[index];
            let cell = Cell::at(position).moved(SHIFTS[index], SHIFTS[index]);
            let (mut entries, mut parent) = (grid.all(), overall);
            SIZES.map(|size| {
                entries = grid.entries(cell, size, entries.clone());
                let prior = shrink(grid.counts(entries.clone()), parent);
                parent = prior.shares;
                prior
            })
        })
    }

    /// Whether a place lies within about this many degrees, north-south and east-west.
    pub fn any_within(&self, position: Position, degrees: f64) -> bool {
        let size = ((degrees * CELLS_PER_DEGREE) as u32).ilog2();
        self.around(Cell::at(position), size).next().is_some()
    }

    /// The state of the nearest place that has one, up to a degree or two away.
    pub fn state_near(&self, position: Position) -> Option<State> {
        let cell = Cell::at(position);
        let narrowing = position.latitude().to_radians().cos();
        let distance = |place: &Place| {
            let east = f64::from(place.column.abs_diff(cell.column)) * narrowing;
            let north = f64::from(place.row.abs_diff(cell.row));
            (east * east + north * north) as u64
        };
        let nearest = |size| {
            self.around(cell, size)
                .filter(|place| place.state.is_some())
                .min_by_key(|place| distance(place))
        };
        [4, 6, 8, 10, 12].into_iter().find_map(nearest)?.state
    }

    /// The places in the cell of this size and in its eight neighbours.
    fn around(&self, cell: Cell, size: u32) -> impl Iterator<Item = &Place> {
        let steps = [0, -(1 << size), 1 << size];
        let grid = &self.grids[0];
        steps
            .into_iter()
            .flat_map(move |east| steps.map(|north| cell.moved(east, north)))
            .flat_map(move |neighbour| &self.list[grid.entries(neighbour, size, grid.all())])
    }
}

fn shrink(counts: [u32; CLASSES], parent: [f32; CLASSES]) -> Prior {
    let count = counts.iter().fold(0u32, |sum, count| sum.saturating_add(*count));
    let share = |class: usize| {
        (counts[class] as f32 + PARENT_WEIGHT * parent[class]) / (count as f32 + PARENT_WEIGHT)
    };
    Prior { shares: std::array::from_fn(share), count }
}
