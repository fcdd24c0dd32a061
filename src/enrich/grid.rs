//! Counts of accidents in square cells of any power-of-two size, and the nearest accidents.
//!
//! Cells are sorted along a Z-order curve, on which every larger cell is one run of the smallest
//! ones. With running totals, the counts of any cell are then two binary searches, and the sorted list is
//! also a quadtree to search.

use std::ops::Range;

use super::place::{Place, PlaceList};
use crate::event::{METRES_PER_DEGREE, PerClass, Position, Scale};

/// The smallest cell is 1/65,536 of a degree.
const CELLS_PER_DEGREE: f64 = 65_536.0;
const METRES_PER_CELL: f64 = METRES_PER_DEGREE / CELLS_PER_DEGREE;
/// The cell with a side of `2^WORLD` holds every position.
const WORLD: u32 = 25;
/// A run this short is quicker to read than to split.
const SCANNED_ENTRIES: usize = 24;

/// One of the smallest cells, counted from the south-west corner of the map.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cell {
    pub column: u32,
    pub row: u32,
}

impl Cell {
    pub fn at(position: Position) -> Self {
        Self {
            column: ((position.longitude() + 180.0) * CELLS_PER_DEGREE) as u32,
            row: ((position.latitude() + 90.0) * CELLS_PER_DEGREE) as u32,
        }
    }

    pub fn centre(self) -> Option<Position> {
        let degrees = |index: u32| (f64::from(index) + 0.5) / CELLS_PER_DEGREE;
        Position::new(degrees(self.row) - 90.0, degrees(self.column) - 180.0).ok()
    }

    /// The south-west corner of the cell with a side of `2^size` that holds this one.
    pub fn corner(self, size: u32) -> Self {
        Self { column: self.column >> size << size, row: self.row >> size << size }
    }

    /// The cell's place on the curve: the bits of its column and row, interleaved.
    pub fn key(self) -> u64 {
        fn spread(bits: u32) -> u64 {
            let mut bits = u64::from(bits);
            bits = (bits | bits << 16) & 0x0000_ffff_0000_ffff;
            bits = (bits | bits << 8) & 0x00ff_00ff_00ff_00ff;
            bits = (bits | bits << 4) & 0x0f0f_0f0f_0f0f_0f0f;
            bits = (bits | bits << 2) & 0x3333_3333_3333_3333;
            (bits | bits << 1) & 0x5555_5555_5555_5555
        }
        spread(self.column) | spread(self.row) << 1
    }
}

/// A place near a position, with its distance and direction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Neighbour {
    pub metres: f32,
    /// In metres to the east and to the north.
    pub offset: [f32; 2],
    pub place: Place,
}

/// The number of accidents of each severity in any cell, without the places themselves.
pub struct CellCounts {
    keys: Vec<u64>,
    classes: usize,
    /// Running totals, `classes` for each entry: the accidents of all entries before it.
    totals: Vec<u32>,
}

impl CellCounts {
    /// The range of all entries.
    pub fn all(&self) -> Range<usize> {
        0..self.keys.len()
    }

    /// The entries, among `within`, of the cell with a side of `2^size` that holds `cell`.
    pub fn entries(&self, cell: Cell, size: u32, within: Range<usize>) -> Range<usize> {
        let first = cell.corner(size).key();
        let keys = &self.keys[within.clone()];
        let start = keys.partition_point(|&key| key < first);
        let length = keys[start..].partition_point(|&key| key < first + (1 << (2 * size)));
        within.start + start..within.start + start + length
    }

    /// Counts the accidents of each severity in a range of entries.
    pub fn sum(&self, entries: Range<usize>) -> PerClass<f32> {
        let before = |entry: usize| &self.totals[entry * self.classes..][..self.classes];
        let totals = before(entries.end).iter().zip(before(entries.start));
        totals.map(|(end, start)| (end - start) as f32).collect()
    }
}

/// Places in curve order, for counts by cell and for nearest-neighbour search.
pub struct Grid {
    /// One for each entry of `counts`.
    places: PlaceList,
    pub counts: CellCounts,
}

impl Grid {
    /// Indexes places, and merges those of one cell and setting as far as their counts allow.
    pub fn new(scale: Scale, places: impl IntoIterator<Item = Place>) -> Self {
        let classes = scale.classes();
        let places = places.into_iter();
        let mut list = PlaceList::with_capacity(classes, places.size_hint().0);
        for place in places {
            list.push(place);
        }
        let places = list.sorted_and_merged();

        let mut totals = Vec::with_capacity(places.counts.len() + classes);
        totals.resize(classes, 0u32);
        for (index, count) in places.counts.iter().enumerate() {
            totals.push(totals[index].saturating_add(u32::from(*count)));
        }
        let keys = places.sites.iter().map(|site| site.cell.key()).collect();
        Self { places, counts: CellCounts { keys, classes, totals } }
    }

    pub fn places(&self) -> impl Iterator<Item = Place> {
        (0..self.places.sites.len()).map(|index| self.places.get(index))
    }

