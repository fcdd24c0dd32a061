//! The roads of one square of a web map, in that square's own coordinates.

use std::f64::consts::{PI, TAU};

use serde::Serialize;
use utoipa::ToSchema;

use super::{
    geometry::{self, Bounds, Point},
    network::{EdgeId, Network, Road},
    overview::LEVELS,
    strokes::strokes,
};
use crate::event::{METRES_PER_DEGREE, RoadClass};

pub const MAX_ZOOM: u8 = 20;
/// A tile has the detail for this many pixels across.
const PIXELS: f64 = 512.0;
/// A tile's coordinates go from 0 to this.
const EXTENT: u16 = 2048;
/// Roads this many pixels outside a tile may reach into it with their width.
const MARGIN_PIXELS: f64 = 16.0;
/// Service roads are drawn from this zoom on.
const SERVICE_ZOOM: u8 = 14;
const MAX_LINES: usize = 6000;

/// The place of a tile in the usual scheme of web maps.
#[derive(Debug, Clone, Copy)]
pub struct TileId {
    zoom: u8,
    x: u32,
    y: u32,
}

/// The roads in one tile, the most important first.
#[derive(Serialize, ToSchema)]
pub struct RoadTile {
    /// The tile's width and height, in the units of `points`.
    extent: u16,
    /// Whether minor roads were left out, as the tile has too many.
    truncated: bool,
    pub roads: Vec<TileRoad>,
}

/// One line of a road tile.
#[derive(Serialize, ToSchema)]
pub struct TileRoad {
    class: RoadClass,
    /// The name or the route number.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub label: Option<String>,
    /// 0 on the ground, more on a bridge, and less in a tunnel.
    level: i32,
    /// Pairs of x and y, from the top left corner.
    pub points: Vec<i32>,
}

/// The size of a pixel on the ground, near a point.
pub fn metres_per_pixel(zoom: u8, near: Point) -> f64 {
    let around_earth = 360.0 * METRES_PER_DEGREE * geometry::degrees_of(near)[1].to_radians().cos();
    around_earth / f64::from(zoom).exp2() / PIXELS
}

impl TileId {
    /// Returns `None` if there is no such tile.
    pub fn new(zoom: u8, x: u32, y: u32) -> Option<Self> {
        (zoom <= MAX_ZOOM && x.max(y) < 1 << zoom).then_some(Self { zoom, x, y })
    }

    fn tiles_across(self) -> f64 {
        f64::from(self.zoom).exp2()
    }

    fn bounds(self) -> Bounds {
        let margin = MARGIN_PIXELS / PIXELS;
        let longitude = |x: f64| (x / self.tiles_across() * 360.0 - 180.0).clamp(-180.0, 180.0);
        let latitude = |y: f64| (PI - TAU * y / self.tiles_across()).sinh().atan().to_degrees();
        let [x, y] = [self.x, self.y].map(f64::from);
        Bounds::from_degrees([
            longitude(x - margin),
            latitude(y + 1.0 + margin),
            longitude(x + 1.0 + margin),
            latitude(y - margin),
        ])
    }

    fn coordinates(self, point: Point) -> [i32; 2] {
        let [longitude, latitude] = geometry::degrees_of(point);
        let x = (longitude + 180.0) / 360.0 * self.tiles_across() - f64::from(self.x);
        let y = (PI - latitude.to_radians().tan().asinh()) / TAU * self.tiles_across()
            - f64::from(self.y);
        [x, y].map(|share| (share * f64::from(EXTENT)).round() as i32)
    }
}

/// Makes a tile. Without a network it is empty.
pub fn draw(network: Option<&Network>, tile: TileId) -> RoadTile {
    let mut roads = network.map_or_else(Vec::new, |network| roads_in(network, tile));
    let truncated = roads.len() > MAX_LINES;
    roads.truncate(MAX_LINES);
    RoadTile { extent: EXTENT, truncated, roads }
}

/// Lists up to one road more than a tile may have: from an overview when zoomed out, and else from
/// the edges.
fn roads_in(network: &Network, tile: TileId) -> Vec<TileRoad> {
    let to_tile = |road: &Road, line: &[Point]| {
        let line = geometry::simplify(line, metres_per_pixel(tile.zoom, line[0]) / 3.0);
        TileRoad {
            class: road.class(),
            label: network.label(road).map(str::to_owned),
            level: road.level,
            points: line.into_iter().flat_map(|point| tile.coordinates(point)).collect(),
        }
    };
    let level = LEVELS.iter().position(|(highest_zoom, _)| tile.zoom <= *highest_zoom);
    match level {
        Some(level) => {
            let lines = network.overviews[level].lines_in(network, tile.bounds());
            lines.take(MAX_LINES + 1).map(|(road, line)| to_tile(road, line)).collect()
        }
        None => {
            let mut edges = network.edges_in(tile.bounds());
            let class = |edge: &EdgeId| network.road(*edge).class();
            edges.retain(|edge| tile.zoom >= SERVICE_ZOOM || class(edge) != RoadClass::Service);
            let in_tile: foldhash::HashSet<EdgeId> = edges.iter().copied().collect();
            edges.sort_unstable_by_key(|edge| (class(edge).rank(), *edge));
            let look = |edge: EdgeId| {
                let road = network.road(edge);
                (road.class, road.level, road.name, road.route)
            };
            strokes(network, edges, |one, other| {
                in_tile.contains(&other) && look(one) == look(other)
            })
            .take(MAX_LINES + 1)
            .map(|links| to_tile(network.road(links[0].edge()), &network.joined_line(&links)))
            .collect()
        }
    }
}
