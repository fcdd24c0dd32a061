//! A quadtree over the places. It gives the accidents of the cells around a position.
//!
//! The places stay where the bundle has them, sorted along the curve, so each node is one run of them.
//! A cell with many places has its counts in its node, and a leaf is a few cache lines to read.

use std::ops::Range;

use super::{
    cell::{Cell, WORLD},
    place::PlaceList,
    setting::{PARTS, Part},
};
use crate::event::{MAX_CLASSES, PerClass};

/// Sides of the cells that priors are taken from, as powers of two: 1° down to 1/4096°.
pub const SIZES: [u32; 7] = [16, 14, 12, 10, 8, 6, 4];
/// A run this short is quicker to read than to split. It also sets the order of equally near places.
pub const LEAF_PLACES: usize = 24;
/// Stands for the node of a leaf, which has none.
const LEAF: u32 = u32::MAX;

/// The accidents of one cell, for each [`Part`] and severity.
#[derive(Clone, Copy)]
pub struct Counts {
    classes: usize,
    values: [u32; PARTS * MAX_CLASSES],
}

impl Counts {
    fn zero(classes: usize) -> Self {
        Self { classes, values: [0; PARTS * MAX_CLASSES] }
    }

    pub fn of(&self, Part(part): Part) -> PerClass<f32> {
        let values: &[u32; MAX_CLASSES] =
            self.values[part * self.classes..].first_chunk().expect("there is room for any scale");
        PerClass::from_array_len(values.map(|count| count as f32), self.classes)
    }

    fn used(&self) -> &[u32] {
        &self.values[..PARTS * self.classes]
    }

    fn add(&mut self, other: &Self) {
        for (sum, count) in self.values.iter_mut().zip(other.used()) {
            *sum = sum.wrapping_add(*count);
        }
    }

    fn add_place(&mut self, places: &PlaceList, index: usize) {
        let parts = Part::of_place(places.setting(index));
        for (class, count) in places.counts(index).iter().enumerate() {
            for Part(part) in parts {
                let sum = &mut self.values[part * self.classes + class];
                *sum = sum.wrapping_add((*count).into());
            }
        }
    }
}

/// A cell that is split into quarters. Two fit in a cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Node {
    /// Where the places of the second, third and fourth quarter begin.
    splits: [u32; 3],
    quarters: [u32; 4],
    /// Where its counts begin, if its size is one of [`SIZES`].
    counts: u32,
}

/// A cell of the tree, with its places.
#[derive(Clone, Copy)]
pub struct Branch {
    pub corner: Cell,
    /// Its side is `2^size`.
    pub size: u32,
    node: u32,
    first: u32,
    end: u32,
}

impl Branch {
    pub fn places(self) -> Range<usize> {
        self.first as usize..self.end as usize
    }

    pub fn is_leaf(self) -> bool {
        self.node == LEAF
    }
}

/// Places with their quadtree.
pub struct Grid {
    pub places: PlaceList,
    /// The accidents of the whole area.
    pub totals: Counts,
    pub root: Branch,
    nodes: Vec<Node>,
    counts: Vec<u32>,
}

impl Grid {
    pub fn new(places: PlaceList) -> Self {
        let corner = Cell { column: 0, row: 0 };
        let root = Branch { corner, size: WORLD, node: LEAF, first: 0, end: places.len() as u32 };
        let totals = Counts::zero(places.classes);
        let mut grid = Self { places, totals, root, nodes: Vec::new(), counts: Vec::new() };
        (grid.root.node, grid.totals) = grid.grow(root);
        grid.nodes.shrink_to_fit();
        grid.counts.shrink_to_fit();
        grid
    }

    /// Adds the nodes of a cell. Gives its own, and its counts.
    fn grow(&mut self, mut branch: Branch) -> (u32, Counts) {
        let mut counts = Counts::zero(self.places.classes);
        if branch.places().len() <= LEAF_PLACES || branch.size == 0 {
            branch.places().for_each(|index| counts.add_place(&self.places, index));
            return (LEAF, counts);
        }
        let split = |quarter| {
            let first_key = branch.corner.quarter(quarter, branch.size - 1).key();
            self.places.first_from(first_key, branch.places()) as u32
        };
        let node = self.nodes.len();
        self.nodes.push(Node { splits: [1, 2, 3].map(split), ..Node::default() });
        branch.node = node as u32;
        for quarter in 0..4 {
            let (own, inner) = self.grow(self.quarter(branch, quarter));
            self.nodes[node].quarters[quarter] = own;
            counts.add(&inner);
        }
        if SIZES.contains(&branch.size) {
            self.nodes[node].counts = self.counts.len() as u32;
            self.counts.extend_from_slice(counts.used());
        }
        (branch.node, counts)
    }

