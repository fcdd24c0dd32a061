//! The road network as a graph. Its types are also the records of the road file.

use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    geometry::{self, Bounds, Plane, Point, Projection},
    index::{Array, BoxIndex},
    overview::Overview,
};
use crate::event::{Position, RoadClass};

/// The number of an edge.
pub type EdgeId = u32;

/// A piece of road with no junction inside it. A one-way edge points the way of its traffic.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Edge {
    /// The vertices at its start and its end.
    pub vertices: [u32; 2],
    /// Its points go on up to the first one of the next edge.
    pub first_point: u32,
    pub road: u32,
    pub metres: f32,
    /// How it leaves each of its vertices.
    pub exits: [Exit; 2],
}

/// How an edge leaves a vertex.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Exit {
    /// Its bearing over the first few metres, and over a few car lengths, in 256ths of a circle.
    pub bearings: [u8; 2],
    /// How far its stroke goes on from here, in metres.
    pub onward_metres: u16,
}

/// What many edges have in common.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Road {
    /// The numbers of two texts. Text 0 is empty.
    pub(super) name: u32,
    pub(super) route: u32,
    /// In tenths of a mph, or 0 if it is not known.
    pub(super) limit: u16,
    pub(super) class: u8,
    pub(super) flags: u8,
    /// 0 on the ground, more on a bridge, and less in a tunnel.
    pub level: i32,
}

impl Road {
    pub(super) const ONE_WAY: u8 = 1;
    pub(super) const ROUNDABOUT: u8 = 2;
    pub(super) const PRIVATE: u8 = 4;

    pub fn class(&self) -> RoadClass {
        RoadClass::from_repr(self.class).unwrap_or(RoadClass::Road)
    }

    pub fn limit_mph(&self) -> Option<f32> {
        (self.limit > 0).then(|| f32::from(self.limit) / 10.0)
    }

    pub fn is_one_way(&self) -> bool {
        self.flags & Self::ONE_WAY != 0
    }

    pub fn is_roundabout(&self) -> bool {
        self.flags & Self::ROUNDABOUT != 0
    }

    /// Whether it is open to through traffic, unlike a driveway or a private road.
    pub fn is_public(&self) -> bool {
        self.flags & Self::PRIVATE == 0 && self.class() != RoadClass::Service
    }

    /// Whether two roads have a name or a route number, and share it.
    pub fn is_named_like(&self, other: &Self) -> bool {
        (self.name != 0 && self.name == other.name)
            || (self.route != 0 && self.route == other.route)
    }
}

/// An edge in one of its two directions, whether traffic may go that way or not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub struct Link(u32);

impl Link {
    pub fn forward(edge: EdgeId) -> Self {
        Self(edge << 1)
    }

    pub fn edge(self) -> EdgeId {
        self.0 >> 1
    }

    pub fn is_forward(self) -> bool {
        self.0 & 1 == 0
    }

    pub fn reversed(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// Which end of the edge it starts at: 0 or 1.
    pub(super) fn start(self) -> usize {
        (self.0 & 1) as usize
    }
}

/// A place on an edge.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Spot {
    pub edge: EdgeId,
    /// In metres from the edge's start.
    pub along: f64,
}

/// An edge near some place, with its nearest point.
#[derive(Debug, Clone, Copy)]
pub struct NearEdge {
    pub edge: EdgeId,
    pub nearest: Projection,
}

impl NearEdge {
    pub fn spot(&self) -> Spot {
        Spot { edge: self.edge, along: self.nearest.along }
    }
}

/// What a road network covers, and where it is from.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct NetworkSummary {
    /// The name of the file that it was imported from.
    pub source: String,
    /// When it was imported. It changes with each import.
    pub imported_at: String,
    /// Whether it is the simulator's invented town. Any other network is from OpenStreetMap.
    pub simulated: bool,
    pub edges: u64,
    pub kilometres: f64,
    /// The west, south, east and north of all roads.
    #[schema(value_type = Vec<f64>)]
    pub bounds: [f64; 4],
    /// The same without the few roads that reach furthest. A map opens on this area.
    #[schema(value_type = Vec<f64>)]
    pub area: [f64; 4],
    /// A point on a road, near the middle of all roads.
    pub centre: Position,
}

/// Drivable roads, as edges between vertices. Edges that are near on the ground are near in the
/// arrays, so a node reads few pages of a large file.
pub struct Network {
    pub summary: NetworkSummary,
    /// Tells this network from every other one that the process has opened.
    pub(super) id: u64,
    pub(super) edges: Array<Edge>,
    pub(super) points: Array<Point>,
    pub(super) roads: Array<Road>,
    /// The links that leave each vertex, vertex by vertex.
    pub(super) links: Array<Link>,
    /// Where each vertex's links start, and where the last one's end.
    pub(super) first_links: Array<u32>,
    /// All texts in UTF-8, and where each one starts and the last one ends.
    pub(super) texts: Array<u8>,
    pub(super) text_starts: Array<u32>,
    pub(super) index: BoxIndex,
    pub(super) overviews: Vec<Overview>,
}

