//! Selects the rows that an analysis or an export reads.

use anyhow::Result;
use arrow_array::{Int32Array, RecordBatch};
use arrow_buffer::BooleanBuffer;
use arrow_select::filter::filter_record_batch;
use jiff::civil::Date;

use super::{
    DatasetName,
    codes::{Encoder, Key},
    columns::{YEAR, day_number},
    files::{ParquetFile, typed},
};
use crate::{
    event::{ROAD_FLAGS, Scale, Severity, State, ValidationError, value},
    mapping::key,
    table::CATEGORIES,
};

/// The filters as a user writes them, in flags or in a query. Lists are separated by commas.
#[derive(Clone, Default)]
pub struct Selection {
    /// `None` takes the first imported.
    pub dataset: Option<DatasetName>,
    pub start_date: Option<String>,
    pub end_date: Option<String>,
    /// A list of states.
    pub state: Option<String>,
    pub county: Option<String>,
    pub city: Option<String>,
    /// A list of levels of the data set's scale.
    pub severity: Option<String>,
    /// Columns from [`condition_columns`], each with the list of values that it may have.
    pub conditions: Vec<(&'static str, String)>,
}

/// The columns that `conditions` can name.
pub fn condition_columns() -> impl Iterator<Item = &'static str> {
    ["hour", "day_of_week", "month", "weather_group", "weather_condition"]
        .into_iter()
        .chain(CATEGORIES)
        .chain(ROAD_FLAGS)
}

/// Ends the sentence that says why a severity does not fit a data set.
pub(super) fn not_on_scale(scale: Scale) -> String {
    let levels: Vec<String> = scale.reported_levels().map(|level| level.to_string()).collect();
    format!(
        "is not on the {} scale: {}",
        scale.name(),
        levels.join(if scale.is_numbered() { ", " } else { "; " })
    )
}

/// Reads the list of values of one condition.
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
        let first = day("start_date", &self.start_date)?;
        let last = day("end_date", &self.end_date)?;
        if first.zip(last).is_some_and(|(first, last)| first > last) {
            return Err(ValidationError::new("start_date", "is after end_date"));
        }
        if first.or(last).is_some() {
            filter.0.push((
                "date",
                Predicate::Between(first.unwrap_or(i32::MIN), last.unwrap_or(i32::MAX)),
            ));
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
            let read = |text: &str| {
                let is_it = |level: &Severity| key(level.label()) == key(text);
                let level = scale.read(text.trim()).or_else(|| scale.reported_levels().find(is_it));
                level
                    .map(Key::from)
                    .ok_or_else(|| ValidationError::of_value("severity", text, not_on_scale(scale)))
            };
            // One label has a comma of its own.
            let label = Severity::UNKNOWN_DEGREE.label();
            let levels = levels.to_lowercase().replace('_', " ").replace(label, &key(label));
            filter = filter.and("severity", levels.split(',').map(read).collect::<Result<_, _>>()?);
        }
        for (column, list) in &self.conditions {
            filter = filter.and(column, keys(column, list)?);
        }
        Ok(filter)
    }
}

#[derive(Clone)]
enum Predicate {
    OneOf(Vec<Key>),
    Between(i32, i32),
}

impl Predicate {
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

/// A row must pass every predicate, which a missing value never does.
#[derive(Clone, Default)]
pub struct Filter(Vec<(&'static str, Predicate)>);

impl Filter {
    pub fn and(mut self, column: &'static str, wanted: Vec<Key>) -> Self {
        self.0.push((column, Predicate::OneOf(wanted)));
        self
    }

    pub fn columns(&self) -> impl Iterator<Item = &'static str> {
        self.0.iter().flat_map(|(column, predicate)| {
            let parts = matches!(predicate, Predicate::Between(..)).then_some([YEAR, "month"]);
            std::iter::once(*column).chain(parts.into_iter().flatten())
        })
    }

    /// False if the file's statistics show that no row of the group can pass.
    pub fn may_pass(&self, file: &ParquetFile, group: usize) -> bool {
        self.0.iter().all(|(column, predicate)| match (predicate, file.range(group, column)) {
            (Predicate::Between(..), _) if file.has_values(group, YEAR) => true,
            (Predicate::Between(first, last), Some(range)) => {
                first <= range.end() && range.start() <= last
            }
            _ => file.has_values(group, column),
        })
    }

    /// Prepares to apply the filter to a series of batches.
    pub fn row_filter(&self) -> RowFilter<'_> {
        let columns = self.0.iter().map(|(column, predicate)| ColumnFilter {
            column,
            predicate,
            encoder: Encoder::default(),
            passes: Vec::new(),
        });
        RowFilter(columns.collect())
    }
}

/// Applies a [`Filter`] to batches. It tests each distinct value of a column only once.
pub struct RowFilter<'a>(Vec<ColumnFilter<'a>>);

struct ColumnFilter<'a> {
    column: &'static str,
    predicate: &'a Predicate,
    encoder: Encoder,
    /// Whether the value with each code passes.
    passes: Vec<bool>,
}

impl RowFilter<'_> {
    /// Gives the rows that pass.
    pub fn apply(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        if self.0.is_empty() {
            return Ok(batch.clone());
        }
        let mut kept = vec![true; batch.num_rows()];
        for ColumnFilter { column, predicate, encoder, passes } in &mut self.0 {
            encoder.read(batch.column_by_name(column), batch.num_rows())?;
            let new_codes = passes.len() as u32..encoder.bound();
            passes.extend(new_codes.map(|code| predicate.passes(&encoder.key(code))));
            let undated = match predicate {
                Predicate::Between(first, last) => undated_within(batch, *first..=*last),
                Predicate::OneOf(_) => Vec::new(),
            };
            let spared: Vec<usize> = undated.into_iter().filter(|row| kept[*row]).collect();
            for (kept, code) in kept.iter_mut().zip(&encoder.codes) {
                *kept &= passes[*code as usize];
            }
            spared.into_iter().for_each(|row| kept[row] = true);
        }
        let kept = BooleanBuffer::collect_bool(kept.len(), |row| kept[row]);
        Ok(filter_record_batch(batch, &kept.into())?)
    }
}

/// Lists the rows without a date whose whole month, or else whole year, is within the days.
fn undated_within(batch: &RecordBatch, days: std::ops::RangeInclusive<i32>) -> Vec<usize> {
    let Ok(years) = typed::<Int32Array>(batch, YEAR) else { return Vec::new() };
    let mut months = typed::<Int32Array>(batch, "month").ok().into_iter().flatten();
    let is_within = |year: Option<i32>, month: Option<i32>| {
        let start_of = |month: i32| Date::new(year? as i16, month as i8, 1).ok();
        let ends = [start_of(month.unwrap_or(1))?, start_of(month.unwrap_or(12))?.last_of_month()];
        Some(ends.iter().all(|day| days.contains(&day_number(*day))))
    };
    let rows = years.iter().map(|year| is_within(year, months.next().flatten())).enumerate();
    rows.filter(|(_, is_within)| *is_within == Some(true)).map(|(row, _)| row).collect()
}
