//! The kind of a US street, from its name.

use crate::event::StreetKind;

const FREEWAY: [&str; 20] = [
    "fwy",
    "freeway",
    "expy",
    "expwy",
    "expressway",
    "tpke",
    "turnpike",
    "tollway",
    "toll",
    "thruway",
    "trwy",
    "beltway",
    "beltline",
    "skyway",
    "skwy",
    "throughway",
    "motorway",
    "connector",
    "conn",
    "crosstown",
];
const HIGHWAY: [&str; 7] = ["hwy", "highway", "route", "rte", "byp", "bypass", "sr"];
const ARTERIAL: [&str; 14] = [
    "blvd",
    "boulevard",
    "pkwy",
    "parkway",
    "pike",
    "rd",
    "road",
    "ave",
    "avenue",
    "brg",
    "bridge",
    "cswy",
    "causeway",
    "tunl",
];
const COMPASS: [&str; 8] = ["n", "s", "e", "w", "nb", "sb", "eb", "wb"];
const RAMP: [&str; 7] = ["ramp", "onramp", "offramp", "to", "from", "on", "off"];

fn words(street: &str) -> Vec<&str> {
    street.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect()
}

/// Tells from a street's name whether it is one carriageway of a divided road, and whether it is a ramp.
pub fn divided_and_ramp(street: Option<&str>) -> [bool; 2] {
    let street = street.unwrap_or_default().to_ascii_lowercase().replace("/b", "b");
    let words = words(&street);
    let is_bound = |word: &&str| COMPASS[4..].contains(word) || word.ends_with("bound");
    let is_numbered = matches!(kind(Some(&street)), StreetKind::Interstate | StreetKind::Highway);
    let ends_in_direction = words.last().is_some_and(|word| COMPASS.contains(word));
    [
        words.iter().any(is_bound) || (is_numbered && ends_in_direction),
        words.iter().any(|word| RAMP.contains(word)),
    ]
}

/// Classifies a street by the words and route number in its name.
pub fn kind(street: Option<&str>) -> StreetKind {
    let Some(street) = street else { return StreetKind::Unknown };
    let street = street.to_ascii_lowercase();
    let words = words(&street);
    let has = |kinds: &[&str]| words.iter().any(|word| kinds.contains(word));

    // "I-70", "US 23" and "OH4": a prefix and a route number.
    let prefix_ends = street.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(street.len());
    let (prefix, rest) = street.split_at(prefix_ends);
    let is_numbered = rest.trim_start_matches([' ', '-']).starts_with(|c: char| c.is_ascii_digit());
    // "NE 63rd St" is in no state's route system.
    let is_grid_street = matches!(prefix, "ne" | "nw" | "se" | "sw") && !rest.starts_with('-');

    if is_numbered && matches!(prefix, "i" | "ih" | "interstate") {
        return StreetKind::Interstate;
    }
    // A parkway that is signed with a direction has separate carriageways.
    let is_divided = words.last().is_some_and(|word| COMPASS.contains(word));
    if has(&FREEWAY) || (is_divided && has(&["pkwy", "parkway"])) {
        return StreetKind::Freeway;
    }
    if has(&HIGHWAY) || (is_numbered && prefix.len() == 2 && !is_grid_street) {
        return StreetKind::Highway;
    }
    if has(&ARTERIAL) { StreetKind::Arterial } else { StreetKind::Local }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_tell_carriageways_and_ramps() {
        for (name, expected) in [
            ("I-70 W", [true, false]),
            ("State Route 99 (Northbound)", [true, false]),
            ("SR-99 S/B TO OLIVE AVE", [true, true]),
            ("Main St W", [false, false]),
        ] {
            assert_eq!(divided_and_ramp(Some(name)), expected, "{name}");
        }
    }

    #[test]
    fn names_give_kinds() {
        for (name, expected) in [
            ("I-70 W", StreetKind::Interstate),
            ("i95", StreetKind::Interstate),
            ("Interstate 5", StreetKind::Interstate),
            ("Harbor Fwy N", StreetKind::Freeway),
            ("Garden State Pkwy S", StreetKind::Freeway),
            ("US-101 N", StreetKind::Highway),
            ("NE-2", StreetKind::Highway),
            ("State Route 4", StreetKind::Highway),
            ("Sunset Blvd", StreetKind::Arterial),
            ("NE 63rd St", StreetKind::Local),
            ("I St", StreetKind::Local),
            ("École Ln", StreetKind::Local),
        ] {
            assert_eq!(kind(Some(name)), expected, "{name}");
        }
    }
}
