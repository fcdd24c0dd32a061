//! Accidents by the hour, the day of the week, the month and the year.

use std::{collections::BTreeMap, ops::RangeInclusive};

use anyhow::Result;
use serde::Serialize;
use utoipa::ToSchema;

use super::{AnalysisSource, Analyzer, Group, total};
use crate::history::{
    codes::Key,
    columns::{YEAR, date_of},
    scan::{Aggregate, GroupKey, Grouping, Groups},
};

const BLOCK_HOURS: i32 = 4;

/// The accidents of one period. Only the fields that name the period are present.
#[derive(Serialize, ToSchema)]
pub struct Period {
    #[serde(flatten)]
    #[schema(inline)]
    name: PeriodName,
    #[serde(flatten)]
    figures: Group,
}

#[derive(Default, Serialize, ToSchema)]
struct PeriodName {
    /// Four hours, such as 08:00-11:59.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    block: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    first_hour: Option<i32>,
    /// 1 is Monday.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    day_of_week: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    hour: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    year: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    month: Option<i32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    quarter: Option<i32>,
}

/// Accidents by their local time.
#[derive(Serialize, ToSchema)]
pub struct TimeAnalysis {
    #[serde(flatten)]
    source: AnalysisSource,
    total_accidents: u64,
    without_hour: u64,
    without_date: u64,
    by_hour: Vec<Period>,
    by_block: Vec<Period>,
    by_weekday: Vec<Period>,
    by_hour_and_weekday: Vec<Period>,
    by_month: Vec<Period>,
    by_quarter: Vec<Period>,
    by_year: Vec<Period>,
    by_year_and_month: Vec<Period>,
}

pub fn time(analyzer: &Analyzer) -> Result<TimeAnalysis> {
    let [all, hours, weekdays, months, days, undated] = analyzer.scan([
        Grouping::ALL,
        Grouping::by("hour").within("day_of_week"),
        Grouping::by("day_of_week"),
        Grouping::by("month"),
        Grouping::by("date"),
        Grouping::by(YEAR).within("month"),
    ])?;
    let total_accidents = total(&all).rows;
    let by_hour = merge(&hours, |hour| hour);
    let by_block = merge(&hours, |hour| hour / BLOCK_HOURS);
    let by_weekday = merge(&weekdays, |day| day);
    let by_month = merge(&months, |month| month);
    let by_quarter = merge(&months, |month| (month + 2) / 3);
    Ok(TimeAnalysis {
        source: analyzer.source(),
        total_accidents,
        without_hour: total_accidents - total(&hours).rows,
        without_date: total_accidents - total(&days).rows,
        by_hour: without_gaps(analyzer, &by_hour, 0..=23, |hour| PeriodName {
            hour: Some(hour),
            ..PeriodName::default()
        }),
        by_block: without_gaps(analyzer, &by_block, 0..=23 / BLOCK_HOURS, block_name),
        by_weekday: without_gaps(analyzer, &by_weekday, 1..=7, |day| PeriodName {
            day_of_week: Some(day),
            ..PeriodName::default()
        }),
        by_hour_and_weekday: by_hour_and_weekday(analyzer, &hours),
        by_month: without_gaps(analyzer, &by_month, 1..=12, |month| PeriodName {
            month: Some(month),
            ..PeriodName::default()
        }),
        by_quarter: without_gaps(analyzer, &by_quarter, 1..=4, |quarter| PeriodName {
            quarter: Some(quarter),
            ..PeriodName::default()
        }),
        by_year: by_year(analyzer, &days, &undated),
        by_year_and_month: by_year_and_month(analyzer, &days, &undated),
    })
}

fn period(analyzer: &Analyzer, name: PeriodName, aggregate: Option<&Aggregate>) -> Period {
    Period { name, figures: analyzer.figures(aggregate.unwrap_or(&Aggregate::default())) }
}

/// Makes a row for every number of the range, so that a chart has no gaps.
fn without_gaps(
    analyzer: &Analyzer,
    aggregates: &BTreeMap<i32, Aggregate>,
    range: RangeInclusive<i32>,
    name: fn(i32) -> PeriodName,
) -> Vec<Period> {
    range.map(|number| period(analyzer, name(number), aggregates.get(&number))).collect()
}

fn block_name(block: i32) -> PeriodName {
    let first = block * BLOCK_HOURS;
    let last = first + BLOCK_HOURS - 1;
    PeriodName {
        block: Some(format!("{first:02}:00-{last:02}:59")),
        first_hour: Some(first),
        ..PeriodName::default()
    }
}

fn by_hour_and_weekday(analyzer: &Analyzer, hours: &Groups) -> Vec<Period> {
    let mut rows = Vec::new();
    for day in 1..=7 {
        for hour in 0..24 {
            let key = GroupKey { within: Key::Number(day), by: Key::Number(hour) };
            let name =
                PeriodName { day_of_week: Some(day), hour: Some(hour), ..PeriodName::default() };
            rows.push(period(analyzer, name, hours.get(&key)));
        }
    }
    rows
}

/// `undated` has the accidents without a date, by their year within their month.
fn by_year(analyzer: &Analyzer, days: &Groups, undated: &Groups) -> Vec<Period> {
    let mut years = merge(days, |day| i32::from(date_of(day).year()));
    for (year, aggregate) in merge(undated, |year| year) {
        years.entry(year).or_default().add(&aggregate);
    }
    let rows = years.iter().map(|(year, aggregate)| {
        let name = PeriodName { year: Some(*year), ..PeriodName::default() };
        period(analyzer, name, Some(aggregate))
    });
    rows.collect()
}

fn by_year_and_month(analyzer: &Analyzer, days: &Groups, undated: &Groups) -> Vec<Period> {
    let mut months =
        merge(days, |day| (i32::from(date_of(day).year()), i32::from(date_of(day).month())));
    for (key, aggregate) in undated {
        if let Some(month) = key.by.number().zip(key.within.number()) {
            months.entry(month).or_default().add(aggregate);
        }
    }
    let rows = months.iter().map(|(&(year, month), aggregate)| {
        let name = PeriodName { year: Some(year), month: Some(month), ..PeriodName::default() };
        period(analyzer, name, Some(aggregate))
    });
    rows.collect()
}

/// Adds up the groups whose numbers fall into the same bucket.
pub fn merge<B: Ord>(groups: &Groups, bucket: impl Fn(i32) -> B) -> BTreeMap<B, Aggregate> {
    let mut merged = BTreeMap::<B, Aggregate>::new();
    for (key, aggregate) in groups {
        if let Some(number) = key.by.number() {
            merged.entry(bucket(number)).or_default().add(aggregate);
        }
    }
    merged
}
