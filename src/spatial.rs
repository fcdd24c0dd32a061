//! A grid index, in which the cost of a search depends only on what is nearby.

use foldhash::HashMap;

use crate::event::{METRES_PER_DEGREE, Position};

/// Squares of about 1 km.
const SQUARES_PER_DEGREE: f64 = 100.0;
const SQUARES_AROUND: i32 = 360 * SQUARES_PER_DEGREE as i32;
/// The most items in one square. A further item replaces the oldest.
const MAX_IN_SQUARE: usize = 64;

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
    /// Adds an item, and drops the oldest one in its square if that is full.
    pub fn add(&mut self, position: Position, item: T) {
        let items = self.0.entry(square(position)).or_default();
        items.drain(..items.len().saturating_sub(MAX_IN_SQUARE - 1));
        items.push((position, item));
    }

    /// Removes the matching items from the square of this position.
    pub fn remove(&mut self, position: Position, matches: impl Fn(&T) -> bool) {
        let square = square(position);
        if let Some(items) = self.0.get_mut(&square) {
            items.retain(|(_, item)| !matches(item));
            if items.is_empty() {
                self.0.remove(&square);
            }
        }
    }

    /// Finds all items within this distance. It may also give some that are a little further.
    pub fn around(&self, position: Position, metres: f64) -> impl Iterator<Item = &(Position, T)> {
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
