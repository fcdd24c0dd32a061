//! What a vehicle reports. The shape of a message tells its format, and each family of formats has a
//! file here. A shape that none of them knows is rejected.
//!
//! Where a vehicle is, is private, so no error here quotes a value.

mod bsm;
mod geojson;
mod gpsd;
mod hsl;
mod json;
mod lorawan;
mod native;
mod owntracks;
mod report_time;
mod traccar;

use jiff::Timestamp;
use serde_json::Value;

use self::{
    native::{Key, Units},
    report_time::{LocalTime, TimeReader},
};
use super::{
    Fields, Position, ValidationError,
    payload::{self, RawEvent},
    value,
};

pub const METRES_PER_SECOND_PER_MPH: f64 = 0.447_04;
const METRES_PER_SECOND_PER_KMH: f64 = 1.0 / 3.6;
const METRES_PER_SECOND_PER_KNOT: f64 = 1852.0 / 3600.0;
const MAX_NAME_BYTES: usize = 128;
/// In m/s. It is faster than any road vehicle, and below J2735's 163.82 for "unavailable".
const MAX_SPEED: f64 = 120.0;
/// A phone's location that is less exact than this, in metres, is a guess from a cell tower.
const WORST_ACCURACY: f64 = 200.0;

/// What a vehicle's accelerometer shows.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Acceleration {
    #[default]
    NotReported,
    Unavailable,
    /// In m/s².
    Measured(f64),
}

impl Acceleration {
    pub fn measured(self) -> Option<f64> {
        if let Self::Measured(value) = self { Some(value) } else { None }
    }

    /// Takes a reading. One whose size is over `most` is a code for "unavailable".
    fn of_reading(reading: Option<f64>, most: f64) -> Self {
        reading.filter(|value| value.abs() <= most).map_or(Self::Unavailable, Self::Measured)
    }
}

/// One report of a vehicle, in the same units whatever its format was.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PositionReport {
    /// Named by a gateway, or by the format.
    pub vehicle: Option<String>,
    /// `None` without a fix.
    pub position: Option<Position>,
    /// `None` if the vehicle gave no time that can be used. The time of arrival then counts.
    pub at: Option<Timestamp>,
    /// The time as the vehicle wrote it, if that cannot be the real one.
    pub faulty_time: Option<String>,
    /// The second within the minute, from a clock that gives no date. It still tells how far apart
    /// two reports were taken.
    pub second_of_minute: Option<f64>,
    /// What an uptime or a clock that was not set has counted, in an unknown unit. It still tells
    /// which of two reports is the older.
    pub uptime: Option<f64>,
    /// In m/s.
    pub speed: Option<f64>,
    /// In degrees, clockwise from north.
    pub heading: Option<f64>,
    /// Forward.
    pub acceleration: Acceleration,
    /// In m/s², positive to the right.
    pub lateral_acceleration: Option<f64>,
    /// Whether an acceleration is the most that the format can hold, and may have been more.
    pub is_clipped: bool,
    /// Whether the vehicle itself says that it has crashed.
    pub airbag: bool,
    pub simulated: bool,
}

/// A report, or the reason why a message is none.
type Decoded = Result<PositionReport, ValidationError>;

/// Reads a message of one family of formats. It gives `None` for a message of any other shape.
type Format = fn(&Value, TimeReader) -> Option<Decoded>;

const FORMATS: [Format; 6] =
    [bsm::read, hsl::read, gpsd::read, traccar::read, lorawan::read, geojson::read];

impl PositionReport {
    /// Whether a name is that of a field of our own format.
    pub fn has_field(name: &str) -> bool {
        Key::from_name(name).is_some_and(|key| key != Key::OtherFormat)
    }

