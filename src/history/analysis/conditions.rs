//! Accidents by the weather and by the road.

use anyhow::Result;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    AnalysisSource, Analyzer, Group, any_severity, group, into_array, mean, ranked, total,
};
use crate::{
    event::{ROAD_FLAGS, Severity},
    history::{
        codes::Key,
        scan::{Grouping, Groups},
    },
    table::CATEGORIES,
};

/// The accidents that have one value of one column. Only that column's field is present.
#[derive(Serialize, ToSchema)]
pub struct Category {
    #[serde(flatten)]
    #[schema(inline)]
    value: CategoryValue,
    #[serde(flatten)]
    figures: Group,
}

#[derive(Default, Serialize, ToSchema)]
struct CategoryValue {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    weather_condition: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    weather_group: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    lighting: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    road_surface: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    road_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    collision_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    cause: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    primary_factor: Option<String>,
}

/// Accidents by the weather at the time.
#[derive(Serialize, ToSchema)]
pub struct WeatherAnalysis {
    #[serde(flatten)]
    source: AnalysisSource,
    total_accidents: u64,
    without_condition: u64,
    conditions: Vec<Category>,
    groups: Vec<Category>,
    by_severity: Vec<SeverityWeather>,
}

/// The average weather at the accidents of one severity.
#[derive(Serialize, ToSchema)]
struct SeverityWeather {
    #[schema(schema_with = any_severity)]
    severity: Severity,
    total_accidents: u64,
    #[schema(required)]
    avg_temperature: Option<f64>,
    #[schema(required)]
    avg_visibility: Option<f64>,
    #[schema(required)]
    avg_wind_speed: Option<f64>,
}

/// Accidents by the road's features and by the circumstances of the collision.
#[derive(Serialize, ToSchema)]
pub struct RoadAnalysis {
    #[serde(flatten)]
    source: AnalysisSource,
    total_accidents: u64,
    /// Empty for a data set that has no road flags, such as SWITRS.
    flags: Vec<RoadFlagComparison>,
    lighting: Vec<Category>,
    road_surface: Vec<Category>,
    road_type: Vec<Category>,
    collision_type: Vec<Category>,
    cause: Vec<Category>,
    primary_factor: Vec<Category>,
}

/// The accidents with and without one feature of the road, such as a junction.
#[derive(Serialize, ToSchema)]
struct RoadFlagComparison {
    flag: &'static str,
    with: Group,
    without: Group,
}

pub fn weather(analyzer: &Analyzer) -> Result<WeatherAnalysis> {
    let [all, conditions, groups, levels] = analyzer.scan([
        Grouping::ALL,
        Grouping::by("weather_condition"),
        Grouping::by("weather_group"),
        Grouping::by("severity").summing(&["temperature", "visibility", "wind_speed"]),
    ])?;
    let by_severity = analyzer.severities.iter().map(|&severity| {
        let aggregate = group(&levels, severity);
        SeverityWeather {
            severity,
            total_accidents: aggregate.rows,
            avg_temperature: mean(aggregate.sum(0)),
            avg_visibility: mean(aggregate.sum(1)),
            avg_wind_speed: mean(aggregate.sum(2)),
        }
    });
    let total_accidents = total(&all).rows;
    Ok(WeatherAnalysis {
        source: analyzer.source(),
        total_accidents,
        without_condition: total_accidents - total(&conditions).rows,
        conditions: ranking(analyzer, &conditions, |value| &mut value.weather_condition),
        groups: ranking(analyzer, &groups, |value| &mut value.weather_group),
        by_severity: by_severity.collect(),
    })
}

pub fn road(analyzer: &Analyzer) -> Result<RoadAnalysis> {
    let columns = ROAD_FLAGS.into_iter().chain(CATEGORIES);
    let groupings: Vec<_> = columns.map(Grouping::by).chain([Grouping::ALL]).collect();
    let mut by_flag = analyzer.scanner(&groupings).run(&analyzer.accidents)?;
    let [lighting, road_surface, road_type, collision_type, cause, primary_factor, all] =
        into_array::<{ CATEGORIES.len() + 1 }>(by_flag.split_off(ROAD_FLAGS.len()));

    let mut flags = Vec::new();
    if by_flag.iter().any(|groups| !groups.is_empty()) {
        for (flag, groups) in ROAD_FLAGS.into_iter().zip(&by_flag) {
            flags.push(RoadFlagComparison {
                flag,
                with: analyzer.figures(&group(groups, Key::Flag(true))),
                without: analyzer.figures(&group(groups, Key::Flag(false))),
            });
        }
    }
    Ok(RoadAnalysis {
        source: analyzer.source(),
        total_accidents: total(&all).rows,
        flags,
        lighting: ranking(analyzer, &lighting, |value| &mut value.lighting),
        road_surface: ranking(analyzer, &road_surface, |value| &mut value.road_surface),
        road_type: ranking(analyzer, &road_type, |value| &mut value.road_type),
        collision_type: ranking(analyzer, &collision_type, |value| &mut value.collision_type),
        cause: ranking(analyzer, &cause, |value| &mut value.cause),
        primary_factor: ranking(analyzer, &primary_factor, |value| &mut value.primary_factor),
    })
}

/// Makes a row for each value, the commonest first. `field` picks the field that holds the value.
fn ranking(
    analyzer: &Analyzer,
    groups: &Groups,
    field: fn(&mut CategoryValue) -> &mut Option<String>,
) -> Vec<Category> {
    let rows = ranked(groups).map(|(key, aggregate)| {
        let mut value = CategoryValue::default();
        *field(&mut value) = key.by.text();
        Category { value, figures: analyzer.figures(aggregate) }
    });
    rows.collect()
}
