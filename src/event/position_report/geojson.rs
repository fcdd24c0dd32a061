//! A GeoJSON point, alone or as a feature whose properties have our own names and units.

use serde_json::Value;

use super::{
    Decoded, TimeReader, json,
    native::{self, Key, Units},
};
use crate::event::ValidationError;

/// Reads a message, if it is GeoJSON.
pub fn read(message: &Value, times: TimeReader) -> Option<Decoded> {
    // Our own format can have a `type` too.
    if native::names_coordinates(message) {
        return None;
    }
    Some(match message["type"].as_str()? {
        "Point" => read_point(message, message, times),
        "Feature" => read_feature(message, times),
        "FeatureCollection" => json::only_item(&message["features"], "features")
            .and_then(|feature| read_feature(feature, times)),
        _ => return None,
    })
}

fn read_feature(feature: &Value, times: TimeReader) -> Decoded {
    let properties = &feature["properties"];
    // Its speed is in m/s, and would be misread.
    if properties.get("secMark").is_some() {
        let problem = "is a BSM that was converted to GeoJSON: send it as the ODE writes it";
        return Err(ValidationError::new("payload", problem));
    }
    let geometry = feature.get("geometry");
    let geometry = geometry.ok_or_else(|| ValidationError::new("geometry", "is missing"))?;
    read_point(geometry, properties, times)
}

/// Reads a point and its properties. A null geometry, or one with no coordinates, has no fix.
fn read_point(geometry: &Value, properties: &Value, times: TimeReader) -> Decoded {
    let coordinates = &geometry["coordinates"];
    let is_point = geometry["type"] == "Point"
        && coordinates.as_array().is_some_and(|coordinates| coordinates.len() != 1);
    if !is_point && !geometry.is_null() {
        return Err(ValidationError::new("geometry", "is not a Point with two coordinates"));
    }
    let mut fields = native::fields_of(properties);
    fields.set(Key::Longitude, json::text(&coordinates[0]).unwrap_or_default());
    fields.set(Key::Latitude, json::text(&coordinates[1]).unwrap_or_default());
    let mut report = native::read(&fields, Units::Us, times)?;
    report.vehicle = fields.get(Key::Vehicle).map(str::to_owned);
    Ok(report)
}
