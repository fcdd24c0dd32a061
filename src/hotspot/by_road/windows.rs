//! Ranks the roads by a sliding window.
//!
//! Each corridor is cut into short pieces. A piece's score is the weighted accidents per kilometre
//! in the window around it, drawn toward the mean of its class of road (empirical Bayes with a gamma
//! prior). The fewer accidents a window is expected to have, the less its own count is trusted.

use std::ops::Range;

use foldhash::HashMap;
use twox_hash::XxHash3_128;

use super::{Place, PlaceKind, Tally, survey::Survey};
use crate::{
    hotspot::accidents::weight,
    road::{EdgeId, Link, Spot, geometry, strokes::strokes},
};

const PIECE_METRES: f64 = 100.0;
/// A window has this many pieces to each side. They count less the further out they are.
const WINDOW_PIECES: usize = 4;
/// The mean of a class counts as much as this many weighted accidents.
pub const PRIOR_WEIGHT: f64 = 4.0;

/// A stroke of public roads, with the metres from its start to each link's start.
struct Corridor {
    links: Vec<Link>,
    starts: Vec<f64>,
    /// Its range of [`Corridors::pieces`]. They are equally long.
    pieces: Range<usize>,
    piece_metres: f64,
}

#[derive(Default)]
pub struct Piece {
    corridor: usize,
    pub metres: f64,
    pub count: f64,
    weighted: f64,
    /// The accidents per kilometre in its window, neither weighted nor shrunk.
    pub window_count: f64,
    pub score: f64,
}

/// The corridors that have an accident.
pub struct Corridors {
    list: Vec<Corridor>,
    pub pieces: Vec<Piece>,
    /// Each edge's corridor, and its place among that one's links.
    of_edge: HashMap<EdgeId, [usize; 2]>,
}

impl Corridor {
    /// The edge at this many metres from the start.
    fn edge_at(&self, metres: f64) -> EdgeId {
        self.links[self.starts.partition_point(|start| *start <= metres).max(1) - 1].edge()
    }

    /// The metres from the start to the middle of one of its pieces.
    fn middle_of(&self, piece: usize) -> f64 {
        ((piece - self.pieces.start) as f64 + 0.5) * self.piece_metres
    }
}

impl Corridors {
    pub fn of(survey: &Survey) -> Self {
        let network = survey.network;
        let mut all = Self { list: Vec::new(), pieces: Vec::new(), of_edge: HashMap::default() };
        let seeds = survey.crashes.iter().map(|crash| crash.spot.edge);
        let may_join = |one, other| {
            let [road, next] = [one, other].map(|edge| network.road(edge));
            let is_same_kind =
                road.class().rank() == next.class().rank() || road.is_named_like(next);
            let is_inside =
                |edge| network.line(edge).iter().any(|point| survey.area.contains(*point));
            next.is_public()
                && is_same_kind
                && road.class().is_link() == next.class().is_link()
                && is_inside(other)
        };
        for links in strokes(network, seeds, may_join) {
            let corridor = all.list.len();
            let mut starts = Vec::new();
            let mut metres = 0.0;
            for (index, link) in links.iter().enumerate() {
                all.of_edge.insert(link.edge(), [corridor, index]);
                starts.push(metres);
                metres += network.metres(link.edge());
            }
            let count = (metres / PIECE_METRES).round().max(1.0);
            let piece_metres = (metres / count).max(1.0);
            let pieces = all.pieces.len()..all.pieces.len() + count as usize;
            all.pieces.extend(pieces.clone().map(|_| Piece {
                corridor,
                metres: piece_metres,
                ..Piece::default()
            }));
            all.list.push(Corridor { links, starts, pieces, piece_metres });
        }
        for crash in &survey.crashes {
            let piece =
                all.piece_at(survey, crash.spot).expect("each accident has seeded a corridor");
            all.pieces[piece].count += 1.0;
            all.pieces[piece].weighted += f64::from(weight(crash.level));
        }
        all.score(survey);
        all
    }

    /// Finds the piece that a spot is on, if its road has had an accident.
    pub fn piece_at(&self, survey: &Survey, spot: Spot) -> Option<usize> {
        let &[corridor, index] = self.of_edge.get(&spot.edge)?;
        let corridor = &self.list[corridor];
        let metres =
            corridor.starts[index] + survey.network.along_link(corridor.links[index], spot.along);
        Some(
            (corridor.pieces.start + (metres / corridor.piece_metres) as usize)
                .min(corridor.pieces.end - 1),
        )
    }

