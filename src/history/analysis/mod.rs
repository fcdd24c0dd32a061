//! The analyses of history. Each scans a data set once or a few times, and gives a typed result.

mod conditions;
mod places;
mod road_users;
mod summary;
mod time;
mod victims;

use std::cmp::Reverse;

use anyhow::Result;
use indexmap::IndexMap;
use serde::Serialize;
use utoipa::{
    ToSchema,
    openapi::{Object, ObjectBuilder, Type, schema::SchemaType},
};

use super::{
    Dataset, History, Selection,
    codes::Key,
    filter::Filter,
    scan::{Aggregate, GroupKey, Grouping, Groups, Rows, Scan, Sum},
};
use crate::event::{RecordSource, Scale, Severity, ValidationError};
pub use conditions::{RoadAnalysis, WeatherAnalysis};
pub use places::{Place, PlaceAnalysis};
pub use summary::{AccidentSummary, DateRange};
pub use time::TimeAnalysis;
pub use victims::VictimAnalysis;

/// The kinds of analysis.
#[derive(
    Debug, Clone, Copy, PartialEq, strum::IntoStaticStr, strum::VariantArray, strum::EnumMessage,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Analysis {
    Summary,
    DateRange,
    States,
    Places,
    Time,
    Weather,
    Road,
    Victims,
}

impl Analysis {
    /// The name that `milepost report` takes.
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The HTTP route, without the leading `/api/`.
    pub fn route(self) -> &'static str {
        match self {
            Self::Summary => "summary",
            Self::DateRange => "date-range",
            Self::States => "state-stats",
            Self::Places => "places",
            Self::Time => "time-analysis",
            Self::Weather => "weather-analysis",
            Self::Road => "road-analysis",
            Self::Victims => "victims",
        }
    }
}

/// The result of an [`Analysis`]. `milepost report` prints its fields in the order of declaration.
#[derive(Serialize)]
#[serde(untagged)]
pub enum AnalysisResult {
    Summary(Box<AccidentSummary>),
    DateRange(DateRange),
    States(Vec<Place>),
    Places(PlaceAnalysis),
    Time(Box<TimeAnalysis>),
    Weather(WeatherAnalysis),
    Road(Box<RoadAnalysis>),
    Victims(Box<VictimAnalysis>),
}

/// The data set that was analysed.
#[derive(Serialize, ToSchema)]
pub struct AnalysisSource {
    /// Null while nothing has been imported.
    #[schema(required)]
    dataset: Option<String>,
    #[schema(inline)]
    scale: Scale,
    /// Whether any of its accidents is simulated.
    simulated: bool,
}

/// The number and the severity of a group of accidents.
#[derive(Serialize, ToSchema)]
pub struct Group {
    total_accidents: u64,
    /// Null if no accident has a severity, or if the scale's levels are not numbers.
    #[schema(required)]
    avg_severity: Option<f64>,
    /// The accidents of each level, the mildest first.
    severity_breakdown: IndexMap<String, u64>,
}

/// Runs analyses on the selected rows of one data set.
pub struct Analyzer<'a> {
    /// `None` while nothing has been imported. Every analysis then finds no rows.
    dataset: Option<&'a Dataset>,
    scale: Scale,
    /// The levels that results list.
    severities: Vec<Severity>,
    /// The same, as the `severity` column holds them.
    levels: Vec<Key>,
    accidents: Rows<'a>,
    filter: Filter,
    /// The length of a ranking of counties or cities.
    limit: usize,
}

impl<'a> Analyzer<'a> {
    /// Checks the selection against the data set's scale. `live` is read only for the live data set.
    pub fn new(
        dataset: Option<&'a Dataset>,
        live: Option<&'a dyn RecordSource>,
        selection: &Selection,
        limit: usize,
    ) -> Result<Self, ValidationError> {
        let scale = dataset.map_or(Scale::Delay, |dataset| dataset.scale);
        let accidents = match (dataset, live) {
            (Some(dataset), Some(live)) if dataset.is_live() => Rows::Live(live),
            _ => Rows::Files(dataset.map(Dataset::accident_files).unwrap_or_default()),
        };
        let severities = dataset.map_or_else(|| scale.levels().collect(), Dataset::levels);
        Ok(Self {
            dataset,
            scale,
            levels: severities.iter().copied().map(Key::from).collect(),
            severities,
            accidents,
            filter: selection.filter(scale)?,
            limit,
        })
    }

