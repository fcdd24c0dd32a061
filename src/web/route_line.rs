//! Reads the line of a road trip from a request, and divides it into steps.

use serde_json::Value;

use crate::event::{Field, Fields, Position, ValidationError, value};

/// A step is about half of a hotspot's cell, or longer if the line would have too many.
const STEP_METRES: f64 = 200.0;
const MAX_STEPS: usize = 2000;

/// A point of a line.
pub struct Step {
    pub position: Position,
    /// How far it is from the start.
    pub along_metres: f64,
}

/// Reads a line, and gives evenly spaced points on it. The first is its start, and the last its end.
pub fn steps(body: &[u8]) -> Result<Vec<Step>, ValidationError> {
    let corners = corners(body)?;
    let length: f64 = corners.windows(2).map(|leg| leg[0].metres_to(leg[1])).sum();
    let spacing = STEP_METRES.max(length / MAX_STEPS as f64);
    let mut steps = Vec::new();
    let mut leg_start = 0.0;
    for leg in corners.windows(2) {
        let offset = leg[0].offset_to(leg[1]);
        let leg_length = leg[0].metres_to(leg[1]);
        while steps.len() as f64 * spacing < leg_start + leg_length {
            let along_metres = steps.len() as f64 * spacing;
            let offset = offset.map(|part| part * (along_metres - leg_start) / leg_length);
            steps.push(Step { position: leg[0].moved(offset), along_metres });
        }
        leg_start += leg_length;
    }
    steps.push(Step { position: corners[corners.len() - 1], along_metres: length });
    Ok(steps)
}

/// Reads the corners from a GeoJSON LineString, alone or as a feature, or from objects with a
/// latitude and a longitude.
fn corners(body: &[u8]) -> Result<Vec<Position>, ValidationError> {
    let not_a_route = || {
        ValidationError::new(
            "route",
            "must be a GeoJSON LineString, or an array of objects with latitude and longitude",
        )
    };
    let json: Value =
        serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body))
            .map_err(|_| not_a_route())?;
    let lists = [
        "",
        "/route",
        "/points",
        "/coordinates",
        "/route/coordinates",
        "/geometry/coordinates",
        "/features/0/geometry/coordinates",
    ];
    let (pointer, list) = lists
        .iter()
        .find_map(|pointer| Some((pointer, json.pointer(pointer)?.as_array()?)))
        .ok_or_else(not_a_route)?;
    let corner = |corner: &Value| match corner {
        // Only GeoJSON says which of two numbers is which.
        Value::Array(pair) if pointer.ends_with("coordinates") => {
            let number = |index: usize| {
                pair.get(index)
                    .and_then(|number| value::number(number.to_string().trim_matches('"')))
                    .ok_or_else(not_a_route)
            };
            Position::new(number(1)?, number(0)?)
        }
        Value::Object(object) => {
            let mut fields = Fields::default();
            for (field, json) in
                object.iter().filter_map(|(name, json)| Some((Field::from_name(name)?, json)))
            {
                fields
                    .add(field, json.as_str().map_or_else(|| json.to_string().into(), Into::into));
            }
            Position::read(&fields)
        }
        _ => Err(not_a_route()),
    };
    let corners: Vec<Position> = list.iter().map(corner).collect::<Result<_, _>>()?;
    if corners.is_empty() { Err(not_a_route()) } else { Ok(corners) }
}
