//! An invented town, for a simulation on a node that has no roads.
//!
//! It has a grid of streets, and a motorway with one interchange. Its place is farmland
//! in Ohio.

use std::f64::consts::TAU;

use indexmap::IndexSet;

use crate::{
    event::{Position, RoadClass},
    road::{Builder, Network, RoadTags, geometry},
};

pub const NAME: &str = "Simulated town";
pub const STATE: &str = "OH";
const LATITUDE: f64 = 39.77;
const LONGITUDE: f64 = -83.47;
const BLOCK_METRES: f64 = 160.0;
/// The streets that run east, from the southernmost, and those that run north, from the westernmost.
const STREETS: [&str; 7] = [
    "Mill Street",
    "Canal Street",
    "Church Street",
    "Main Street",
    "Market Street",
    "School Street",
    "Orchard Street",
];
const AVENUES: [&str; 11] = [
    "Alder Avenue",
    "Birch Avenue",
    "Cedar Avenue",
    "Depot Avenue",
    "Elm Avenue",
    "Central Avenue",
    "Fir Avenue",
    "Grove Avenue",
    "Hazel Avenue",
    "Ivy Avenue",
    "Juniper Avenue",
];
/// How far the roads out of town reach, and where the motorway passes, in blocks from the centre.
const OUTSKIRTS: i32 = 12;
const MOTORWAY_ROW: f64 = -4.5;
/// How far each carriageway is from the motorway's middle, in blocks.
const HALF_MEDIAN: f64 = 0.08;

#[derive(Default)]
struct Plan {
    builder: Builder,
    points: IndexSet<geometry::Point>,
}

impl Plan {
    /// Adds a road through places that are given in blocks to the east and to the north.
    fn add(&mut self, tags: RoadTags, places: impl IntoIterator<Item = [f64; 2]>) {
        let centre = Position::new(LATITUDE, LONGITUDE).expect("it is on Earth");
        let node = |[east, north]: [f64; 2]| {
            // The grid is bent a little, as real ones are.
            let bent = [east + 0.25 * (north / 2.5).sin(), north + 0.35 * (east / 3.0).sin()];
            let point = geometry::point_of(centre.moved(bent.map(|blocks| blocks * BLOCK_METRES)));
            self.points.insert_full(point).0 as u32
        };
        let nodes: Vec<_> = places.into_iter().map(node).collect();
        let road = self.builder.road(tags);
        self.builder.add(road, &nodes);
    }

    /// Adds parallel streets, of which the middle one leads out of town. `place` turns the blocks
    /// along a street and across it into east and north.
    fn add_grid(&mut self, names: &[&str], half_length: i32, place: fn(f64, f64) -> [f64; 2]) {
        for (across, name) in (-(names.len() as i32) / 2..).zip(names) {
            let (class, mph, reach) = match across {
                0 => (RoadClass::Primary, 40.0, OUTSKIRTS),
                -2 | 2 => (RoadClass::Tertiary, 30.0, half_length + 3),
                _ => (RoadClass::Residential, 25.0, half_length),
            };
            let tags = RoadTags { limit_mph: Some(mph), ..RoadTags::new(class, name) };
            self.add(tags, (-reach..=reach).map(|along| place(along.into(), across.into())));
        }
    }

    /// Adds one carriageway, with its ramps to and from Central Avenue. `way` is 1 for east.
    fn add_carriageway(&mut self, way: f64) {
        let north = MOTORWAY_ROW - way * HALF_MEDIAN;
        let motorway = RoadTags {
            limit_mph: Some(65.0),
            is_one_way: true,
            level: 1,
            ..RoadTags::new(RoadClass::Motorway, "Milepost Freeway")
        };
        self.add(motorway, (-OUTSKIRTS..=OUTSKIRTS).map(|east| [way * f64::from(east), north]));
        let ramp = RoadTags { is_one_way: true, ..RoadTags::new(RoadClass::MotorwayLink, "") };
        let junction = MOTORWAY_ROW - way * 0.5;
        let bend = |step: i32| {
            let share = (1.0 + (f64::from(step) / 16.0 * TAU).cos()) / 2.0;
            [
                way * f64::from(step) / 4.0,
                if share == 1.0 { junction } else { north + (junction - north) * share },
            ]
        };
        self.add(ramp, (-8..=8).map(bend));
    }
}

/// Builds the town's roads.
pub fn network() -> Network {
    let mut plan = Plan::default();
    plan.add_grid(&STREETS, AVENUES.len() as i32 / 2, |along, across| [along, across]);
    plan.add_grid(&AVENUES, STREETS.len() as i32 / 2, |along, across| [across, along]);
    plan.add_carriageway(1.0);
    plan.add_carriageway(-1.0);
    let places = plan.points.into_iter().collect();
    let mut network = plan.builder.finish(places, NAME).expect("the town has roads");
    network.summary.simulated = true;
    network
}