    /// Gives one of the four quarters of a cell that is no leaf.
    #[inline(always)]
    pub fn quarter(&self, branch: Branch, quarter: usize) -> Branch {
        let Node { splits: [second, third, fourth], quarters, .. } =
            &self.nodes[branch.node as usize];
        let bounds = [branch.first, *second, *third, *fourth, branch.end];
        let size = branch.size - 1;
        Branch {
            corner: branch.corner.quarter(quarter, size),
            size,
            node: quarters[quarter],
            first: bounds[quarter],
            end: bounds[quarter + 1],
        }
    }

    /// Goes down from a branch to the cell with a side of `2^size` that holds `cell`, or to its leaf.
    fn descend(&self, mut branch: Branch, cell: Cell, size: u32) -> Branch {
        while branch.size > size && !branch.is_leaf() {
            branch = self.quarter(branch, cell.quarter_at(branch.size - 1));
        }
        branch
    }

    /// Whether any place is in the cell with a side of `2^size` that holds `cell`.
    pub fn has_place_in(&self, cell: Cell, size: u32) -> bool {
        let mut places = self.descend(self.root, cell, size).places();
        places.any(|index| self.places.cell(index).size_shared_with(cell) <= size)
    }

    /// Counts the accidents of the cell of each of [`SIZES`] that holds `cell`.
    pub fn counts_around(&self, cell: Cell) -> [Counts; SIZES.len()] {
        let mut all = [Counts::zero(self.places.classes); SIZES.len()];
        let length = self.totals.used().len();
        let mut branch = self.root;
        for (level, size) in SIZES.into_iter().enumerate() {
            branch = self.descend(branch, cell, size);
            if branch.is_leaf() {
                self.count_leaf(branch, cell, &SIZES[level..], &mut all[level..]);
                break;
            }
            let start = self.nodes[branch.node as usize].counts as usize;
            all[level].values[..length].copy_from_slice(&self.counts[start..start + length]);
        }
        all
    }

    /// Counts a leaf's accidents in the cells of these falling sizes that hold `cell`.
    fn count_leaf(&self, leaf: Branch, cell: Cell, sizes: &[u32], counts: &mut [Counts]) {
        let mut levels_with_places = 0;
        for index in leaf.places() {
            let shared = self.places.cell(index).size_shared_with(cell);
            let levels = sizes.iter().filter(|size| **size >= shared).count();
            if levels > 0 {
                counts[levels - 1].add_place(&self.places, index);
                levels_with_places = levels.max(levels_with_places);
            }
        }
        for level in (1..levels_with_places).rev() {
            let (outer, inner) = counts.split_at_mut(level);
            outer[level - 1].add(&inner[0]);
        }
    }
}

#[cfg(test)]
pub mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        enrich::{Place, Setting},
        event::{Position, Scale},
    };

    /// Clustered at every scale, as accidents are.
    pub fn position() -> impl Strategy<Value = Position> {
        (-1.0..1.0f64, -1.0..1.0f64, -16..5).prop_map(|(north, east, scale)| {
            Position::new(40.0 + north * 2f64.powi(scale), -84.0 + east * 2f64.powi(scale)).unwrap()
        })
    }

    pub fn place(position: &Position) -> Place {
        Place {
            cell: Cell::at(*position),
            setting: Setting::default(),
            counts: Scale::Delay.per_class(|_| 1),
            state: None,
        }
    }

    pub fn grid(places: impl IntoIterator<Item = Place>) -> Grid {
        Grid::new(PlaceList::new(Scale::Delay, places))
    }

    proptest! {
        #[test]
        fn the_tree_counts_what_looking_at_every_place_counts(
            rows in prop::collection::vec((position(), any::<u8>(), any::<[u8; 4]>()), 0..400),
            from in position(),
        ) {
            let places = Vec::from_iter(rows.iter().map(|(position, setting, counts)| Place {
                setting: Setting(*setting),
                counts: counts.iter().copied().collect(),
                ..place(position)
            }));
            let grid = grid(places.iter().copied());
            let cell = Cell::at(from);
            for (size, counts) in SIZES.into_iter().zip(grid.counts_around(cell)) {
                let corner = |cell: Cell| (cell.column >> size, cell.row >> size);
                let inside = || places.iter().filter(|place| corner(place.cell) == corner(cell));
                prop_assert_eq!(grid.has_place_in(cell, size), inside().count() > 0);
                for part in (0..PARTS).map(Part) {
                    let own = || inside().filter(|place| Part::of_place(place.setting).contains(&part));
                    let sum = |class: usize| own().map(|place| f32::from(place.counts[class])).sum();
                    prop_assert_eq!(counts.of(part), Scale::Delay.per_class(|level| sum(level.index())));
                }
            }
        }
    }
}
