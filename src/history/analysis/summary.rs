//! The totals of a data set, and the days that it covers.

use anyhow::Result;
use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::{AnalysisSource, Analyzer, Group, share, total};
use crate::{
    event::Scale,
    history::{
        codes::Key,
        columns::date_of,
        files::ParquetFile,
        scan::{Grouping, Groups, Rows},
    },
};

/// The totals of the selected accidents.
#[derive(Serialize, ToSchema)]
pub struct AccidentSummary {
    #[serde(flatten)]
    source: AnalysisSource,
    #[serde(flatten)]
    figures: Group,
    /// Each level's share of the accidents that have a severity.
    severity_shares: IndexMap<String, Option<f64>>,
    without_severity: u64,
    states: usize,
    counties: usize,
    cities: usize,
    #[schema(required)]
    start_date: Option<String>,
    #[schema(required)]
    end_date: Option<String>,
    /// Null if the data set does not say whether anyone was killed.
    #[schema(required)]
    fatal_collisions: Option<u64>,
    #[schema(required)]
    fatal_share: Option<f64>,
}

/// The first and the last day with an accident.
#[derive(Serialize, ToSchema)]
pub struct DateRange {
    #[serde(flatten)]
    source: AnalysisSource,
    #[schema(required)]
    start_date: Option<String>,
    #[schema(required)]
    end_date: Option<String>,
}

/// How many collisions were fatal, out of those for which that is known.
struct Fatalities {
    fatal: u64,
    known: u64,
}

pub fn summary(analyzer: &Analyzer) -> Result<AccidentSummary> {
    let [all, states, counties, cities, days, by_killed] = analyzer.scan([
        Grouping::ALL,
        Grouping::by("state"),
        Grouping::by("county").within("state"),
        Grouping::by("city").within("state"),
        Grouping::by("date"),
        Grouping::by("killed"),
    ])?;
    let all = total(&all);
    let labelled: u64 = all.by_class.iter().sum();
    let Fatalities { fatal, known } = match analyzer.scale {
        // The worst level of injury is a death.
        Scale::Injury => {
            Fatalities { fatal: all.by_class[analyzer.levels.len() - 1], known: labelled }
        }
        Scale::Delay => {
            let fatal = by_killed.iter().filter(|(key, _)| key.by != Key::Number(0));
            Fatalities {
                fatal: fatal.map(|(_, aggregate)| aggregate.rows).sum(),
                known: total(&by_killed).rows,
            }
        }
    };
    let shares = all.by_class.map(|count| share(count, labelled));
    let DateRange { source, start_date, end_date } = range_of(analyzer, &day_numbers(&days));
    Ok(AccidentSummary {
        source,
        figures: analyzer.figures(&all),
        severity_shares: analyzer.levels.iter().map(Key::to_string).zip(shares).collect(),
        without_severity: all.rows - labelled,
        states: states.len(),
        counties: counties.len(),
        cities: cities.len(),
        start_date,
        end_date,
        fatal_collisions: (known > 0).then_some(fatal),
        fatal_share: share(fatal, known),
    })
}

pub fn date_range(analyzer: &Analyzer) -> Result<DateRange> {
    // Without a filter, the files' own statistics have the answer.
    if let Rows::Files(paths) = &analyzer.accidents
        && analyzer.filter.columns().next().is_none()
    {
        let mut days = Vec::new();
        for path in paths {
            let file = ParquetFile::open(path)?;
            for range in file.groups().filter_map(|group| file.range(group, "date")) {
                days.extend([*range.start(), *range.end()]);
            }
        }
        return Ok(range_of(analyzer, &days));
    }
    let [days] = analyzer.scan([Grouping::by("date")])?;
    Ok(range_of(analyzer, &day_numbers(&days)))
}

fn day_numbers(days: &Groups) -> Vec<i32> {
    days.keys().filter_map(|key| key.by.number()).collect()
}

fn range_of(analyzer: &Analyzer, days: &[i32]) -> DateRange {
    let written = |day: &i32| date_of(*day).to_string();
    DateRange {
        source: analyzer.source(),
        start_date: days.iter().min().map(written),
        end_date: days.iter().max().map(written),
    }
}
