//! Makes a network from roads that are given as lists of nodes.

use std::ops::Range;

use anyhow::{Result, ensure};
use indexmap::IndexSet;
use jiff::Timestamp;

use super::{
    geometry::{self, Bounds, Plane, Point},
    index::BoxIndex,
    network::{Edge, Exit, Link, Network, NetworkSummary, Road},
    overview,
    strokes::strokes,
};
use crate::event::RoadClass;

/// An edge is cut at this many points or metres, so that its box stays small.
const MAX_EDGE_POINTS: usize = 16;
const MAX_EDGE_METRES: f64 = 400.0;
/// The distances over which an edge's two bearings are taken.
const BEARING_METRES: [f64; 2] = [8.0, 25.0];
/// The share of edges to each side that a map does not open on.
const OUTER_SHARE: f64 = 0.01;
/// As long as an incident's street may be.
const MAX_TEXT_BYTES: usize = 128;

/// What is known of a road.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RoadTags<'a> {
    pub class: RoadClass,
    /// Empty if it has none.
    pub name: &'a str,
    pub route: &'a str,
    pub limit_mph: Option<f32>,
    /// Whether traffic goes only in the order of its nodes.
    pub is_one_way: bool,
    pub is_roundabout: bool,
    pub is_private: bool,
    pub level: i8,
}

impl<'a> RoadTags<'a> {
    /// A public two-way road on the ground.
    pub fn new(class: RoadClass, name: &'a str) -> Self {
        Self {
            class,
            name,
            route: "",
            limit_mph: None,
            is_one_way: false,
            is_roundabout: false,
            is_private: false,
            level: 0,
        }
    }
}

/// Some nodes of one road, as a range of [`Builder::nodes`].
struct Run {
    nodes: Range<u32>,
    road: u32,
}

/// Collects roads. They are connected where they share a node.
pub struct Builder {
    texts: IndexSet<Box<str>>,
    roads: IndexSet<Road>,
    runs: Vec<Run>,
    /// The numbers of all runs' nodes.
    nodes: Vec<u32>,
}

impl Default for Builder {
    fn default() -> Self {
        let texts = IndexSet::from(["".into()]);
        Self { texts, roads: IndexSet::new(), runs: Vec::new(), nodes: Vec::new() }
    }
}

impl Builder {
    /// Gives the number that stands for these tags in [`Self::add`].
    pub fn road(&mut self, tags: RoadTags) -> u32 {
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        let road = Road {
            name: self.text(tags.name),
            route: self.text(tags.route),
            limit: tags.limit_mph.map_or(0, |mph| (mph * 10.0).round() as u16),
            class: tags.class as u8,
            flags: flag(tags.is_one_way, Road::ONE_WAY)
                | flag(tags.is_roundabout, Road::ROUNDABOUT)
                | flag(tags.is_private, Road::PRIVATE),
            level: tags.level.into(),
        };
        self.roads.insert_full(road).0 as u32
    }

    fn text(&mut self, text: &str) -> u32 {
        let text = text.trim();
        let text = &text[..text.floor_char_boundary(MAX_TEXT_BYTES)];
        let known = self.texts.get_index_of(text);
        known.unwrap_or_else(|| self.texts.insert_full(text.into()).0) as u32
    }

