//! Finds the road that an incident is on.
//!
//! The street narrows the choice first, and then the direction. Of the roads that are left, all count
//! that are about as near as the nearest, as far as the position's accuracy can tell.

use super::{
    geometry::{self, Plane},
    network::{Link, NearEdge, Network, Road, Spot},
    street_name::{Direction, StreetName},
    strokes::continuation,
};
use crate::event::{Enriched, Location, Origin, RoadClass};

/// The accuracy, in metres, of a position that gives none. No position counts as more exact.
const USUAL_ACCURACY: f64 = 4.0;
/// Beyond this accuracy, in metres, too many roads come into question.
const WORST_ACCURACY: f64 = 250.0;
/// A position that is further than this from every road, plus twice its accuracy, is on none.
const OFF_ROAD_METRES: f64 = 25.0;
/// A street or a direction can choose a road that is this much further away than the nearest.
const HINT_METRES: f64 = 60.0;
/// Accidents are rare on driveways, so one counts as this far away even when it is right there.
const DRIVEWAY_METRES: f64 = 10.0;
/// An incident this near to a junction blocks all of its arms.
const JUNCTION_METRES: f64 = 8.0;
/// A road goes the way of a heading if the two are within this many degrees.
const SAME_WAY_DEGREES: f64 = 50.0;
/// A route is signed by where it leads, so its direction is taken over this distance to each side.
const SIGNED_METRES: f64 = 3000.0;
const SIGNED_DEGREES: f64 = 80.0;

/// The places that an incident may be at, the most likely first. It is empty off the roads.
#[derive(Debug, Clone, Default)]
pub struct Placement {
    pub spots: Vec<Spot>,
    /// Whether its reported accuracy leaves several roads open that have different names.
    is_ambiguous: bool,
}

/// How a road's traffic goes, compared with a reported direction.
#[derive(PartialEq)]
enum Agreement {
    Same,
    Opposite,
    Neither,
}

impl Placement {
    pub fn of(network: &Network, location: Location) -> Self {
        let accuracy =
            location.accuracy.map_or(0.0, f64::from).clamp(USUAL_ACCURACY, WORST_ACCURACY);
        let reach = OFF_ROAD_METRES + 2.0 * accuracy;
        let has_hint = location.street.is_some() || location.heading.is_some();
        let mut near =
            network.edges_near(location.position, reach + if has_hint { HINT_METRES } else { 0.0 });
        let Some(nearest) = near.first().map(|near| near.nearest.distance) else {
            return Self::default();
        };
        let street = location.street.map(StreetName::new);
        let is_named = street.as_ref().is_some_and(|street| keep_named(network, &mut near, street));
        if nearest > reach && !is_named {
            return Self::default();
        }
        for near in near.iter_mut().filter(|near| !network.road(near.edge).is_public()) {
            near.nearest.distance = near.nearest.distance.hypot(DRIVEWAY_METRES);
        }
        near.sort_by(|one, other| one.nearest.distance.total_cmp(&other.nearest.distance));

        let furthest = |near: &[NearEdge]| near[0].nearest.distance.hypot(2.0 * accuracy);
        let limit = furthest(&near);
        if let Some(heading) = location.heading {
            keep_agreeing(network, &mut near, limit, |near| {
                by_heading(network, near, heading.into())
            });
        }
        if let Some(direction) = street.and_then(|street| street.direction) {
            let limit = furthest(&near);
            keep_agreeing(network, &mut near, limit, |near| by_sign(network, near, direction));
        }
        let limit = furthest(&near);
        near.retain(|near| near.nearest.distance <= limit);

        let label = |near: &NearEdge| network.label(network.road(near.edge));
        let is_rival = |other: &NearEdge| label(other).is_some() && label(other) != label(&near[0]);
        let is_ambiguous = accuracy > JUNCTION_METRES && near.iter().any(is_rival);
        let mut spots: Vec<_> = near.iter().map(NearEdge::spot).collect();
        spots.extend(junction_arms(network, spots[0]));
        Self { spots, is_ambiguous }
    }

    /// The road that the incident is on, if that can be told.
    pub fn road<'a>(&self, network: &'a Network) -> Option<&'a Road> {
        self.spots.first().filter(|_| !self.is_ambiguous).map(|spot| network.road(spot.edge))
    }
}

/// Gives an event the name, class and limit of its road, where its report has none.
pub fn name_road(network: Option<&Network>, event: &mut Enriched) {
    let Some(network) = network.filter(|it| it.applies_to(event.simulated)) else { return };
    let Some(road) = Placement::of(network, event.location()).road(network) else { return };
    if let Some(label) = network.label(road).filter(|_| event.street.is_none()) {
        event.street = Some(label.to_owned());
        event.street_kind = crate::enrich::street_kind(Some(label));
        event.origin.street = Some(Origin::Map);
    }
    if event.site.road_class.is_none() && road.class() != RoadClass::Road {
        event.site.road_class = Some(road.class());
        event.origin.road_class = Some(Origin::Map);
    }
    if event.site.speed_limit.is_none() && road.limit_mph().is_some() {
        event.site.speed_limit = road.limit_mph();
        event.origin.speed_limit = Some(Origin::Map);
    }
}

