//! Ranks junctions by their weighted accidents, drawn toward the mean of junctions of their class.

use std::collections::BTreeMap;

use super::{
    Place, PlaceKind, Tally,
    survey::{Crash, RANKS, Survey, junction_rank},
    windows::PRIOR_WEIGHT,
};
use crate::{
    road::{Link, Network, geometry},
    spatial::GridIndex,
};

/// An accident within this distance belongs to a junction. So does another vertex, as a junction
/// of divided roads has several.
const JUNCTION_METRES: f64 = 40.0;
/// Fewer accidents than this make no hotspot, however they rank.
const LEAST_ACCIDENTS: u64 = 2;

struct Junction<'a> {
    /// The links that end at its vertices, the busiest vertex first.
    arrivals: Vec<Link>,
    rank: usize,
    crashes: Vec<&'a Crash>,
}

/// Lists the worst junctions, up to `percent` of all in the area.
pub fn worst(survey: &Survey, percent: f64) -> Vec<Place> {
    let network = survey.network;
    let junctions = merged(network, by_vertex(survey));
    let mut weighted = [0.0; RANKS];
    for junction in &junctions {
        weighted[junction.rank] += Tally::of(junction.crashes.iter().copied()).weighted;
    }
    let place = |junction: &Junction| {
        let tally = Tally::of(junction.crashes.iter().copied());
        let mean = weighted[junction.rank] / survey.junctions[junction.rank].max(1.0);
        let mut arms: Vec<_> = (junction.arrivals.iter())
            .flat_map(|link| network.links_after(*link))
            .map(|arm| network.road(arm.edge()))
            .collect();
        arms.sort_by_key(|road| road.class());
        let names: indexmap::IndexSet<_> =
            arms.iter().filter_map(|road| network.label(road)).collect();
        Place {
            kind: PlaceKind::Junction,
            line: vec![network.end_point(junction.arrivals[0])],
            street: (!names.is_empty())
                .then(|| Vec::from_iter(names.into_iter().take(2)).join(" & ")),
            class: arms[0].class(),
            score: (tally.weighted + PRIOR_WEIGHT) / (1.0 + PRIOR_WEIGHT / mean),
            tally,
        }
    };
    let mut places: Vec<_> = junctions.iter().map(place).collect();
    places.retain(|place| place.tally.count >= LEAST_ACCIDENTS);
    places.sort_by(|one, other| other.score.total_cmp(&one.score));
    places.truncate((survey.junctions.iter().sum::<f64>() * percent / 100.0).ceil() as usize);
    places
}

/// Gives each accident to the nearer end of its edge, if that is a junction and near enough.
fn by_vertex<'a>(survey: &'a Survey) -> Vec<Junction<'a>> {
    let network = survey.network;
    let mut junctions = BTreeMap::new();
    for crash in &survey.crashes {
        let forward = Link::forward(crash.spot.edge);
        let ends = [forward, forward.reversed()].into_iter().filter_map(|link| {
            let metres = network.along_link(link.reversed(), crash.spot.along);
            Some((
                metres,
                link,
                junction_rank(network, link).filter(|_| metres <= JUNCTION_METRES)?,
            ))
        });
        if let Some((_, link, rank)) = ends.min_by(|one, other| one.0.total_cmp(&other.0)) {
            let new = || Junction { arrivals: vec![link], rank, crashes: Vec::new() };
            junctions.entry(network.end_vertex(link)).or_insert_with(new).crashes.push(crash);
        }
    }
    junctions.into_values().collect()
}

/// Merges each vertex into a busier one nearby that is on the same level.
fn merged<'a>(network: &Network, mut vertices: Vec<Junction<'a>>) -> Vec<Junction<'a>> {
    vertices.sort_by_key(|vertex| std::cmp::Reverse(vertex.crashes.len()));
    let level = |junction: &Junction| network.road(junction.arrivals[0].edge()).level;
    let mut junctions: Vec<Junction> = Vec::new();
    let mut placed = GridIndex::default();
    for vertex in vertices {
        let position = geometry::position_of(network.end_point(vertex.arrivals[0]));
        let near = placed.around(position, JUNCTION_METRES).find(|(there, index): &&(_, usize)| {
            position.metres_to(*there) <= JUNCTION_METRES
                && level(&junctions[*index]) == level(&vertex)
        });
        match near {
            Some(&(_, index)) => {
                junctions[index].arrivals.extend(vertex.arrivals);
                junctions[index].crashes.extend(vertex.crashes);
            }
            None => {
                placed.add(position, junctions.len());
                junctions.push(vertex);
            }
        }
    }
    junctions
}
