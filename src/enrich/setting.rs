//! The coarse circumstances that distinguish the accidents of one place from each other.

use crate::event::{Position, ROAD_FLAGS, RoadFlags};

/// The number of ways in which reporters write coordinates.
pub const NOTATIONS: usize = 3;

/// The circumstances of an accident, in one byte: the part of the week, the kind of spot and, for a
/// training row, the notation of its coordinates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Setting(pub u8);

/// One way to divide accidents by their setting.
pub struct Division {
    pub name: &'static str,
    pub parts: u8,
    pub part_of: fn(Setting) -> u8,
    /// The cells in which a part has priors of its own, as indexes into `grid::SIZES`.
    pub levels: [usize; 3],
}

pub const DIVISIONS: [Division; 2] = [
    Division {
        name: "time",
        parts: 5,
        part_of: |setting| (setting.0 >> 1 & 7).min(4),
        levels: [0, 1, 2],
    },
    Division { name: "spot", parts: 2, part_of: |setting| setting.0 & 1, levels: [1, 2, 3] },
];

/// The number of [`Part`]s.
pub const PARTS: usize = 1 + (DIVISIONS[0].parts + DIVISIONS[1].parts) as usize + NOTATIONS;

/// A set of accidents that each cell counts: all of them, one part of a division, or one notation.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Part(pub usize);

impl Part {
    pub const ALL: Self = Self(0);

    /// The part of one of [`DIVISIONS`] that a setting is in.
    #[inline(always)]
    pub fn in_division(division: usize, setting: Setting) -> Self {
        let before: u8 = DIVISIONS[..division].iter().map(|earlier| earlier.parts).sum();
        Self(usize::from(1 + before + (DIVISIONS[division].part_of)(setting)))
    }

    pub fn of_notation(notation: usize) -> Self {
        Self(PARTS - NOTATIONS + notation)
    }

    /// Lists the parts that the accidents of a place count in.
    pub fn of_place(setting: Setting) -> [Self; 4] {
        let notation = Self::of_notation(setting.notation());
        [Self::ALL, Self::in_division(0, setting), Self::in_division(1, setting), notation]
    }
}

impl Setting {
    pub fn of(hour: u8, is_weekend: bool, road: RoadFlags) -> Self {
        let time = match hour {
            _ if is_weekend => 4,
            5..11 => 1,
            11..15 => 2,
            15..20 => 3,
            _ => 0,
        };
        // Signals and crossings mark a surface street, where a freeway may pass close by.
        let is_street = ROAD_FLAGS.iter().zip(road.0).any(|(name, flag)| {
            matches!(*name, "traffic_signal" | "crossing") && flag == Some(true)
        });
        Self(time << 1 | u8::from(is_street))
    }

    /// Adds how the position's coordinates are written: as single precision rounded to six
    /// decimals, with five decimals, or with more. Each reporter has its own notation and grades
    /// differently, so nearby training rows say more when they are separated by notation. The event
    /// that is scored never gets one, as its device is none of those reporters.
    pub fn with_notation(self, position: Position) -> Self {
        let both =
            |holds: &dyn Fn(f64) -> bool| holds(position.latitude()) && holds(position.longitude());
        let is_rounded = |exact: f64, written: f64, parts: f64| {
            ((exact * parts).round() / parts - written).abs() < 1e-9
        };
        let notation = if both(&|degrees| is_rounded(f64::from(degrees as f32), degrees, 1e6)) {
            0
        } else if both(&|degrees| is_rounded(degrees, degrees, 1e5)) {
            1
        } else {
            2
        };
        Self(self.0 | notation << 4)
    }

    pub fn notation(self) -> usize {
        usize::from(self.0 >> 4).min(NOTATIONS - 1)
    }
}
