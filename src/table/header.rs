//! What the columns of a table are, from their names or by a mapping.

use anyhow::{Result, bail};

use super::{Column, ColumnMap, Detail, Options, Weather, mapped::Mapped, switrs};
use crate::{
    event::{Field, StationField},
    mapping::key,
};

/// Columns that often hold a point, and often something else. They count where no other has the position.
const MAYBE_POINTS: [&str; 7] =
    ["location", "location1", "shape", "thegeom", "wkbgeometry", "geolocation", "geopoint"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// Our own names, those of US Accidents, or what a mapping makes of others.
    Incidents,
    /// The collisions of SWITRS.
    Collisions,
    Victims,
    /// A station's observations.
    Weather,
}

#[derive(Clone)]
pub struct Header {
    /// The file, and the table in it where it can hold several.
    pub source: String,
    pub names: Vec<String>,
    /// What each column is.
    pub columns: Vec<Option<Column>>,
    /// All that gets a value, from a column or from the mapping.
    filled: Vec<Column>,
    pub layout: Layout,
    pub mapped: Option<Mapped>,
    /// JSON shows its columns only as they turn up.
    pub may_grow: bool,
}

impl Header {
    pub fn new(source: &str, names: Vec<String>, options: &Options) -> Self {
        let mapped = Mapped::find(&names, options);
        let (layout, (columns, filled)) = match &mapped {
            Some(mapped) => (mapped.layout, mapped.columns(names.len())),
            None => {
                let keys = Keys { keys: names.iter().map(|name| key(name)).collect(), options };
                let layout = keys.layout();
                let columns = keys.columns(layout);
                let filled = columns.iter().flatten().copied().collect();
                (layout, (columns, filled))
            }
        };
        Self { source: source.to_owned(), names, columns, filled, layout, mapped, may_grow: false }
    }

    pub fn growing(self) -> Self {
        Self { may_grow: true, ..self }
    }

    pub fn has(&self, column: Column) -> bool {
        self.filled.contains(&column)
    }

    pub fn has_field(&self, field: Field) -> bool {
        self.has(Column::Event(field))
    }

    pub fn has_position(&self) -> bool {
        (self.has_field(Field::Latitude) && self.has_field(Field::Longitude))
            || self.has(Column::Detail(Detail::Point))
    }

    pub fn has_date(&self) -> bool {
        self.has_field(Field::Timestamp)
            || self.has_field(Field::StartTime)
            || self.has(Column::Detail(Detail::Date))
    }

    /// Finds the first column that goes into a field.
    pub fn place_of(&self, column: Column) -> Option<usize> {
        self.columns.iter().position(|own| *own == Some(column))
    }

    pub fn recognised(&self) -> usize {
        self.columns.iter().flatten().count()
    }

    /// Fails, with what is missing, unless this is a table that the command can read.
    pub fn check(&self, options: &Options) -> Result<(), Unusable> {
        let unusable = |why: &str| Err(Unusable(why.to_owned()));
        if options.any_table {
            let is_header = self.names.iter().filter(|name| !name.is_empty()).count() >= 2;
            return if is_header { Ok(()) } else { unusable("it has no header") };
        }
        if !self.may_grow {
            self.check_mapping().map_err(|error| Unusable(error.to_string()))?;
        }
        let is_reading =
            |column: &Column| matches!(column, Column::Station(StationField::Reading(..)));
        match self.layout {
            Layout::Victims if !options.for_history => unusable("it holds victims, not accidents"),
            Layout::Victims if !self.has_field(Field::Id) => {
                unusable("its victims have no case_id")
            }
            Layout::Victims => Ok(()),
            _ if options.only_victims => unusable("it holds no victims"),
            Layout::Weather if options.weather == Weather::Refused => {
                unusable("it holds a station's weather, which `milepost rain` reads")
            }
            Layout::Weather if !self.filled.iter().any(is_reading) => unusable(
                "no header names a reading, such as temperature or tempC; pass --map THEIRS=OURS for a column with another name",
            ),
            Layout::Collisions | Layout::Weather => Ok(()),
            Layout::Incidents => self.check_position(options),
        }
    }

    /// A table of incidents needs a position, unless it may be on the injury scale.
    fn check_position(&self, options: &Options) -> Result<(), Unusable> {
        let may_be_injury = [Column::Event(Field::Severity), Column::Detail(Detail::KILLED)]
            .into_iter()
            .any(|column| self.has(column));
        let can_do_without = (options.unplaced && self.recognised() >= 2)
            || (options.for_history && may_be_injury && (self.has_date() || self.mapped.is_some()));
        if self.has_position() || can_do_without {
            Ok(())
        } else {
            Err(self.lack_of_position(options))
        }
    }

