//! Which rows a question is about.

use anyhow::Result;
use arrow_array::RecordBatch;
use arrow_buffer::BooleanBuffer;
use arrow_select::filter::filter_record_batch;
use jiff::civil::Date;

use super::{
    DatasetName,
    codes::{Coder, Key},
    columns::day_number,
    files::ParquetFile,
    scale::{Level, Scale},
};
use crate::{
    event::{ROAD_FLAGS, State, ValidationError, value},
    table::CATEGORIES,
};

/// The filters as a user writes them, in flags or in a query. Lists are separated by commas.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct Selection {
    /// The data set, or `live` for the node's labelled incidents [default: the first imported]
    #[arg(long, value_name = "NAME")]
    pub dataset: Option<DatasetName>,
    /// The first day, as 2022-01-31
    #[arg(long, value_name = "DATE")]
    pub start_date: Option<String>,
    /// The last day
    #[arg(long, value_name = "DATE")]
    pub end_date: Option<String>,
    /// States, such as OH,MI
    #[arg(long, value_name = "LIST")]
    pub state: Option<String>,
    /// One county
    #[arg(long, value_name = "NAME")]
    pub county: Option<String>,
    /// One city
    #[arg(long, value_name = "NAME")]
    pub city: Option<String>,
    /// Levels of the data set's scale, such as 3,4 or "severe injury,fatal"
    #[arg(long, value_name = "LIST")]
    pub severity: Option<String>,
    /// Only rows with one of these values, such as hour=7,8 or weather_group=rain or junction=true
    #[arg(long = "where", value_name = "COLUMN=LIST", value_parser = condition)]
    pub conditions: Vec<(&'static str, String)>,
}

/// The columns that `conditions` can name.
pub fn condition_columns() -> impl Iterator<Item = &'static str> {
    ["hour", "day_of_week", "month", "weather_group", "weather_condition"]
        .into_iter()
        .chain(CATEGORIES)
        .chain(ROAD_FLAGS)
}

fn condition(text: &str) -> Result<(&'static str, String), String> {
    let (name, values) = text.split_once('=').unwrap_or_default();
    let column = condition_columns().find(|column| *column == name);
    let known = || {
        format!("use COLUMN=LIST, with one of {}", Vec::from_iter(condition_columns()).join(", "))
    };
    Ok((column.ok_or_else(known)?, values.to_owned()))
}

fn keys(column: &'static str, list: &str) -> Result<Vec<Key>, ValidationError> {
    let range = match column {
        "hour" => 0..=23,
        "day_of_week" => 1..=7,
        "month" => 1..=12,
        _ if ROAD_FLAGS.contains(&column) => {
            let flag = value::flag(list)
                .ok_or_else(|| ValidationError::of_value(column, list, "is not true or false"));
            return Ok(vec![Key::Flag(flag?)]);
        }
        // A name may have a comma of its own.
        _ => return Ok(list.split(',').chain([list]).map(|name| name.trim().into()).collect()),
    };
    let number = |text: &str| {
        let number = text.trim().parse().ok().filter(|number| range.contains(number));
        number.map(Key::Number).ok_or_else(|| {
            ValidationError::of_value(
                column,
                text,
                format_args!("is not from {} to {}", range.start(), range.end()),
            )
        })
    };
    list.split(',').map(number).collect()
}

impl Selection {
    /// Besides the data set.
    pub fn has_filters(&self) -> bool {
        [&self.start_date, &self.end_date, &self.state, &self.county, &self.city, &self.severity]
            .iter()
            .any(|filter| filter.is_some())
            || !self.conditions.is_empty()
    }

