//! The questions that history answers. Each is one scan, or a few, and the shaping of its groups.

mod answer;
mod conditions;
mod places;
mod summary;
mod time;
mod victims;

use std::cmp::Reverse;

use anyhow::Result;

use super::{
    Dataset, DatasetName, History, Selection,
    codes::Key,
    filter::Filter,
    scale::Scale,
    scan::{Grouping, Groups, Rows, Scan, Sum, Tally},
};
use crate::event::{RecordSource, ValidationError};
pub use answer::{Item, Object};

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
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
    /// Under `/api/`.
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

pub struct Question<'a> {
    /// `None` while nothing has been imported, when every answer is that of no rows.
    dataset: Option<&'a Dataset>,
    scale: Scale,
    levels: Vec<Key>,
    accidents: Rows<'a>,
    filter: Filter,
    /// The length of a ranking of counties or cities.
    limit: usize,
}

impl<'a> Question<'a> {
    /// `live` is read only if the data set is the live one.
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
        Ok(Self {
            dataset,
            scale,
            levels: scale.levels(),
            accidents,
            filter: selection.filter(scale)?,
            limit,
        })
    }

    pub fn answer(&self, analysis: Analysis) -> Result<Item> {
        let about = Object::default()
            .with("dataset", self.dataset.map(|dataset| dataset.name.as_str()))
            .with("scale", self.scale.name())
            .with(
                "simulated",
                self.dataset.is_some_and(|dataset| dataset.count(|label| label.simulated) > 0),
            );
        let answer = match analysis {
            Analysis::States => return Ok(places::states(self)?.into()),
            Analysis::Summary => summary::summary(self),
            Analysis::DateRange => summary::date_range(self),
            Analysis::Places => places::places(self),
            Analysis::Time => time::time(self),
            Analysis::Weather => conditions::weather(self),
            Analysis::Road => conditions::road(self),
            Analysis::Victims => victims::victims(self),
        };
        Ok(about.and(answer?).into())
    }

    fn scan_each(&self, groupings: &[Grouping]) -> Result<Vec<Groups>> {
        Scan { filter: &self.filter, classes: ("severity", &self.levels), groupings }
            .run(&self.accidents)
    }

    fn scan<const N: usize>(&self, groupings: [Grouping; N]) -> Result<[Groups; N]> {
        let mut groups = self.scan_each(&groupings)?.into_iter();
        Ok(groupings.map(|_| groups.next().unwrap_or_default()))
    }

    /// The figures that every group of accidents has. Levels of injury have no mean.
    fn figures(&self, tally: &Tally) -> Object {
        let weighted =
            tally.by_class.iter().zip(1..).map(|(count, level)| count * level).sum::<u64>();
        let levels = Sum { total: weighted as f64, count: tally.by_class.iter().sum() };
        Object::default()
            .with("total_accidents", tally.rows)
            .with("avg_severity", mean(levels).filter(|_| self.scale == Scale::Delay))
            .with("severity_breakdown", breakdown(&self.levels, tally))
    }

    /// A row for each value, the commonest first.
    fn ranking(&self, name: &str, groups: &Groups) -> Vec<Object> {
        let row = |((_, key), tally): (&(Key, Key), &Tally)| {
            Object::default().with(name, key).and(self.figures(tally))
        };
        ranked(groups).map(row).collect()
    }
}

/// What has been imported, the first imported first.
pub fn datasets(history: &History) -> Result<Vec<Object>> {
    let describe = |name: DatasetName| {
        let Some(dataset) = history.dataset(Some(&name))? else { return Ok(None) };
        Ok(Some(
            Object::default()
                .with("dataset", name.as_str())
                .with("scale", dataset.scale.name())
                .with("simulated", dataset.count(|label| label.simulated) > 0)
                .with("total_accidents", dataset.count(|label| label.accidents))
                .with("total_victims", dataset.count(|label| label.victims))
                .with("imports", dataset.count(|_| 1)),
        ))
    };
    history.names()?.into_iter().filter_map(|name| describe(name).transpose()).collect()
}

/// The largest first, and equals in the order of their names.
fn ranked(groups: &Groups) -> impl Iterator<Item = (&(Key, Key), &Tally)> {
    let mut ranked: Vec<_> = groups.iter().collect();
    ranked.sort_by_key(|(_, tally)| Reverse(tally.rows));
    ranked.into_iter()
}

fn total(groups: &Groups) -> Tally {
    let mut total = Tally::default();
    groups.values().for_each(|tally| total.add(tally));
    total
}

fn group(groups: &Groups, key: Key) -> Tally {
    groups.get(&(Key::Unknown, key)).cloned().unwrap_or_default()
}

fn breakdown(classes: &[Key], tally: &Tally) -> Object {
    classes
        .iter()
        .zip(tally.by_class)
        .fold(Object::default(), |all, (class, count)| all.with(class, count))
}

/// Rounded, as the last digits of a sum depend on how the threads shared the rows.
fn mean(Sum { total, count }: Sum) -> Option<f64> {
    (count > 0).then(|| (total / count as f64 * 1e8).round() / 1e8)
}

fn share(part: u64, of: u64) -> Option<f64> {
    mean(Sum { total: part as f64, count: of })
}

/// `avg_<column>` for each column that was summed.
fn averages(columns: &[&str], tally: &Tally) -> Object {
    let add = |all: Object, (index, name): (usize, &&str)| {
        all.with(format!("avg_{name}"), mean(tally.sum(index)))
    };
    columns.iter().enumerate().fold(Object::default(), add)
}