    /// Runs one analysis. It blocks while the data set is read.
    pub fn run(&self, analysis: Analysis) -> Result<AnalysisResult> {
        Ok(match analysis {
            Analysis::Summary => AnalysisResult::Summary(summary::summary(self)?.into()),
            Analysis::DateRange => AnalysisResult::DateRange(summary::date_range(self)?),
            Analysis::States => AnalysisResult::States(places::states(self)?),
            Analysis::Places => AnalysisResult::Places(places::places(self)?),
            Analysis::Time => AnalysisResult::Time(time::time(self)?.into()),
            Analysis::Weather => AnalysisResult::Weather(conditions::weather(self)?),
            Analysis::Road => AnalysisResult::Road(conditions::road(self)?.into()),
            Analysis::Victims => AnalysisResult::Victims(victims::victims(self)?.into()),
        })
    }

    fn source(&self) -> AnalysisSource {
        AnalysisSource {
            dataset: self.dataset.map(|dataset| dataset.name.to_string()),
            scale: self.scale,
            simulated: self.dataset.is_some_and(Dataset::has_simulated),
        }
    }

    fn scanner<'s>(&'s self, groupings: &'s [Grouping<'s>]) -> Scan<'s> {
        Scan { filter: &self.filter, class_column: "severity", classes: &self.levels, groupings }
    }

    /// Counts the accidents by several groupings in one pass.
    fn scan<const N: usize>(&self, groupings: [Grouping; N]) -> Result<[Groups; N]> {
        Ok(into_array(self.scanner(&groupings).run(&self.accidents)?))
    }

    /// Gives the figures that every group of accidents has.
    fn figures(&self, aggregate: &Aggregate) -> Group {
        let counts = &aggregate.by_class;
        let weighted: u64 = counts.iter().zip(1..).map(|(count, number)| count * number).sum();
        let levels = Sum { total: weighted as f64, count: counts.iter().sum() };
        Group {
            total_accidents: aggregate.rows,
            avg_severity: mean(levels).filter(|_| self.scale.is_numbered()),
            severity_breakdown: breakdown(&self.levels, aggregate),
        }
    }
}

/// A data set, and how much it holds.
#[derive(Serialize, ToSchema)]
#[schema(as = Dataset)]
pub struct DatasetInfo {
    dataset: String,
    #[schema(inline)]
    scale: Scale,
    /// Whether any of its accidents is simulated.
    simulated: bool,
    total_accidents: u64,
    total_victims: u64,
    imports: usize,
    /// The south, west, north and east of nearly all its positions. Absent if that is not known.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false, value_type = Option<Vec<f64>>)]
    bounds: Option<[f64; 4]>,
}

/// Lists the data sets, the first imported first.
pub fn datasets(history: &History) -> Result<Vec<DatasetInfo>> {
    let mut list = Vec::new();
    for name in history.names()? {
        let Some(dataset) = history.dataset(Some(&name))? else { continue };
        list.push(DatasetInfo {
            dataset: name.to_string(),
            scale: dataset.scale,
            simulated: dataset.has_simulated(),
            total_accidents: dataset.count(|manifest| manifest.accidents),
            total_victims: dataset.count(|manifest| manifest.victims),
            imports: dataset.imports.len(),
            bounds: dataset.bounds(),
        });
    }
    Ok(list)
}

/// The schema of a level of any scale, which is a number or a label.
fn any_severity() -> Object {
    ObjectBuilder::new().schema_type(SchemaType::from_iter([Type::Integer, Type::String])).build()
}

/// Turns the result of a scan with `N` groupings into an array, so that each can get a name.
fn into_array<const N: usize>(groups: Vec<Groups>) -> [Groups; N] {
    let mut groups = groups.into_iter();
    std::array::from_fn(|_| groups.next().expect("a scan has a result for each grouping"))
}

/// Sorts groups by size, the largest first, and equal ones by name.
fn ranked(groups: &Groups) -> impl Iterator<Item = (&GroupKey, &Aggregate)> {
    let mut ranked: Vec<_> = groups.iter().collect();
    ranked.sort_by_key(|(_, aggregate)| Reverse(aggregate.rows));
    ranked.into_iter()
}

fn total(groups: &Groups) -> Aggregate {
    let mut total = Aggregate::default();
    for aggregate in groups.values() {
        total.add(aggregate);
    }
    total
}

/// Gives the group with this value, which is empty if no row has it.
fn group(groups: &Groups, value: impl Into<Key>) -> Aggregate {
    groups.get(&GroupKey::of(value.into())).cloned().unwrap_or_default()
}

fn breakdown(classes: &[Key], aggregate: &Aggregate) -> IndexMap<String, u64> {
    classes.iter().map(Key::to_string).zip(aggregate.by_class).collect()
}

/// Gives the mean, rounded because a sum's last digits depend on how the threads shared the rows.
fn mean(Sum { total, count }: Sum) -> Option<f64> {
    (count > 0).then(|| (total / count as f64 * 1e8).round() / 1e8)
}

fn share(part: u64, whole: u64) -> Option<f64> {
    mean(Sum { total: part as f64, count: whole })
}