    /// Adds a road through these nodes. One with fewer than two is left out.
    pub fn add(&mut self, road: u32, nodes: &[u32]) {
        let start = self.nodes.len();
        for &node in nodes {
            if self.nodes[start..].last() != Some(&node) {
                self.nodes.push(node);
            }
        }
        if self.nodes.len() - start < 2 {
            self.nodes.truncate(start);
        } else {
            self.runs.push(Run { nodes: start as u32..self.nodes.len() as u32, road });
        }
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// Makes the network. `places` has the point of each node, and `source` names where it is from.
    pub fn finish(self, places: Vec<Point>, source: &str) -> Result<Network> {
        ensure!(!self.is_empty(), "there is no road");
        ensure!(self.nodes.len() < 1 << 30, "there are too many roads: import a smaller area");
        let mut pieces = self.split(&places);
        pieces.sort_by_cached_key(|piece| z_order(places[self.nodes_of(piece)[0] as usize]));

        let mut vertex_of = vec![u32::MAX; places.len()];
        let mut vertices = 0;
        let mut edges = Vec::with_capacity(pieces.len());
        let mut points = Vec::with_capacity(pieces.iter().map(|piece| piece.nodes.len()).sum());
        for piece in pieces {
            let nodes = self.nodes_of(&piece);
            let ends = [nodes[0], nodes[nodes.len() - 1]].map(|node| {
                let vertex = &mut vertex_of[node as usize];
                if *vertex == u32::MAX {
                    *vertex = vertices;
                    vertices += 1;
                }
                *vertex
            });
            let first_point = points.len();
            points.extend(nodes.iter().map(|node| places[*node as usize]));
            edges.push(edge(&points[first_point..], first_point, ends, piece.road));
        }
        let Self { texts, roads, .. } = self;
        drop((places, vertex_of));

        let (first_links, links) = links_by_vertex(&edges, vertices);
        let mut text_starts = vec![0];
        for text in &texts {
            text_starts.push(text_starts[text_starts.len() - 1] + text.len() as u32);
        }
        let mut network = Network {
            summary: summary(&edges, &points, source),
            id: Network::new_id(),
            edges: edges.into(),
            points: points.into(),
            roads: Vec::from_iter(roads).into(),
            links: links.into(),
            first_links: first_links.into(),
            texts: Vec::from_iter(texts.iter().flat_map(|text| text.bytes())).into(),
            text_starts: text_starts.into(),
            index: BoxIndex::new(std::iter::empty()),
            overviews: Vec::new(),
        };
        network.edges = with_onward_metres(&network).into();
        let bounds = |edge| Bounds::around(network.line(edge).iter().copied());
        network.index = BoxIndex::new((0..network.edges.len() as u32).map(bounds));
        network.overviews = overview::build(&network);
        Ok(network)
    }

    fn nodes_of(&self, run: &Run) -> &[u32] {
        &self.nodes[run.nodes.start as usize..run.nodes.end as usize]
    }

    /// Cuts the runs at junctions, and where they grow too long.
    fn split(&self, places: &[Point]) -> Vec<Run> {
        let mut uses = vec![0_u8; places.len()];
        for node in &self.nodes {
            uses[*node as usize] = uses[*node as usize].saturating_add(1);
        }
        let place = |index: u32| places[self.nodes[index as usize] as usize];
        let mut pieces = Vec::new();
        for run in &self.runs {
            let mut start = run.nodes.start;
            let mut metres = 0.0;
            for index in start + 1..run.nodes.end {
                metres += geometry::line_length(&[place(index - 1), place(index)]);
                let is_end = index + 1 == run.nodes.end
                    || uses[self.nodes[index as usize] as usize] > 1
                    || (index - start) as usize + 1 == MAX_EDGE_POINTS
                    || metres >= MAX_EDGE_METRES;
                if is_end {
                    pieces.push(Run { nodes: start..index + 1, road: run.road });
                    start = index;
                    metres = 0.0;
                }
            }
        }
        pieces
    }
}

/// Gives a key by which points that are near one another mostly sort together.
fn z_order(point: Point) -> u64 {
    let [east, north] = point.map(|units| u64::from(units.abs_diff(i32::MIN)));
    (10..32).fold(0, |key, bit| {
        key | (east >> bit & 1) << (2 * bit) | (north >> bit & 1) << (2 * bit + 1)
    })
}

fn edge(line: &[Point], first_point: usize, vertices: [u32; 2], road: u32) -> Edge {
    let metres = geometry::line_length(line);
    let exit = |from: Point, is_start: bool| {
        let bearings = BEARING_METRES.map(|reach| {
            let toward = geometry::point_along(line, if is_start { reach } else { metres - reach });
            let degrees = geometry::bearing_of(Plane::around(from).offset_to(toward));
            (degrees / 360.0 * 256.0).round() as u16 as u8
        });
        Exit { bearings, onward_metres: 0 }
    };
    let exits = [exit(line[0], true), exit(line[line.len() - 1], false)];
    Edge { vertices, first_point: first_point as u32, road, metres: metres as f32, exits }
}

/// Gives the network's edges, each with the length of its stroke to either side.
fn with_onward_metres(network: &Network) -> Vec<Edge> {
    let mut edges = network.edges.to_vec();
    for stroke in strokes(network, 0..edges.len() as u32, |_, _| true) {
        let mut ahead: f64 = stroke.iter().map(|link| network.metres(link.edge())).sum();
        let mut behind = 0.0;
        for link in stroke {
            let edge = &mut edges[link.edge() as usize];
            behind += f64::from(edge.metres);
            edge.exits[link.start()].onward_metres = ahead as u16;
            edge.exits[link.reversed().start()].onward_metres = behind as u16;
            ahead -= f64::from(edge.metres);
        }
    }
    edges
}

/// Lists the links that leave each vertex. Returns where each vertex's links start, and the links.
fn links_by_vertex(edges: &[Edge], vertices: u32) -> (Vec<u32>, Vec<Link>) {
    let mut starts = vec![0; vertices as usize + 1];
    for vertex in edges.iter().flat_map(|edge| edge.vertices) {
        starts[vertex as usize + 1] += 1;
    }
    for vertex in 0..vertices as usize {
        starts[vertex + 1] += starts[vertex];
    }
    let mut next_free = starts.clone();
    let mut links = vec![Link::forward(0); 2 * edges.len()];
    for (number, edge) in (0..).zip(edges) {
        let forward = Link::forward(number);
        for (vertex, link) in edge.vertices.into_iter().zip([forward, forward.reversed()]) {
            links[next_free[vertex as usize] as usize] = link;
            next_free[vertex as usize] += 1;
        }
    }
    (starts, links)
}

fn summary(edges: &[Edge], points: &[Point], source: &str) -> NetworkSummary {
    let quantile = |share: f64| {
        [0, 1].map(|axis| {
            let mut values: Vec<i32> = points.iter().map(|point| point[axis]).collect();
            *values.select_nth_unstable((share * (points.len() - 1) as f64).round() as usize).1
        })
    };
    let middle = Plane::around(quantile(0.5));
    let from_middle = |point: &&Point| geometry::length_of(middle.offset_to(**point)) as u64;
    let centre = points.iter().min_by_key(from_middle).expect("a road has points");
    let metres: f64 = edges.iter().map(|edge| f64::from(edge.metres)).sum();
    NetworkSummary {
        source: source.to_owned(),
        imported_at: Timestamp::now().to_string(),
        simulated: false,
        edges: edges.len() as u64,
        kilometres: (metres / 100.0).round() / 10.0,
        bounds: Bounds::around(points.iter().copied()).degrees(),
        area: Bounds { min: quantile(OUTER_SHARE), max: quantile(1.0 - OUTER_SHARE) }.degrees(),
        centre: geometry::position_of(*centre),
    }
}
