//! Hotspots as GeoJSON and as CSV.

use std::{
    collections::BTreeMap,
    io::{self, Write},
};

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{Hotspot, Hotspots, outline};
use crate::{
    event::{Scale, Severity},
    table::spreadsheet::guarded,
};

/// The fields of [`HotspotProperties`] that start each CSV row.
const COLUMNS: [&str; 14] = [
    "rank",
    "id",
    "latitude",
    "longitude",
    "count",
    "score",
    "street",
    "city",
    "state",
    "worst_hours",
    "worst_weather",
    "worst_weather_share",
    "cells",
    "simulated",
];

/// Hotspots as a GeoJSON feature collection, the worst first.
#[derive(Serialize, ToSchema)]
pub struct HotspotCollection {
    #[serde(rename = "type")]
    #[schema(inline)]
    kind: CollectionType,
    /// The data set that the accidents are from. Null for the places of the bundle.
    #[schema(required)]
    dataset: Option<String>,
    simulated: bool,
    /// The scale of each `severity_breakdown`.
    scale: Scale,
    /// The number of hotspots, whatever the limit.
    total: usize,
    features: Vec<HotspotFeature>,
}

#[derive(Serialize, ToSchema)]
pub(super) enum CollectionType {
    FeatureCollection,
}

/// One hotspot as a GeoJSON feature.
#[derive(Serialize, ToSchema)]
struct HotspotFeature {
    #[serde(rename = "type")]
    #[schema(inline)]
    kind: FeatureType,
    geometry: HotspotOutline,
    properties: HotspotProperties,
}

#[derive(Serialize, ToSchema)]
pub(super) enum FeatureType {
    Feature,
}

/// The border of a hotspot as a GeoJSON polygon.
#[derive(Serialize, ToSchema)]
struct HotspotOutline {
    #[serde(rename = "type")]
    #[schema(inline)]
    kind: GeometryType,
    #[schema(value_type = Vec<Vec<Vec<f64>>>)]
    coordinates: Vec<Vec<[f64; 2]>>,
}

#[derive(Serialize, ToSchema)]
enum GeometryType {
    Polygon,
}

/// A place where accidents cluster.
#[derive(Serialize, ToSchema)]
#[schema(as = Hotspot)]
struct HotspotProperties {
    /// 1 for the worst.
    rank: usize,
    /// The H3 index of its worst cell.
    id: String,
    latitude: f64,
    longitude: f64,
    count: u64,
    /// The count, weighted by severity and corrected for chance.
    score: f64,
    #[schema(required)]
    street: Option<String>,
    #[schema(required)]
    city: Option<String>,
    #[schema(required)]
    state: Option<String>,
    #[schema(value_type = Vec<u32>)]
    worst_hours: Vec<u8>,
    #[schema(required)]
    worst_weather: Option<String>,
    #[schema(required)]
    worst_weather_share: Option<f64>,
    cells: Vec<String>,
    simulated: bool,
    /// The number of accidents of each severity.
    severity_breakdown: BTreeMap<String, u64>,
}

impl Hotspots {
    fn properties(&self, rank: usize, hotspot: &Hotspot) -> HotspotProperties {
        let rounded = |number: f64, parts: f64| (number * parts).round() / parts;
        let weather = hotspot.worst_weather.as_ref();
        let levels = self.source.levels.iter();
        HotspotProperties {
            rank,
            id: hotspot.cells[0].to_string(),
            latitude: rounded(hotspot.centre.latitude(), 1e6),
            longitude: rounded(hotspot.centre.longitude(), 1e6),
            count: hotspot.count,
            score: rounded(hotspot.score.into(), 1e2),
            street: hotspot.street.clone(),
            city: hotspot.city.clone(),
            state: hotspot.state.clone(),
            worst_hours: hotspot.worst_hours.clone(),
            worst_weather: weather.map(|weather| weather.group.clone()),
            worst_weather_share: weather.map(|weather| rounded(weather.share, 1e3)),
            cells: hotspot.cells.iter().map(ToString::to_string).collect(),
            simulated: self.source.simulated,
            severity_breakdown: levels
                .map(|level| (level.to_string(), hotspot.by_level[level.index()]))
                .collect(),
        }
    }

    /// Gives the worst `limit` hotspots as GeoJSON.
    pub fn geojson(&self, limit: usize) -> HotspotCollection {
        let feature = |(rank, hotspot): (usize, &Hotspot)| HotspotFeature {
            kind: FeatureType::Feature,
            geometry: HotspotOutline {
                kind: GeometryType::Polygon,
                coordinates: outline::rings(&hotspot.cells),
            },
            properties: self.properties(rank, hotspot),
        };
        HotspotCollection {
            kind: CollectionType::FeatureCollection,
            dataset: self.source.dataset.clone(),
            simulated: self.source.simulated,
            scale: self.source.scale,
            total: self.list.len(),
            features: (1..).zip(&self.list).take(limit).map(feature).collect(),
        }
    }

    /// Writes the worst `limit` hotspots as CSV. Lists are separated by spaces, and the outline is
    /// WKT.
    pub fn write_csv(&self, limit: usize, out: impl Write) -> Result<()> {
        let row = |(rank, hotspot): (usize, &Hotspot)| {
            let rings =
                Vec::from_iter(outline::rings(&hotspot.cells).iter().map(|ring| wkt_points(ring)));
            CsvRow {
                properties: self.properties(rank, hotspot),
                wkt: format!("POLYGON ({})", rings.join(", ")),
            }
        };
        write_csv(
            &COLUMNS,
            &self.source.levels,
            "outline",
            (1..).zip(&self.list).take(limit).map(row),
            out,
        )
    }
}

/// A feature, for a row of a CSV file. Its properties include a `severity_breakdown`.
pub(super) struct CsvRow<P> {
    pub properties: P,
    pub wkt: String,
}

/// Writes the named properties of each feature, a count for each level, and the geometry.
pub(super) fn write_csv(
    columns: &[&str],
    levels: &[Severity],
    geometry_column: &str,
    rows: impl Iterator<Item = CsvRow<impl Serialize>>,
    out: impl Write,
) -> Result<()> {
    let mut out = csv::Writer::from_writer(out);
    let mut header = Vec::from_iter(columns.iter().map(|name| name.to_string()));
    for level in levels {
        header.push(format!("severity_{level}").replace(',', "").replace(' ', "_"));
    }
    header.push(geometry_column.to_owned());
    out.write_record(header).map_err(io::Error::from)?;

    for CsvRow { properties, wkt } in rows {
        let properties = serde_json::to_value(properties)?;
        let counts =
            levels.iter().map(|level| &properties["severity_breakdown"][level.to_string()]);
        let values = columns.iter().map(|column| &properties[column]).chain(counts);
        out.write_record(values.map(csv_text).chain([wkt])).map_err(io::Error::from)?;
    }
    Ok(out.flush()?)
}

fn csv_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => guarded(text).into_owned(),
        Value::Array(values) => values.iter().map(csv_text).collect::<Vec<_>>().join(" "),
        other => other.to_string(),
    }
}

/// Writes a list of longitudes and latitudes as WKT has it.
pub(super) fn wkt_points(points: &[[f64; 2]]) -> String {
    let points: Vec<_> = points.iter().map(|[east, north]| format!("{east} {north}")).collect();
    format!("({})", points.join(", "))
}
