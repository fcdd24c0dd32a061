//! Where the hazards of feeds are. Each is marked at points along its lines, and a vehicle is warned
//! of the first mark that it will reach.

use std::sync::Arc;

use super::placement::CachedPlacement;
use crate::{
    event::{FeedItem, ItemRecord, Location, Position},
    road::{Network, Placement, geometry},
    spatial::GridIndex,
};

const METRES_BETWEEN_MARKS: f64 = 200.0;
const MAX_MARKS: f64 = 1000.0;
/// A longer line of only two points gives the ends of a hazard, and not its road.
const LONGEST_STRAIGHT_METRES: f64 = 500.0;
/// A vehicle that heads this many degrees away from a hazard's direction goes the other way.
const OPPOSITE_DEGREES: f64 = 120.0;

/// One point of a hazard.
pub struct Mark {
    pub record: Arc<ItemRecord>,
    /// It is the same for all marks and all revisions of a hazard.
    pub key: u64,
    /// The direction of the affected traffic here, if only one is affected.
    heading: Option<f64>,
    /// The direction of its line here.
    along: Option<f64>,
    placement: CachedPlacement,
}

impl Mark {
    /// Whether a vehicle with this heading goes the way that the hazard applies to.
    pub fn faces(&self, heading: f64) -> bool {
        let own = self.heading.or_else(|| self.record.item.direction?.bearing());
        own.is_none_or(|own| geometry::angle_between(own, heading) <= OPPOSITE_DEGREES)
    }

    /// Gives its place on a network. A hazard for both directions is on both carriageways.
    pub fn placement(&self, network: &Network, position: Position) -> Arc<Placement> {
        self.placement.get(network, || {
            let item = &self.record.item;
            let street =
                if self.heading.is_some() { item.street.clone() } else { item.signed_street() };
            let location = |heading: Option<f64>| Location {
                position,
                street: street.as_deref(),
                heading: heading.map(|it| it as f32),
                accuracy: None,
            };
            let mut placement = Placement::of(network, location(self.heading));
            if self.heading.is_none()
                && item.direction.is_none()
                && let Some(along) = self.along
            {
                for heading in [along, along + 180.0] {
                    placement
                        .spots
                        .extend(Placement::of(network, location(Some(heading % 360.0))).spots);
                }
            }
            placement
        })
    }
}

/// The marks of some hazards, by position.
#[derive(Default)]
pub struct ItemMap {
    marks: GridIndex<Mark>,
    is_in_use: bool,
    /// How many marks had no room.
    pub left_out: u64,
}

impl ItemMap {
    pub fn new(hazards: &[Arc<ItemRecord>]) -> Self {
        let mut map = Self { is_in_use: !hazards.is_empty(), ..Self::default() };
        for record in hazards {
            let item = &record.item;
            let name = format!("{}/{}", record.device, item.id);
            let key = twox_hash::XxHash3_128::oneshot(name.as_bytes()) as u64;
            for (position, along) in points_of(item) {
                let heading =
                    along.filter(|_| item.direction.is_some()).or(item.heading.map(f64::from));
                let mark = Mark {
                    record: record.clone(),
                    key,
                    heading,
                    along,
                    placement: CachedPlacement::default(),
                };
                map.left_out += u64::from(map.marks.add(position, mark).is_some());
            }
        }
        map
    }

    /// Lists the marks within `metres`, and perhaps a few beyond.
    pub fn around(
        &self,
        position: Position,
        metres: f64,
    ) -> impl Iterator<Item = &(Position, Mark)> {
        self.is_in_use.then(|| self.marks.around(position, metres)).into_iter().flatten()
    }
}

/// Lists points along an item, each with the direction of its line where that is the road's.
fn points_of(item: &FeedItem) -> Vec<(Position, Option<f64>)> {
    let mut points = Vec::new();
    for line in item.lines.iter().filter(|line| !line.is_empty()) {
        let line = Vec::from_iter(line.iter().copied().map(geometry::point_at));
        let length = geometry::line_length(&line);
        if length == 0.0 || (line.len() == 2 && length > LONGEST_STRAIGHT_METRES) {
            points.extend(line.iter().map(|point| (geometry::position_of(*point), None)));
            continue;
        }
        let steps = (length / METRES_BETWEEN_MARKS).ceil().min(MAX_MARKS);
        for step in 0..=steps as u32 {
            let metres = length * f64::from(step) / steps;
            let [before, here, after] = [-20.0, 0.0, 20.0].map(|by| {
                geometry::position_of(geometry::point_along(
                    &line,
                    (metres + by).clamp(0.0, length),
                ))
            });
            points.push((here, Some(geometry::bearing_of(before.offset_to(after)))));
        }
    }
    if points.is_empty() {
        points.push((item.position, None));
    }
    points
}
