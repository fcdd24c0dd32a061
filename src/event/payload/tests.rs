use proptest::prelude::*;

use super::*;
use crate::event::{ReportedTime, Scale};

fn decode(payload: impl Into<Bytes>) -> Vec<Result<Incident, ValidationError>> {
    split(payload.into()).map(|raw| raw.decode(crate::testing::start())).collect()
}

fn one(payload: &str) -> Result<Incident, ValidationError> {
    let mut all = decode(payload.to_owned());
    assert_eq!(all.len(), 1, "{payload}");
    all.remove(0)
}

fn event(id: impl fmt::Display) -> String {
    format!(r#"{{"id":"{id}","latitude":39.9,"longitude":-84.2}}"#)
}

/// The id of each accepted piece, and `!` for each refused one.
fn outline(payload: String) -> String {
    decode(payload)
        .into_iter()
        .map(|raw| raw.map_or("!".into(), |incident| incident.id.unwrap()))
        .collect()
}

#[test]
fn sloppy_spellings_give_the_same_incident_as_clean_ones() {
    let clean = one(r#"{"id":"7","latitude":39.9,"longitude":-84.2,"state":"OH","temperature":36,
        "junction":true,"traffic_signal":false,"stop":true,"sunrise_sunset":"Night","severity":3}"#);
    let sloppy = one("\u{feff}{\"ID\":7,\"Latitude\":\"39.9\",\"LONGITUDE\":\" -84,2 \",\"State\":\"ohio\",
        \"Temperature\":\"36.0\",\"JUNCTION\":\"TRUE\",\"trafficSignal\":0,\"stop\":1,\"humidity\":null,
        \"Sunrise_Sunset\":\"NIGHT\",\"severity\":\"high\",\"firmware\":{\"parts\":[1,2]},\"city\":\"NA\"}");
    assert_eq!(sloppy, clean);
    assert_eq!(clean.unwrap().severity, Scale::Delay.level(2));
}

#[test]
fn metric_readings_are_converted() {
    let readings =
        one(r#"{"lat":40,"lon":-84,"units":"Metric","temperature":-5,"pressure":1013.25,
        "visibility":1.609344,"wind_speed":80.4672,"precipitation":12.7}"#)
        .unwrap()
        .readings;
    assert_eq!(readings.temperature, Some(23.0));
    assert_eq!(readings.pressure, Some(29.921));
    assert_eq!(readings.visibility, Some(1.0));
    assert_eq!(readings.wind_speed, Some(50.0));
    assert_eq!(readings.precipitation, Some(0.5));
}

#[test]
fn an_impossible_reading_is_missing_and_noted() {
    let incident =
        one(r#"{"lat":40,"lon":-84,"wind_speed":518,"humidity":"damp","hour":24}"#).unwrap();
    assert_eq!((incident.readings.wind_speed, incident.readings.humidity), (None, None));
    assert_eq!(incident.time, ReportedTime::Parts { hour: None, day_of_week: None, month: None });
    let noted: Vec<_> = incident.notes.iter().map(|note| note.field).collect();
    assert_eq!(noted, ["hour", "humidity", "wind_speed"]);
}

#[test]
fn a_refusal_names_its_field() {
    let deep = format!(r#"{{"lat":40,"lon":-84,"x":{}{}}}"#, "[".repeat(40), "]".repeat(40));
    let long_id = event("x".repeat(300));
    let huge = " ".repeat(MAX_BYTES + 1);
    for (payload, field, says) in [
        (r#"{"longitude":-84}"#, "latitude", "is missing"),
        (r#"{"latitude":91,"longitude":-84}"#, "latitude", "-90 to 90"),
        (r#"{"latitude":40,"longitude":1e999}"#, "longitude", "not a number"),
        (r#"{"latitude":40,"longitude":[1]}"#, "longitude", "not a number"),
        (r#"{"latitude":0,"longitude":0}"#, "latitude", "no fix"),
        (r#"{"lat":40,"lon":-84,"timestamp":"soon"}"#, "timestamp", "not a date"),
        (r#"{"lat":40,"lon":-84,"units":"kelvin"}"#, "units", "metric"),
        (r#"{"lat":40,"lon":-84,"city":"\ud800"}"#, "city", "not valid text"),
        (r#"{"lat":40,"lon":"#, "payload", "not valid JSON"),
        ("hello", "payload", "not a JSON object"),
        ("", "payload", "empty"),
        (&long_id, "id", "over 256 bytes"),
        (&deep, "payload", "nested"),
        (&huge, "payload", "over 1 MiB"),
    ] {
        let error = one(payload).unwrap_err();
        assert_eq!(error.field, field, "{error}");
        assert!(error.reason.contains(says), "{error}");
    }
}

#[test]
fn a_malformed_part_costs_only_itself() {
    let [a, b, c] = ["a", "b", "c"].map(event);
    for (payload, expected) in [
        (format!("[{a},{b}]"), "ab"),
        (format!("{a}\r\n\r\n{b}\n[{c}]\0"), "abc"),
        (format!("{a}\n{{\"id\":\"cut\",\"lat\n{b}\n{c}"), "a!bc"),
        (format!("{a}\n{{\"id\":\n{b}\n{c}"), "a!bc"),
        (format!("{a}\nnoise\n  {b}"), "a!b"),
        (format!("[{a}, 17, {{\"id\":oops}}, {b}]"), "a!!b"),
        (format!("[{a}, {{\"latitude\":1}}, {b}, null]"), "a!b!"),
        (format!("[{a},{b},{{\"id\":\"cu"), "ab!"),
        (format!("[{a},{b}"), "ab!"),
        ("[]".to_owned(), ""),
    ] {
        assert_eq!(outline(payload.clone()), expected, "{payload}");
    }
}

#[test]
fn pythons_nan_and_a_legacy_code_page_cost_no_incident() {
    let payload = b"{\"lat\":40,\"lon\":-84,\"city\":\"Ca\xf1on \\\"NaN\\\"\",\"humidity\":NaN,\"x\":[-Infinity],\"wind_speed\":Infinity}";
    let incident = decode(&payload[..]).remove(0).unwrap();
    assert_eq!(
        (incident.city.as_deref(), incident.readings.humidity),
        (Some("Cañon \"NaN\""), None)
    );
    assert_eq!(incident.notes.iter().map(|note| note.field).collect::<Vec<_>>(), ["wind_speed"]);
}

#[test]
fn utf16_is_read() {
    let bytes: Vec<u8> =
        format!("\u{feff}{}", event("é")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(decode(bytes), decode(event("é")));
}

proptest! {
    #[test]
    fn any_bytes_give_incidents_or_reasons(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
        for error in decode(bytes).into_iter().filter_map(Result::err) {
            prop_assert!(error.reason.starts_with(error.field));
        }
    }

    #[test]
    fn a_line_cut_anywhere_never_takes_its_neighbours_along(cut in 1..60usize) {
        let victim = r#"{"id":"x\"y","tags":[1,{"a":"}"}],"latitude":39.9,"longitude":-84.2}"#;
        let outline = outline(format!("{}\n{}\n{}\n{}", event("a"), &victim[..cut], event("b"), event("c")));
        prop_assert!(outline.starts_with("a!") && outline.ends_with("!bc"), "{}", outline);
    }

    #[test]
    fn an_incident_reads_back_from_its_own_json(
        key in prop::sample::select(vec!["timestamp", "hour", "state", "city", "temperature", "stop", "id", "month"]),
        value in prop_oneof!["[0-9:/. TZ+-]{0,25}", "[0-9]{1,19}", "\\PC{0,20}"],
    ) {
        let payload = serde_json::json!({"latitude": 39.9, "longitude": -84.2, key: value});
        if let Ok(mut incident) = one(&payload.to_string()) {
            incident.notes.clear();
            prop_assert_eq!(one(&serde_json::to_string(&incident).unwrap()), Ok(incident));
        }
    }
}
