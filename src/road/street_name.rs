//! Compares the street in a report with the names and route numbers on the map.

/// Words that reports and maps spell in more than one way, with the short form first.
const SPELLINGS: [&[&str]; 22] = [
    &["n", "north"],
    &["s", "south"],
    &["e", "east"],
    &["w", "west"],
    &["ne", "northeast"],
    &["nw", "northwest"],
    &["se", "southeast"],
    &["sw", "southwest"],
    &["st", "street", "saint"],
    &["ave", "avenue", "av"],
    &["blvd", "boulevard", "bl"],
    &["rd", "road"],
    &["dr", "drive"],
    &["ln", "lane"],
    &["ct", "court"],
    &["pl", "place"],
    &["way", "wy"],
    &["hwy", "highway"],
    &["fwy", "freeway"],
    &["pkwy", "parkway"],
    &["expy", "expressway", "expwy"],
    &["tpke", "turnpike"],
];
/// How many of the spellings are points of the compass. The others are kinds of street.
const COMPASS_POINTS: usize = 8;
const ROUTE_WORDS: [&str; 7] = ["interstate", "state", "county", "route", "rte", "hwy", "highway"];

/// A street as a report names it.
pub struct StreetName {
    /// Without the points of the compass.
    words: Vec<String>,
    route: Option<Route>,
    pub direction: Option<Direction>,
}

/// The direction that a street's name gives, as in `I-70 W` or `Main St northbound`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Direction {
    /// In degrees, clockwise from north.
    pub bearing: f64,
    /// False if it may as well be a part of the name, as in `Aurora Ave N`.
    pub is_certain: bool,
}

#[derive(PartialEq)]
struct Route {
    number: String,
    is_interstate: bool,
}

impl StreetName {
    pub fn new(text: &str) -> Self {
        let mut words = words_of(text);
        let bound = words.iter().position(|word| bound_for(word).is_some());
        let mut direction = None;
        if let Some(index) = bound.filter(|_| words.len() > 1) {
            let bearing = bound_for(&words.remove(index));
            direction = bearing.map(|bearing| Direction { bearing, is_certain: true });
        } else if let [_, .., last] = &words[..]
            && let Some(bearing) = bearing_of(last)
        {
            let is_certain = Route::of(&words[..words.len() - 1]).is_some();
            direction = Some(Direction { bearing, is_certain });
            if is_certain {
                words.pop();
            }
        }
        Self { route: Route::of(&words), words: without_compass(words), direction }
    }

    /// Whether this is the road with that name, or with one of those route numbers.
    pub fn matches(&self, name: Option<&str>, routes: Option<&str>) -> bool {
        let mut routes = routes.into_iter().flat_map(|routes| routes.split(';'));
        if self.route.is_some() && routes.any(|route| Route::of(&words_of(route)) == self.route) {
            return true;
        }
        let Some(other) = name.map(|name| without_compass(words_of(name))) else { return false };
        self.has_words(&other)
    }

    /// Whether two reports name the same road, in whichever direction.
    pub fn is_same_road(&self, other: &Self) -> bool {
        (self.route.is_some() && self.route == other.route)
            || self.words == other.words
            || self.has_words(&other.words)
    }

    fn has_words(&self, other: &[String]) -> bool {
        // One of the two may lack its kind, as in "Broad" for "Broad Street".
        let is_with_kind = |long: &[String], short: &[String]| {
            long.split_last().is_some_and(|(last, rest)| rest == short && is_kind(last))
        };
        !other.is_empty()
            && (self.words == other
                || is_with_kind(&self.words, other)
                || is_with_kind(other, &self.words))
    }
}

