//! The ways that simulated vehicles drive: along the main roads near the middle of a network.

use crate::{
    event::Position,
    road::{
        Link, Network,
        geometry::{self, Point},
        strokes::continuation,
    },
};

/// Routes are chosen among the roads within this distance of the middle.
const CHOICE_METRES: f64 = 900.0;
/// A route reaches this far to each side of where it passes the middle.
const REACH_METRES: f64 = 1500.0;
const MAX_LINKS: usize = 400;
/// Shorter routes are taken only if there are no others.
const GOOD_METRES: f64 = 1200.0;
/// The speed on a road whose limit is not known, and that on a motorway or a trunk road, in mph.
const USUAL_MPH: f32 = 35.0;
const HIGHWAY_MPH: f32 = 60.0;

/// A line to drive along.
pub struct Route {
    line: Vec<Point>,
    pub metres: f64,
    /// How far along it the middle of the network is passed.
    pub middle_metres: f64,
    pub mph: f64,
}

impl Route {
    /// Gives the position that is this many metres along, and the heading there.
    pub fn place(&self, metres: f64) -> (Position, f64) {
        let [behind, here, ahead] =
            [-3.0, 0.0, 3.0].map(|by| geometry::point_along(&self.line, metres + by));
        let heading = geometry::bearing_of(geometry::Plane::around(behind).offset_to(ahead));
        (geometry::position_of(here), heading)
    }
}

/// Chooses up to `count` routes, the most important roads first. There is at least one.
pub fn through_middle(network: &Network, count: usize) -> Vec<Route> {
    let mut near = network.edges_near(network.summary.centre, CHOICE_METRES);
    near.sort_by_key(|near| network.road(near.edge).class());
    let mut taken = foldhash::HashSet::default();
    let mut routes = Vec::new();
    for near in near {
        let forward = Link::forward(near.edge);
        for link in [forward, forward.reversed()] {
            if !network.allows(link) || taken.contains(&link) {
                continue;
            }
            let mut links: Vec<_> =
                follow(network, link.reversed(), Link::reversed).into_iter().rev().collect();
            let before: f64 = links.iter().map(|link| network.metres(link.edge())).sum();
            links.push(link);
            links.extend(follow(network, link, |link| link));
            taken.extend(links.iter().copied());
            let line = network.joined_line(&links);
            let road = network.road(link.edge());
            let usual = if road.class().is_highway() { HIGHWAY_MPH } else { USUAL_MPH };
            routes.push(Route {
                metres: geometry::line_length(&line).max(1.0),
                middle_metres: before + network.along_link(link, near.nearest.along),
                mph: road.limit_mph().unwrap_or(usual).max(20.0).into(),
                line,
            });
        }
    }
    routes.sort_by_key(|route| route.metres < GOOD_METRES);
    routes.truncate(count);
    routes
}

/// Follows a road from the end of a link. `driven` turns each link into the way that it is driven.
fn follow(network: &Network, mut link: Link, driven: fn(Link) -> Link) -> Vec<Link> {
    let mut links = Vec::new();
    let mut metres = 0.0;
    while let Some(next) = continuation(network, link, &|_, edge| network.road(edge).is_public())
        && network.allows(driven(next))
        && metres < REACH_METRES
        && links.len() < MAX_LINKS
    {
        metres += network.metres(next.edge());
        links.push(driven(next));
        link = next;
    }
    links
}