    pub(super) fn filter(&self, scale: Scale) -> Result<Filter, ValidationError> {
        let mut filter = Filter::default();
        let day = |name, text: &Option<String>| {
            let read = |text: &str| {
                text.parse::<Date>().map_err(|_| {
                    ValidationError::of_value(name, text, "is not a date like 2022-01-31")
                })
            };
            text.as_deref().map(|text| read(text).map(day_number)).transpose()
        };
        let (first, last) =
            (day("start_date", &self.start_date)?, day("end_date", &self.end_date)?);
        if first.zip(last).is_some_and(|(first, last)| first > last) {
            return Err(ValidationError::new("start_date", "is after end_date"));
        }
        if first.or(last).is_some() {
            filter
                .0
                .push(("date", Test::Between(first.unwrap_or(i32::MIN), last.unwrap_or(i32::MAX))));
        }
        if let Some(states) = &self.state {
            let state = |text: &str| {
                text.parse::<State>()
                    .map_err(|problem| ValidationError::of_value("state", text, problem))
            };
            let keys = states.split(',').map(|text| Ok(state(text.trim())?.as_str().into()));
            filter = filter.and("state", keys.collect::<Result<_, ValidationError>>()?);
        }
        for (column, name) in [("county", &self.county), ("city", &self.city)] {
            if let Some(name) = name {
                filter = filter.and(column, vec![name.trim().into()]);
            }
        }
        if let Some(levels) = &self.severity {
            let key = |text: &str| {
                let level = Level::read(&text.trim().replace('_', " "))
                    .filter(|level| level.scale() == scale);
                level.map(Level::key).ok_or_else(|| {
                    ValidationError::of_value(
                        "severity",
                        text,
                        format_args!("is not {}", scale.expected()),
                    )
                })
            };
            filter = filter.and("severity", levels.split(',').map(key).collect::<Result<_, _>>()?);
        }
        for (column, list) in &self.conditions {
            filter = filter.and(column, keys(column, list)?);
        }
        Ok(filter)
    }
}

#[derive(Clone)]
enum Test {
    OneOf(Vec<Key>),
    Between(i32, i32),
}

impl Test {
    fn passes(&self, key: &Key) -> bool {
        match (self, key) {
            (Self::Between(first, last), key) => {
                key.number().is_some_and(|day| (*first..=*last).contains(&day))
            }
            (Self::OneOf(wanted), Key::Text(text)) => wanted.iter().any(
                |wanted| matches!(wanted, Key::Text(wanted) if wanted.eq_ignore_ascii_case(text)),
            ),
            (Self::OneOf(wanted), key) => wanted.contains(key),
        }
    }
}

/// A row must pass every test, which a missing value never does.
#[derive(Clone, Default)]
pub struct Filter(Vec<(&'static str, Test)>);

impl Filter {
    pub fn and(mut self, column: &'static str, wanted: Vec<Key>) -> Self {
        self.0.push((column, Test::OneOf(wanted)));
        self
    }

    pub fn columns(&self) -> impl Iterator<Item = &'static str> {
        self.0.iter().map(|(column, _)| *column)
    }

    /// False if the file's statistics show that no row of the group can pass.
    pub fn may_pass(&self, file: &ParquetFile, group: usize) -> bool {
        self.0.iter().all(|(column, test)| match (test, file.range(group, column)) {
            (Test::Between(first, last), Some((least, greatest))) => {
                *first <= greatest && least <= *last
            }
            _ => file.has_values(group, column),
        })
    }

    pub fn sieve(&self) -> Sieve<'_> {
        Sieve(
            self.0
                .iter()
                .map(|(column, test)| (*column, test, Coder::default(), Vec::new()))
                .collect(),
        )
    }
}

/// Applies a filter, and remembers for each code of a column whether it passes.
pub struct Sieve<'a>(Vec<(&'static str, &'a Test, Coder, Vec<bool>)>);

impl Sieve<'_> {
    /// The rows that pass.
    pub fn sift(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        if self.0.is_empty() {
            return Ok(batch.clone());
        }
        let mut kept = vec![true; batch.num_rows()];
        for (column, test, coder, passes) in &mut self.0 {
            coder.read(batch.column_by_name(column), batch.num_rows())?;
            passes.extend(
                (passes.len() as u32..coder.bound()).map(|code| test.passes(&coder.key(code))),
            );
            kept.iter_mut()
                .zip(&coder.codes)
                .for_each(|(kept, code)| *kept &= passes[*code as usize]);
        }
        let kept = BooleanBuffer::collect_bool(kept.len(), |row| kept[row]);
        Ok(filter_record_batch(batch, &kept.into())?)
    }
}
