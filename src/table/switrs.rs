//! California's SWITRS. The CHP and TIMS write codes; `switrs.sqlite` writes the words that we keep.

use super::{CATEGORIES, COUNTS, Column, Detail, RowFields};
use crate::event::{Field, ValidationError, ValidationKind, value};

/// The values of a category: each word, with the codes and other spellings that mean it.
#[derive(Clone, Copy)]
pub struct Codes(pub &'static [(&'static str, &'static [&'static str])]);

impl Codes {
    /// Spreadsheets strip the leading zeros of a code, and pandas adds `.0`.
    pub fn word(self, text: &str) -> Option<&'static str> {
        let text = text.strip_suffix(".0").unwrap_or(text);
        let text = text.strip_prefix('0').filter(|rest| !rest.is_empty()).unwrap_or(text);
        let is = |known: &&str| known.eq_ignore_ascii_case(text);
        self.0.iter().find(|(word, codes)| is(word) || codes.iter().any(is)).map(|(word, _)| *word)
    }

    /// Finds a word by its own spelling only.
    pub fn spelled(self, text: &str) -> Option<&'static str> {
        self.words().find(|word| word.eq_ignore_ascii_case(text))
    }

    pub fn words(self) -> impl Iterator<Item = &'static str> {
        self.0.iter().map(|(word, _)| *word)
    }
}

/// From the least to the worst.
pub const SEVERITY: Codes = Codes(&[
    ("property damage only", &["0"]),
    ("pain", &["4"]),
    ("other injury", &["3"]),
    ("severe injury", &["2"]),
    ("fatal", &["1"]),
]);
/// From the least to the worst. Reports since 2016 have codes and words of their own.
pub const INJURY: Codes = Codes(&[
    ("no injury", &["0"]),
    ("complaint of pain", &["4", "7", "possible injury"]),
    ("other visible injury", &["3", "6", "suspected minor injury"]),
    ("severe injury", &["2", "5", "suspected serious injury"]),
    ("killed", &["1"]),
]);
pub const ROLE: Codes = Codes(&[
    ("driver", &["1"]),
    ("passenger", &["2"]),
    ("pedestrian", &["3"]),
    ("bicyclist", &["4"]),
    ("other", &["5"]),
    ("non-injured party", &["6"]),
]);
pub const SEX: Codes = Codes(&[("female", &["F"]), ("male", &["M"]), ("non-binary", &["X"])]);

#[rustfmt::skip]
const WEATHER: Codes = Codes(&[
    ("clear", &["A"]), ("cloudy", &["B"]), ("raining", &["C"]), ("snowing", &["D"]),
    ("fog", &["E"]), ("other", &["F"]), ("wind", &["G"]),
]);

/// One for each of [`CATEGORIES`].
#[rustfmt::skip]
pub const CATEGORY_CODES: [Codes; CATEGORIES.len()] = [
    Codes(&[
        ("daylight", &["A"]), ("dusk or dawn", &["B"]), ("dark with street lights", &["C"]),
        ("dark with no street lights", &["D"]), ("dark with street lights not functioning", &["E"]),
    ]),
    Codes(&[("dry", &["A"]), ("wet", &["B"]), ("snowy", &["C"]), ("slippery", &["D"])]),
    Codes(&[("highway", &["H"]), ("intersection", &["I"]), ("ramp", &["R"]), (LOCAL_ROAD, &[])]),
    Codes(&[
        ("head-on", &["A"]), ("sideswipe", &["B"]), ("rear end", &["C"]), ("broadside", &["D"]),
        ("hit object", &["E"]), ("overturned", &["F"]), ("pedestrian", &["G"]), ("other", &["H"]),
    ]),
    Codes(&[
        ("unknown", &["0"]), ("dui", &["1"]), ("impeding traffic", &["2"]), ("speeding", &["3"]),
        ("following too closely", &["4"]), ("wrong side of road", &["5"]),
        ("improper passing", &["6"]), ("unsafe lane change", &["7"]), ("improper turning", &["8"]),
        ("automobile right of way", &["9"]), ("pedestrian right of way", &["10"]),
        ("pedestrian violation", &["11"]), ("traffic signals and signs", &["12"]),
        ("hazardous parking", &["13"]), ("lights", &["14"]), ("brakes", &["15"]),
        ("other equipment", &["16"]), ("other hazardous violation", &["17"]),
        ("other than driver (or pedestrian)", &["18"]), ("unsafe starting or backing", &["21"]),
        ("other improper driving", &["22"]), ("pedestrian dui", &["23"]), ("fell asleep", &["24"]),
    ]),
    Codes(&[
        ("vehicle code violation", &["A"]), ("other improper driving", &["B"]),
        ("other than driver", &["C"]), ("unknown", &["D"]), ("fell asleep", &["E"]),
    ]),
];
const ROAD_TYPE: Detail = Detail::Category(2);
/// SWITRS gives a type only to state highways.
const LOCAL_ROAD: &str = "local road";

