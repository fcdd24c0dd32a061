//! Counts of accidents in square cells of any power-of-two size.
//!
//! Cells are sorted along a Z-order curve, on which every larger cell is one run of the smallest
//! ones. With running totals, the counts of any cell are then two binary searches.

use std::ops::Range;

use crate::event::{CLASSES, Position};

/// The smallest cell is 1/4096 of a degree, about 27 m.
pub const CELLS_PER_DEGREE: f64 = 4096.0;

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

    pub fn moved(self, columns: i32, rows: i32) -> Self {
        Self {
            column: self.column.saturating_add_signed(columns),
            row: self.row.saturating_add_signed(rows),
        }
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

pub struct Grid {
    keys: Vec<u64>,
    /// `totals[i]` counts the accidents of all entries before entry `i`.
    totals: Vec<[u32; CLASSES]>,
}

impl Grid {
    /// The entries must be sorted by key.
    pub fn new(entries: impl ExactSizeIterator<Item = (u64, [u8; CLASSES])>) -> Self {
        let mut keys = Vec::with_capacity(entries.len());
        let mut totals = Vec::with_capacity(entries.len() + 1);
        let mut total = [0u32; CLASSES];
        totals.push(total);
        for (key, counts) in entries {
            total =
                std::array::from_fn(|class| total[class].saturating_add(u32::from(counts[class])));
            keys.push(key);
            totals.push(total);
        }
        Self { keys, totals }
    }

    pub fn all(&self) -> Range<usize> {
        0..self.keys.len()
    }

    /// The entries, among `within`, of the cell with a side of `2^size` that holds `cell`.
    pub fn entries(&self, cell: Cell, size: u32, within: Range<usize>) -> Range<usize> {
        let first = cell.key() >> (2 * size) << (2 * size);
        let keys = &self.keys[within.clone()];
        let start = keys.partition_point(|&key| key < first);
        let length = keys[start..].partition_point(|&key| key < first + (1 << (2 * size)));
        within.start + start..within.start + start + length
    }

    pub fn counts(&self, entries: Range<usize>) -> [u32; CLASSES] {
        std::array::from_fn(|class| {
            self.totals[entries.end][class] - self.totals[entries.start][class]
        })
    }
}
