//! Simplified copies of the main roads, for maps of areas that have too many edges to draw.

use bytemuck::{Pod, Zeroable};

use super::{
    geometry::{self, Bounds, Point},
    index::{Array, BoxIndex},
    network::{EdgeId, Network, Road},
    strokes::strokes,
    tile,
};

/// For each overview: the highest zoom that it is drawn at, and the last rank of road that it has.
pub const LEVELS: [(u8, u8); 4] = [(5, 1), (7, 2), (9, 3), (11, 5)];
/// A stroke is cut into lines of this many edges, so that a tile gets little that is far outside it.
const EDGES_PER_LINE: usize = 256;
/// A stroke that is shorter than this is left out.
const MIN_PIXELS: f64 = 1.5;

/// One line of an overview.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Line {
    first_point: u32,
    points: u32,
    road: u32,
    /// The length of the whole stroke.
    metres: f32,
}

/// The lines for a few zoom levels, the most important first.
pub struct Overview {
    pub lines: Array<Line>,
    pub points: Array<Point>,
    pub index: BoxIndex,
}

impl Overview {
    /// Lists the lines whose boxes meet `bounds`, the most important first.
    pub fn lines_in<'a>(
        &'a self,
        network: &'a Network,
        bounds: Bounds,
    ) -> impl Iterator<Item = (&'a Road, &'a [Point])> {
        let mut found = self.index.search(bounds);
        found.sort_unstable();
        found.into_iter().map(|number| {
            let line = &self.lines[number as usize];
            (&network.roads[line.road as usize], line.points_in(&self.points))
        })
    }
}

impl Line {
    fn points_in<'a>(&self, all: &'a [Point]) -> &'a [Point] {
        &all[self.first_point as usize..][..self.points as usize]
    }
}

/// Makes the overview of each of the [`LEVELS`]. A network without main roads shows its best ones.
pub fn build(network: &Network) -> Vec<Overview> {
    let edges = 0..network.edges.len() as EdgeId;
    let rank = |edge: EdgeId| network.road(edge).class().rank();
    let best = edges.clone().map(rank).min().unwrap_or_default();
    let last_rank = |level: usize| LEVELS[level].1.max(best);

    let mut drafts: [(Vec<Line>, Vec<Point>); LEVELS.len()] = Default::default();
    let seeds = edges.filter(|edge| rank(*edge) <= last_rank(LEVELS.len() - 1));
    for stroke in strokes(network, seeds, |one, other| rank(one) == rank(other)) {
        let metres: f64 = stroke.iter().map(|link| network.metres(link.edge())).sum();
        for links in stroke.chunks(EDGES_PER_LINE) {
            let middle = links[links.len() / 2].edge();
            let mut line = network.joined_line(links);
            for (level, (lines, points)) in drafts.iter_mut().enumerate().rev() {
                let pixel = tile::metres_per_pixel(LEVELS[level].0, line[0]);
                if rank(middle) > last_rank(level) || metres < MIN_PIXELS * pixel {
                    break;
                }
                line = geometry::simplify(&line, pixel / 2.0);
                lines.push(Line {
                    first_point: points.len() as u32,
                    points: line.len() as u32,
                    road: network.edges[middle as usize].road,
                    metres: metres as f32,
                });
                points.extend(&line);
            }
        }
    }
    let finish = |(mut lines, points): (Vec<Line>, Vec<Point>)| {
        let rank = |line: &Line| network.roads[line.road as usize].class().rank();
        lines.sort_by(|one, other| {
            rank(one).cmp(&rank(other)).then(other.metres.total_cmp(&one.metres))
        });
        let bounds = |line: &Line| Bounds::around(line.points_in(&points).iter().copied());
        let index = BoxIndex::new(lines.iter().map(bounds));
        Overview { lines: lines.into(), points: points.into(), index }
    };
    drafts.into_iter().map(finish).collect()
}