/// The CHP's name and the database's, for each of [`CATEGORIES`].
const CATEGORY_COLUMNS: [[&str; 2]; CATEGORIES.len()] = [
    ["lighting", "lighting"],
    ["roadsurface", "roadsurface"],
    ["locationtype", "locationtype"],
    ["typeofcollision", "typeofcollision"],
    ["pcfviolcategory", "pcfviolationcategory"],
    ["primarycollfactor", "primarycollisionfactor"],
];
const COUNT_COLUMNS: [[&str; 2]; COUNTS.len()] = [
    ["partycount", "partycount"],
    ["numberkilled", "killedvictims"],
    ["numberinjured", "injuredvictims"],
    ["countpedkilled", "pedestriankilledcount"],
    ["countpedinjured", "pedestrianinjuredcount"],
    ["countbicyclistkilled", "bicyclistkilledcount"],
    ["countbicyclistinjured", "bicyclistinjuredcount"],
    ["countmckilled", "motorcyclistkilledcount"],
    ["countmcinjured", "motorcyclistinjuredcount"],
];

/// A county's code is its place in this list, from 1.
#[rustfmt::skip]
const COUNTIES: [&str; 58] = [
    "Alameda", "Alpine", "Amador", "Butte", "Calaveras", "Colusa", "Contra Costa", "Del Norte",
    "El Dorado", "Fresno", "Glenn", "Humboldt", "Imperial", "Inyo", "Kern", "Kings", "Lake",
    "Lassen", "Los Angeles", "Madera", "Marin", "Mariposa", "Mendocino", "Merced", "Modoc", "Mono",
    "Monterey", "Napa", "Nevada", "Orange", "Placer", "Plumas", "Riverside", "Sacramento",
    "San Benito", "San Bernardino", "San Diego", "San Francisco", "San Joaquin", "San Luis Obispo",
    "San Mateo", "Santa Barbara", "Santa Clara", "Santa Cruz", "Shasta", "Sierra", "Siskiyou",
    "Solano", "Sonoma", "Stanislaus", "Sutter", "Tehama", "Trinity", "Tulare", "Tuolumne",
    "Ventura", "Yolo", "Yuba",
];

const UNKNOWN_TIME: f64 = 2500.0;

pub(super) fn collision_column(key: &str) -> Option<Column> {
    let among = |names: &[[&str; 2]]| names.iter().position(|names| names.contains(&key));
    Some(match key {
        "caseid" => Column::Event(Field::Id),
        "collisionseverity" => Column::Event(Field::Severity),
        "countylocation" => Column::Event(Field::County),
        "primaryrd" | "primaryroad" => Column::Event(Field::Street),
        "weather1" => Column::Event(Field::WeatherCondition),
        "collisiondate" => Column::Detail(Detail::Date),
        "collisiontime" => Column::Detail(Detail::Time),
        "pointx" => Column::Detail(Detail::PointX),
        "pointy" => Column::Detail(Detail::PointY),
        "cntycityloc" | "countycitylocation" => Column::Detail(Detail::PlaceCode),
        "statehwyind" | "statehighwayindicator" => Column::Detail(Detail::StateHighway),
        _ => Column::Detail(
            among(&CATEGORY_COLUMNS)
                .map(Detail::Category)
                .or(among(&COUNT_COLUMNS).map(Detail::Count))?,
        ),
    })
}

pub(super) fn victim_column(key: &str) -> Option<Column> {
    Some(match key {
        "caseid" => Column::Event(Field::Id),
        "id" | "victimnumber" => Column::Detail(Detail::VictimNumber),
        "victimsafetyequip1" | "victimsafetyequipment1" => {
            Column::Detail(Detail::SafetyEquipment(1))
        }
        "victimsafetyequip2" | "victimsafetyequipment2" => {
            Column::Detail(Detail::SafetyEquipment(2))
        }
        _ => return None,
    })
}

/// A victim's row shows a motorcycle only by saying whether a helmet was worn.
pub fn mentions_helmet(equipment: &str) -> bool {
    matches!(equipment, "V" | "W" | "X" | "Y") || equipment.contains("motorcycle helmet")
}

