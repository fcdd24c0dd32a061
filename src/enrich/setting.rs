//! The coarse circumstances by which the accidents of one place are told apart.

use crate::event::{ROAD_FLAGS, RoadFlags};

/// A part of the week and a kind of spot, in one byte of a bundle.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Setting(pub u8);

/// One way to divide accidents by their setting.
pub struct Division {
    pub name: &'static str,
    pub parts: u8,
    pub part_of: fn(Setting) -> u8,
    /// The cells in which a part has priors of its own, as indexes into `places::SIZES`.
    pub levels: [usize; 3],
}

pub const DIVISIONS: [Division; 2] = [
    Division {
        name: "time",
        parts: 5,
        part_of: |setting| (setting.0 >> 1).min(4),
        levels: [0, 1, 2],
    },
    Division { name: "spot", parts: 2, part_of: |setting| setting.0 & 1, levels: [1, 2, 3] },
];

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
}
