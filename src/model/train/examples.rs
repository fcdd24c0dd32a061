//! Labelled incidents, and the ways to split them.

use std::str::FromStr;

use anyhow::{Result, ensure};
use jiff::{Timestamp, civil::Date};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    enrich,
    event::{Enriched, Incident, Origin, Position, Scale, Severity},
};

/// The time of arrival of rows that have no time: 2021-06-15 at 18:00 UTC.
const UNDATED: Timestamp = Timestamp::constant(1_623_780_000, 0);
const MIN_ROWS: usize = 100;
/// A split without a date tests on one of this many parts of the rows.
pub const TEST_PARTS: usize = 5;

/// The dates of the rows are used if at least this share of them has one.
const DATED_SHARE: f64 = 0.9;

/// An enriched incident with its true severity.
pub struct Example {
    /// Without the texts that no feature uses, so that millions fit in memory.
    pub event: Enriched,
    pub date: Option<Date>,
    pub label: Severity,
}

impl Example {
    /// `month` is the first day of the row's month, for one that has no date.
    pub fn new(incident: Incident, label: Severity, month: Option<Date>) -> Self {
        let event = enrich::enrich(incident, UNDATED);
        let written = event.timestamp.as_ref().filter(|_| event.origin.time == Origin::Event);
        let date = written.and_then(|text| text.get(..10)?.parse().ok()).or(month);
        let event = Enriched {
            timestamp: None,
            county: None,
            city: None,
            street: event.street.clone().filter(|_| label.scale() == Scale::Injury),
            wind_direction: None,
            weather_condition: None,
            notes: Vec::new(),
            ..event
        };
        Self { event, date, label }
    }
}

/// Checks that a model can be trained on these rows, and returns the scale of their labels.
pub fn check(rows: &[&Example]) -> Result<Scale> {
    let count = rows.len();
    ensure!(
        count >= MIN_ROWS,
        "training needs at least {MIN_ROWS} rows with a severity, and there are {count}"
    );
    let first = rows[0].label;
    ensure!(
        rows.iter().any(|row| row.label != first),
        "every row has severity {first}: training needs at least two classes"
    );
    let scale = first.scale();
    ensure!(
        rows.iter().all(|row| row.label.scale() == scale),
        "the rows' severities are on different scales: train on one scale at a time"
    );
    Ok(scale)
}

/// Gives the fold of each row. Rows from one neighbourhood, weekday and month share a fold, so that
/// a second report of an accident does not give away the first. If there are too few such groups to
/// fill every fold, rows are assigned in turn.
pub fn assign_folds(rows: &[&Example], folds: usize, seed: u64) -> Vec<usize> {
    let fold_of = |Example { event, .. }: &&Example| {
        let group = neighbourhood(event.position) << 8
            | u64::from(event.month) << 3
            | u64::from(event.day_of_week);
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(group);
        random.random_range(0..folds)
    };
    let by_group: Vec<usize> = rows.iter().map(fold_of).collect();
    let size = |fold| by_group.iter().filter(|own| **own == fold).count();
    if (0..folds).all(|fold| size(fold) > rows.len() / folds / 4) {
        return by_group;
    }
    (0..rows.len()).map(|row| row % folds).collect()
}

/// A square of a sixteenth of a degree.
fn neighbourhood(position: Position) -> u64 {
    (((position.latitude() + 90.0) * 16.0) as u64) << 16
        | ((position.longitude() + 180.0) * 16.0) as u64
}

/// Rows to train on, and rows to test on.
pub struct TrainTest<'a> {
    pub train: Vec<&'a Example>,
    pub test: Vec<&'a Example>,
}

/// Splits rows into `folds` parts, and gives each part in turn as the test rows.
pub fn k_fold<'a>(
    rows: &[&'a Example],
    folds: usize,
    seed: u64,
) -> impl Iterator<Item = TrainTest<'a>> {
    // Each training run assigns folds too. With the same seed, some of those would be empty.
    let assigned = assign_folds(rows, folds, !seed);
    (0..folds).map(move |fold| {
        let part = |is_test: bool| {
            rows.iter()
                .zip(&assigned)
                .filter(|(_, own)| (**own == fold) == is_test)
                .map(|(row, _)| *row)
                .collect()
        };
        TrainTest { train: part(false), test: part(true) }
    })
}

/// Splits rows by time, and gives each of `folds` later periods in turn as the test rows, with all
/// earlier rows to train on.
pub fn expanding_window<'a>(
    rows: &[&'a Example],
    folds: usize,
) -> impl Iterator<Item = TrainTest<'a>> + use<'a> {
    let mut rows = rows.to_vec();
    rows.sort_by_key(|row| row.date);
    (1..=folds).map(move |fold| {
        let [start, end] = [fold, fold + 1].map(|part| part * rows.len() / (folds + 1));
        TrainTest { train: rows[..start].to_vec(), test: rows[start..end].to_vec() }
    })
}

/// Finds the day after which about one in `parts` of the rows lie. Returns `None` if too many rows
/// have no date, or nearly all have the same.
pub fn day_before_newest(rows: &[&Example], parts: usize) -> Option<Date> {
    let mut dates: Vec<Date> = rows.iter().filter_map(|row| row.date).collect();
    if dates.is_empty() || (dates.len() as f64) < DATED_SHARE * rows.len() as f64 {
        return None;
    }
    dates.sort_unstable();
    let first_new = dates[dates.len() - dates.len().div_ceil(parts)];
    let older = dates.partition_point(|date| *date < first_new);
    (older >= dates.len() / 2 && older > 0).then(|| dates[older - 1])
}

/// The last day to train on.
#[derive(Clone, Copy)]
pub enum TimeSplit {
    /// The day that leaves the newest fifth.
    Auto,
    After(Date),
}

impl FromStr for TimeSplit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let date = text.parse().or_else(|_| format!("{text}-12-31").parse());
        if text == "auto" {
            Ok(Self::Auto)
        } else {
            date.map(Self::After).map_err(|_| "use a date like 2021-12-31, a year, or auto")
        }
    }
}

impl TimeSplit {
    /// Takes the rows after the day out of `rows`.
    pub fn take_later<'a>(self, rows: &mut Vec<&'a Example>) -> Result<(Date, Vec<&'a Example>)> {
        let dates: Vec<Date> = rows.iter().filter_map(|row| row.date).collect();
        let undated = rows.len() - dates.len();
        ensure!(
            undated == 0,
            "--split-by-time needs a timestamp in every row, and {undated} have none"
        );
        let last = self.last_day(dates)?;
        Ok((last, rows.extract_if(.., |row| row.date > Some(last)).collect()))
    }

    /// Picks the last day to train on for rows with these dates. It fails if one side would be
    /// empty.
    pub fn last_day(self, mut dates: Vec<Date>) -> Result<Date> {
        ensure!(!dates.is_empty(), "there are no rows to split");
        dates.sort_unstable();
        let last = match self {
            Self::Auto => dates[(dates.len() - 1) * (TEST_PARTS - 1) / TEST_PARTS],
            Self::After(date) => date,
        };
        let earliest = dates[0];
        let latest = dates[dates.len() - 1];
        ensure!(
            (earliest..latest).contains(&last),
            "a split after {last} leaves one side empty: the rows are from {earliest} to {latest}"
        );
        Ok(last)
    }
}
