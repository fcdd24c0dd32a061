//! Scores many rows at once, with a byte for each row in a vector.
//!
//! A value becomes its rank among the thresholds of its feature, so every test is one of bytes.
//! A tree's leaves are numbered from the left, and a row's state is the first leaf that it can still
//! reach. The forks are swept in pre-order: a row is at a fork just when its state is the fork's first
//! leaf, and going right moves it to the right branch's. Every row meets every fork, which is more
//! work than a walk, but it needs no gather and no branch.

use std::collections::BTreeMap;

use super::groups;
use crate::model::{
    trees::{Node, Tree},
    vector::Instructions,
};

pub const MOST_ROWS: usize = 256;
const MOST_LEAVES: usize = 256;
const MOST_THRESHOLDS: usize = 255;

/// Whether a sweep is quicker than a walk. A sweep costs the same however few of its rows are
/// filled, so it loses with few rows, or with vectors of only 16 bytes.
pub fn is_quicker(instructions: Instructions, rows: usize) -> bool {
    instructions.bytes() >= 32 && rows >= 32
}

/// Up to 255 thresholds of a feature. One with more has several columns.
struct Column {
    feature: usize,
    /// The rank of a missing value.
    missing: u8,
    /// In rising order, and then NaN, which no value reaches.
    thresholds: [f32; MOST_THRESHOLDS + 1],
    /// The first step of a binary search among them.
    half: usize,
}

struct Fork {
    column: u16,
    /// A row goes right with a rank above this. Ranks are signed, as x86 before AVX-512 compares only those.
    rank: i8,
    first_leaf: u8,
    /// The leaves of its left branch.
    left_leaves: u8,
}

/// Aligned, so that no load crosses a cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Ranks<const N: usize>([i8; N]);

/// Trees laid out to be applied to many rows at once.
pub struct Sweep {
    columns: Vec<Column>,
    /// Each group's class, and each of its trees' number of forks.
    groups: Vec<(usize, Vec<usize>)>,
    /// Tree after tree.
    forks: Vec<Fork>,
    /// Tree after tree, with room after the last for any byte to be an index.
    leaves: Vec<f32>,
}

/// The thresholds of each feature and way of missing values, with the first of their columns.
type Thresholds = BTreeMap<(u32, bool), (usize, Vec<f32>)>;

impl Sweep {
    /// Lays out trees that have been checked. Returns `None` if one has over 256 leaves.
    pub fn new(trees: &[Tree]) -> Option<Self> {
        let mut thresholds = Thresholds::new();
        for node in trees.iter().flat_map(|tree| &tree.nodes).filter(|node| node.left != 0) {
            let (_, values) =
                thresholds.entry((node.feature, node.missing_goes_right)).or_default();
            values.extend(Some(node.value).filter(|value| !value.is_nan()));
        }
        let mut sweep =
            Self { columns: Vec::new(), groups: Vec::new(), forks: Vec::new(), leaves: Vec::new() };
        for ((feature, missing_goes_right), (first, values)) in &mut thresholds {
            values.sort_by(f32::total_cmp);
            values.dedup();
            *first = sweep.columns.len();
            sweep.columns.extend(values.chunks(MOST_THRESHOLDS).map(|own| Column {
                feature: *feature as usize,
                missing: if *missing_goes_right { u8::MAX } else { 0 },
                thresholds: std::array::from_fn(|index| {
                    own.get(index).copied().unwrap_or(f32::NAN)
                }),
                half: 1 << own.len().ilog2(),
            }));
        }
        for group in groups(trees) {
            let mut sizes = Vec::new();
            for tree in group {
                let forks = sweep.forks.len();
                let leaves = sweep.leaves.len();
                sweep.add_branch(&tree.nodes, 0, leaves, &thresholds, 0)?;
                sizes.push(sweep.forks.len() - forks);
            }
            sweep.groups.push((group[0].class.into(), sizes));
        }
        sweep.leaves.extend([0.0; MOST_LEAVES]);
        Some(sweep)
    }