/// Keeps only the roads that have the street's name, if any has. Returns whether any has.
fn keep_named(network: &Network, near: &mut Vec<NearEdge>, street: &StreetName) -> bool {
    // Many edges share a few names, and comparing one takes long.
    let mut compared: Vec<((u32, u32), bool)> = Vec::new();
    let mut is_named = |near: &NearEdge| {
        let road = network.road(near.edge);
        let key = (road.name, road.route);
        let known = compared.iter().find(|(known, _)| *known == key).map(|(_, matches)| *matches);
        known.unwrap_or_else(|| {
            let matches = street.matches(network.name(road), network.routes(road));
            compared.push((key, matches));
            matches
        })
    };
    let has_any = near.iter().any(&mut is_named);
    if has_any {
        near.retain(is_named);
    }
    has_any
}

/// Keeps only the roads that go the reported way, if one of them is within `limit`, or is the other
/// carriageway of the nearest. A direction that fits no such road may be wrong, and is ignored.
fn keep_agreeing(
    network: &Network,
    near: &mut Vec<NearEdge>,
    limit: f64,
    agreement: impl Fn(&NearEdge) -> Agreement,
) {
    let is_on_other_side = agreement(&near[0]) == Agreement::Opposite;
    let rank = |near: &NearEdge| network.road(near.edge).class().rank();
    let nearest = near[0];
    let is_other_carriageway = |other: &NearEdge| {
        is_on_other_side
            && network.road(other.edge).is_one_way()
            && rank(other).abs_diff(rank(&nearest)) <= 1
            && other.nearest.distance <= nearest.nearest.distance + HINT_METRES
    };
    let agreeing: Vec<_> = near
        .iter()
        .filter(|other| other.nearest.distance <= limit || is_other_carriageway(other))
        .filter(|other| agreement(other) == Agreement::Same)
        .copied()
        .collect();
    if !agreeing.is_empty() {
        *near = agreeing;
    }
}

fn by_heading(network: &Network, near: &NearEdge, heading: f64) -> Agreement {
    let angle = geometry::angle_between(geometry::bearing_of(near.nearest.direction), heading);
    let is_reverse = angle >= 180.0 - SAME_WAY_DEGREES;
    match (angle <= SAME_WAY_DEGREES, is_reverse, network.road(near.edge).is_one_way()) {
        (true, ..) | (_, true, false) => Agreement::Same,
        (_, true, true) => Agreement::Opposite,
        _ => Agreement::Neither,
    }
}

/// Compares a carriageway with the direction in a street's name.
fn by_sign(network: &Network, near: &NearEdge, direction: Direction) -> Agreement {
    let road = network.road(near.edge);
    if !road.is_one_way() || !(direction.is_certain || road.class().is_highway()) {
        return Agreement::Neither;
    }
    let forward = Link::forward(near.edge);
    let [from, to] = [forward.reversed(), forward].map(|link| end_of_carriageway(network, link));
    let bearing = geometry::bearing_of(Plane::around(from).offset_to(to));
    match geometry::angle_between(bearing, direction.bearing) {
        angle if angle <= SIGNED_DEGREES => Agreement::Same,
        angle if angle >= 180.0 - SIGNED_DEGREES => Agreement::Opposite,
        _ => Agreement::Neither,
    }
}

/// Follows a carriageway from a link for [`SIGNED_METRES`] at most, and gives the point reached.
fn end_of_carriageway(network: &Network, mut link: Link) -> geometry::Point {
    const MAX_LINKS: usize = 64;
    let first = network.road(link.edge());
    let is_same = |_, edge| {
        let road = network.road(edge);
        road.is_one_way() && (road.is_named_like(first) || road.class == first.class)
    };
    let mut metres = 0.0;
    for _ in 0..MAX_LINKS {
        let Some(next) = continuation(network, link, &is_same).filter(|_| metres < SIGNED_METRES)
        else {
            break;
        };
        metres += network.metres(next.edge());
        link = next;
    }
    network.end_point(link)
}

/// Lists the ends of the other edges at a vertex that the spot is right beside.
fn junction_arms(network: &Network, spot: Spot) -> impl Iterator<Item = Spot> {
    let forward = Link::forward(spot.edge);
    [forward, forward.reversed()]
        .into_iter()
        .filter(move |link| network.along_link(link.reversed(), spot.along) <= JUNCTION_METRES)
        .flat_map(|link| network.links_after(link))
        .filter(move |arm| arm.edge() != spot.edge)
        .map(|arm| Spot { edge: arm.edge(), along: network.along_link(*arm, 0.0) })
}