    /// Finds up to `count` places, the nearest first. Distances are measured on a flat map around
    /// the position.
    pub fn nearest(&self, position: Position, count: usize) -> Vec<Neighbour> {
        let narrowing = position.latitude().to_radians().cos() as f32;
        let mut search = Search {
            grid: self,
            from: Cell::at(position),
            narrowing,
            count,
            found: Vec::with_capacity(count + 1),
        };
        search.look_in(Cell { column: 0, row: 0 }, WORLD, self.counts.all());
        let from = search.from;
        let neighbour = |(squared, entry): (f32, usize)| {
            let place = self.places.get(entry);
            let metres =
                |to: u32, from: u32| to.wrapping_sub(from) as i32 as f32 * METRES_PER_CELL as f32;
            let offset = [
                metres(place.cell.column, from.column) * narrowing,
                metres(place.cell.row, from.row),
            ];
            Neighbour { metres: squared.sqrt() * METRES_PER_CELL as f32, offset, place }
        };
        search.found.into_iter().map(neighbour).collect()
    }
}

struct Search<'a> {
    grid: &'a Grid,
    from: Cell,
    /// The width of a cell over its height.
    narrowing: f32,
    count: usize,
    /// Squared distances in cells, with their entries; nearest first.
    found: Vec<(f32, usize)>,
}

impl Search<'_> {
    fn look_in(&mut self, corner: Cell, size: u32, entries: Range<usize>) {
        if entries.len() <= SCANNED_ENTRIES || size == 0 {
            for entry in entries {
                let squared = self.squared_distance(self.grid.places.sites[entry].cell, 0);
                if self.would_keep(squared) {
                    let rank = self.found.partition_point(|(nearer, _)| *nearer <= squared);
                    self.found.insert(rank, (squared, entry));
                    self.found.truncate(self.count);
                }
            }
            return;
        }
        // The four quarters follow one another on the curve.
        let size = size - 1;
        let keys = &self.grid.counts.keys[entries.clone()];
        let split = |quarter: u64, within: Range<usize>| {
            let first = corner.key() + (quarter << (2 * size));
            within.start + keys[within].partition_point(|&key| key < first)
        };
        let middle = split(2, 0..keys.len());
        let bounds = [0, split(1, 0..middle), middle, split(3, middle..keys.len()), keys.len()];
        let mut quarters = [0, 1, 2, 3].map(|quarter: u32| {
            let corner = Cell {
                column: corner.column + ((quarter & 1) << size),
                row: corner.row + ((quarter >> 1) << size),
            };
            (self.squared_distance(corner, size), quarter as usize, corner)
        });
        quarters.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (squared, quarter, corner) in quarters {
            if self.would_keep(squared) {
                self.look_in(
                    corner,
                    size,
                    entries.start + bounds[quarter]..entries.start + bounds[quarter + 1],
                );
            }
        }
    }

    fn would_keep(&self, squared: f32) -> bool {
        self.found.get(self.count - 1).is_none_or(|(farthest, _)| squared < *farthest)
    }

    /// Measures to the nearest point of the cell with this south-west corner.
    fn squared_distance(&self, corner: Cell, size: u32) -> f32 {
        let gap = |from: u32, start: u32| {
            from.abs_diff(from.clamp(start, start + (1 << size) - 1)) as f32
        };
        (gap(self.from.column, corner.column) * self.narrowing).powi(2)
            + gap(self.from.row, corner.row).powi(2)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::enrich::Setting;

    /// Clustered at every scale, as accidents are.
    fn position() -> impl Strategy<Value = Position> {
        (-1.0..1.0f64, -1.0..1.0f64, -16..5).prop_map(|(north, east, scale)| {
            Position::new(40.0 + north * 2f64.powi(scale), -84.0 + east * 2f64.powi(scale)).unwrap()
        })
    }

    proptest! {
        #[test]
        fn the_search_finds_what_measuring_to_every_place_finds(
            mut positions in prop::collection::vec(position(), 0..400),
            from in position(),
            count in 1..30usize,
        ) {
            positions.sort_by_key(|position| Cell::at(*position).key());
            positions.dedup_by_key(|position| Cell::at(*position));
            let to_one = |position| Grid::new(Scale::Delay, [place(position)]).nearest(from, 1)[0].metres;
            let mut expected: Vec<f32> = positions.iter().map(to_one).collect();
            expected.sort_by(f32::total_cmp);
            expected.truncate(count);
            let found = Grid::new(Scale::Delay, positions.iter().map(place)).nearest(from, count);
            prop_assert_eq!(Vec::from_iter(found.iter().map(|near| near.metres)), expected);
        }
    }

    fn place(position: &Position) -> Place {
        Place {
            cell: Cell::at(*position),
            setting: Setting::default(),
            counts: Scale::Delay.per_class(|_| 1),
            state: None,
        }
    }

    #[test]
    fn distances_are_in_metres() {
        let place = place(&Position::new(60.0, 10.01).unwrap());
        let metres = Grid::new(Scale::Delay, [place])
            .nearest(Position::new(60.0, 10.0).unwrap(), 1)[0]
            .metres;
        assert!((metres - 556.0).abs() < 2.0, "{metres}");
    }
}
