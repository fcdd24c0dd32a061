//! What the columns of a table are, from their names.

use std::str::FromStr;

use anyhow::{Result, bail};

use super::{Detail, Options, Weather, switrs};
use crate::event::{Field, StationField};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Column {
    Event(Field),
    Detail(Detail),
    Station(StationField),
}

impl Column {
    pub fn name(self) -> &'static str {
        match self {
            Self::Event(field) => field.name(),
            Self::Detail(detail) => detail.name(),
            Self::Station(_) => "weather",
        }
    }

    /// The names that mean the same in every layout.
    fn common(key: &str) -> Option<Self> {
        let name = match key {
            // A misspelling that copies of US Accidents have passed on.
            "juntion" => "junction",
            "startpoint" | "geometry" | "geom" | "coordinates" => "point",
            key => key,
        };
        Field::from_name(name).map(Self::Event).or_else(|| named(name, Detail::common()))
    }
}

fn named(wanted: &str, details: impl IntoIterator<Item = Detail>) -> Option<Column> {
    details.into_iter().find(|detail| key(detail.name()) == wanted).map(Column::Detail)
}

/// A name without its case, spacing and punctuation.
fn key(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// Our own names, or those of US Accidents.
    Incidents,
    /// The collisions of SWITRS.
    Collisions,
    Victims,
    /// A station's observations.
    Weather,
}

/// One `--map`.
#[derive(Clone)]
pub struct Mapping {
    theirs: String,
    ours: Option<Column>,
    /// What it means in a table of weather.
    station: Option<StationField>,
}

impl FromStr for Mapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (theirs, ours) = text.rsplit_once('=').ok_or("use THEIRS=OURS, such as Y=latitude")?;
        let station = StationField::from_name(ours);
        let ours = match key(ours).as_str() { "ignore" => None,
            "caseid" => Some(Column::Event(Field::Id)),
            name => Some(Column::common(name).or_else(|| named(name, Detail::OF_VICTIMS)).or(station.map(Column::Station)).ok_or(
                format!("{ours:?} is not one of our fields, such as latitude, longitude, timestamp, date, time, severity or city"),
            )?),
        };
        Ok(Self { theirs: theirs.to_owned(), ours, station })
    }
}

#[derive(Clone)]
pub struct Header {
    /// The file, and the table in it where it can hold several.
    pub source: String,
    pub names: Vec<String>,
    pub columns: Vec<Option<Column>>,
    pub layout: Layout,
    /// JSON shows its columns only as they turn up.
    pub may_grow: bool,
}

impl Header {
    pub fn new(source: &str, names: Vec<String>, options: &Options) -> Self {
        let keys: Vec<String> = names.iter().map(|name| key(name)).collect();
        let has = |wanted: &str| keys.iter().any(|key| key == wanted);
        let is_mapped_to = |column| {
            options
                .map
                .iter()
                .any(|mapping| mapping.ours == Some(column) && has(&key(&mapping.theirs)))
        };
        let of_victims =
            |detail: Detail| has(&key(detail.name())) || is_mapped_to(Column::Detail(detail));
        let station = |name: &String| match options
            .map
            .iter()
            .find(|mapping| key(&mapping.theirs) == *name)
        {
            Some(mapping) => mapping.station,
            None => StationField::from_name(name)
                .filter(|own| options.map.iter().all(|mapping| mapping.station != Some(*own))),
        };
        // A table of accidents may have a column like Temp_C too, but it has a position.
        let is_of_station = keys.iter().filter_map(station).any(StationField::shows_layout)
            && !keys.iter().any(|key| Column::common(key) == Some(Column::Event(Field::Latitude)));
        let layout =
            if options.weather == Weather::Only || (is_of_station && options.map.is_empty()) {
                Layout::Weather
            } else if [Detail::Injury, Detail::Role].into_iter().any(of_victims) {
                Layout::Victims
            } else if has("caseid") && has("collisionseverity") {
                Layout::Collisions
            } else {
                Layout::Incidents
            };
        let column = |name: &String| {
            if layout == Layout::Weather {
                return station(name).map(Column::Station);
            }
            if let Some(mapping) = options.map.iter().find(|mapping| key(&mapping.theirs) == *name)
            {
                return mapping.ours;
            }
            let recognised = match layout {
                Layout::Incidents | Layout::Weather => Column::common(name),
                Layout::Collisions => switrs::collision_column(name).or_else(|| {
                    let own = [Field::Id, Field::Severity].map(Column::Event);
                    Column::common(name).filter(|column| !own.contains(column))
                }),
                Layout::Victims => {
                    switrs::victim_column(name).or_else(|| named(name, Detail::OF_VICTIMS))
                }
            };
            recognised.filter(|column| !is_mapped_to(*column))
        };
        let columns = keys.iter().map(column).collect();
        Self { source: source.to_owned(), names, columns, layout, may_grow: false }
    }

