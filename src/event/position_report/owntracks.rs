//! The messages of the OwnTracks app. Its speed is in km/h, and -1 means unknown.

use super::{
    Decoded, METRES_PER_SECOND_PER_KMH, PositionReport, TimeReader, WORST_ACCURACY,
    native::{self, Key},
    no_coordinates, position,
};
use crate::event::{Fields, ValidationError, value};

/// The types that the app sends beside its locations. They count as having no fix.
const OTHER_TYPES: [&str; 12] = [
    "beacon",
    "card",
    "cmd",
    "configuration",
    "dump",
    "lwt",
    "request",
    "status",
    "steps",
    "transition",
    "waypoint",
    "waypoints",
];

/// Reads a message whose `_type` is `kind`.
pub fn read(kind: &str, fields: &Fields<Key>, times: TimeReader) -> Decoded {
    match kind {
        "location" => read_location(fields, times),
        "encrypted" => {
            let problem = "is an encrypted OwnTracks message: remove the app's key, and use TLS";
            Err(ValidationError::new("payload", problem))
        }
        _ if OTHER_TYPES.contains(&kind) => Ok(PositionReport::default()),
        _ => Err(ValidationError::new("_type", "is not a known type of OwnTracks message")),
    }
}

fn read_location(fields: &Fields<Key>, times: TimeReader) -> Decoded {
    if !native::has_coordinates(fields) {
        return Err(no_coordinates("OwnTracks location"));
    }
    let number = |key| fields.get(key).and_then(value::number);
    let position = position(fields.get(Key::Latitude), fields.get(Key::Longitude))?;
    let is_exact = number(Key::OwnTracksAccuracy).is_none_or(|metres| metres <= WORST_ACCURACY);
    let report = PositionReport {
        position: position.filter(|_| is_exact),
        speed: number(Key::OwnTracksVelocity).map(|kmh| kmh * METRES_PER_SECOND_PER_KMH),
        heading: number(Key::Heading),
        ..PositionReport::default()
    };
    Ok(times.with_time(report, fields.get(Key::Timestamp)))
}