    fn score(&mut self, survey: &Survey) {
        for corridor in &self.list {
            for index in corridor.pieces.clone() {
                let first = index.saturating_sub(WINDOW_PIECES).max(corridor.pieces.start);
                let mut count = 0.0;
                let mut weighted = 0.0;
                let mut kilometres = 0.0;
                for other in first..(index + WINDOW_PIECES + 1).min(corridor.pieces.end) {
                    let share = 1.0 - other.abs_diff(index) as f64 / (WINDOW_PIECES + 1) as f64;
                    count += share * self.pieces[other].count;
                    weighted += share * self.pieces[other].weighted;
                    kilometres += share * corridor.piece_metres / 1000.0;
                }
                let road = survey.network.road(corridor.edge_at(corridor.middle_of(index)));
                let rank = usize::from(road.class().rank());
                // A class without any accident still gets a small mean.
                let mean = (survey.weighted[rank] + 1.0) / (survey.kilometres[rank] + 1.0);
                let piece = &mut self.pieces[index];
                piece.window_count = count / kilometres;
                piece.score = (weighted + PRIOR_WEIGHT) / (kilometres + PRIOR_WEIGHT / mean);
            }
        }
    }

    /// Lists, in order, the pieces with the highest scores, up to `percent` of the road length. One
    /// whose window has no accident is never among them.
    pub fn worst(
        &self,
        survey: &Survey,
        percent: f64,
        score: impl Fn(&Piece) -> f64,
    ) -> Vec<usize> {
        let mut order: Vec<_> =
            (0..self.pieces.len()).filter(|index| self.pieces[*index].window_count > 0.0).collect();
        // Ties fall by chance.
        let luck = |index: usize| XxHash3_128::oneshot(&index.to_le_bytes());
        order.sort_by(|one, other| {
            score(&self.pieces[*other])
                .total_cmp(&score(&self.pieces[*one]))
                .then_with(|| luck(*one).cmp(&luck(*other)))
        });
        let mut metres_left = survey.coverage.road_kilometres * 10.0 * percent;
        let fits = |index: &usize| {
            metres_left -= self.pieces[*index].metres;
            metres_left >= 0.0
        };
        let mut worst: Vec<_> = order.into_iter().take_while(fits).collect();
        worst.sort_unstable();
        worst
    }

    /// Joins the pieces that follow one another into stretches, the worst first.
    pub fn stretches(&self, survey: &Survey, worst: Vec<usize>) -> Vec<Place> {
        let are_joined = |one: &usize, next: &usize| {
            one + 1 == *next && self.pieces[*one].corridor == self.pieces[*next].corridor
        };
        let mut stretches: Vec<_> = worst
            .chunk_by(are_joined)
            .map(|run| self.stretch(survey, run[0]..run[0] + run.len()))
            .collect();
        stretches.sort_by(|one, other| other.score.total_cmp(&one.score));
        stretches
    }

    fn stretch(&self, survey: &Survey, pieces: Range<usize>) -> Place {
        let network = survey.network;
        let corridor = &self.list[self.pieces[pieces.start].corridor];
        let from = corridor.middle_of(pieces.start) - corridor.piece_metres / 2.0;
        let to = from + pieces.len() as f64 * corridor.piece_metres;
        let first = corridor.starts.partition_point(|start| *start <= from).max(1) - 1;
        let links = &corridor.links
            [first..corridor.starts.partition_point(|start| *start < to).max(first + 1)];
        let crashes = links.iter().flat_map(|link| survey.crashes_on(link.edge()));
        let is_inside =
            |spot| self.piece_at(survey, spot).is_some_and(|piece| pieces.contains(&piece));
        let road = network.road(corridor.edge_at((from + to) / 2.0));
        let offset = corridor.starts[first];
        Place {
            kind: PlaceKind::Stretch,
            line: geometry::line_between(&network.joined_line(links), from - offset, to - offset),
            street: network.label(road).map(str::to_owned),
            class: road.class(),
            score: self.pieces[pieces.clone()].iter().map(|piece| piece.score).sum::<f64>()
                / pieces.len() as f64,
            tally: Tally::of(crashes.filter(|crash| is_inside(crash.spot))),
        }
    }
}