impl Route {
    /// Reads words such as `i 70`, `state route 4` or `a7`.
    fn of(words: &[String]) -> Option<Self> {
        let (last, prefix) = words.split_last()?;
        let (letters, number) = last.split_at(last.find(|it: char| it.is_ascii_digit())?);
        let mut prefix =
            prefix.iter().map(String::as_str).chain((!letters.is_empty()).then_some(letters));
        let is_prefix = |word: &str| word.len() <= 2 || ROUTE_WORDS.contains(&word);
        // `99w` is a route, and `63rd` is not.
        let suffix = number.trim_start_matches(|it: char| it.is_ascii_digit());
        (prefix.clone().all(is_prefix) && suffix.len() <= 1).then(|| Self {
            number: number.to_owned(),
            is_interstate: prefix.any(|word| matches!(word, "i" | "ih" | "interstate")),
        })
    }
}

/// Splits a name into words in lower case, each in its short form.
fn words_of(text: &str) -> Vec<String> {
    // Police write "N/B" for northbound.
    let text = text.to_lowercase().replace("/b", "b");
    let short = |word: &str| {
        let known = SPELLINGS.iter().find(|spellings| spellings.contains(&word));
        known.map_or(word, |spellings| spellings[0]).to_owned()
    };
    text.split(|it: char| !it.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(short)
        .collect()
}

fn is_kind(word: &str) -> bool {
    SPELLINGS[COMPASS_POINTS..].iter().any(|spellings| spellings[0] == word)
}

/// Drops a point of the compass at either end, unless it is the name itself, as in `E St`.
fn without_compass(mut words: Vec<String>) -> Vec<String> {
    let is_point = |word: &String| SPELLINGS[..COMPASS_POINTS].iter().any(|it| it[0] == word);
    if words.len() > 1 {
        words.pop_if(|word| is_point(word));
    }
    if words.len() > 1 && is_point(&words[0]) && !words[1..].iter().all(|word| is_kind(word)) {
        words.remove(0);
    }
    words
}

fn bearing_of(word: &str) -> Option<f64> {
    [["n", "north"], ["e", "east"], ["s", "south"], ["w", "west"]]
        .iter()
        .position(|spellings| spellings.contains(&word))
        .map(|quarter| quarter as f64 * 90.0)
}

/// Reads a word such as `wb` or `westbound`.
fn bound_for(word: &str) -> Option<f64> {
    bearing_of(word.strip_suffix("bound").or(word.strip_suffix('b'))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_street_matches_the_maps_spelling_of_it_and_no_other() {
        for (street, name, routes, expected) in [
            ("I-70 W", "", "I 70;I 71", true),
            ("I70", "", "I 70", true),
            ("I-70 W", "", "I 670", false),
            ("I-70 W", "", "SR 70", false),
            ("STATE ROUTE 70 N/B", "", "CA 70", true),
            ("OH-315 S", "Olentangy Freeway", "SR 315", true),
            ("Olentangy Fwy N", "Olentangy Freeway", "SR 315", true),
            ("N BEALE RD", "North Beale Road", "", true),
            ("Broad", "West Broad Street", "", true),
            ("E St", "E Street", "", true),
            ("E St", "W Street", "", false),
            ("5th St", "5th Avenue", "", false),
            ("NE 63rd St", "", "SR 63", false),
            ("Hauptstraße", "Hauptstraße", "", true),
            ("-", "", "", false),
        ] {
            assert_eq!(
                StreetName::new(street).matches(Some(name), Some(routes)),
                expected,
                "{street}"
            );
        }
    }

    #[test]
    fn a_direction_is_certain_only_on_a_route_or_as_bound() {
        for (street, expected) in [
            ("I-70 W", Some((270.0, true))),
            ("US 23 North", Some((0.0, true))),
            ("EB Main St", Some((90.0, true))),
            ("SR-99 S/B", Some((180.0, true))),
            ("Main St southbound", Some((180.0, true))),
            ("Aurora Ave N", Some((0.0, false))),
            ("W Broad St", None),
            ("Webb Rd", None),
        ] {
            let direction = StreetName::new(street).direction;
            assert_eq!(direction.map(|it| (it.bearing, it.is_certain)), expected, "{street}");
        }
    }
}
