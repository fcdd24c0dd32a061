//! What a vehicle reports: in our fields, as a J2735 Basic Safety Message in the USDOT ODE's JSON, as
//! an HSL high-frequency position, or as an OwnTracks location. The shape tells which.
//!
//! Where a vehicle is, is private, so no error here quotes a value.

use jiff::{Timestamp, civil::DateTime};
use serde_json::Value;

use super::{
    Fields, Position, ValidationError,
    field::letters,
    payload::{self, RawEvent},
    time, value,
};

pub const METRES_PER_SECOND_PER_MPH: f64 = 0.447_04;
const MAX_NAME_BYTES: usize = 128;
/// Faster than any road vehicle, and below J2735's 163.82 for "unavailable".
const MAX_SPEED: f64 = 120.0;
/// J2735 says "unavailable" with 2001, in hundredths or not.
const MAX_ACCELERATION: f64 = 1000.0;
const MAX_BSM_ACCELERATION: f64 = 20.0;
/// An OwnTracks location that is less exact than this, in metres, is a guess from a cell tower.
const WORST_ACCURACY: f64 = 200.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Acceleration {
    #[default]
    NotReported,
    Unavailable,
    /// Forward, in m/s².
    Measured(f64),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct PositionReport {
    /// Named by a gateway, or by the format.
    pub vehicle: Option<String>,
    /// `None` without a fix.
    pub position: Option<Position>,
    pub at: Option<Timestamp>,
    /// In m/s.
    pub speed: Option<f64>,
    /// In degrees, clockwise from north.
    pub heading: Option<f64>,
    pub acceleration: Acceleration,
    pub airbag: bool,
    pub simulated: bool,
}

type LocalTime = fn(DateTime, Position) -> Option<Timestamp>;

#[derive(Clone, Copy, PartialEq)]
enum Key {
    Vehicle,
    Latitude,
    Longitude,
    Timestamp,
    Speed,
    Heading,
    Acceleration,
    Airbag,
    Units,
    Simulated,
    /// OwnTracks.
    Type,
    Velocity,
    Accuracy,
    /// The objects of a Basic Safety Message, and of HSL.
    Metadata,
    Payload,
    VehiclePosition,
}

fn key(name: &str) -> Option<Key> {
    let (letters, length) = letters(name)?;
    Some(match &letters[..length] {
        b"vehicle" => Key::Vehicle,
        b"latitude" | b"lat" => Key::Latitude,
        b"longitude" | b"lon" | b"lng" | b"long" => Key::Longitude,
        b"timestamp" | b"tst" => Key::Timestamp,
        b"speed" => Key::Speed,
        b"heading" | b"cog" => Key::Heading,
        b"acceleration" => Key::Acceleration,
        b"airbag" => Key::Airbag,
        b"units" => Key::Units,
        b"simulated" => Key::Simulated,
        b"type" if name == "_type" => Key::Type,
        b"vel" => Key::Velocity,
        b"acc" => Key::Accuracy,
        b"metadata" => Key::Metadata,
        b"payload" => Key::Payload,
        // HSL's events at stops and doors have the same fields as its positions.
        b"vp" | b"due" | b"arr" | b"dep" | b"ars" | b"pde" | b"pas" | b"wait" | b"doo" | b"doc"
            if name.bytes().all(|c| c.is_ascii_uppercase()) =>
        {
            Key::VehiclePosition
        }
        _ => return None,
    })
}

impl PositionReport {
    /// `local` gives the instant of a wall clock at a place.
    pub fn read(raw: &RawEvent, local: LocalTime) -> Result<Self, ValidationError> {
        // The JSON parser's messages quote the text, which may hold a position.
        let fields =
            raw.fields_by(key).map_err(|_| match raw.bytes.len() > payload::MAX_BYTES {
                true => payload::too_large(),
                false => ValidationError::new("payload", "is not a JSON object"),
            })?;
        let object = |key| {
            fields
                .get(key)
                .and_then(|json| serde_json::from_str::<Value>(json).ok())
                .filter(Value::is_object)
        };
        let mut report = if let Some(position) = object(Key::VehiclePosition) {
            of_hsl(&position)
        } else if let Some(payload) =
            object(Key::Payload).filter(|payload| payload["data"]["coreData"].is_object())
        {
            of_bsm(&payload["data"], &object(Key::Metadata).unwrap_or_default())
        } else if let Some(kind) = fields.get(Key::Type) {
            if kind == "location" { of_owntracks(&fields) } else { Self::default() }
        } else if fields.keys().next().is_some()
            || memchr::memmem::find(&raw.bytes, b"\"lat").is_some()
        {
            of_ours(&fields, local)?
        } else {
            return Err(ValidationError::new(
                "payload",
                "has no latitude and longitude, and is no BSM, HSL or OwnTracks message",
            ));
        };
        report.vehicle = fields.get(Key::Vehicle).map(str::to_owned).or(report.vehicle);
        if report.vehicle.as_ref().is_some_and(|name| name.len() > MAX_NAME_BYTES) {
            return Err(ValidationError::new(
                "vehicle",
                format_args!("is over {MAX_NAME_BYTES} bytes"),
            ));
        }
        report.simulated = fields.get(Key::Simulated).and_then(value::flag) == Some(true);
        report.speed = report.speed.filter(|speed| (0.0..=MAX_SPEED).contains(speed));
        report.heading = report.heading.filter(|heading| (0.0..=360.0).contains(heading));
        Ok(report)
    }
}

fn fix(latitude: Option<f64>, longitude: Option<f64>) -> Option<Position> {
    Position::new(latitude?, longitude?).ok()
}

fn instant(text: &str) -> Option<Timestamp> {
    time::parse(text, None).ok()?.instant()
}

fn acceleration(reported: Option<f64>, most: f64) -> Acceleration {
    reported
        .filter(|value| value.abs() <= most)
        .map_or(Acceleration::Unavailable, Acceleration::Measured)
}

fn of_ours(fields: &Fields<Key>, local: LocalTime) -> Result<PositionReport, ValidationError> {
    let number = |key| fields.get(key).and_then(value::number);
    for (key, name, most) in
        [(Key::Latitude, "latitude", 90.0), (Key::Longitude, "longitude", 180.0)]
    {
        if fields.get(key).is_some() && number(key).is_none_or(|degrees| degrees.abs() > most) {
            return Err(ValidationError::new(
                name,
                format_args!("is not a number from -{most} to {most}"),
            ));
        }
    }
    let position = fix(number(Key::Latitude), number(Key::Longitude));
    let stamp = fields
        .get(Key::Timestamp)
        .map(|text| {
            time::parse(text, None).map_err(|problem| ValidationError::new("timestamp", problem))
        })
        .transpose()?;
    let is_metric = match fields.get(Key::Units).map(str::to_ascii_lowercase).as_deref() {
        None | Some("us" | "imperial") => false,
        Some("metric") => true,
        Some(_) => return Err(ValidationError::new("units", "is not \"metric\" or \"us\"")),
    };
    Ok(PositionReport {
        position,
        at: stamp.and_then(|stamp| stamp.instant().or_else(|| local(stamp.clock, position?))),
        speed: number(Key::Speed)
            .map(|speed| speed * if is_metric { 1.0 / 3.6 } else { METRES_PER_SECOND_PER_MPH }),
        heading: number(Key::Heading),
        acceleration: fields.get(Key::Acceleration).map_or(Acceleration::NotReported, |text| {
            acceleration(value::number(text), MAX_ACCELERATION)
        }),
        airbag: fields.get(Key::Airbag).and_then(value::flag) == Some(true),
        ..PositionReport::default()
    })
}

/// -1 means unknown, and `acc` is the accuracy.
fn of_owntracks(fields: &Fields<Key>) -> PositionReport {
    let number = |key| fields.get(key).and_then(value::number);
    PositionReport {
        position: fix(number(Key::Latitude), number(Key::Longitude))
            .filter(|_| number(Key::Accuracy).is_none_or(|metres| metres <= WORST_ACCURACY)),
        at: fields.get(Key::Timestamp).and_then(instant),
        speed: number(Key::Velocity).map(|kmh| kmh / 3.6),
        heading: number(Key::Heading),
        ..PositionReport::default()
    }
}

fn number(json: &Value) -> Option<f64> {
    json.as_f64().or_else(|| value::number(json.as_str()?))
}

/// A vehicle's number is its own only within its operator's.
fn of_hsl(report: &Value) -> PositionReport {
    let [operator, vehicle] = ["oper", "veh"].map(|name| number(&report[name]));
    PositionReport {
        vehicle: vehicle.map(|vehicle| {
            operator.map_or(vehicle.to_string(), |operator| format!("{operator}/{vehicle}"))
        }),
        position: fix(number(&report["lat"]), number(&report["long"])),
        at: report["tst"].as_str().and_then(instant),
        speed: number(&report["spd"]),
        heading: number(&report["hdg"]),
        acceleration: acceleration(number(&report["acc"]), MAX_ACCELERATION),
        ..PositionReport::default()
    }
}

/// The position in the metadata is the receiver's, not the sender's.
fn of_bsm(data: &Value, metadata: &Value) -> PositionReport {
    let core = &data["coreData"];
    let mut extensions = data["partII"].as_array().into_iter().flatten();
    PositionReport {
        vehicle: core["id"].as_str().map(str::to_owned),
        position: fix(
            number(&core["position"]["latitude"]),
            number(&core["position"]["longitude"]),
        ),
        at: ["recordGeneratedAt", "odeReceivedAt"]
            .iter()
            .find_map(|name| instant(metadata[name].as_str()?)),
        speed: number(&core["speed"]),
        // 360 means unavailable.
        heading: number(&core["heading"]).filter(|degrees| *degrees < 360.0),
        acceleration: acceleration(number(&core["accelSet"]["accelLong"]), MAX_BSM_ACCELERATION),
        airbag: extensions.any(|part| part["value"]["events"]["eventAirBagDeployment"] == true),
        ..PositionReport::default()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(json: Value) -> PositionReport {
        PositionReport::read(
            &RawEvent { bytes: json.to_string().into(), error: None },
            crate::enrich::instant,
        )
        .unwrap()
    }

    fn bsm(speed: f64, heading: f64, acceleration: f64, latitude: f64) -> Value {
        let core = json!({"id": "7", "position": {"latitude": latitude, "longitude": -84}, "speed": speed, "heading": heading, "accelSet": {"accelLong": acceleration}});
        json!({"metadata": {"recordGeneratedAt": "", "odeReceivedAt": "2025-01-15T12:00:00Z"}, "payload": {"data": {"coreData": core}}})
    }

    #[test]
    fn every_format_gives_the_same_travel() {
        for (json, acceleration) in [
            (
                json!({"latitude": 40, "longitude": -84, "timestamp": "2025-01-15T07:00", "speed": 22.369, "heading": 90, "acceleration": -2}),
                Acceleration::Measured(-2.0),
            ),
            (
                json!({"lat": "40", "lon": "-84", "timestamp": 1_736_942_400, "units": "metric", "speed": 36, "heading": 90}),
                Acceleration::NotReported,
            ),
            (bsm(10.0, 90.0, -2.0, 40.0), Acceleration::Measured(-2.0)),
            (
                json!({"VP": {"veh": 7, "tst": "2025-01-15T12:00:00Z", "lat": 40, "long": -84, "spd": 10, "hdg": 90, "acc": -2}}),
                Acceleration::Measured(-2.0),
            ),
            (
                json!({"_type": "location", "lat": 40, "lon": -84, "tst": 1_736_942_400, "vel": 36, "cog": 90, "acc": 50}),
                Acceleration::NotReported,
            ),
        ] {
            let report = read(json.clone());
            assert_eq!(
                (report.position, report.at, report.heading, report.acceleration),
                (
                    Position::new(40.0, -84.0).ok(),
                    "2025-01-15T12:00:00Z".parse().ok(),
                    Some(90.0),
                    acceleration
                ),
                "{json}"
            );
            assert!((report.speed.unwrap() - 10.0).abs() < 1e-3, "{json}");
        }
    }

    #[test]
    fn codes_for_unavailable_are_no_values() {
        for code in [2001.0, 20.01, -2001.0] {
            let report = read(bsm(163.82, 360.0, code, 90.000_000_1));
            assert_eq!(
                (report.position, report.speed, report.heading, report.acceleration),
                (None, None, None, Acceleration::Unavailable)
            );
        }
        let phone = read(json!({"_type": "location", "lat": 40, "lon": -84, "vel": -1, "cog": -1}));
        assert_eq!((phone.speed, phone.heading), (None, None));
        assert_eq!(read(json!({"_type": "waypoint", "lat": 40, "lon": -84})).position, None);
        assert_eq!(read(json!({"latitude": null, "longitude": null})).position, None);
    }
}
