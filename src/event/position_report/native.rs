//! Our own fields. GeoJSON properties and decoded LoRaWAN payloads are read by the same names.

use serde_json::Value;

use super::{
    Acceleration, Decoded, METRES_PER_SECOND_PER_KMH, METRES_PER_SECOND_PER_KNOT,
    METRES_PER_SECOND_PER_MPH, PositionReport, TimeReader, json, position,
};
use crate::event::{Fields, ValidationError, field::letters, value};

/// A gateway may pass on J2735's 2001 for "unavailable".
const MAX_ACCELERATION: f64 = 1000.0;

/// The fields that are read from the top level of a message.
#[derive(Clone, Copy, PartialEq)]
pub enum Key {
    Vehicle,
    Latitude,
    Longitude,
    Timestamp,
    /// A name that only some senders use for the time of the fix.
    Time,
    /// In the unit that `units` gives.
    Speed,
    SpeedKmh,
    SpeedMph,
    SpeedKnots,
    SpeedMetresPerSecond,
    Heading,
    Acceleration,
    LateralAcceleration,
    Airbag,
    Units,
    Simulated,
    OwnTracksType,
    OwnTracksVelocity,
    OwnTracksAccuracy,
    /// A field of another format that can stand beside a latitude and a longitude.
    OtherFormat,
}

impl Key {
    /// Recognises a name, whatever its case and punctuation.
    pub fn from_name(name: &str) -> Option<Self> {
        let (letters, length) = letters(name)?;
        Some(match &letters[..length] {
            b"vehicle" => Self::Vehicle,
            b"latitude" | b"lat" | b"latitudedeg" => Self::Latitude,
            b"longitude" | b"lon" | b"lng" | b"long" | b"longitudedeg" => Self::Longitude,
            b"timestamp" | b"tst" => Self::Timestamp,
            b"time" | b"ts" => Self::Time,
            b"speed" => Self::Speed,
            b"speedkmh" | b"speedkmph" | b"speedkph" => Self::SpeedKmh,
            b"speedmph" => Self::SpeedMph,
            b"speedknots" | b"speedkn" => Self::SpeedKnots,
            b"speedms" | b"speedmps" => Self::SpeedMetresPerSecond,
            b"heading" | b"cog" | b"course" | b"bearing" | b"headingdeg" => Self::Heading,
            b"acceleration" => Self::Acceleration,
            b"lateralacceleration" => Self::LateralAcceleration,
            b"airbag" => Self::Airbag,
            b"units" => Self::Units,
            b"simulated" => Self::Simulated,
            b"type" if name == "_type" => Self::OwnTracksType,
            b"vel" => Self::OwnTracksVelocity,
            b"acc" => Self::OwnTracksAccuracy,
            b"class" | b"track" | b"fixtime" | b"payload" | b"vp" => Self::OtherFormat,
            _ => return None,
        })
    }
}

/// The units of a plain `speed`.
#[derive(Clone, Copy)]
pub enum Units {
    Us,
    Metric,
}

/// Collects our fields from an object inside a message.
pub fn fields_of(object: &Value) -> Fields<'_, Key> {
    let mut fields = Fields::default();
    for (name, value) in object.as_object().into_iter().flatten() {
        if let Some(key) = Key::from_name(name)
            && let Some(text) = json::text(value)
        {
            fields.add(key, text);
        }
    }
    fields
}

/// Whether there are values for both coordinates.
pub fn has_coordinates(fields: &Fields<Key>) -> bool {
    fields.get(Key::Latitude).is_some() && fields.get(Key::Longitude).is_some()
}

/// Whether an object has fields for both coordinates, even if they are null.
pub fn names_coordinates(object: &Value) -> bool {
    let Some(object) = object.as_object() else { return false };
    let has = |key| object.keys().any(|name| Key::from_name(name) == Some(key));
    has(Key::Latitude) && has(Key::Longitude)
}

/// Reads a report. `usual_units` count unless the fields name others.
pub fn read(fields: &Fields<Key>, usual_units: Units, times: TimeReader) -> Decoded {
    let acceleration = fields.get(Key::Acceleration).map(value::number);
    let mut report = PositionReport {
        position: position(fields.get(Key::Latitude), fields.get(Key::Longitude))?,
        speed: speed(fields, usual_units)?,
        heading: fields.get(Key::Heading).and_then(value::number),
        acceleration: acceleration.map_or(Acceleration::NotReported, |reading| {
            Acceleration::of_reading(reading, MAX_ACCELERATION)
        }),
        lateral_acceleration: Acceleration::of_reading(
            fields.get(Key::LateralAcceleration).and_then(value::number),
            MAX_ACCELERATION,
        )
        .measured(),
        airbag: airbag(fields)?,
        simulated: fields.get(Key::Simulated).and_then(value::flag) == Some(true),
        ..PositionReport::default()
    };
    let Some(text) = fields.get(Key::Timestamp) else {
        report.at = fields.get(Key::Time).and_then(|text| times.sound_instant(text));
        return Ok(report);
    };
    match times.set_time(&mut report, text) {
        // An accident must not be lost for its timestamp.
        Err(problem) if !report.airbag => Err(ValidationError::new("timestamp", problem)),
        _ => Ok(report),
    }
}

/// Reads the speed, in m/s.
fn speed(fields: &Fields<Key>, usual_units: Units) -> Result<Option<f64>, ValidationError> {
    let units = match fields.get(Key::Units).map(str::to_ascii_lowercase).as_deref() {
        None => usual_units,
        Some("us" | "imperial") => Units::Us,
        Some("metric") => Units::Metric,
        Some(_) => return Err(ValidationError::new("units", "is not \"metric\" or \"us\"")),
    };
    let plain_factor = match units {
        Units::Us => METRES_PER_SECOND_PER_MPH,
        Units::Metric => METRES_PER_SECOND_PER_KMH,
    };
    let factors = [
        (Key::SpeedKmh, METRES_PER_SECOND_PER_KMH),
        (Key::SpeedMph, METRES_PER_SECOND_PER_MPH),
        (Key::SpeedKnots, METRES_PER_SECOND_PER_KNOT),
        (Key::SpeedMetresPerSecond, 1.0),
        (Key::Speed, plain_factor),
    ];
    let convert = |(key, factor): (Key, f64)| Some(value::number(fields.get(key)?)? * factor);
    Ok(factors.into_iter().find_map(convert))
}

/// Reads the airbag flag. A word that is not understood could mean a crash, so it is not passed over.
fn airbag(fields: &Fields<Key>) -> Result<bool, ValidationError> {
    let Some(text) = fields.get(Key::Airbag) else { return Ok(false) };
    value::flag(text).ok_or_else(|| ValidationError::new("airbag", "is not true or false"))
}
