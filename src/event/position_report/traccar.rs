//! The positions of a Traccar server, in knots, and of the Traccar Client app, in m/s.

use serde_json::Value;

use super::{
    Decoded, METRES_PER_SECOND_PER_KNOT, PositionReport, TimeReader, WORST_ACCURACY, json,
};

const COORDINATES: [&str; 2] = ["latitude", "longitude"];

/// Reads a message, if it is Traccar's.
pub fn read(message: &Value, times: TimeReader) -> Option<Decoded> {
    let device = &message["device"];
    // The server forwards a position beside its device. Its API gives a bare one, or a list.
    if let Some(position) = [&message["position"], message].into_iter().find(|it| is_position(it)) {
        return Some(read_position(position, device, times));
    }
    if is_position(&message["positions"][0]) {
        let position = json::only_item(&message["positions"], "positions");
        return Some(position.and_then(|position| read_position(position, device, times)));
    }
    // A browser's geolocation has the same shape as the app's `location`.
    let location =
        [&message["location"], message].into_iter().find(|it| it["coords"].is_object())?;
    Some(read_location(location, &message["device_id"], times))
}

/// Whether an object has at least three of the fields that mark a Traccar position. Fewer could be
/// extra fields in our own format, whose speed has another unit.
fn is_position(object: &Value) -> bool {
    let marks = ["deviceId", "fixTime", "deviceTime", "serverTime", "protocol", "valid", "course"];
    marks.iter().filter(|name| object.get(name).is_some()).count() >= 3
}

fn read_position(position: &Value, device: &Value, times: TimeReader) -> Decoded {
    let alarms = position["attributes"]["alarm"].as_str().unwrap_or_default();
    let has_crashed = alarms.split(',').any(|alarm| alarm.trim() == "accident");
    // Without a fix, the server repeats the last position. That still places an accident.
    let is_repeated = json::flag(&position["outdated"]) == Some(true)
        || json::flag(&position["valid"]) == Some(false);
    let place = json::position(position, COORDINATES, "Traccar position")?;
    let report = PositionReport {
        vehicle: json::first_text([&device["uniqueId"], &device["name"], &position["deviceId"]]),
        position: place.filter(|_| has_crashed || !is_repeated),
        speed: json::number(&position["speed"]).map(|knots| knots * METRES_PER_SECOND_PER_KNOT),
        heading: json::number(&position["course"]),
        airbag: has_crashed,
        ..PositionReport::default()
    };
    let names = if is_repeated { ["deviceTime", "fixTime"] } else { ["fixTime", "deviceTime"] };
    Ok(times.with_time(report, json::first_text(names.map(|name| &position[name])).as_deref()))
}

fn read_location(location: &Value, device: &Value, times: TimeReader) -> Decoded {
    let coords = &location["coords"];
    let is_exact = json::number(&coords["accuracy"]).is_none_or(|metres| metres <= WORST_ACCURACY);
    let report = PositionReport {
        vehicle: json::first_text([device]),
        position: json::position(coords, COORDINATES, "location")?.filter(|_| is_exact),
        speed: json::number(&coords["speed"]),
        heading: json::number(&coords["heading"]),
        ..PositionReport::default()
    };
    Ok(times.with_time(report, json::text(&location["timestamp"]).as_deref()))
}
