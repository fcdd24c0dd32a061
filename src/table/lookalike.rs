//! Guesses what a column holds, from its name and some of its values.

use jiff::civil::Time;

use super::spreadsheet;
use crate::{
    event::{
        time::{self, DateOrder, Stamp},
        value,
    },
    mapping::{injury, key, point},
};

/// Dates and times with these words are of the report, and not of the crash.
#[rustfmt::skip]
const OF_THE_RECORD: [&str; 12] = [
    "creat", "modif", "updat", "edit", "notif", "prepar", "review", "birth", "receiv", "arriv", "dispatch",
    "process",
];
const KILLED: [&str; 9] =
    ["killed", "fatal", "death", "morto", "fallecid", "muert", "getötet", "getoetet", "deces"];
const INJURED: [&str; 8] =
    ["injur", "casualt", "ferido", "herido", "lesionad", "verletz", "bless", "victim"];

/// A column's name, with the values of some rows. Blanks are left out.
pub struct Sample<'a> {
    pub name: &'a str,
    pub values: Vec<&'a str>,
    key: String,
    words: Vec<String>,
}

/// Reads a date in either order of its day and month.
pub fn stamp(text: &str) -> Option<Stamp> {
    let orders = [DateOrder::DayFirst, DateOrder::MonthFirst];
    orders.into_iter().find_map(|order| time::parse(text, Some(order)).ok())
}

