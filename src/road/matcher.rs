//! Finds the road that a vehicle is on, fix by fix (online map matching).
//!
//! It is a hidden Markov model, after Newson and Krumm (2009). A candidate is a place on a link. Its
//! cost, a negative log-likelihood, grows with its distance from the fix, with its angle to the
//! vehicle's course, and with how much the way there by road differs from the way between the fixes.

use super::{
    geometry,
    network::{Link, Network, Spot},
};
use crate::event::Position;

/// Roads are looked for within this distance of a fix.
const SEARCH_METRES: f64 = 60.0;
const MAX_EDGES: usize = 10;
/// A vehicle that is further than this from its best candidate is off the roads.
const OFF_ROAD_METRES: f64 = 50.0;
/// The usual distance of a fix from the middle of its road.
const NOISE_METRES: f64 = 5.0;
/// Fixes that are closer together than this show only noise, and count as one.
const MIN_STEP_METRES: f64 = 4.0;
/// After a longer step, matching starts afresh.
const MAX_STEP_METRES: f64 = 1000.0;
/// A course is fully trusted if it comes from a step of this length.
const SURE_COURSE_METRES: f64 = 12.0;
/// A vehicle whose course is at more than 60 degrees to its road for this far is crossing it.
const CROSSING_METRES: f64 = 30.0;
const CROSSING_COSINE: f64 = 0.5;
/// A road runs along a course if the two are within about 35 degrees.
const ALONG_COSINE: f64 = 0.8;

/// The cost of a course that is at a right angle to the road.
const ANGLE_COST: f64 = 4.0;
/// The cost of each fix against a one-way road. It is high, as a receiver or a map that is 20 m off
/// is far commoner than a wrong-way driver.
const WRONG_WAY_COST: f64 = 6.0;
/// The cost of each fix on a driveway or a private road.
const DRIVEWAY_COST: f64 = 0.5;
/// The cost of turning by a right angle at a junction.
const TURN_COST: f64 = 1.0;
const U_TURN_COST: f64 = 6.0;
/// The cost of changing to a road that has no connection nearby.
const JUMP_COST: f64 = 12.0;
/// Candidates that cost this much more than the best are dropped.
const BEAM_COST: f64 = 12.0;
const MAX_CANDIDATES: usize = 8;
/// The most links that are searched from one candidate.
const MAX_SEARCHED: usize = 96;

/// A place where the vehicle may be.
#[derive(Debug, Clone, Copy)]
pub struct Match {
    pub link: Link,
    /// In metres from the link's start.
    pub along: f64,
    /// In metres from the fix.
    pub distance: f64,
    /// Above that of the best candidate.
    cost: f64,
    /// The cosine of the angle between the road and the vehicle's course.
    alignment: f64,
}

impl Match {
    pub fn spot(&self, network: &Network) -> Spot {
        Spot { edge: self.link.edge(), along: network.along_link(self.link, self.along) }
    }
}

/// Matches the fixes of one vehicle.
#[derive(Default)]
pub struct Matcher {
    network_id: u64,
    /// The last fix that was matched.
    last: Option<Position>,
    /// The best first.
    candidates: Vec<Match>,
    /// Whether the candidates know which way the vehicle goes.
    has_course: bool,
    crossing_metres: f64,
    nearest: Nearest,
}

/// The roads that are nearest to the last fix, among those that run along the course.
#[derive(Debug, Clone, Copy, Default)]
pub struct Nearest {
    /// One on which traffic may go this way.
    pub allowed: Option<Match>,
    /// A one-way road whose traffic goes the other way.
    pub against: Option<Match>,
    /// The course, in degrees.
    pub bearing: f64,
}

/// A link that can be reached from a candidate.
struct Reached {
    link: Link,
    /// From the candidate to the link's start.
    metres: f64,
    turn_cost: f64,
}

/// The direction in which a vehicle moves.
struct Course {
    /// A unit vector, to the east and to the north.
    direction: [f64; 2],
    /// From 0 to 1.
    trust: f64,
}

