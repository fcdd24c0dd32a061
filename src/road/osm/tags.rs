//! Reads from a way's tags whether vehicles drive on it, and what kind of road it is.

use crate::{
    event::{METRES_PER_MILE, RoadClass},
    road::RoadTags,
};

type Tags<'a> = &'a [(&'a str, &'a str)];

/// The keys that say whether a car may use a way, the most specific first.
const CAR_ACCESS: [&str; 4] = ["motorcar", "motor_vehicle", "vehicle", "access"];
/// The keys that open a way to some motor vehicles although it is closed to cars.
const OTHER_ACCESS: [&str; 5] = ["bus", "psv", "hov", "taxi", "hgv"];
const MAX_LIMIT_MPH: f32 = 125.0;

/// A way that vehicles drive on.
#[derive(Debug, PartialEq)]
pub struct Drivable<'a> {
    pub tags: RoadTags<'a>,
    /// Whether its traffic goes against the order of its nodes.
    pub is_reversed: bool,
    pub has_unread_limit: bool,
}

fn get<'a>(tags: Tags<'a>, key: &str) -> Option<&'a str> {
    tags.iter().find(|(known, _)| *known == key).map(|(_, value)| value.trim())
}

/// Whether a way is a road or a path of any kind.
pub fn is_highway(tags: Tags) -> bool {
    get(tags, "highway").is_some()
}

/// Returns `None` for a way that motor vehicles do not use.
pub fn read<'a>(tags: Tags<'a>) -> Option<Drivable<'a>> {
    let tag = |key| get(tags, key);
    let class = match tag("highway")? {
        "busway" => RoadClass::Service,
        other => other.parse().ok()?,
    };
    let access = CAR_ACCESS.into_iter().find_map(tag);
    let is_open_to = |key| matches!(tag(key), Some("yes" | "designated"));
    if tag("area") == Some("yes")
        || (access == Some("no") && !OTHER_ACCESS.into_iter().any(is_open_to))
    {
        return None;
    }

    let is_roundabout = matches!(tag("junction"), Some("roundabout" | "circular"));
    let is_reversed = matches!(tag("oneway"), Some("-1" | "reverse"));
    let is_one_way = match tag("oneway") {
        // Its direction changes with the time of day, so either can be right.
        _ if tag("oneway:conditional").is_some() => false,
        Some("yes" | "true" | "1") => true,
        Some(_) => is_reversed,
        None => is_roundabout || class == RoadClass::Motorway,
    };

    let [forward, backward] = ["maxspeed:forward", "maxspeed:backward"].map(tag);
    let by_direction = match (is_one_way, is_reversed) {
        (true, true) => backward,
        (true, false) => forward,
        (false, _) => forward.filter(|_| forward == backward),
    };
    let limit = by_direction.or(tag("maxspeed")).filter(|limit| *limit != "none");
    let limit_mph = limit.and_then(mph);

    let is = |key| tag(key).is_some_and(|value| value != "no");
    let usual_level = i8::from(is("bridge")) - i8::from(is("tunnel"));
    let tags = RoadTags {
        class,
        name: tag("name").unwrap_or_default(),
        route: tag("ref").unwrap_or_default(),
        limit_mph,
        is_one_way,
        is_roundabout,
        is_private: matches!(access, Some("no" | "private" | "customers" | "delivery")),
        level: tag("layer").and_then(|layer| layer.parse().ok()).unwrap_or(usual_level),
    };
    Some(Drivable { tags, is_reversed, has_unread_limit: limit.is_some() && limit_mph.is_none() })
}

/// Reads a speed limit. One without a unit is in km/h.
fn mph(text: &str) -> Option<f32> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let factor = match unit.to_ascii_lowercase().as_str() {
        "mph" => 1.0,
        "" | "km/h" | "kmh" | "kph" => (1000.0 / METRES_PER_MILE) as f32,
        _ => return None,
    };
    Some(number.trim().parse::<f32>().ok()? * factor)
        .filter(|mph| (1.0..=MAX_LIMIT_MPH).contains(mph))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads tags that are written as `key=value,key=value`.
    fn check(text: &str, test: impl FnOnce(Option<Drivable>) -> bool) {
        let tags: Vec<_> = text.split(',').map(|tag| tag.split_once('=').unwrap()).collect();
        assert!(test(read(&tags)), "{text}");
    }

    #[test]
    fn only_ways_for_motor_vehicles_are_drivable() {
        for (tags, expected) in [
            ("highway=residential,access=private", true),
            ("highway=service,access=no,bus=yes", true),
            ("highway=primary,access=no,motor_vehicle=yes", true),
            ("highway=primary,motor_vehicle=no", false),
            ("highway=service,area=yes", false),
            ("highway=footway", false),
            ("highway=construction", false),
        ] {
            check(tags, |way| way.is_some() == expected);
        }
    }

    #[test]
    fn motorways_and_roundabouts_are_one_way_unless_they_say_otherwise() {
        for (tags, expected) in [
            ("highway=motorway", [true, false]),
            ("highway=motorway,oneway=no", [false, false]),
            ("highway=motorway,oneway=reversible", [false, false]),
            ("highway=primary,junction=roundabout", [true, false]),
            ("highway=primary,oneway=-1", [true, true]),
            ("highway=primary,oneway=yes,oneway:conditional=-1 @ (17:00-19:00)", [false, false]),
            ("highway=primary", [false, false]),
        ] {
            check(tags, |way| {
                way.is_some_and(|way| [way.tags.is_one_way, way.is_reversed] == expected)
            });
        }
    }

    #[test]
    fn a_limit_is_read_in_its_unit_and_one_in_words_is_counted() {
        for (tags, limit, is_unread) in [
            ("maxspeed=55 mph", Some(55.0), false),
            ("maxspeed=55mph", Some(55.0), false),
            ("maxspeed=50", Some(31.0), false),
            ("oneway=yes,maxspeed=50,maxspeed:forward=80", Some(50.0), false),
            ("maxspeed:forward=80,maxspeed:backward=50", None, false),
            ("maxspeed=none", None, false),
            ("maxspeed=DE:urban", None, true),
            ("maxspeed=50;30", None, true),
            ("maxspeed=0", None, true),
        ] {
            check(&format!("highway=primary,{tags}"), |way| {
                let way = way.unwrap();
                (way.tags.limit_mph.map(f32::round), way.has_unread_limit) == (limit, is_unread)
            });
        }
    }
}
