//! Rankings of states, counties and cities by their accidents.

use anyhow::Result;
use serde::Serialize;
use utoipa::ToSchema;

use super::{AnalysisSource, Analyzer, Group, mean, ranked};
use crate::history::scan::{Grouping, Groups};

const READINGS: &[&str] = &["temperature", "visibility"];

/// The accidents of one state, county or city.
#[derive(Serialize, ToSchema)]
pub struct Place {
    /// 1 for the place with the most accidents.
    rank: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    county: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    city: Option<String>,
    #[schema(required)]
    state: Option<String>,
    #[serde(flatten)]
    figures: Group,
    #[schema(required)]
    avg_temperature: Option<f64>,
    #[schema(required)]
    avg_visibility: Option<f64>,
}

/// All states, and the counties and cities with the most accidents.
#[derive(Serialize, ToSchema)]
pub struct PlaceAnalysis {
    #[serde(flatten)]
    source: AnalysisSource,
    total_counties: usize,
    total_cities: usize,
    states: Vec<Place>,
    counties: Vec<Place>,
    cities: Vec<Place>,
}

#[derive(Clone, Copy, PartialEq)]
enum PlaceKind {
    State,
    County,
    City,
}

pub fn states(analyzer: &Analyzer) -> Result<Vec<Place>> {
    let [states] = analyzer.scan([Grouping::by("state").summing(READINGS)])?;
    Ok(ranking(analyzer, PlaceKind::State, &states))
}

pub fn places(analyzer: &Analyzer) -> Result<PlaceAnalysis> {
    let [states, counties, cities] = analyzer.scan([
        Grouping::by("state").summing(READINGS),
        Grouping::by("county").within("state").summing(READINGS),
        Grouping::by("city").within("state").summing(READINGS),
    ])?;
    Ok(PlaceAnalysis {
        source: analyzer.source(),
        total_counties: counties.len(),
        total_cities: cities.len(),
        states: ranking(analyzer, PlaceKind::State, &states),
        counties: ranking(analyzer, PlaceKind::County, &counties),
        cities: ranking(analyzer, PlaceKind::City, &cities),
    })
}

fn ranking(analyzer: &Analyzer, kind: PlaceKind, groups: &Groups) -> Vec<Place> {
    let limit = if kind == PlaceKind::State { usize::MAX } else { analyzer.limit };
    let rows = ranked(groups).take(limit).zip(1..).map(|((key, aggregate), rank)| Place {
        rank,
        county: if kind == PlaceKind::County { key.by.text() } else { None },
        city: if kind == PlaceKind::City { key.by.text() } else { None },
        state: if kind == PlaceKind::State { key.by.text() } else { key.within.text() },
        figures: analyzer.figures(aggregate),
        avg_temperature: mean(aggregate.sum(0)),
        avg_visibility: mean(aggregate.sum(1)),
    });
    rows.collect()
}
