//! Puts accidents on the roads, and measures the roads of the area that they come from.

use anyhow::Result;
use serde::Serialize;

use super::RoadUsers;
use crate::{
    event::{Severity, Site, ValidationError},
    hotspot::{Accidents, Point, accidents::weight},
    road::{
        Link, Network, Placement, Spot,
        geometry::{self, Bounds, Plane},
    },
};

/// One more than the last rank of a road's class.
pub const RANKS: usize = 8;
/// The area reaches this far beyond the outermost accidents.
const MARGIN_METRES: f64 = 200.0;

/// An accident on a public road.
pub struct Crash {
    pub spot: Spot,
    pub level: Option<Severity>,
}

/// How many accidents and how much road a ranking rests on.
#[derive(Clone, Copy, Default, Serialize, utoipa::ToSchema)]
#[schema(as = RoadCoverage)]
pub struct Coverage {
    /// The accidents that are on a public road.
    pub on_roads: u64,
    /// Those inside the network's bounds that are on none.
    pub off_roads: u64,
    /// Those outside the network's bounds.
    pub outside: u64,
    /// Those that do not say whether someone was on foot or on a bicycle, where that was asked.
    pub unknown_road_users: u64,
    /// The public roads in the box around the accidents. Each carriageway counts.
    pub road_kilometres: f64,
}

/// The accidents and the roads of an area.
pub struct Survey<'a> {
    pub network: &'a Network,
    /// In order of their edges.
    pub crashes: Vec<Crash>,
    pub coverage: Coverage,
    pub area: Bounds,
    /// For each rank of road: its weighted accidents, its kilometres, and the junctions that it is
    /// the best road of.
    pub weighted: [f64; RANKS],
    pub kilometres: [f64; RANKS],
    pub junctions: [f64; RANKS],
}

/// Finds the public road that an accident is on.
pub fn spot_of(network: &Network, accident: &Point) -> Option<Spot> {
    let location = Site::default().location(accident.position, accident.street);
    Placement::of(network, location)
        .spots
        .into_iter()
        .find(|spot| network.road(spot.edge).is_public())
}

/// The rank of the best road at the end of a link, if three or more public roads meet there.
pub fn junction_rank(network: &Network, link: Link) -> Option<usize> {
    let arms = network.links_after(link).iter().map(|arm| network.road(arm.edge()));
    let arms = arms.filter(|road| road.is_public());
    arms.clone().map(|road| road.class().rank().into()).min().filter(|_| arms.count() >= 3)
}

impl<'a> Survey<'a> {
    pub fn of(
        network: &'a Network,
        accidents: &dyn Accidents,
        road_users: RoadUsers,
    ) -> Result<Self> {
        let mut survey = Self {
            network,
            crashes: Vec::new(),
            coverage: Coverage::default(),
            area: Bounds::around([]),
            weighted: [0.0; RANKS],
            kilometres: [0.0; RANKS],
            junctions: [0.0; RANKS],
        };
        let bounds = Bounds::from_degrees(network.summary.bounds);
        let bounds = Bounds::around([bounds.min, bounds.max].into_iter().flat_map(with_margin));
        let mut says_who = false;
        accidents.each(true, &mut |accident| {
            let point = geometry::point_of(accident.position);
            let is_included = road_users.includes(&accident);
            says_who |= is_included.is_some();
            let coverage = &mut survey.coverage;
            match is_included {
                None => coverage.unknown_road_users += 1,
                Some(false) => {}
                Some(true) if !bounds.contains(point) => coverage.outside += 1,
                Some(true) => match spot_of(network, &accident) {
                    Some(spot) => survey.add(Crash { spot, level: accident.level }, point),
                    None => coverage.off_roads += 1,
                },
            }
        })?;
        if !says_who && survey.coverage.unknown_road_users > 0 {
            let problem =
                "cannot be told apart: these accidents do not say who was on foot or on a bicycle";
            return Err(ValidationError::new("road_users", problem).into());
        }
        survey.crashes.sort_by_key(|crash| crash.spot.edge);
        survey.measure_roads();
        Ok(survey)
    }

    fn add(&mut self, crash: Crash, point: geometry::Point) {
        let rank = self.network.road(crash.spot.edge).class().rank();
        self.weighted[usize::from(rank)] += f64::from(weight(crash.level));
        self.area = with_margin(point).into_iter().fold(self.area, Bounds::with);
        self.coverage.on_roads += 1;
        self.crashes.push(crash);
    }

    fn measure_roads(&mut self) {
        let network = self.network;
        let edges = if self.crashes.is_empty() { Vec::new() } else { network.edges_in(self.area) };
        for edge in edges {
            let road = network.road(edge);
            if road.is_public() {
                self.kilometres[usize::from(road.class().rank())] += network.metres(edge) / 1000.0;
            }
            for link in [Link::forward(edge), Link::forward(edge).reversed()] {
                // Each vertex is counted with the first of its links.
                if network.links_after(link)[0] == link.reversed()
                    && let Some(rank) = junction_rank(network, link)
                {
                    self.junctions[rank] += 1.0;
                }
            }
        }
        self.coverage.road_kilometres = (self.kilometres.iter().sum::<f64>() * 10.0).round() / 10.0;
    }

    /// The accidents on one edge.
    pub fn crashes_on(&self, edge: u32) -> &[Crash] {
        let start = self.crashes.partition_point(|crash| crash.spot.edge < edge);
        let count = self.crashes[start..].partition_point(|crash| crash.spot.edge == edge);
        &self.crashes[start..start + count]
    }
}

/// Gives the corners of a box that reaches [`MARGIN_METRES`] around a point.
fn with_margin(point: geometry::Point) -> [geometry::Point; 2] {
    let around = Plane::around(point).bounds(MARGIN_METRES);
    [around.min, around.max]
}