pub(super) fn translate_collision(record: &mut RowFields) {
    repair_case_id(record);
    place(record);
    position(record);
    let RowFields { fields, details, .. } = record;
    for (field, codes) in [(Field::Severity, SEVERITY), (Field::WeatherCondition, WEATHER)] {
        if let Some(word) = fields.get(field).and_then(|text| codes.word(text)) {
            fields.set(field, word);
        }
    }
    // A number that is no code must not pass for a level of the other scale.
    if let Some(code) = fields.get(Field::Severity).filter(|text| SEVERITY.word(text).is_none()) {
        fields.set(Field::Severity, format!("code {code}"));
    }
    if details.get(Detail::Time).and_then(value::number) == Some(UNKNOWN_TIME) {
        details.remove(Detail::Time);
    }
    if details.get(Detail::StateHighway).and_then(value::flag) == Some(false) {
        details.add(ROAD_TYPE, LOCAL_ROAD.into());
    }
}

/// A case id is text of up to 19 digits, which tools take for a number.
pub(super) fn repair_case_id(record: &mut RowFields) {
    let Some(id) = record.fields.get(Field::Id) else { return };
    if id.contains(['e', 'E']) && value::number(id).is_some() {
        let problem = "has been rounded by a spreadsheet, so it counts as missing";
        record.notes.push(ValidationError::of_value("id", id, problem));
        record.fields.remove(Field::Id);
    } else if let Some(whole) = id.strip_suffix(".0") {
        record.fields.set(Field::Id, whole.to_owned());
    }
}

/// Only TIMS names cities. Elsewhere a city goes by its code, and `00` is outside any city.
fn place(RowFields { fields, details, notes, .. }: &mut RowFields) {
    let text = details.get(Detail::PlaceCode);
    let code = text.and_then(value::number).map(|code| code as usize);
    let coded = code.and_then(|code| COUNTIES.get((code / 100).wrapping_sub(1)));
    let named = || {
        let name = fields.get(Field::County)?;
        COUNTIES.iter().find(|county| county.eq_ignore_ascii_case(name))
    };
    match (coded.or_else(named), text) {
        (Some(county), _) => fields.set(Field::County, *county),
        (None, Some(text)) => {
            let note = ValidationError::of_value(
                "county",
                text,
                "is not the code of a place in California",
            );
            notes.push(note.of_kind(ValidationKind::OutsideCategory));
        }
        (None, None) => {}
    }
    let city = match (fields.get(Field::City), code) {
        (Some(name), _) if name.eq_ignore_ascii_case("unincorporated") => String::new(),
        (Some(name), _) => title_case(name),
        (None, Some(code)) if coded.is_some() && code % 100 != 0 => format!("Code {code:04}"),
        (None, _) => String::new(),
    };
    fields.set(Field::City, city);
    fields.set(Field::State, "CA");
}

fn title_case(name: &str) -> String {
    let mut starts_word = true;
    let letter = |c: char| {
        let is_first = std::mem::replace(&mut starts_word, !c.is_alphabetic());
        if is_first { c.to_ascii_uppercase() } else { c.to_ascii_lowercase() }
    };
    name.chars().map(letter).collect()
}

/// The geocoded point comes before the officer's, whose longitude the CHP writes without its sign.
fn position(RowFields { fields, details, notes, .. }: &mut RowFields) {
    let candidates = [
        details.get(Detail::PointY).zip(details.get(Detail::PointX)),
        fields.get(Field::Latitude).zip(fields.get(Field::Longitude)),
    ];
    let mut found = None;
    let mut out_of_range = None;
    for (north, west) in candidates.into_iter().flatten() {
        match (value::number(north), value::number(west).map(f64::abs)) {
            (Some(0.0), Some(0.0)) => {}
            (Some(north @ 32.0..42.5), Some(west @ 113.5..125.0)) => {
                found = Some((north, -west));
                break;
            }
            _ => {
                let problem = "is not in California, so the position counts as missing";
                let note =
                    ValidationError::of_value("latitude", &format!("{north}, {west}"), problem);
                out_of_range = Some(note.of_kind(ValidationKind::OutOfRange));
            }
        }
    }
    notes.extend(out_of_range.filter(|_| found.is_none()));
    let (latitude, longitude) = found.unzip();
    for (field, degrees) in [(Field::Latitude, latitude), (Field::Longitude, longitude)] {
        fields.set(field, degrees.map(|degrees| degrees.to_string()).unwrap_or_default());
    }
}
