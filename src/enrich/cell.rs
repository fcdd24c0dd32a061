//! The square cells that places are counted in, and their order along a Z-order curve.
//!
//! On that curve every larger cell is one run of the smallest ones, and its four quarters follow one
//! another.

use crate::event::{METRES_PER_DEGREE, Position};

/// The smallest cell is 1/65,536 of a degree.
const CELLS_PER_DEGREE: f64 = 65_536.0;
pub const METRES_PER_CELL: f32 = (METRES_PER_DEGREE / CELLS_PER_DEGREE) as f32;
/// The cell with a side of `2^WORLD` holds every position.
pub const WORLD: u32 = 25;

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

    /// The south-west corner of a quarter of the cell that has this corner. A quarter's side is `2^size`.
    pub fn quarter(self, quarter: usize, size: u32) -> Self {
        let quarter = quarter as u32;
        Self {
            column: self.column + ((quarter & 1) << size),
            row: self.row + ((quarter >> 1) << size),
        }
    }

    /// Says in which quarter, with a side of `2^size`, of the next larger cell this one is.
    pub fn quarter_at(self, size: u32) -> usize {
        (self.column >> size & 1 | (self.row >> size & 1) << 1) as usize
    }

    /// The least `size` for which one cell with a side of `2^size` holds both.
    pub fn size_shared_with(self, other: Self) -> u32 {
        u32::BITS - ((self.column ^ other.column) | (self.row ^ other.row)).leading_zeros()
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
