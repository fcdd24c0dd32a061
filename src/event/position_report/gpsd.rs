//! The reports of gpsd, as `gpspipe -w` prints them. Its speed is in m/s.

use serde_json::Value;

use super::{Decoded, PositionReport, TimeReader, json};
use crate::event::ValidationError;

/// The classes that gpsd sends between its fixes. They count as having no fix. In `GST`, `lat` and
/// `lon` are errors in metres.
const OTHER_CLASSES: [&str; 11] =
    ["SKY", "GST", "ATT", "IMU", "TOFF", "PPS", "OSC", "VERSION", "DEVICES", "DEVICE", "WATCH"];
/// The lowest `mode` with a fix.
const MODE_2D: f64 = 2.0;

/// Reads a message, if it is gpsd's.
pub fn read(message: &Value, times: TimeReader) -> Option<Decoded> {
    // Scripts that pass a fix on often leave its class out.
    let is_bare_fix = message["mode"].is_number() && message.get("track").is_some();
    let class = message["class"].as_str().map(|class| class.trim().to_ascii_uppercase());
    Some(match class.as_deref().unwrap_or_default() {
        "TPV" => read_fix(message, times),
        "POLL" => json::only_item(&message["tpv"], "tpv").and_then(|fix| read_fix(fix, times)),
        "AIS" => Err(ValidationError::new("class", "is AIS, which is the position of a ship")),
        class if OTHER_CLASSES.contains(&class) => Ok(PositionReport::default()),
        _ if is_bare_fix => read_fix(message, times),
        _ => return None,
    })
}

fn read_fix(fix: &Value, times: TimeReader) -> Decoded {
    if json::number(&fix["mode"]).is_some_and(|mode| mode < MODE_2D) {
        return Ok(PositionReport::default());
    }
    let report = PositionReport {
        position: json::position(fix, ["lat", "lon"], "gpsd report")?,
        speed: json::number(&fix["speed"]),
        heading: json::number(&fix["track"]),
        ..PositionReport::default()
    };
    Ok(times.with_time(report, json::text(&fix["time"]).as_deref()))
}