/// Splits a name at its punctuation, and where a capital follows a small letter.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_small = false;
    for letter in name.chars() {
        if after_small && letter.is_uppercase() {
            spaced.push(' ');
        }
        after_small = letter.is_lowercase();
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

impl<'a> Sample<'a> {
    pub fn new(name: &'a str, cells: impl Iterator<Item = &'a str>) -> Self {
        let values = cells.map(str::trim).filter(|cell| !value::is_blank(cell)).collect();
        Self { name, values, key: key(name), words: words(name) }
    }

    /// Whether the name has one of these anywhere in it.
    pub fn has_part(&self, parts: &[&str]) -> bool {
        parts.iter().any(|part| self.key.contains(part))
    }

    /// Whether one of these is a whole word of the name.
    pub fn has_word(&self, words: &[&str]) -> bool {
        self.words.iter().any(|word| words.contains(&word.as_str()))
    }

    /// Whether four in five of the first values pass a test. False if there are none.
    pub fn mostly(&self, test: impl Fn(&str) -> bool) -> bool {
        let first = &self.values[..self.values.len().min(200)];
        !first.is_empty() && first.iter().filter(|text| test(text)).count() * 5 >= first.len() * 4
    }

    pub fn is_numbers(&self, range: std::ops::RangeInclusive<f64>) -> bool {
        self.mostly(|text| value::number(text).is_some_and(|number| range.contains(&number)))
    }

    pub fn is_text(&self) -> bool {
        self.mostly(|text| value::number(text).is_none() && value::flag(text).is_none())
    }

    pub fn is_date(&self) -> bool {
        let is_named = self.has_part(&["date", "datum", "fecha", "dttm", "timestamp"])
            || self.has_word(&["data", "dt", "time", "when"]);
        let is_date = |text: &str| match value::number(text) {
            Some(_) => {
                is_named && (stamp(text).is_some() || spreadsheet::day_count(text).is_some())
            }
            None => stamp(text).is_some(),
        };
        // A date in a form that we cannot read is one all the same.
        let is_unreadable_date = |text: &str| {
            self.has_part(&["date", "datum", "fecha"])
                && text.bytes().filter(u8::is_ascii_digit).count() >= 5
        };
        !self.has_part(&OF_THE_RECORD)
            && self.mostly(|text| is_date(text) || is_unreadable_date(text))
    }

    /// Whether it has dates with a time of day.
    pub fn is_timestamp(&self) -> bool {
        let mut stamps = self.values.iter().take(200).filter_map(|text| stamp(text));
        self.is_date() && stamps.any(|stamp| stamp.clock.time() != Time::MIN)
    }

    pub fn is_time_of_day(&self) -> bool {
        let is_named = self.has_part(&["time", "hora", "heure", "uhr", "hrmn"])
            && !self.has_part(&["estimat", "elapsed", "duration", "response"]);
        let is_clock = |text: &str| {
            let is_written_so = text.contains(':') || (is_named && !self.is_numbers(0.0..=24.0));
            is_written_so && stamp(text).is_none() && time::clock(text).is_some()
        };
        !self.has_part(&OF_THE_RECORD) && self.mostly(is_clock)
    }

    pub fn is_hour(&self) -> bool {
        let is_named =
            self.has_word(&["hour", "hr", "hora", "heure"]) || self.has_part(&["stunde"]);
        is_named && !self.has_word(&["rush", "peak"]) && self.is_numbers(0.0..=24.0)
    }

    pub fn is_year(&self) -> bool {
        let is_named =
            self.has_part(&["year", "jahr"]) || self.has_word(&["yr", "an", "ano", "año"]);
        is_named && !self.has_part(&["veh", "model", "birth"]) && self.is_numbers(1900.0..=2100.0)
    }

    pub fn is_month(&self) -> bool {
        let is_month = |text: &str| {
            value::whole(text, 1..=12).or_else(|| value::named(text, &time::MONTHS)).is_some()
        };
        (self.has_part(&["month", "monat"]) || self.has_word(&["mois", "mes"]))
            && self.mostly(is_month)
    }

    pub fn is_day_of_month(&self) -> bool {
        self.has_word(&["day", "jour", "dia", "tag"])
            && !self.has_part(&["week", "semana"])
            && self.is_numbers(1.0..=31.0)
    }

    pub fn is_severity(&self) -> bool {
        let is_named = self.has_part(&["sever", "gravit", "graved", "gravid", "schwere", "kabco"])
            || self.has_word(&["grav"]);
        let has_injury_words = self.mostly(|text| injury::level_of_words(text).is_some())
            && self.values.iter().any(|text| injury::is_about_injury(text));
        let rates_injury =
            self.has_part(&["injur"]) && !self.has_word(&["age", "ages"]) && self.is_text();
        !self.values.is_empty()
            && !self.has_part(&["predict", "weather"])
            && (is_named || has_injury_words || rates_injury)
    }

    fn is_count(&self) -> bool {
        !self.has_part(&["sever", "class", "type", "code", "degree"])
            && !self.has_word(&["age", "ages", "id", "sex"])
            && self
                .mostly(|text| value::whole(text, 0..=255).is_some() || value::flag(text).is_some())
    }

    pub fn is_count_of_killed(&self) -> bool {
        let is_named = self.has_part(&KILLED) || self.has_word(&["tote", "tués", "tues", "dead"]);
        is_named && !self.has_part(&["nonfatal"]) && self.is_count()
    }

    pub fn is_count_of_injured(&self) -> bool {
        (self.has_part(&INJURED) || self.has_word(&["inj", "hurt"]))
            && !self.is_count_of_killed()
            && self.is_count()
    }

    /// Whether it is a latitude, or the y of a grid.
    pub fn is_north(&self) -> bool {
        (self.has_part(&["latitud", "northing", "ycoord", "ycord"]) || self.has_word(&["lat", "y"]))
            && self.is_numbers(-1e8..=1e8)
    }

    /// Whether it is a longitude, or the x of a grid.
    pub fn is_east(&self) -> bool {
        let is_named = self.has_part(&["longitud", "easting", "xcoord", "xcord"])
            || self.has_word(&["lon", "lng", "long", "x"]);
        is_named && self.is_numbers(-1e8..=1e8)
    }

    pub fn is_point(&self) -> bool {
        self.mostly(|text| {
            point::parse(text)
                .is_some_and(|it| it.as_written().map(value::number).iter().all(Option::is_some))
        })
    }
}
