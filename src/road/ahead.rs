//! The ways that a vehicle may take from where it is, each with its probability.
//!
//! At a junction, most vehicles go straight on, the more so the faster they are. They prefer a road
//! that leads far, keep to their road's name, and seldom change to a lesser one. The weights of the
//! turn and the length were fitted to real drives. Those of names and classes are chosen.

use super::{
    geometry::{self, Plane},
    matcher::Matcher,
    network::{Link, Network, Spot},
};
use crate::event::Position;

/// Ways that are less likely than this are not followed.
const MIN_CHANCE: f64 = 0.04;
const MAX_LINKS: usize = 512;
/// A way's weight falls with its turn, plus this many degrees, to a power that grows with the speed.
const TURN_OFFSET: f64 = 10.0;
const TURN_POWER: f64 = 0.6;
const TURN_POWER_PER_SPEED: f64 = 0.055;
/// Turning back is rarer still: by a factor of e for so many degrees beyond a right angle.
const SHARP_TURN: f64 = 45.0;
/// The weight grows with how far the road goes on, to this power and up to this length.
const ONWARD_POWER: f64 = 0.36;
const ONWARD_METRES: f64 = 1000.0;
/// How much likelier it is to keep to a road's name or route number.
const SAME_NAME: f64 = 4.0;
/// How much less likely a road is for each rank that it is below the present one.
const LOWER_RANK: f64 = 0.6;
const ONTO_RAMP: f64 = 0.35;
const ONTO_DRIVEWAY: f64 = 0.1;

/// A link on one of the ways ahead.
#[derive(Debug, Clone, Copy)]
pub struct LinkAhead {
    pub link: Link,
    /// From the vehicle to the link's start. It is negative for the link that the vehicle is on.
    pub metres: f64,
    pub chance: f64,
}

/// How far ahead a place is by road, and how likely the vehicle is to pass it.
#[derive(Debug, Clone, Copy)]
pub struct Encounter {
    pub metres: f64,
    pub chance: f64,
}

/// The links within some distance ahead of a vehicle. One that several ways lead to is there once
/// for each.
pub struct RoadsAhead<'a> {
    pub network: &'a Network,
    pub links: Vec<LinkAhead>,
}

impl<'a> RoadsAhead<'a> {
    /// Follows the ways for `length` metres. `speed` is in m/s. The vehicle is taken to have driven
    /// `passed` metres since its last fix.
    pub fn of(
        network: &'a Network,
        matcher: &Matcher,
        speed: f64,
        passed: f64,
        length: f64,
    ) -> Self {
        let mut links: Vec<_> = matcher
            .chances()
            .filter(|(_, chance)| *chance >= MIN_CHANCE)
            .map(|(place, chance)| LinkAhead {
                link: place.link,
                metres: -place.along - passed,
                chance,
            })
            .collect();
        let mut weights = Vec::new();
        let mut index = 0;
        while let Some(&LinkAhead { link, metres, chance }) = links.get(index)
            && links.len() < MAX_LINKS
        {
            index += 1;
            let end = metres + network.metres(link.edge());
            if end > length {
                continue;
            }
            // A vehicle that goes against a one-way road shows that the map's directions do not hold.
            let is_open = |next: &&Link| {
                **next != link.reversed() && (network.allows(**next) || !network.allows(link))
            };
            weights.clear();
            weights.extend(
                network
                    .links_after(link)
                    .iter()
                    .filter(is_open)
                    .map(|next| (*next, weight(network, link, *next, speed))),
            );
            let total: f64 = weights.iter().map(|(_, weight)| weight).sum();
            for &(next, weight) in &weights {
                let chance = chance * weight / total;
                if chance >= MIN_CHANCE {
                    links.push(LinkAhead { link: next, metres: end, chance });
                }
            }
        }
        Self { network, links }
    }

    /// Finds whether the vehicle may reach something that is at one of these spots.
    pub fn encounter(&self, spots: &[Spot]) -> Option<Encounter> {
        let at_spot = |spot: &Spot| {
            let on_edge = self.links.iter().filter(|ahead| ahead.link.edge() == spot.edge);
            sum_ahead(on_edge.map(|ahead| (ahead, self.network.along_link(ahead.link, spot.along))))
        };
        spots.iter().filter_map(at_spot).reduce(likelier)
    }

    /// Finds whether the vehicle passes within `metres` of a position, on a way with at least this chance.
    pub fn passing(&self, position: Position, metres: f64, chance: f64) -> Option<Encounter> {
        let plane = Plane::around(geometry::point_of(position));
        let near = |ahead: &LinkAhead| {
            let nearest = geometry::project(plane, self.network.line(ahead.link.edge()));
            let along = self.network.along_link(ahead.link, nearest.along);
            let encounter = sum_ahead([(ahead, along)].into_iter())?;
            (nearest.distance <= metres).then_some(encounter)
        };
        self.links.iter().filter(|ahead| ahead.chance >= chance).filter_map(near).reduce(likelier)
    }
}

/// Adds up the ways to one place. Each is a link, with the metres from its start to that place.
fn sum_ahead<'a>(ways: impl Iterator<Item = (&'a LinkAhead, f64)>) -> Option<Encounter> {
    ways.map(|(ahead, along)| Encounter { metres: ahead.metres + along, chance: ahead.chance })
        .filter(|encounter| encounter.metres > 0.0)
        .reduce(|one, other| Encounter {
            chance: (one.chance + other.chance).min(1.0),
            ..likelier(one, other)
        })
}

/// Of two that are about as likely, it gives the first.
fn likelier(one: Encounter, other: Encounter) -> Encounter {
    if other.chance > 1.1 * one.chance { other } else { one }
}

/// How likely a vehicle at this speed is to go on into `next`, compared with the other links there.
fn weight(network: &Network, link: Link, next: Link, speed: f64) -> f64 {
    let [road, next_road] = [link, next].map(|link| network.road(link.edge()));
    let [turn, wider_turn] = network.turns(link, next);
    let mut weight = (1.0 + turn / TURN_OFFSET).powf(-TURN_POWER - TURN_POWER_PER_SPEED * speed)
        * (-(wider_turn - 90.0).max(0.0) / SHARP_TURN).exp()
        * network.onward_metres(next).clamp(20.0, ONWARD_METRES).powf(ONWARD_POWER);
    if road.is_named_like(next_road) {
        weight *= SAME_NAME;
    }
    weight *= LOWER_RANK.powi(i32::from(next_road.class().rank()) - i32::from(road.class().rank()));
    if next_road.class().is_link() && !road.class().is_link() {
        weight *= ONTO_RAMP;
    }
    if road.is_public() && !next_road.is_public() {
        weight *= ONTO_DRIVEWAY;
    }
    weight
}
