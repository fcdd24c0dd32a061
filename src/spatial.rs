//! Things by where they are, so that a look around costs the same however many there are elsewhere.

use foldhash::HashMap;

use crate::event::{METRES_PER_DEGREE, Position};

/// Squares of about 1 km.
const SQUARES_PER_DEGREE: f64 = 100.0;
const SQUARES_AROUND: i32 = 360 * SQUARES_PER_DEGREE as i32;
/// In one square, a further thing replaces the oldest.
const MAX_IN_SQUARE: usize = 64;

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
    pub fn add(&mut self, position: Position, thing: T) {
        let things = self.0.entry(square(position)).or_default();
        things.drain(..things.len().saturating_sub(MAX_IN_SQUARE - 1));
        things.push((position, thing));
    }

    /// Of the things at this position.
    pub fn remove(&mut self, position: Position, is_it: impl Fn(&T) -> bool) {
        let square = square(position);
        if let Some(things) = self.0.get_mut(&square) {
            things.retain(|(_, thing)| !is_it(thing));
            if things.is_empty() {
                self.0.remove(&square);
            }
        }
    }

    /// All within this distance, and some a little further.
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