impl Matcher {
    /// Takes the next fix, with the heading that a moving vehicle has reported. Returns the metres
    /// since the last fix that was matched, or 0 if this one is too near to that.
    pub fn update(&mut self, network: &Network, position: Position, heading: Option<f64>) -> f64 {
        let step = self.last.map(|last| last.offset_to(position));
        let step = step.filter(|step| {
            self.network_id == network.id() && geometry::length_of(*step) <= MAX_STEP_METRES
        });
        let metres = step.map_or(0.0, geometry::length_of);
        if step.is_none() {
            *self = Self { network_id: network.id(), ..Self::default() };
        } else if metres < MIN_STEP_METRES {
            return 0.0;
        }
        let course = Course::of(step, heading);
        self.last = Some(position);
        self.has_course = course.is_some();

        let mut candidates = candidates_at(network, position, course.as_ref());
        self.nearest = course.map_or_else(Nearest::default, |course| {
            let mut along_course =
                candidates.iter().filter(|it| it.alignment >= ALONG_COSINE).copied();
            Nearest {
                allowed: along_course.clone().find(|it| network.allows(it.link)),
                against: along_course.find(|it| !network.allows(it.link)),
                bearing: geometry::bearing_of(course.direction),
            }
        });
        self.connect(network, &mut candidates, metres);
        candidates.sort_unstable_by(|one, other| one.cost.total_cmp(&other.cost));
        let least = candidates.first().map_or(0.0, |best| best.cost);
        candidates.truncate(MAX_CANDIDATES);
        candidates.retain_mut(|candidate| {
            candidate.cost -= least;
            candidate.cost <= BEAM_COST
        });
        let is_crossing = candidates.first().is_some_and(|best| best.alignment < CROSSING_COSINE);
        self.crossing_metres = if is_crossing {
            self.crossing_metres + metres.min(CROSSING_METRES / 2.0)
        } else {
            0.0
        };
        self.candidates.clone_from(&candidates);
        metres
    }

    /// Where the vehicle most likely is. `None` off the roads, or while its direction is not known.
    pub fn best(&self) -> Option<&Match> {
        let is_along_road = self.has_course && self.crossing_metres <= CROSSING_METRES;
        self.candidates.first().filter(|best| is_along_road && best.distance <= OFF_ROAD_METRES)
    }

    /// The road of a vehicle whose direction may not be known, if only a one-way road is near.
    pub fn best_or_only(&self, network: &Network) -> Option<&Match> {
        self.best().or_else(|| {
            let (best, chance) = self.chances().next().filter(|_| !self.has_course)?;
            let is_sure = chance >= 0.5 && best.distance <= 2.0 * NOISE_METRES;
            (is_sure && network.road(best.link.edge()).is_one_way()).then_some(best)
        })
    }

    pub fn nearest(&self) -> Nearest {
        self.nearest
    }

    /// Lists the places where the vehicle may be, each with its probability.
    pub fn chances(&self) -> impl Iterator<Item = (&Match, f64)> {
        let total: f64 = self.candidates.iter().map(|it| (-it.cost).exp()).sum();
        self.candidates.iter().map(move |it| (it, (-it.cost).exp() / total))
    }

    /// Adds to each new candidate the least cost of coming there from an earlier one.
    fn connect(&self, network: &Network, candidates: &mut [Match], step: f64) {
        if self.candidates.is_empty() {
            return;
        }
        let mut costs = [JUMP_COST; 2 * MAX_EDGES];
        let tolerance = 5.0 + 0.1 * step;
        let mut reached = Vec::new();
        for earlier in &self.candidates {
            search(network, earlier, 1.5 * step + 40.0, &mut reached);
            for (candidate, least) in candidates.iter().zip(&mut costs) {
                let way = reached.iter().find(|it| it.link == candidate.link);
                let cost = if let Some(way) = way {
                    way.turn_cost + (way.metres + candidate.along - step).abs() / tolerance
                } else if candidate.link == earlier.link.reversed() {
                    let back = candidate.along
                        - network.along_link(earlier.link.reversed(), earlier.spot(network).along);
                    U_TURN_COST + (back.abs() - step).abs() / tolerance
                } else {
                    continue;
                };
                *least = least.min(earlier.cost + cost);
            }
        }
        for (candidate, cost) in candidates.iter_mut().zip(costs) {
            candidate.cost += cost;
        }
    }
}

