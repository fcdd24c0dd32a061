//! Finds the places that are nearest to a position. Distances are measured on a flat map around it.

use super::{
    cell::{Cell, METRES_PER_CELL},
    grid::{Branch, Grid, LEAF_PLACES},
    place::Place,
};
use crate::event::Position;

/// A place near a position, with its distance and direction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Neighbour {
    pub metres: f32,
    /// In metres to the east and to the north.
    pub offset: [f32; 2],
    pub place: Place,
}

/// Finds up to `N` places, the nearest first.
pub fn nearest<const N: usize>(grid: &Grid, position: Position) -> Vec<Neighbour> {
    let from = Cell::at(position);
    let narrowing = position.latitude().to_radians().cos() as f32;
    let mut search = Search { grid, from, narrowing, squared: [f32::INFINITY; N], places: [0; N] };
    search.look_in(grid.root);

    let metres = |to: u32, from: u32| to.wrapping_sub(from) as i32 as f32 * METRES_PER_CELL;
    let neighbour = |(squared, index): (&f32, u32)| {
        let place = grid.places.get(index as usize);
        let east = metres(place.cell.column, from.column) * narrowing;
        let north = metres(place.cell.row, from.row);
        Neighbour { metres: squared.sqrt() * METRES_PER_CELL, offset: [east, north], place }
    };
    let found = N.min(grid.places.len());
    search.squared.iter().zip(search.places).take(found).map(neighbour).collect()
}

struct Search<'a, const N: usize> {
    grid: &'a Grid,
    from: Cell,
    /// The width of a cell over its height.
    narrowing: f32,
    /// The squared distances, in cells, of the nearest places so far. They rise.
    squared: [f32; N],
    places: [u32; N],
}

impl<const N: usize> Search<'_, N> {
    /// Looks in the nearest quarter first, as that lets it pass over the most.
    fn look_in(&mut self, branch: Branch) {
        if branch.is_leaf() {
            return self.look_in_leaf(branch);
        }
        let size = branch.size - 1;
        let half = 1 << size;
        let gap = |from: u32, start: u32| from.abs_diff(from.clamp(start, start + half - 1)) as f32;
        let Cell { column, row } = branch.corner;
        let east =
            [column, column + half].map(|it| (gap(self.from.column, it) * self.narrowing).powi(2));
        let north = [row, row + half].map(|it| gap(self.from.row, it).powi(2));
        // The bits of a number that is not negative sort as the number does.
        let mut order = [0, 1, 2, 3].map(|quarter: usize| {
            u64::from((east[quarter & 1] + north[quarter >> 1]).to_bits()) << 32 | quarter as u64
        });
        for (low, high) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
            (order[low], order[high]) = (order[low].min(order[high]), order[low].max(order[high]));
        }
        for key in order {
            if f32::from_bits((key >> 32) as u32) >= self.squared[N - 1] {
                return;
            }
            self.look_in(self.grid.quarter(branch, key as usize & 3));
        }
    }

    fn look_in_leaf(&mut self, leaf: Branch) {
        let places = &self.grid.places;
        let gap = |from: u32, to: &[u8; 4]| from.abs_diff(u32::from_le_bytes(*to)) as f32;
        // Only a leaf that is one of the smallest cells has more than one round.
        for first in leaf.places().step_by(LEAF_PLACES) {
            let run = first..leaf.places().end.min(first + LEAF_PLACES);
            let cells = places.columns()[run.clone()].iter().zip(&places.rows()[run]);
            // The candidates are collected without a branch, which could not be predicted.
            let mut candidates = [(0.0, 0); LEAF_PLACES];
            let mut count = 0;
            for ((column, row), index) in cells.zip(first as u32..) {
                let squared = (gap(self.from.column, column) * self.narrowing).powi(2)
                    + gap(self.from.row, row).powi(2);
                candidates[count] = (squared, index);
                count += usize::from(squared < self.squared[N - 1]);
            }
            for (squared, index) in &candidates[..count] {
                self.insert(*squared, *index);
            }
        }
    }

    /// Puts a place behind those that are as near or nearer, and drops the farthest.
    #[inline(always)]
    fn insert(&mut self, squared: f32, index: u32) {
        let mut distances_before = [squared; N];
        let mut places_before = [index; N];
        distances_before[1..].copy_from_slice(&self.squared[..N - 1]);
        places_before[1..].copy_from_slice(&self.places[..N - 1]);
        // Each rank is chosen on its own, so that the loop runs on vectors.
        for rank in 0..N {
            let moves_up = distances_before[rank] > squared;
            let is_kept = self.squared[rank] <= squared;
            let distance = if moves_up { distances_before[rank] } else { squared };
            let place = if moves_up { places_before[rank] } else { index };
            self.places[rank] = if is_kept { self.places[rank] } else { place };
            self.squared[rank] = if is_kept { self.squared[rank] } else { distance };
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::enrich::grid::tests::{grid, place, position};

    proptest! {
        #[test]
        fn the_search_finds_what_measuring_to_every_place_finds(
            mut positions in prop::collection::vec(position(), 0..400),
            from in position(),
        ) {
            positions.sort_by_key(|position| Cell::at(*position).key());
            positions.dedup_by_key(|position| Cell::at(*position));
            let to_one = |position| nearest::<1>(&grid([place(position)]), from)[0].metres;
            let mut expected: Vec<f32> = positions.iter().map(to_one).collect();
            expected.sort_by(f32::total_cmp);
            let all = grid(positions.iter().map(place));
            for (count, found) in [(1, nearest::<1>(&all, from)), (24, nearest::<24>(&all, from))] {
                let found = Vec::from_iter(found.iter().map(|near| near.metres));
                prop_assert_eq!(&found, &expected[..count.min(expected.len())]);
            }
        }
    }

    #[test]
    fn distances_are_in_metres() {
        let place = place(&Position::new(60.0, 10.01).unwrap());
        let metres = nearest::<1>(&grid([place]), Position::new(60.0, 10.0).unwrap())[0].metres;
        assert!((metres - 556.0).abs() < 2.0, "{metres}");
    }
}
