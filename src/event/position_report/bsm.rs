//! SAE J2735 Basic Safety Messages, in the JSON of the USDOT's Operational Data Environment (ODE).
//!
//! Older versions of the ODE convert the values to degrees and metres. From 5.1 on it writes a
//! message frame with the standard's own integers. The position in the metadata is the receiver's,
//! and is never read.

use serde_json::Value;

use super::{Acceleration, Decoded, PositionReport, TimeReader, json, no_coordinates, position};
use crate::event::{Position, ValidationError};

/// The names of the objects that a message can be wrapped in.
const WRAPPERS: [&str; 5] = ["payload", "data", "MessageFrame", "value", "BasicSafetyMessage"];
/// In m/s². One step more is the code for "unavailable".
const MAX_ACCELERATION: f64 = 20.0;
/// In a `secMark`, the milliseconds from here on are leap seconds and codes.
const MINUTE_MILLISECONDS: f64 = 60_000.0;
/// The airbag's name in `VehicleEventFlags`, and its place, counted from 0 at the left.
const AIRBAG_NAME: &str = "eventAirBagDeployment";
const AIRBAG_BIT: usize = 12;

/// How many steps of the standard's integers make a degree, an m/s or an m/s².
const STEPS_PER_DEGREE: f64 = 1e7;
const SPEED_STEPS: f64 = 50.0;
const HEADING_STEPS: f64 = 80.0;
const ACCELERATION_STEPS: f64 = 100.0;

/// Reads a message, if it is a BSM.
pub fn read(message: &Value, times: TimeReader) -> Option<Decoded> {
    Some(read_bsm(unwrap(message)?, &message["metadata"], times))
}

/// Finds the object that has the `coreData`.
fn unwrap(object: &Value) -> Option<&Value> {
    if object["coreData"].is_object() {
        return Some(object);
    }
    WRAPPERS.iter().find_map(|name| unwrap(object.get(name)?))
}

fn read_bsm(bsm: &Value, metadata: &Value, times: TimeReader) -> Decoded {
    let core = &bsm["coreData"];
    let mut report =
        if core.get("lat").is_some() { of_integers(core)? } else { of_decimals(core)? };
    report.vehicle = json::first_text([&core["id"]]);
    // 360 means unavailable.
    report.heading = report.heading.filter(|degrees| *degrees < 360.0);
    report.airbag = has_airbag_event(&bsm["partII"]);

    report = times.with_time(report, json::text(&metadata["recordGeneratedAt"]).as_deref());
    if report.at.is_none() {
        // The ODE's time of arrival tells the age, but only the vehicle can tell the intervals.
        report = times.with_time(report, json::text(&metadata["odeReceivedAt"]).as_deref());
        let mark = json::number(&core["secMark"]).filter(|mark| *mark < MINUTE_MILLISECONDS);
        report.second_of_minute = mark.map(|mark| mark / 1000.0).or(report.second_of_minute);
        // The ODE's time is not a replacement that an incident has to note.
        report.faulty_time.take_if(|_| report.at.is_some());
    }
    Ok(report)
}

fn of_decimals(core: &Value) -> Decoded {
    let place = core.get("position").ok_or_else(|| no_coordinates("BSM"))?;
    Ok(PositionReport {
        position: read_position([&place["latitude"], &place["longitude"]], 1.0)?,
        speed: json::number(&core["speed"]),
        heading: json::number(&core["heading"]),
        ..of_accelerations(
            ["accelLong", "accelLat"].map(|axis| json::number(&core["accelSet"][axis])),
        )
    })
}

fn of_integers(core: &Value) -> Decoded {
    let longitude = core.get("long").ok_or_else(|| no_coordinates("BSM"))?;
    // Degrees in these fields would be read as a place in the ocean.
    if json::number(&core["lat"]).is_some_and(|steps| steps.fract() != 0.0) {
        return Err(ValidationError::new("latitude", "of this BSM is not in whole 1e-7 degrees"));
    }
    let scaled = |json: &Value, steps: f64| json::number(json).map(|number| number / steps);
    Ok(PositionReport {
        position: read_position([&core["lat"], longitude], STEPS_PER_DEGREE)?,
        speed: scaled(&core["speed"], SPEED_STEPS),
        heading: scaled(&core["heading"], HEADING_STEPS),
        ..of_accelerations(
            ["long", "lat"].map(|axis| scaled(&core["accelSet"][axis], ACCELERATION_STEPS)),
        )
    })
}

/// Starts a report with the readings along and across the vehicle.
fn of_accelerations(readings: [Option<f64>; 2]) -> PositionReport {
    let [forward, lateral] = readings.map(|it| Acceleration::of_reading(it, MAX_ACCELERATION));
    PositionReport {
        acceleration: forward,
        lateral_acceleration: lateral.measured(),
        is_clipped: readings.into_iter().flatten().any(|it| it.abs() == MAX_ACCELERATION),
        ..PositionReport::default()
    }
}

/// Reads a latitude and a longitude that have this many steps in a degree.
fn read_position(
    coordinates: [&Value; 2],
    steps: f64,
) -> Result<Option<Position>, ValidationError> {
    let degrees = |json: &Value, most: f64| match json::number(json).map(|number| number / steps) {
        // One step over the range is the code for "unavailable".
        Some(degrees) if degrees > most && degrees < most + 2.0 / STEPS_PER_DEGREE => None,
        Some(degrees) => Some(degrees.to_string()),
        None => json::first_text([json]).filter(|text| text != "unavailable"),
    };
    position(degrees(coordinates[0], 90.0).as_deref(), degrees(coordinates[1], 180.0).as_deref())
}

/// Looks for the airbag in any `events` of part II, whose nesting differs between encoders.
fn has_airbag_event(part: &Value) -> bool {
    match part {
        Value::Array(items) => items.iter().any(has_airbag_event),
        Value::Object(fields) => {
            is_airbag_set(&part["events"]) || fields.values().any(has_airbag_event)
        }
        _ => false,
    }
}

/// Reads the flags as a map or a list of names, as `{"value": HEX, "length": 13}`, or as a string.
fn is_airbag_set(events: &Value) -> bool {
    let is_set_in_hex = |hex: &str| {
        let digit = hex.chars().nth(AIRBAG_BIT / 4).and_then(|digit| digit.to_digit(16));
        digit.is_some_and(|digit| digit & (0b1000 >> (AIRBAG_BIT % 4)) != 0)
    };
    match events {
        Value::Array(names) => names.iter().any(|name| name == AIRBAG_NAME),
        // XML encoders write a character for each bit.
        Value::String(bits) if bits.len() > AIRBAG_BIT => bits.as_bytes()[AIRBAG_BIT] == b'1',
        Value::String(hex) => is_set_in_hex(hex),
        _ => {
            json::flag(&events[AIRBAG_NAME]) == Some(true)
                || events["value"].as_str().is_some_and(is_set_in_hex)
        }
    }
}