impl Course {
    /// Takes the reported heading, or else the step between two fixes.
    fn of(step: Option<[f64; 2]>, heading: Option<f64>) -> Option<Self> {
        let from_step = step.map(|step| {
            let metres = geometry::length_of(step);
            // The road may have bent during a long step.
            let trust =
                (metres / SURE_COURSE_METRES).min(5.0 * SURE_COURSE_METRES / metres).min(1.0);
            Self { direction: step.map(|part| part / metres), trust }
        });
        let reported =
            heading.map(|it| Self { direction: it.to_radians().sin_cos().into(), trust: 1.0 });
        // Some trackers send a heading of 0 whenever they have none.
        let is_disproved = |reported: &Self| {
            from_step
                .as_ref()
                .is_some_and(|own| own.trust >= 1.0 && own.cosine_to(reported.direction) < 0.7)
        };
        reported.filter(|reported| !is_disproved(reported)).or(from_step)
    }

    fn cosine_to(&self, direction: [f64; 2]) -> f64 {
        self.direction[0] * direction[0] + self.direction[1] * direction[1]
    }
}

/// Makes a candidate for each direction of each edge near a fix, with the cost of that fix alone.
fn candidates_at(network: &Network, position: Position, course: Option<&Course>) -> Vec<Match> {
    let mut candidates = Vec::with_capacity(2 * MAX_EDGES);
    for near in network.edges_near(position, SEARCH_METRES).into_iter().take(MAX_EDGES) {
        let distance = near.nearest.distance;
        // Student's t with three degrees of freedom, as large errors are common.
        let mut cost = 2.0 * ((distance / NOISE_METRES).powi(2) / 3.0).ln_1p();
        if !network.road(near.edge).is_public() {
            cost += DRIVEWAY_COST;
        }
        let forward = Link::forward(near.edge);
        for (link, sign) in [(forward, 1.0), (forward.reversed(), -1.0)] {
            let alignment = course.map_or(1.0, |it| sign * it.cosine_to(near.nearest.direction));
            let angle_cost = course.map_or(0.0, |it| ANGLE_COST * it.trust * (1.0 - alignment));
            let wrong_way_cost = if network.allows(link) { 0.0 } else { WRONG_WAY_COST };
            candidates.push(Match {
                link,
                along: network.along_link(link, near.nearest.along),
                distance,

                cost: cost + angle_cost + wrong_way_cost,
                alignment,
            });
        }
    }
    candidates
}

/// Lists the links that start within `metres` of a candidate by road, its own included, each by its
/// shortest way (Dijkstra).
fn search(network: &Network, from: &Match, metres: f64, reached: &mut Vec<Reached>) {
    reached.clear();
    reached.push(Reached { link: from.link, metres: -from.along, turn_cost: 0.0 });
    let mut settled = 0;
    while settled < reached.len() && reached.len() < MAX_SEARCHED {
        let nearest = (settled..reached.len())
            .min_by(|one, other| reached[*one].metres.total_cmp(&reached[*other].metres));
        reached.swap(settled, nearest.unwrap_or(settled));
        let Reached { link, metres: start, turn_cost } = reached[settled];
        settled += 1;
        let end = start + network.metres(link.edge());
        if end > metres {
            continue;
        }
        let after = network.links_after(link);
        for &next in after.iter().filter(|next| **next != link.reversed()) {
            let turn = if after.len() > 2 { network.turn(link, next) / 90.0 } else { 0.0 };
            let way =
                Reached { link: next, metres: end, turn_cost: turn_cost + TURN_COST * turn * turn };
            match reached.iter_mut().find(|known| known.link == next) {
                Some(known) if end < known.metres => *known = way,
                Some(_) => {}
                None => reached.push(way),
            }
        }
    }
}
