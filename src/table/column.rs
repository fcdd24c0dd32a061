//! What a column of a table can be.

use std::{fmt, str::FromStr};

use super::Detail;
use crate::{
    event::{Field, StationField},
    mapping::key,
};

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

    /// Recognises the names that mean the same in every layout, by their [`key`].
    pub(super) fn common(key: &str) -> Option<Self> {
        let name = match key {
            // A misspelling that copies of US Accidents have passed on.
            "juntion" => "junction",
            "startpoint" | "geometry" | "geom" | "coordinates" => "point",
            key => key,
        };
        // In a file, the injury is a severity on its own scale.
        Field::from_name(name)
            .filter(|field| *field != Field::Injury)
            .map(Self::Event)
            .or_else(|| named(name, Detail::common()))
    }

    /// Recognises our names for the columns of victims, by their [`key`].
    pub(super) fn of_victims(key: &str) -> Option<Self> {
        match key {
            "caseid" => Some(Self::Event(Field::Id)),
            key => named(key, Detail::OF_VICTIMS),
        }
    }
}

fn named(wanted: &str, details: impl IntoIterator<Item = Detail>) -> Option<Column> {
    details.into_iter().find(|detail| key(detail.name()) == wanted).map(Column::Detail)
}

/// One `--map`.
#[derive(Clone)]
pub struct ColumnMap {
    pub(super) theirs: String,
    /// Our name as it was written. `None` for `ignore`.
    pub(super) field: Option<String>,
    pub(super) ours: Option<Column>,
    /// What it means in a table of weather.
    pub(super) station: Option<StationField>,
}

impl FromStr for ColumnMap {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (theirs, field) = text.rsplit_once('=').ok_or("use THEIRS=OURS, such as Y=latitude")?;
        let name = key(field);
        let station = StationField::from_name(field);
        let ours =
            Column::common(&name).or(Column::of_victims(&name)).or(station.map(Column::Station));
        if ours.is_none() && name != "ignore" {
            return Err(format!(
                "{field:?} is not one of our fields, such as latitude, longitude, timestamp, date, \
                 time, severity or city"
            ));
        }
        Ok(Self { theirs: theirs.to_owned(), field: ours.map(|_| field.to_owned()), ours, station })
    }
}

impl fmt::Display for ColumnMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", key(&self.theirs), key(self.field.as_deref().unwrap_or("ignore")))
    }
}
