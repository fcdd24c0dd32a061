//! A grid index, in which the cost of a search depends only on what is nearby.

use foldhash::HashMap;

use crate::event::{METRES_PER_DEGREE, Position};

/// Squares of about 1 km.
const SQUARES_PER_DEGREE: f64 = 100.0;
const SQUARES_AROUND: i32 = 360 * SQUARES_PER_DEGREE as i32;
/// The most items in one square. A further item replaces one of them.
const MAX_IN_SQUARE: usize = 64;
/// Items this close to one another are at the same spot.
const SAME_SPOT_METRES: f64 = 100.0;

/// Holds items by position, in squares of about 1 km.
pub struct GridIndex<T>(HashMap<(i32, i32), Vec<(Position, T)>>);

impl<T> Default for GridIndex<T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

fn step(degrees: f64) -> i32 {
    (degrees * SQUARES_PER_DEGREE).floor() as i32
}

fn square(position: Position) -> (i32, i32) {
    (step(position.latitude()), step(position.longitude()).rem_euclid(SQUARES_AROUND))
}

impl<T> GridIndex<T> {
    /// Adds an item. If its square is full, it returns the item that has made room: the oldest that
    /// has a newer one at the same spot, or else the oldest of all.
    pub fn add(&mut self, position: Position, item: T) -> Option<T> {
        let items = self.0.entry(square(position)).or_default();
        items.push((position, item));
        if items.len() <= MAX_IN_SQUARE {
            return None;
        }
        let has_twin = |index: &usize| {
            let spot = items[*index].0;
            items[index + 1..].iter().any(|(other, _)| spot.metres_to(*other) <= SAME_SPOT_METRES)
        };
        let evicted = (0..MAX_IN_SQUARE).find(has_twin).unwrap_or(0);
        Some(items.remove(evicted).1)
    }

    /// Removes the first matching item from the square of this position, and returns it.
    pub fn remove(
        &mut self,
        position: Position,
        matches: impl Fn(&T) -> bool,
    ) -> Option<(Position, T)> {
        let square = square(position);
        let items = self.0.get_mut(&square)?;
        let removed = items.remove(items.iter().position(|(_, item)| matches(item))?);
        if items.is_empty() {
            self.0.remove(&square);
        }
        Some(removed)
    }

    /// Finds the first matching item in the square of this position.
    pub fn find_mut(&mut self, position: Position, matches: impl Fn(&T) -> bool) -> Option<&mut T> {
        let items = self.0.get_mut(&square(position))?;
        items.iter_mut().map(|(_, item)| item).find(|item| matches(item))
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Position, T)> {
        self.0.values().flatten()
    }

    /// Finds all items within this distance. It may also give some that are a little further.
    pub fn around(
        &self,
        position: Position,
        metres: f64,
    ) -> impl Iterator<Item = &(Position, T)> + Clone {
        let north = metres / METRES_PER_DEGREE;
        // There are no roads near the poles, where a kilometre is many degrees.
        let east = north / position.latitude().to_radians().cos().max(0.1);
        let columns = step(position.longitude() - east)..=step(position.longitude() + east);
        let rows = step(position.latitude() - north)..=step(position.latitude() + north);
        rows.flat_map(move |row| {
            columns
                .clone()
                .filter_map(move |column| self.0.get(&(row, column.rem_euclid(SQUARES_AROUND))))
        })
        .flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A position in one square, so many metres from its corner.
    fn at(east: f64, north: f64) -> Position {
        Position::new(10.0001, 20.0001).unwrap().moved([east, north])
    }

    #[test]
    fn a_full_square_evicts_an_item_that_has_another_at_its_spot() {
        let mut grid = GridIndex::default();
        grid.add(at(900.0, 900.0), 0);
        for item in 1..MAX_IN_SQUARE {
            assert_eq!(grid.add(at(0.0, 0.0), item), None);
        }
        assert_eq!(grid.add(at(0.0, 0.0), 100), Some(1));
        assert_eq!(grid.remove(at(0.0, 0.0), |item| *item == 0), Some((at(900.0, 900.0), 0)));
        assert_eq!(grid.find_mut(at(0.0, 0.0), |item| *item == 0), None);
    }

    #[test]
    fn a_full_square_of_separate_spots_evicts_the_oldest() {
        let mut grid = GridIndex::default();
        let spot = |item: usize| at((item % 9) as f64 * 110.0, (item / 9) as f64 * 110.0);
        let evicted: Vec<_> =
            (0..MAX_IN_SQUARE + 2).filter_map(|item| grid.add(spot(item), item)).collect();
        assert_eq!(evicted, [0, 1]);
    }
}