    pub fn has(&self, column: Column) -> bool {
        self.columns.contains(&Some(column))
    }

    pub fn recognised(&self) -> usize {
        self.columns.iter().flatten().count()
    }

    /// Fails, with what is missing, unless this is a table that the command can read.
    pub fn check(&self, options: &Options) -> Result<(), Unusable> {
        let has = |field| self.has(Column::Event(field));
        let unusable = |why: &str| Err(Unusable(why.to_owned()));
        match self.layout {
            Layout::Victims if !options.victims => {
                return unusable("it holds victims, not accidents");
            }
            Layout::Victims if !has(Field::Id) => return unusable("its victims have no case_id"),
            Layout::Weather if options.weather == Weather::Refused => {
                return unusable("it holds a station's weather, which `milepost rain` reads");
            }
            Layout::Weather
                if !self.columns.iter().any(|column| {
                    matches!(column, Some(Column::Station(StationField::Reading(..))))
                }) =>
            {
                return unusable(
                    "no header names a reading, such as temperature or tempC; pass --map THEIRS=OURS for a column with another name",
                );
            }
            Layout::Victims | Layout::Collisions | Layout::Weather => return Ok(()),
            Layout::Incidents => {}
        }
        let missing = match [Field::Latitude, Field::Longitude].map(has) {
            [true, true] => return Ok(()),
            _ if self.has(Column::Detail(Detail::Point)) => return Ok(()),
            _ if options.unplaced && self.recognised() >= 2 => return Ok(()),
            [true, false] => "longitude",
            [false, true] => "latitude",
            [false, false] => "latitude and longitude",
        };
        let or_else = if options.victims { ", or --keep-unplaced to do without" } else { "" };
        Err(Unusable(format!(
            "no header names {missing} (in US Accidents files: Start_Lat and Start_Lng); pass \
             --map THEIRS=OURS for a column with another name{or_else}"
        )))
    }

    /// A `--map` that names no column is a mistake, and would leave a field empty without a word.
    pub fn check_map(&self, options: &Options) -> Result<()> {
        let is_there =
            |mapping: &&Mapping| self.names.iter().any(|name| key(name) == key(&mapping.theirs));
        let mut mappings = options.map.iter().filter(|mapping| {
            let is_of_victims = Detail::OF_VICTIMS
                .map(|detail| Some(Column::Detail(detail)))
                .contains(&mapping.ours);
            mapping.ours.is_some() && !is_of_victims && self.layout != Layout::Victims
        });
        match mappings.find(|mapping| !is_there(mapping)) {
            Some(Mapping { theirs, .. }) => {
                bail!(
                    "--map names the column {theirs:?}, but the columns are {:.600}",
                    self.names.join(", ")
                )
            }
            None => Ok(()),
        }
    }
}

/// A table that holds something else. A file with several tables passes over it.
#[derive(Debug)]
pub struct Unusable(pub String);

impl std::fmt::Display for Unusable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unusable {}
