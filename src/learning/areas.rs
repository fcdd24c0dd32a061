//! What has been learnt of each area: a square of the map, a time of the week, or a kind of spot.

use bytemuck::{Pod, Zeroable};
use foldhash::HashMap;

use super::{LEVELS, Levels};
use crate::{
    enrich::{Cell, Setting},
    event::{Enriched, Name},
};

/// Squares have this many sizes: 4 degrees, and each a quarter of the last, down to about 25 m.
pub const SQUARES: usize = 8;
/// The side of the largest square, as a power of two of [`Cell`]s.
const LARGEST: u32 = 18;
/// The squares, then the device, then the circumstances.
pub const KEYS: usize = SQUARES + 7 + LEVELS;
pub const DEVICE: usize = SQUARES;
/// Beyond this many areas, the quarter that has had no outcome for longest is forgotten.
pub const MAX_AREAS: usize = 110_000;

/// What has been learnt of one area.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Area {
    /// What it adds to each level's logit, and the sum of that one's squared gradients.
    pub offsets: Levels,
    pub squares: Levels,
    /// How many of its outcomes had each level, and how many the bundle expected. Both fade.
    pub observed: Levels,
    pub expected: Levels,
    /// The number of its last outcome, among all.
    pub last: u32,
}

/// The areas by their keys. A key is part of the saved format.
#[derive(Clone, Default)]
pub struct Areas(pub HashMap<u64, Area>);

/// Lists the areas that an event is in. `logs` are the logarithms of the bundle's probabilities.
pub fn keys(event: &Enriched, device: &Name, logs: &Levels) -> [u64; KEYS] {
    let cell = Cell::at(event.position);
    let square = |size: u32| u64::from(cell.column >> size) << 26 | u64::from(cell.row >> size);
    let setting = u64::from(Setting::of(event.hour, event.weekend, event.road).0);
    let [part_of_week, is_street] = [setting >> 1, setting & 1];
    let flags =
        event.road.0.iter().fold(0, |bits, flag| bits << 1 | u64::from(*flag == Some(true)));
    let squares = (0..SQUARES as u32).map(|step| square(LARGEST - 2 * step));
    let others = [
        twox_hash::XxHash3_128::oneshot(device.as_str().as_bytes()) as u64 >> 8,
        part_of_week,
        u64::from(event.hour) << 1 | u64::from(event.weekend),
        event.day_of_week.into(),
        flags,
        square(LARGEST) << 3 | part_of_week,
        square(LARGEST) << 3 | is_street,
    ];
    // How likely the bundle takes each level to be, which lets the correction bend.
    let confidences = logs.iter().map(|log| -log as u64);
    let mut keys = [0; KEYS];
    for (kind, (key, value)) in
        (0..).zip(keys.iter_mut().zip(squares.chain(others).chain(confidences)))
    {
        *key = kind << 56 | value;
    }
    keys
}

impl Areas {
    /// Makes room for the areas of one more outcome. `now` is the number of that outcome.
    pub fn make_room(&mut self, now: u32) {
        if self.0.len() + KEYS <= MAX_AREAS {
            return;
        }
        let age = |area: &Area| now.wrapping_sub(area.last);
        let mut ages: Vec<u32> = self.0.values().map(age).collect();
        let kept = ages.len() * 3 / 4;
        let too_old = *ages.select_nth_unstable(kept).1;
        // Built anew, as a table that is thinned out in place would soon double.
        let mut areas = HashMap::with_capacity_and_hasher(MAX_AREAS, Default::default());
        areas.extend(self.0.drain().filter(|(_, area)| age(area) < too_old));
        self.0 = areas;
    }
}