    /// Reads a message that has arrived at `now`. `local` gives the instant of a wall clock at a place.
    pub fn read(raw: &RawEvent, local: LocalTime, now: Timestamp) -> Decoded {
        let fields = raw.fields_by(Key::from_name).map_err(|_| unreadable(raw))?;
        // A position has no notes, and a word that is not understood could mean a crash.
        if raw.mapping_notes().iter().any(|note| note.field == "airbag") {
            return Err(ValidationError::new("airbag", "is not in the mapping's values"));
        }
        let mut report = read_any_format(raw, &fields, TimeReader { local, now })?;
        report.vehicle = fields.get(Key::Vehicle).map(str::to_owned).or(report.vehicle);
        if report.vehicle.as_ref().is_some_and(|name| name.len() > MAX_NAME_BYTES) {
            let problem = format_args!("is over {MAX_NAME_BYTES} bytes");
            return Err(ValidationError::new("vehicle", problem));
        }
        report.simulated |= fields.get(Key::Simulated).and_then(value::flag) == Some(true);
        report.speed = report.speed.filter(|speed| (0.0..=MAX_SPEED).contains(speed));
        report.heading = report.heading.filter(|heading| (0.0..=360.0).contains(heading));
        Ok(report)
    }
}

fn read_any_format(raw: &RawEvent, fields: &Fields<Key>, times: TimeReader) -> Decoded {
    if let Some(kind) = fields.get(Key::OwnTracksType) {
        return owntracks::read(kind, fields, times);
    }
    // Most messages are ours, and need no second pass.
    if native::has_coordinates(fields) && fields.get(Key::OtherFormat).is_none() {
        return native::read(fields, Units::Us, times);
    }
    let message: Value = serde_json::from_slice(&raw.bytes).map_err(|_| unreadable(raw))?;
    if let Some(decoded) = FORMATS.iter().find_map(|read| read(&message, times)) {
        return decoded;
    }
    // An airbag alone is placed where the vehicle was last.
    let has_airbag = fields.get(Key::Airbag).is_some_and(|text| value::flag(text) != Some(false));
    if has_airbag || native::names_coordinates(&message) {
        return native::read(fields, Units::Us, times);
    }
    let problem = "has no latitude and longitude, and is no BSM, HSL, OwnTracks, gpsd, Traccar, \
                   LoRaWAN or GeoJSON position";
    Err(ValidationError::new("payload", problem))
}

/// Makes the error for a message that is not JSON. The parser's own would quote the text.
fn unreadable(raw: &RawEvent) -> ValidationError {
    if raw.bytes.len() > payload::MAX_BYTES {
        payload::too_large()
    } else if let Some(error) = raw.error.as_ref().filter(|_| is_json_object(&raw.bytes)) {
        error.clone()
    } else {
        ValidationError::new("payload", "is not a JSON object")
    }
}

fn is_json_object(bytes: &[u8]) -> bool {
    serde_json::from_slice::<Value>(bytes).is_ok_and(|value| value.is_object())
}

/// Reads a position from the text of its degrees. A blank, or 0 for both, means that there is no fix.
fn position(
    latitude: Option<&str>,
    longitude: Option<&str>,
) -> Result<Option<Position>, ValidationError> {
    let degrees = |name, text: Option<&str>, most: f64| {
        let Some(text) = text else { return Ok(None) };
        let degrees = value::number(text).filter(|degrees| degrees.abs() <= most);
        degrees.map(Some).ok_or_else(|| {
            ValidationError::new(name, format_args!("is not a number from -{most} to {most}"))
        })
    };
    let latitude = degrees("latitude", latitude, 90.0)?;
    let longitude = degrees("longitude", longitude, 180.0)?;
    Ok(latitude.zip(longitude).and_then(|(north, east)| Position::new(north, east).ok()))
}

/// Makes the error for a message of a known format that lacks its coordinates.
fn no_coordinates(format: &str) -> ValidationError {
    ValidationError::new("latitude", format_args!("or longitude is missing from this {format}"))
}

#[cfg(test)]
mod tests;
