//! Hotspots as GeoJSON and as CSV.

use std::io::Write;

use anyhow::Result;
use serde_json::{Map, Value, json};

use super::{Hotspot, Hotspots, outline};
use crate::table::spreadsheet::guarded;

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

impl Hotspots {
    /// The values of [`COLUMNS`].
    fn values(&self, rank: usize, hotspot: &Hotspot) -> [Value; COLUMNS.len()] {
        let rounded = |number: f64, parts: f64| json!((number * parts).round() / parts);
        let (weather, share) = hotspot.worst_weather.clone().unzip();
        [
            json!(rank),
            json!(hotspot.cells[0].to_string()),
            rounded(hotspot.centre.latitude(), 1e6),
            rounded(hotspot.centre.longitude(), 1e6),
            json!(hotspot.count),
            rounded(hotspot.score.into(), 1e2),
            json!(hotspot.street),
            json!(hotspot.city),
            json!(hotspot.state),
            json!(hotspot.worst_hours),
            json!(weather),
            share.map(|share| rounded(share, 1e3)).into(),
            hotspot.cells.iter().map(ToString::to_string).collect(),
            json!(self.source.simulated),
        ]
    }

    pub fn geojson(&self, limit: usize) -> Value {
        let feature = |(rank, hotspot): (usize, &Hotspot)| {
            let mut properties: Map<_, _> =
                COLUMNS.iter().map(ToString::to_string).zip(self.values(rank, hotspot)).collect();
            let levels = self
                .source
                .levels
                .iter()
                .zip(&hotspot.by_level)
                .map(|((name, _), count)| (name.clone(), json!(count)));
            properties.insert("severity_breakdown".into(), Value::Object(levels.collect()));
            json!({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": outline::rings(&hotspot.cells)}, "properties": properties})
        };
        json!({
            "type": "FeatureCollection",
            "dataset": self.source.dataset,
            "simulated": self.source.simulated,
            "total": self.list.len(),
            "features": (1..).zip(&self.list).take(limit).map(feature).collect::<Vec<_>>(),
        })
    }

    /// Lists are separated by spaces, and the outline is WKT.
    pub fn write_csv(&self, limit: usize, out: impl Write) -> Result<()> {
        fn text(value: &Value) -> String {
            match value {
                Value::Null => String::new(),
                Value::String(text) => guarded(text).into_owned(),
                Value::Array(values) => values.iter().map(text).collect::<Vec<_>>().join(" "),
                other => other.to_string(),
            }
        }
        let mut out = csv::Writer::from_writer(out);
        let levels = self
            .source
            .levels
            .iter()
            .map(|(name, _)| format!("severity_{}", name.replace(' ', "_")));
        out.write_record(
            COLUMNS.iter().map(ToString::to_string).chain(levels).chain(["outline".to_owned()]),
        )
        .map_err(std::io::Error::from)?;
        for (rank, hotspot) in (1..).zip(&self.list).take(limit) {
            let ring = |ring: &Vec<[f64; 2]>| {
                format!(
                    "({})",
                    ring.iter()
                        .map(|[east, north]| format!("{east} {north}"))
                        .collect::<Vec<_>>()
                        .join(", ")
                )
            };
            let outline = format!(
                "POLYGON ({})",
                outline::rings(&hotspot.cells).iter().map(ring).collect::<Vec<_>>().join(", ")
            );
            let cells = self.values(rank, hotspot).map(|value| text(&value));
            out.write_record(
                cells
                    .into_iter()
                    .chain(hotspot.by_level.iter().map(u64::to_string))
                    .chain([outline]),
            )
            .map_err(std::io::Error::from)?;
        }
        Ok(out.flush()?)
    }
}
