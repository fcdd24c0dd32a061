//! The points of formats that state their own coordinate system.

use super::RowSink;
use crate::mapping::Projection;

/// Writes a file's points as WKT in degrees.
#[derive(Default)]
pub struct PointWriter(Option<Projection>);

impl PointWriter {
    /// Takes the system that the file states. A mapping's `crs` overrides it: points then stay as they
    /// are, for the mapping to convert.
    pub fn new(source: &str, system: Option<&str>, sink: &RowSink) -> Self {
        let is_overridden = sink.options.mapping.as_ref().is_some_and(|it| it.crs.is_some());
        let is_wgs_84 = |system: &&str| system.ends_with("4326") || system.ends_with("CRS84");
        let system = system.filter(|system| !is_overridden && !is_wgs_84(system));
        Self(system.and_then(|system| {
            let warn = |problem: &String| {
                if sink.logs {
                    tracing::warn!("{source}: {problem}. Its points need a mapping with crs");
                }
            };
            Projection::new(system).inspect_err(warn).ok()
        }))
    }

    pub fn converts(&self) -> bool {
        self.0.is_some()
    }

    /// A point that cannot be converted stays as it is, and is then refused as out of range.
    pub fn write(&self, point: [f64; 2]) -> String {
        // Both are ways to write an empty point.
        if point.iter().any(|number| !number.is_finite() || number.abs() > 1e30)
            || point == [0.0; 2]
        {
            return String::new();
        }
        let [x, y] = self.0.as_ref().and_then(|system| system.to_degrees(point)).unwrap_or(point);
        format!("POINT ({x} {y})")
    }
}