    pub fn lack_of_position(&self, options: &Options) -> Unusable {
        let missing = match [Field::Latitude, Field::Longitude].map(|field| self.has_field(field)) {
            [true, _] => "longitude",
            [false, true] => "latitude",
            [false, false] => "latitude and longitude",
        };
        let or_else = if options.for_history { ", or --keep-unplaced to do without" } else { "" };
        Unusable(format!(
            "no header names {missing} (in US Accidents files: Start_Lat and Start_Lng); pass \
             --map THEIRS=OURS for a column with another name{or_else}"
        ))
    }

    fn check_mapping(&self) -> Result<()> {
        match self.mapped.as_ref().and_then(Mapped::first_lacking) {
            Some(names) => bail!("the mapping names the column {names}, but {}", self.listed()),
            None => Ok(()),
        }
    }

    /// A `--map` or a rule that names no column is a mistake, and would leave a field empty without
    /// a word.
    pub fn check_map(&self, options: &Options) -> Result<()> {
        let is_there =
            |map: &&ColumnMap| self.names.iter().any(|name| key(name) == key(&map.theirs));
        let mut maps = options.map.iter().filter(|map| {
            let is_of_victims =
                Detail::OF_VICTIMS.map(|detail| Some(Column::Detail(detail))).contains(&map.ours);
            map.ours.is_some() && !is_of_victims && self.layout != Layout::Victims
        });
        match maps.find(|map| !is_there(map)) {
            Some(map) => bail!("--map names the column {:?}, but {}", map.theirs, self.listed()),
            None => self.check_mapping(),
        }
    }

    /// Lists the columns for a message.
    pub fn listed(&self) -> String {
        format!("the columns are {:.2000}", self.names.join(", "))
    }
}

/// The names of a table that has no mapping, each as its [`key`].
struct Keys<'a> {
    keys: Vec<String>,
    options: &'a Options,
}

impl Keys<'_> {
    fn has(&self, wanted: &str) -> bool {
        self.keys.iter().any(|key| key == wanted)
    }

    fn map_of(&self, name: &str) -> Option<&ColumnMap> {
        self.options.map.iter().find(|map| key(&map.theirs) == name)
    }

    fn is_mapped_to(&self, column: Column) -> bool {
        self.options.map.iter().any(|map| map.ours == Some(column) && self.has(&key(&map.theirs)))
    }

    fn station_field(&self, name: &str) -> Option<StationField> {
        let is_free =
            |own: &StationField| self.options.map.iter().all(|map| map.station != Some(*own));
        match self.map_of(name) {
            Some(map) => map.station,
            None => StationField::from_name(name).filter(is_free),
        }
    }

    fn layout(&self) -> Layout {
        let of_victims = |detail: Detail| {
            self.has(&key(detail.name())) || self.is_mapped_to(Column::Detail(detail))
        };
        let mut station_fields = self.keys.iter().filter_map(|key| self.station_field(key));
        // A table of accidents may have a column like Temp_C too, but it has a position.
        let is_of_station = station_fields.any(StationField::shows_layout)
            && !self
                .keys
                .iter()
                .any(|key| Column::common(key) == Some(Column::Event(Field::Latitude)));
        if self.options.weather == Weather::Only || (is_of_station && self.options.map.is_empty()) {
            Layout::Weather
        } else if [Detail::Injury, Detail::Role].into_iter().any(of_victims) {
            Layout::Victims
        } else if self.has("caseid") && self.has("collisionseverity") {
            Layout::Collisions
        } else {
            Layout::Incidents
        }
    }

    fn columns(&self, layout: Layout) -> Vec<Option<Column>> {
        let mut columns: Vec<_> = self.keys.iter().map(|key| self.column(key, layout)).collect();
        let point = Some(Column::Detail(Detail::Point));
        let has_position =
            columns.contains(&point) || columns.contains(&Some(Column::Event(Field::Latitude)));
        if layout == Layout::Incidents && !has_position {
            for (column, name) in columns.iter_mut().zip(&self.keys) {
                if MAYBE_POINTS.contains(&name.as_str()) && self.map_of(name).is_none() {
                    *column = point;
                }
            }
        }
        columns
    }

    fn column(&self, name: &str, layout: Layout) -> Option<Column> {
        let recognised = match (layout, self.map_of(name)) {
            (Layout::Weather, _) => return self.station_field(name).map(Column::Station),
            (_, Some(map)) => return map.ours,
            (Layout::Incidents, None) => Column::common(name),
            (Layout::Collisions, None) => switrs::collision_column(name).or_else(|| {
                let own = [Field::Id, Field::Severity].map(Column::Event);
                Column::common(name).filter(|column| !own.contains(column))
            }),
            (Layout::Victims, None) => switrs::victim_column(name).or(Column::of_victims(name)),
        };
        recognised.filter(|column| !self.is_mapped_to(*column))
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
