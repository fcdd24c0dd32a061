//! Finds where an import's accidents are, so that a map can show them.

use crate::event::Position;

const MAX_SAMPLE: usize = 4096;
/// At each edge, one position in this many is left out. Files have a few that are far off.
const STRAY_SHARE: usize = 100;

/// An even sample of the positions.
#[derive(Default)]
pub struct Extent {
    sample: Vec<Position>,
    seen: u64,
    /// One position in 2 to this power is kept.
    thinning: u32,
}

impl Extent {
    pub fn add(&mut self, position: Position) {
        if self.seen.trailing_zeros() >= self.thinning {
            self.sample.push(position);
        }
        self.seen += 1;
        if self.sample.len() == MAX_SAMPLE {
            self.sample = self.sample.iter().copied().step_by(2).collect();
            self.thinning += 1;
        }
    }

    /// Gives the south, west, north and east. `None` if no accident has a position.
    pub fn bounds(&self) -> Option<[f64; 4]> {
        let stray = self.sample.len() / STRAY_SHARE;
        let range = |degrees: fn(Position) -> f64| {
            let mut all: Vec<f64> = self.sample.iter().copied().map(degrees).collect();
            all.sort_by(f64::total_cmp);
            Some((*all.get(stray)?, all[all.len() - 1 - stray]))
        };
        let ((south, north), (west, east)) =
            (range(Position::latitude)?, range(Position::longitude)?);
        Some([south, west, north, east])
    }
}