    /// Adds the forks and leaves below a node. `start` is where the tree's leaves begin.
    fn add_branch(
        &mut self,
        nodes: &[Node],
        index: usize,
        start: usize,
        thresholds: &Thresholds,
        depth: usize,
    ) -> Option<()> {
        let node = nodes[index];
        let first_leaf =
            u8::try_from(self.leaves.len() - start).ok().filter(|_| depth < MOST_LEAVES)?;
        if node.left == 0 {
            self.leaves.push(node.value);
            return Some(());
        }
        if node.value.is_nan() {
            return self.add_branch(nodes, node.left as usize, start, thresholds, depth + 1);
        }
        let (first, values) = &thresholds[&(node.feature, node.missing_goes_right)];
        let place = values.partition_point(|value| *value < node.value);
        let own = self.forks.len();
        let column = u16::try_from(first + place / MOST_THRESHOLDS).ok()?;
        self.forks.push(Fork {
            column,
            rank: signed((place % MOST_THRESHOLDS) as u8),
            first_leaf,
            left_leaves: 0,
        });
        self.add_branch(nodes, node.left as usize, start, thresholds, depth + 1)?;
        self.forks[own].left_leaves = (self.leaves.len() - start - usize::from(first_leaf)) as u8;
        self.add_branch(nodes, node.left as usize + 1, start, thresholds, depth + 1)
    }

    /// Adds the trees' leaves to the margins of up to [`MOST_ROWS`] rows.
    pub fn add_to(
        &self,
        instructions: Instructions,
        margins: &mut [f32],
        outputs: usize,
        inputs: &[f32],
        width: usize,
    ) {
        // Four vectors at a time hide the latency of a fork, and still leave registers over.
        let rows = (inputs.len() / width).next_power_of_two().clamp(64, 4 * instructions.bytes());
        for (inputs, margins) in inputs.chunks(rows * width).zip(margins.chunks_mut(rows * outputs))
        {
            match rows {
                64 => instructions.run(
                    #[inline(always)]
                    || self.block::<64>(margins, outputs, inputs, width),
                ),
                128 => instructions.run(
                    #[inline(always)]
                    || self.block::<128>(margins, outputs, inputs, width),
                ),
                _ => instructions.run(
                    #[inline(always)]
                    || self.block::<MOST_ROWS>(margins, outputs, inputs, width),
                ),
            }
        }
    }

    #[inline(always)]
    fn block<const N: usize>(
        &self,
        margins: &mut [f32],
        outputs: usize,
        inputs: &[f32],
        width: usize,
    ) {
        let mut ranks = vec![Ranks([0; N]); self.columns.len()];
        for (column, ranks) in self.columns.iter().zip(&mut ranks) {
            column.rank(inputs, width, ranks);
        }
        let mut forks = &self.forks[..];
        let mut leaves = &self.leaves[..];
        for (class, sizes) in &self.groups {
            let mut sums = [0f32; N];
            for size in sizes {
                let mut reached = [0u8; N];
                for &Fork { column, rank, first_leaf, left_leaves } in &forks[..*size] {
                    let Ranks(ranks) = &ranks[usize::from(column)];
                    for row in 0..N {
                        let goes_right = mask(reached[row] == first_leaf) & mask(ranks[row] > rank);
                        reached[row] = reached[row].wrapping_add(goes_right & left_leaves);
                    }
                }
                let values: &[f32; MOST_LEAVES] =
                    leaves.first_chunk().expect("there is room after the last");
                // Without this, the states would be kept in memory while the forks are swept.
                let reached = std::hint::black_box(reached);
                for row in 0..N {
                    sums[row] += values[usize::from(reached[row])];
                }
                forks = &forks[*size..];
                leaves = &leaves[size + 1..];
            }
            for (margins, sum) in margins.chunks_exact_mut(outputs).zip(sums) {
                margins[*class] += sum;
            }
        }
    }
}

impl Column {
    /// The rows take each step of the search together, so that their loads overlap.
    #[inline(always)]
    fn rank<const N: usize>(&self, inputs: &[f32], width: usize, Ranks(ranks): &mut Ranks<N>) {
        let mut values = [0f32; N];
        let mut counts = [0u32; N];
        let mut step = self.half as u32;
        for (value, row) in values.iter_mut().zip(inputs.chunks_exact(width)) {
            *value = row[self.feature];
        }
        while step > 0 {
            for row in 0..N {
                let threshold =
                    self.thresholds[(counts[row] + step - 1) as usize & MOST_THRESHOLDS];
                counts[row] += u32::from(values[row] >= threshold) * step;
            }
            step /= 2;
        }
        for row in 0..N {
            ranks[row] =
                signed(if values[row].is_nan() { self.missing } else { counts[row] as u8 });
        }
    }
}

#[inline(always)]
fn signed(rank: u8) -> i8 {
    (rank ^ 0x80) as i8
}

/// Turns `true` into all ones. With a branch in its place, the compiler leaves the loop scalar, and
/// 50 times slower.
#[inline(always)]
fn mask(is_set: bool) -> u8 {
    u8::from(is_set).wrapping_neg()
}