impl Network {
    pub(super) fn new_id() -> u64 {
        static LAST: AtomicU64 = AtomicU64::new(0);
        LAST.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// A number that is above 0, and differs between networks. Edges' numbers hold for one network.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Whether an event is on these roads. Only a simulated one is on simulated roads.
    pub fn applies_to(&self, is_simulated: bool) -> bool {
        is_simulated || !self.summary.simulated
    }

    fn edge(&self, edge: EdgeId) -> &Edge {
        &self.edges[edge as usize]
    }

    pub fn road(&self, edge: EdgeId) -> &Road {
        &self.roads[self.edge(edge).road as usize]
    }

    pub fn metres(&self, edge: EdgeId) -> f64 {
        self.edge(edge).metres.into()
    }

    /// The points of an edge, from its start to its end.
    pub fn line(&self, edge: EdgeId) -> &[Point] {
        let next = self.edges.get(edge as usize + 1);
        let end = next.map_or(self.points.len(), |next| next.first_point as usize);
        &self.points[self.edge(edge).first_point as usize..end]
    }

    /// The points of links that follow one another.
    pub fn joined_line(&self, links: &[Link]) -> Vec<Point> {
        let mut joined = Vec::new();
        for link in links {
            joined.pop();
            let start = joined.len();
            joined.extend(self.line(link.edge()));
            if !link.is_forward() {
                joined[start..].reverse();
            }
        }
        joined
    }

    fn text(&self, number: u32) -> Option<&str> {
        let [start, end] = [number, number + 1].map(|it| self.text_starts[it as usize] as usize);
        str::from_utf8(&self.texts[start..end]).ok().filter(|text| !text.is_empty())
    }

    pub fn name(&self, road: &Road) -> Option<&str> {
        self.text(road.name)
    }

    /// The road's route numbers, separated by semicolons.
    pub fn routes(&self, road: &Road) -> Option<&str> {
        self.text(road.route)
    }

    /// What drivers call a road: a highway by its first route number, and any other by its name.
    pub fn label(&self, road: &Road) -> Option<&str> {
        let route = self.routes(road).and_then(|routes| routes.split(';').next()).map(str::trim);
        if road.class().is_highway() {
            route.or(self.name(road))
        } else {
            self.name(road).or(route)
        }
    }

    /// Whether traffic may go this way.
    pub fn allows(&self, link: Link) -> bool {
        link.is_forward() || !self.road(link.edge()).is_one_way()
    }

    /// The number of the vertex that a link ends at.
    pub fn end_vertex(&self, link: Link) -> u32 {
        self.edge(link.edge()).vertices[link.reversed().start()]
    }

    /// The point that a link ends at.
    pub fn end_point(&self, link: Link) -> Point {
        let line = self.line(link.edge());
        if link.is_forward() { line[line.len() - 1] } else { line[0] }
    }

    /// The links that leave the end of this one, the way back included.
    pub fn links_after(&self, link: Link) -> &[Link] {
        let vertex = self.end_vertex(link) as usize;
        &self.links[self.first_links[vertex] as usize..self.first_links[vertex + 1] as usize]
    }

    fn exit(&self, link: Link) -> Exit {
        self.edge(link.edge()).exits[link.start()]
    }

    /// How far a vehicle turns from one link into the next, from 0 to 180 degrees: right at the
    /// vertex, and over a few car lengths.
    pub fn turns(&self, from: Link, to: Link) -> [f64; 2] {
        let [back, on] = [from.reversed(), to].map(|link| self.exit(link).bearings);
        [0, 1].map(|reach| {
            let angle = (back[reach].wrapping_sub(on[reach]) as i8).unsigned_abs();
            180.0 - f64::from(angle) * 360.0 / 256.0
        })
    }

    /// The second of [`Self::turns`], which a kink at the vertex hardly changes.
    pub fn turn(&self, from: Link, to: Link) -> f64 {
        self.turns(from, to)[1]
    }

    /// How far the road goes on from a link's start before it ends, or joins another.
    pub fn onward_metres(&self, link: Link) -> f64 {
        self.exit(link).onward_metres.into()
    }

    /// Turns metres from an edge's start into metres from a link's start, or back.
    pub fn along_link(&self, link: Link, metres: f64) -> f64 {
        if link.is_forward() { metres } else { (self.metres(link.edge()) - metres).max(0.0) }
    }

    pub fn position(&self, spot: Spot) -> Position {
        geometry::position_of(geometry::point_along(self.line(spot.edge), spot.along))
    }

    /// Lists the edges whose boxes meet `bounds`.
    pub fn edges_in(&self, bounds: Bounds) -> Vec<EdgeId> {
        self.index.search(bounds)
    }

    /// Lists the edges within `metres` of a position, the nearest first.
    pub fn edges_near(&self, position: Position, metres: f64) -> Vec<NearEdge> {
        let plane = Plane::around(geometry::point_of(position));
        let mut found: Vec<_> = self
            .edges_in(plane.bounds(metres))
            .into_iter()
            .map(|edge| NearEdge { edge, nearest: geometry::project(plane, self.line(edge)) })
            .filter(|near| near.nearest.distance <= metres)
            .collect();
        found.sort_unstable_by(|one, other| {
            one.nearest.distance.total_cmp(&other.nearest.distance).then(one.edge.cmp(&other.edge))
        });
        found
    }
}
