//! The high-injury network as GeoJSON and as CSV.

use std::{collections::BTreeMap, io::Write};

use anyhow::Result;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Place, PlaceKind, RoadHotspots, RoadUsers, survey::Coverage};
use crate::{
    event::{RoadClass, Scale},
    hotspot::output::{CollectionType, CsvRow, FeatureType, wkt_points, write_csv},
    road::geometry,
};

const CREDIT: &str = "Roads © OpenStreetMap contributors, under the ODbL";
/// The fields of [`RoadHotspot`] that start each CSV row.
const COLUMNS: [&str; 10] = [
    "kind",
    "rank",
    "street",
    "road_class",
    "latitude",
    "longitude",
    "length_metres",
    "count",
    "score",
    "simulated",
];

/// The worst stretches and then the worst junctions, as a GeoJSON feature collection.
#[derive(Serialize, ToSchema)]
pub struct RoadHotspotCollection {
    #[serde(rename = "type")]
    #[schema(inline)]
    kind: CollectionType,
    /// The data set that the accidents are from. Null for the places of the bundle.
    #[schema(required)]
    dataset: Option<String>,
    simulated: bool,
    scale: Scale,
    road_users: RoadUsers,
    /// The number of stretches and junctions, whatever the limit.
    total: usize,
    coverage: Coverage,
    /// The credit that must go with the roads.
    #[schema(required)]
    attribution: Option<&'static str>,
    features: Vec<RoadHotspotFeature>,
}

#[derive(Serialize, ToSchema)]
struct RoadHotspotFeature {
    #[serde(rename = "type")]
    #[schema(inline)]
    kind: FeatureType,
    geometry: RoadGeometry,
    properties: RoadHotspot,
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "type", content = "coordinates")]
enum RoadGeometry {
    LineString(Vec<Vec<f64>>),
    Point(Vec<f64>),
}

/// A stretch or a junction where accidents cluster.
#[derive(Serialize, ToSchema)]
struct RoadHotspot {
    #[schema(inline)]
    kind: PlaceKind,
    /// 1 for the worst of its kind.
    rank: usize,
    #[schema(required)]
    street: Option<String>,
    road_class: RoadClass,
    /// Of its middle.
    latitude: f64,
    longitude: f64,
    /// 0 for a junction.
    length_metres: f64,
    count: u64,
    /// The count, weighted by severity and corrected for chance. For a stretch, it is per kilometre.
    score: f64,
    simulated: bool,
    /// The number of accidents of each severity.
    severity_breakdown: BTreeMap<String, u64>,
}

impl RoadHotspots {
    pub fn is_empty(&self) -> bool {
        self.stretches.is_empty() && self.junctions.is_empty()
    }

    fn is_simulated(&self) -> bool {
        self.source.simulated || self.has_simulated_roads
    }

    /// Lists the worst `limit` of each kind.
    fn places(&self, limit: usize) -> impl Iterator<Item = (&Place, RoadHotspot)> {
        let ranked = [&self.stretches, &self.junctions].map(|places| (1..).zip(places).take(limit));
        ranked.into_iter().flatten().map(|(rank, place)| {
            let metres = geometry::line_length(&place.line);
            let [longitude, latitude] =
                geometry::degrees_of(geometry::point_along(&place.line, metres / 2.0));
            let count = |index| place.tally.by_level.get(index).copied().unwrap_or(0);
            let properties = RoadHotspot {
                kind: place.kind,
                rank,
                street: place.street.clone(),
                road_class: place.class,
                latitude,
                longitude,
                length_metres: metres.round().abs(),
                count: place.tally.count,
                score: (place.score * 100.0).round() / 100.0,
                simulated: self.is_simulated(),
                severity_breakdown: self
                    .source
                    .levels
                    .iter()
                    .map(|it| (it.to_string(), count(it.index())))
                    .collect(),
            };
            (place, properties)
        })
    }

    /// Gives the worst `limit` stretches and as many junctions as GeoJSON.
    pub fn geojson(&self, limit: usize) -> RoadHotspotCollection {
        let feature = |(place, properties): (&Place, _)| {
            let mut points: Vec<_> =
                place.line.iter().map(|point| geometry::degrees_of(*point).to_vec()).collect();
            let geometry = match place.kind {
                PlaceKind::Stretch => RoadGeometry::LineString(points),
                PlaceKind::Junction => RoadGeometry::Point(points.remove(0)),
            };
            RoadHotspotFeature { kind: FeatureType::Feature, geometry, properties }
        };
        RoadHotspotCollection {
            kind: CollectionType::FeatureCollection,
            dataset: self.source.dataset.clone(),
            simulated: self.is_simulated(),
            scale: self.source.scale,
            road_users: self.road_users,
            total: self.stretches.len() + self.junctions.len(),
            coverage: self.coverage,
            attribution: (!self.has_simulated_roads).then_some(CREDIT),
            features: self.places(limit).map(feature).collect(),
        }
    }

    /// Writes the same as CSV, with the geometry as WKT.
    pub fn write_csv(&self, limit: usize, out: impl Write) -> Result<()> {
        let row = |(place, properties): (&Place, RoadHotspot)| {
            let shape = if place.kind == PlaceKind::Stretch { "LINESTRING" } else { "POINT" };
            let points =
                Vec::from_iter(place.line.iter().map(|point| geometry::degrees_of(*point)));
            CsvRow { properties, wkt: format!("{shape} {}", wkt_points(&points)) }
        };
        write_csv(&COLUMNS, &self.source.levels, "geometry", self.places(limit).map(row), out)
    }
}
