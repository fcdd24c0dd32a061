//! Rows as columns. These names and types are the stored format.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Float64Array, Int32Array, RecordBatch, StringArray,
    TimestampMicrosecondArray,
};
use jiff::{
    SignedDuration,
    civil::{Date, DateTime, date},
};

use super::{accident::Accident, codes::Key, victim::Victim};
use crate::{
    event::{DayNight, Involved, Position, ROAD_FLAGS, Readings, Scale, Severity, State},
    table::{CATEGORIES, COUNTS, Detail},
};

/// The year of an accident that has no date. Files of version 1, and those of victims, lack the column.
pub const YEAR: &str = "year";

/// Lists the columns that an older file of accidents may lack. They come last.
pub fn later_columns() -> impl Iterator<Item = &'static str> {
    [YEAR].into_iter().chain(Involved::NAMES)
}

const EPOCH: Date = date(1970, 1, 1);

pub fn day_number(date: Date) -> i32 {
    (date.duration_since(EPOCH).as_hours() / 24) as i32
}

pub fn date_of(day_number: i32) -> Date {
    EPOCH.saturating_add(SignedDuration::from_hours(i64::from(day_number) * 24))
}

/// Makes the columns of some rows, one after the other.
pub struct Columns<'a, T> {
    rows: &'a [T],
    pub made: Vec<(String, ArrayRef)>,
}

impl<'a, T> Columns<'a, T> {
    pub fn of(rows: &'a [T]) -> Self {
        Self { rows, made: Vec::new() }
    }

    pub fn add(&mut self, name: &str, column: ArrayRef) {
        self.made.push((name.to_owned(), column));
    }

    pub fn text(&mut self, name: &str, of: impl Fn(&'a T) -> Option<&'a str>) {
        self.add(name, Arc::new(self.rows.iter().map(of).collect::<StringArray>()));
    }

    pub fn whole(&mut self, name: &str, of: impl Fn(&T) -> Option<i32>) {
        self.add(name, Arc::new(self.rows.iter().map(of).collect::<Int32Array>()));
    }

    pub fn number(&mut self, name: &str, of: impl Fn(&T) -> Option<f64>) {
        self.add(name, Arc::new(self.rows.iter().map(of).collect::<Float64Array>()));
    }

    pub fn flag(&mut self, name: &str, of: impl Fn(&T) -> Option<bool>) {
        self.add(name, Arc::new(self.rows.iter().map(of).collect::<BooleanArray>()));
    }
}

pub fn batch(columns: impl IntoIterator<Item = (String, ArrayRef)>) -> RecordBatch {
    let columns = columns.into_iter().map(|(name, column)| (name, column, true));
    RecordBatch::try_from_iter_with_nullable(columns).expect("the columns are of the same rows")
}

/// The names and the columns of a batch.
pub fn parts(batch: &RecordBatch) -> impl Iterator<Item = (String, ArrayRef)> {
    batch
        .schema_ref()
        .fields()
        .iter()
        .map(|field| field.name().clone())
        .zip(batch.columns().iter().cloned())
}

pub fn accidents(rows: &[Accident], scale: Scale) -> RecordBatch {
    let micros = |clock: DateTime| clock.duration_since(EPOCH.into()).as_micros() as i64;
    let mut columns = Columns::of(rows);
    columns.text("id", |row| Some(row.id()));
    let times = rows.iter().map(|row| row.when.timestamp.map(micros));
    columns.add("timestamp", Arc::new(times.collect::<TimestampMicrosecondArray>()));
    let dates = rows.iter().map(|row| row.when.date.map(day_number));
    columns.add("date", Arc::new(dates.collect::<Date32Array>()));
    columns.whole("hour", |row| row.when.hour.map(i32::from));
    columns.whole("day_of_week", |row| row.when.day_of_week.map(i32::from));
    columns.whole("month", |row| row.when.month.map(i32::from));
    if scale.is_numbered() {
        columns.whole("severity", |row| Key::from(row.level?).number());
    } else {
        columns.text("severity", |row| row.level.map(Severity::label));
    }
    columns.number("latitude", |row| row.incident.position.map(Position::latitude));
    columns.number("longitude", |row| row.incident.position.map(Position::longitude));
    columns.text("state", |row| row.incident.state.as_ref().map(State::as_str));
    columns.text("county", |row| row.incident.county.as_deref());
    columns.text("city", |row| row.incident.city.as_deref());
    columns.text("street", |row| row.incident.street.as_deref());
    for (index, field) in Readings::FIELDS.into_iter().enumerate() {
        // Rounded, or 36.9 would become 36.900001525878906.
        let widened = |reading: f32| (f64::from(reading) * 1e4).round() / 1e4;
        columns.number(field.name(), |row| row.incident.readings.values()[index].map(widened));
    }
    columns.text("wind_direction", |row| row.incident.wind_direction.as_deref());
    columns.text("weather_condition", |row| row.incident.weather_condition.as_deref());
    columns.text("weather_group", |row| Some(row.weather_group?.name()));
    columns.text("sunrise_sunset", |row| {
        row.incident
            .sunrise_sunset
            .map(|light| if light == DayNight::Day { "Day" } else { "Night" })
    });
    for (index, name) in ROAD_FLAGS.into_iter().enumerate() {
        columns.flag(name, |row| row.incident.road.0[index]);
    }
    for (index, name) in CATEGORIES.into_iter().enumerate() {
        columns.text(name, |row| row.categories[index].as_deref());
    }
    for (index, name) in COUNTS.into_iter().enumerate() {
        columns.whole(name, |row| row.counts[index]);
    }
    columns.flag(Detail::TimeEstimated.name(), |row| Some(row.when.is_estimated));
    columns.flag("simulated", |row| Some(row.incident.simulated));
    columns.whole(YEAR, |row| row.when.year.map(i32::from));
    for (index, name) in Involved::NAMES.into_iter().enumerate() {
        columns.flag(name, |row| row.incident.involved.values()[index]);
    }
    batch(columns.made)
}

pub fn victims(rows: &[Victim]) -> RecordBatch {
    let mut columns = Columns::of(rows);
    columns.text(Detail::VictimId.name(), |row| row.id.as_deref());
    columns.text("case_id", |row| Some(&row.case_id));
    columns.whole(Detail::Party.name(), |row| row.party);
    columns.text(Detail::Role.name(), |row| row.role.as_deref());
    columns.text(Detail::Sex.name(), |row| row.sex.as_deref());
    columns.whole(Detail::Age.name(), |row| row.age);
    columns.text(Detail::Injury.name(), |row| row.injury);
    columns.text(Detail::RoadUser.name(), |row| row.road_user);
    batch(columns.made)
}
