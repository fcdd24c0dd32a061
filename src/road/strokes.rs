//! Joins edges into strokes: the long lines that a driver would take for one road.

use foldhash::HashSet;

use super::network::{EdgeId, Link, Network};

/// A road that turns more than this at a junction, in degrees, does not go on.
const MAX_TURN: f64 = 50.0;
/// A road with the same name counts as this many degrees straighter.
const SAME_NAME_BONUS: f64 = 45.0;

/// Gives the stroke through each of the `seeds`, each stroke once. `may_join` says whether a stroke
/// may go on from one edge into another.
pub fn strokes<'a>(
    network: &'a Network,
    seeds: impl IntoIterator<Item = EdgeId> + 'a,
    may_join: impl Fn(EdgeId, EdgeId) -> bool + 'a,
) -> impl Iterator<Item = Vec<Link>> + 'a {
    let mut taken = HashSet::default();
    seeds.into_iter().filter_map(move |seed| {
        if !taken.insert(seed) {
            return None;
        }
        let mut stroke = vec![Link::forward(seed).reversed()];
        extend(network, &mut stroke, &mut taken, &may_join);
        stroke.reverse();
        for link in &mut stroke {
            *link = link.reversed();
        }
        extend(network, &mut stroke, &mut taken, &may_join);
        Some(stroke)
    })
}

/// Adds links for as long as the last one and the next are each other's best continuation.
fn extend(
    network: &Network,
    stroke: &mut Vec<Link>,
    taken: &mut HashSet<EdgeId>,
    may_join: &impl Fn(EdgeId, EdgeId) -> bool,
) {
    while let Some(&last) = stroke.last()
        && let Some(next) = continuation(network, last, may_join)
        && continuation(network, next.reversed(), may_join) == Some(last.reversed())
        && taken.insert(next.edge())
    {
        stroke.push(next);
    }
}

/// Finds the link that best continues this one, whichever way traffic goes.
pub fn continuation(
    network: &Network,
    link: Link,
    may_join: &impl Fn(EdgeId, EdgeId) -> bool,
) -> Option<Link> {
    let road = network.road(link.edge());
    let links = network.links_after(link);
    let is_junction = links.len() > 2;
    let mut best: Option<(f64, Link)> = None;
    for &next in links {
        let next_road = network.road(next.edge());
        let are_head_on =
            road.is_one_way() && next_road.is_one_way() && link.is_forward() != next.is_forward();
        if next == link.reversed() || are_head_on || !may_join(link.edge(), next.edge()) {
            continue;
        }
        let bonus = if road.is_named_like(next_road) { SAME_NAME_BONUS } else { 0.0 };
        let turn = network.turn(link, next) - bonus;
        if (turn <= MAX_TURN || !is_junction) && best.is_none_or(|(least, _)| turn < least) {
            best = Some((turn, next));
        }
    }
    best.map(|(_, next)| next)
}
