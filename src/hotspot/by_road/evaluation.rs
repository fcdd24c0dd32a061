//! How many other accidents fall on the roads that a ranking puts first.

use anyhow::{Result, ensure};
use foldhash::HashSet;
use h3o::{CellIndex, LatLng};
use serde::Serialize;

use super::{
    RoadUsers,
    survey::{Survey, spot_of},
    windows::{Corridors, Piece},
};
use crate::{
    event::Position,
    hotspot::{Accidents, cell_at, evaluation::TestAccident, ranking},
    model::evaluation::mean,
    road::{Network, Spot, geometry},
};

/// No point of a cell is further than this from its middle.
const CELL_METRES: f64 = 250.0;
/// A road's length in a cell is measured in steps of about this length.
const STEP_METRES: f64 = 20.0;

/// What several rankings find among accidents that they have not seen.
#[derive(Serialize)]
pub struct RoadEvaluation {
    pub road_kilometres: f64,
    pub percent: f64,
    /// The unseen accidents on public roads, and those of them in the upper half of their scale.
    pub accidents: usize,
    pub severe: usize,
    /// The unseen accidents that are on no public road of the area, and so are not counted.
    pub not_on_roads: usize,
    pub rankings: Vec<RoadCapture>,
}

/// The share of unseen accidents on the top roads of one ranking.
#[derive(Serialize)]
pub struct RoadCapture {
    pub ranking: &'static str,
    pub kilometres: f64,
    pub share_of_accidents: Option<f64>,
    pub share_of_severe: Option<f64>,
}

/// Ranks the roads by the `known` accidents in four ways, and measures the top `percent` of the road
/// length of each on the `unseen` ones.
pub fn evaluate(
    network: &Network,
    known: &dyn Accidents,
    unseen: &[TestAccident],
    road_users: RoadUsers,
    percent: f64,
) -> Result<RoadEvaluation> {
    let survey = Survey::of(network, known, road_users)?;
    ensure!(!survey.crashes.is_empty(), "no accident of the history is on the imported roads");
    let corridors = Corridors::of(&survey);
    let unseen =
        unseen.iter().filter(|accident| road_users.includes(&accident.point()) == Some(true));
    let place = |accident: &TestAccident| {
        let is_inside = survey.area.contains(geometry::point_of(accident.position));
        spot_of(network, &accident.point()).filter(|_| is_inside)
    };
    let placed: Vec<_> =
        unseen.clone().filter_map(|accident| Some((accident, place(accident)?))).collect();
    let capture = |ranking, metres: f64, is_inside: &dyn Fn(&TestAccident, Spot) -> bool| {
        let share = |only_severe: bool| {
            let counted =
                placed.iter().filter(|(accident, _)| accident.is_severe() || !only_severe);
            mean(counted.map(|(accident, spot)| is_inside(accident, *spot).into()))
        };
        let kilometres = (metres / 100.0).round() / 10.0;
        RoadCapture {
            ranking,
            kilometres,
            share_of_accidents: share(false),
            share_of_severe: share(true),
        }
    };
    let by_pieces = |ranking, score: fn(&Piece) -> f64| {
        let worst = corridors.worst(&survey, percent, score);
        let metres = worst.iter().map(|piece| corridors.pieces[*piece].metres).sum();
        capture(ranking, metres, &|_, spot| {
            corridors
                .piece_at(&survey, spot)
                .is_some_and(|piece| worst.binary_search(&piece).is_ok())
        })
    };

    let mut cells = HashSet::default();
    let mut cell_metres = 0.0;
    for ranked in ranking::rank(known)? {
        let metres = road_metres_in(network, ranked.cell);
        if cell_metres + metres > survey.coverage.road_kilometres * 10.0 * percent {
            break;
        }
        cell_metres += metres;
        cells.insert(ranked.cell);
    }
    let rankings = vec![
        by_pieces("sliding window, shrunk", |piece| piece.score),
        by_pieces("raw counts in the window", |piece| piece.window_count),
        by_pieces("raw counts per 100 m", |piece| piece.count),
        capture("cells", cell_metres, &|accident, _| cells.contains(&cell_at(accident.position))),
    ];
    Ok(RoadEvaluation {
        road_kilometres: survey.coverage.road_kilometres,
        percent,
        accidents: placed.len(),
        severe: placed.iter().filter(|(accident, _)| accident.is_severe()).count(),
        not_on_roads: unseen.count() - placed.len(),
        rankings,
    })
}

/// Measures the public roads inside a cell.
fn road_metres_in(network: &Network, cell: CellIndex) -> f64 {
    let middle = LatLng::from(cell);
    let Ok(middle) = Position::new(middle.lat(), middle.lng()) else { return 0.0 };
    let mut metres = 0.0;
    for edge in network.edges_near(middle, CELL_METRES).into_iter().map(|near| near.edge) {
        if !network.road(edge).is_public() {
            continue;
        }
        let steps = (network.metres(edge) / STEP_METRES).ceil();
        let step = network.metres(edge) / steps;
        let spots =
            (0..steps as usize).map(|index| Spot { edge, along: (index as f64 + 0.5) * step });
        metres += spots
            .filter(|spot| cell_at(network.position(*spot)) == cell)
            .map(|_| step)
            .sum::<f64>();
    }
    metres
}
