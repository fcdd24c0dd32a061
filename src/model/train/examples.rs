//! Labelled incidents, and the ways to part them.

use std::str::FromStr;

use anyhow::{Result, ensure};
use jiff::{Timestamp, civil::Date};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    enrich,
    event::{Enriched, Incident, Origin, Position, Severity},
};

/// The time of arrival of rows that have no time: 2021-06-15 at 18:00 UTC.
const UNDATED: Timestamp = Timestamp::constant(1_623_780_000, 0);
const MIN_ROWS: usize = 100;
/// The part of the rows that a split without a date leaves to test on.
pub const TEST_PARTS: usize = 5;

pub struct Example {
    /// Without its texts, which no feature uses, so that millions fit in memory.
    pub event: Enriched,
    pub date: Option<Date>,
    pub label: Severity,
}

impl Example {
    pub fn new(incident: Incident, label: Severity) -> Self {
        let event = enrich::enrich(incident, UNDATED);
        let written = event.timestamp.as_ref().filter(|_| event.origin.time == Origin::Event);
        let date = written.and_then(|text| text.get(..10)?.parse().ok());
        let event = Enriched {
            timestamp: None,
            county: None,
            city: None,
            street: None,
            wind_direction: None,
            weather_condition: None,
            notes: Vec::new(),
            ..event
        };
        Self { event, date, label }
    }
}

/// Fails unless a model can be trained on these.
pub fn check(rows: &[&Example]) -> Result<()> {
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
    Ok(())
}

/// The fold of each row. Rows from one neighbourhood, weekday and month share a fold, so that a
/// second report of an accident does not give away the first. Data with too few such groups to
/// fill every fold is dealt row by row.
pub fn deal(rows: &[&Example], folds: usize, seed: u64) -> Vec<usize> {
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
pub type Parts<'a> = (Vec<&'a Example>, Vec<&'a Example>);

/// Each of `folds` parts in turn as the test rows.
pub fn cross<'a>(rows: &[&'a Example], folds: usize, seed: u64) -> impl Iterator<Item = Parts<'a>> {
    // Another deal than the one inside each training run, or some of its folds would be empty.
    let dealt = deal(rows, folds, !seed);
    (0..folds).map(move |fold| {
        let part = |is_test: bool| {
            rows.iter()
                .zip(&dealt)
                .filter(|(_, own)| (**own == fold) == is_test)
                .map(|(row, _)| *row)
                .collect()
        };
        (part(false), part(true))
    })
}

/// Each of `folds` later stretches in turn as the test rows, after training on all before it.
pub fn forward<'a>(
    rows: &[&'a Example],
    folds: usize,
) -> impl Iterator<Item = Parts<'a>> + use<'a> {
    let mut rows = rows.to_vec();
    rows.sort_by_key(|row| row.date);
    (1..=folds).map(move |fold| {
        let [start, end] = [fold, fold + 1].map(|part| part * rows.len() / (folds + 1));
        (rows[..start].to_vec(), rows[start..end].to_vec())
    })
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

    /// For rows with these dates.
    pub fn last_day(self, mut dates: Vec<Date>) -> Result<Date> {
        ensure!(!dates.is_empty(), "there are no rows to split");
        dates.sort_unstable();
        let last = match self {
            Self::Auto => dates[(dates.len() - 1) * (TEST_PARTS - 1) / TEST_PARTS],
            Self::After(date) => date,
        };
        let (earliest, latest) = (dates[0], dates[dates.len() - 1]);
        ensure!(
            (earliest..latest).contains(&last),
            "a split after {last} leaves one side empty: the rows are from {earliest} to {latest}"
        );
        Ok(last)
    }
}
