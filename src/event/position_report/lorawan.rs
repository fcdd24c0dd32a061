//! The uplinks of LoRaWAN trackers, from The Things Stack and from ChirpStack.
//!
//! The network server decodes each payload with a script for that tracker, so the fields vary. They
//! are read by our own names, and a plain `speed` is in km/h. The locations in an uplink's metadata
//! are those of gateways, and are never read.

use serde_json::Value;

use super::{
    Decoded, TimeReader, json,
    native::{self, Key, Units},
};
use crate::event::ValidationError;

/// How far down in a payload the coordinates may be. Cayenne LPP has them in `gpsLocation.1`.
const MAX_DEPTH: usize = 3;

/// What is needed of an uplink, whichever server has sent it.
struct Uplink<'a> {
    device: Option<String>,
    received_at: Option<String>,
    payload: &'a Value,
    /// A position that the server has taken from this payload, or worked out.
    location: &'a Value,
}

/// Reads a message, if it is a LoRaWAN network server's.
pub fn read(message: &Value, times: TimeReader) -> Option<Decoded> {
    // ChirpStack 3 writes the decoded payload as a string.
    let embedded: Option<Value> =
        message["objectJSON"].as_str().and_then(|json| serde_json::from_str(json).ok());
    let uplink = of_things_stack(message).or_else(|| of_chirpstack(message, embedded.as_ref()))?;
    Some(read_uplink(uplink, times))
}

fn of_things_stack(message: &Value) -> Option<Uplink<'_>> {
    // Its storage and its event stream wrap the message.
    let wrapped = [message, &message["result"], &message["data"]];
    let message = wrapped.into_iter().find(|it| it["end_device_ids"].is_object())?;
    let ids = &message["end_device_ids"];
    let uplink = &message["uplink_message"];
    Some(Uplink {
        device: json::first_text([&ids["device_id"], &ids["dev_eui"]]),
        received_at: json::first_text([&uplink["received_at"], &message["received_at"]]),
        payload: &uplink["decoded_payload"],
        // An uplink's own `locations` are kept from earlier messages, so they may be stale.
        location: &message["location_solved"]["location"],
    })
}

fn of_chirpstack<'a>(message: &'a Value, embedded: Option<&'a Value>) -> Option<Uplink<'a>> {
    let info = &message["deviceInfo"];
    let is_chirpstack = info.is_object() || message["devEUI"].is_string();
    let names = [&info["deviceName"], &info["devEui"], &message["deviceName"], &message["devEUI"]];
    is_chirpstack.then(|| Uplink {
        device: json::first_text(names),
        received_at: json::first_text([&message["time"], &message["publishedAt"]]),
        payload: embedded.unwrap_or(&message["object"]),
        location: &message["location"],
    })
}

fn read_uplink(uplink: Uplink, times: TimeReader) -> Decoded {
    let Some(fix) = find_fix(uplink.payload, MAX_DEPTH).or_else(|| find_fix(uplink.location, 0))
    else {
        let problem = if uplink.payload.is_object() {
            "is a LoRaWAN uplink whose decoded payload has no latitude and longitude"
        } else {
            "is a LoRaWAN message with no decoded payload: give the device a payload decoder"
        };
        return Err(ValidationError::new("payload", problem));
    };
    // The speed or the airbag flag may stand beside the object that has the coordinates.
    let mut fields = native::fields_of(fix);
    let outer = native::fields_of(uplink.payload);
    for key in outer.keys() {
        fields.add(key, outer.get(key).unwrap_or_default().to_owned().into());
    }
    // The server's time is better than one from a tracker that has lost its own.
    if let Some(own_time) = fields.get(Key::Timestamp).map(str::to_owned) {
        fields.remove(Key::Timestamp);
        fields.set(Key::Time, own_time);
    }
    let mut report = native::read(&fields, Units::Metric, times)?;
    report.vehicle = uplink.device;
    if json::flag(&uplink.payload["fixFailed"]) == Some(true) {
        report.position = None;
    }
    let received_at = uplink.received_at.filter(|_| report.at.is_none());
    Ok(times.with_time(report, received_at.as_deref()))
}

/// Finds the object that has the coordinates.
fn find_fix(object: &Value, depth: usize) -> Option<&Value> {
    if native::names_coordinates(object) {
        return Some(object);
    }
    let depth = depth.checked_sub(1)?;
    object.as_object()?.values().find_map(|inner| find_fix(inner, depth))
}
