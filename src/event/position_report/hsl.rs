//! The high-frequency positions of HSL, Helsinki's transit authority.
//!
//! Its `acc` is not read. That is worked out from two speeds, so a false speed of 0 would look like
//! an impact that an accelerometer has measured.

use serde_json::Value;

use super::{Decoded, PositionReport, TimeReader, json};

/// `VP` is a plain position. The events at stops, doors and signals have the same fields.
const EVENTS: [&str; 18] = [
    "VP", "DUE", "ARR", "DEP", "ARS", "PDE", "PAS", "WAIT", "DOO", "DOC", "TLR", "TLA", "DA",
    "DOUT", "BA", "BOUT", "VJA", "VJOUT",
];

/// Reads a message, if it is HSL's.
pub fn read(message: &Value, times: TimeReader) -> Option<Decoded> {
    let event = EVENTS.iter().map(|name| &message[name]).find(|event| event.is_object())?;
    Some(read_event(event, times))
}

fn read_event(event: &Value, times: TimeReader) -> Decoded {
    // A vehicle's number is its own only within its operator's.
    let vehicle = json::number(&event["veh"]).map(|vehicle| match json::number(&event["oper"]) {
        Some(operator) => format!("{operator}/{vehicle}"),
        None => vehicle.to_string(),
    });
    let report = PositionReport {
        vehicle,
        position: json::position(event, ["lat", "long"], "HSL message")?,
        speed: json::number(&event["spd"]),
        heading: json::number(&event["hdg"]),
        ..PositionReport::default()
    };
    Ok(times.with_time(report, json::first_text([&event["tst"], &event["tsi"]]).as_deref()))
}
