use serde_json::{Value, json};

use super::{payload::Format, *};
use crate::event::{Incident, Severity, ValidationError};

fn rewritten(mapping: &str, payload: Value) -> Value {
    let format = Format::Mapped(Mapping::parse("test", mapping).unwrap().into());
    serde_json::from_slice(&format.split(payload.to_string().into()).next().unwrap().bytes).unwrap()
}

fn incidents(payload: Value) -> Vec<Result<Incident, ValidationError>> {
    let events = Format::Incidents.split(payload.to_string().into());
    events.map(|raw| raw.decode("2026-03-01T12:00:00Z".parse().unwrap())).collect()
}

#[test]
fn every_built_in_and_every_example_is_a_valid_mapping() {
    assert_eq!(built_in::names().len(), 12);
    let examples = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/mappings")).unwrap();
    for path in examples.map(|entry| entry.unwrap().path()).filter(|_| cfg!(feature = "history")) {
        Mapping::open(path.to_str().unwrap()).unwrap();
    }
}

#[test]
fn a_mistake_in_a_mapping_is_named() {
    for (text, expected) in [
        ("[fields]\nid = 'a'\nspeed = { column = 'v', unit = 'furlongs' }", "speed: the unit"),
        ("[fields]\nid = { colum = 'a' }", "unknown field `colum`"),
        ("timezone = 'UTC'\n[fields]\nid = 'a'", "line 1: unknown field `timezone`"),
        ("time_zone = 'Mars'\n[fields]\nid = 'a'", "\"Mars\" is not local"),
        ("[fields]\nx = 'a'\ny = 'b'", "add crs"),
        ("[fields]\nseverity = { column = 's', values = { 1 = '?' } }", "\"?\" is not a delay"),
        ("[fields]\nseverity = { column = 's', values = { 1 = 'fatal', 2 = 3 } }", "mix"),
        ("[fields]\nseverity = { from = 'counts' }", "needs killed and injured"),
        ("[fields]\nseverity = { from = 'victims' }", "[victims.fields]"),
        ("name = 'a'", "no [fields]"),
    ] {
        let error = Mapping::parse("test", text).err().unwrap().to_string();
        assert!(error.contains(expected), "{text}: {error}");
    }
}

#[test]
fn paths_codes_units_and_parts_of_a_date_become_our_fields() {
    let mapping = r#"
        time_zone = "Europe/Berlin"
        missing = [-999]
        [fields]
        latitude = { column = "gps[0].lat", factor = 1e-7 }
        longitude = ["gps[0].lng", "gps.0.LON"]
        temperature = { column = "t", unit = "°C" }
        wind_speed = { column = "w", unit = "km/h" }
        humidity = "h"
        severity = { column = "level", values = { 01 = 4 } }
        year = "on.y"
        month = "on.m"
        day = "on.d"
        hour = "on.h"
        minute = "on.min"
        city = { value = "Münster" }
    "#;
    let payload = json!({
        "gps": [{"lat": 519_600_000, "lon": 7.6}], "t": -5, "w": 80.467_2, "h": -999.0, "level": 1,
        "on": {"y": 24, "m": "Jul", "d": 3, "h": 7, "min": 5},
    });
    let expected = json!({
        "latitude": "51.96", "longitude": "7.6", "temperature": "23", "wind_speed": "50",
        "severity": "4", "timestamp": "2024-07-03T07:05:00+02:00", "city": "Münster",
        "month": "Jul", "hour": "7",
    });
    assert_eq!(rewritten(mapping, payload), expected);
}

#[test]
fn words_of_injury_are_read_with_their_negations() {
    for (level, texts) in [
        (
            Some(Severity::NO_INJURY),
            &["No Apparent Injury", "Non-Injury", "PDO", "NOT INJURED"][..],
        ),
        (Some(Severity::PAIN), &["Possible Injury", "REPORTED, NOT EVIDENT"]),
        (
            Some(Severity::OTHER_INJURY),
            &["Slight", "NON-INCAPACITATING INJURY", "Suspected Minor Injury"],
        ),
        (
            Some(Severity::UNKNOWN_DEGREE),
            &["Injury", "Non-Fatal Injury", "Injured, Severity Unknown"],
        ),
        (Some(Severity::SEVERE_INJURY), &["Serious", "Incapacitating Injury", "Major Injury"]),
        (Some(Severity::FATAL), &["Fatality Collision", "Fatal Injury (K)", "killed"]),
        (None, &["Non-fatal", "Fatal or serious", "Unknown if Injured", "3", "Spain"]),
    ] {
        for text in texts {
            assert_eq!(injury::level_of_words(text), level, "{text}");
        }
    }
}

#[test]
fn counts_give_no_more_detail_than_they_have() {
    let level = |killed, injured, seriously| injury::Counts { killed, injured, seriously }.level();
    assert_eq!(level(Some(1.0), Some(2.0), Some(2.0)), Some(Severity::FATAL));
    assert_eq!(level(Some(0.0), Some(2.0), None), Some(Severity::UNKNOWN_DEGREE));
    assert_eq!(level(Some(0.0), Some(2.0), Some(0.0)), Some(Severity::OTHER_INJURY));
    assert_eq!(level(Some(0.0), Some(2.0), Some(1.0)), Some(Severity::SEVERE_INJURY));
    assert_eq!(level(Some(0.0), Some(0.0), None), Some(Severity::NO_INJURY));
    assert_eq!(level(Some(0.0), None, None), None);
}

#[test]
fn a_point_is_read_in_the_order_of_its_notation() {
    for text in [
        "POINT (-122.3 47.6)",
        "SRID=4326;POINT(-122.3 47.6)",
        r#"{"type": "Point", "coordinates": [-122.3, 47.6, 12]}"#,
        "(47.6, -122.3)",
        "47.6,-122.3",
        "1 Pike St\nSeattle\n(47.6, -122.3)",
    ] {
        assert_eq!(point::parse(text).unwrap().east_and_north(), ["-122.3", "47.6"], "{text}");
    }
    assert!(
        ["47,6", "Pike St (north)", "4th Ave, Pike St"].iter().all(|it| point::parse(it).is_none())
    );
}

/// PROJ has made each point from its degrees.
#[cfg(feature = "history")]
#[test]
fn grids_of_several_kinds_and_datums_give_the_right_degrees() {
    for (system, point, expected) in [
        ("27700", [429_736.9, 433_837.9], [-1.55, 53.8]),
        ("EPSG:2263", [989_791.5, 212_522.5], [-73.98, 40.75]),
        ("urn:ogc:def:crs:EPSG::25832", [405_180.0, 5_757_488.7], [7.62, 51.96]),
        ("102100", [-13_614_373.7, 6_040_565.2], [-122.3, 47.6]),
        ("31467", [3_513_304.5, 5_404_737.6], [9.18, 48.78]),
        ("28992", [121_819.4, 487_013.8], [4.9, 52.37]),
        ("2056", [2_683_186.3, 1_247_156.7], [8.54, 47.37]),
        ("4269", [-84.2, 39.8], [-84.2, 39.8]),
        ("2154", [652_301.6, 6_861_302.7], [2.35, 48.85]),
    ] {
        let [east, north] = Projection::new(system).unwrap().to_degrees(point).unwrap();
        let expected: [f64; 2] = expected;
        assert!(
            (east - expected[0]).abs() + (north - expected[1]).abs() < 1e-4,
            "{system}: {east} {north}"
        );
    }
}

#[test]
fn trackers_incidents_are_recognised_by_their_shape() {
    let time = "2026-03-01T11:59:00Z";
    let own = json!({"latitude": 40.31, "longitude": -87.81, "street": "I-70 W"});
    let point = json!({"type": "Point", "coordinates": [-87.81, 40.31]});
    let feature = json!({"type": "Feature", "geometry": point, "properties": {"street": "I-70 W", "time": time}});
    for payload in [
        json!({"end_device_ids": {"device_id": "a"}, "received_at": time, "uplink_message": {"decoded_payload": own}}),
        json!({"deviceInfo": {"deviceName": "a"}, "time": time, "object": own}),
        json!({"position": {"fixTime": time, "latitude": 40.31, "longitude": -87.81}, "device": {"name": "a"}, "street": "I-70 W"}),
        json!({"class": "TPV", "mode": 3, "time": time, "lat": 40.31, "lon": -87.81, "street": "I-70 W"}),
        json!({"type": "FeatureCollection", "features": [feature, feature]}),
        feature,
    ] {
        let read = incidents(payload.clone());
        assert_eq!(read.len(), payload["features"].as_array().map_or(1, Vec::len));
        for incident in read {
            let incident = serde_json::to_value(incident.unwrap()).unwrap();
            let found =
                ["latitude", "longitude", "street", "timestamp"].map(|name| &incident[name]);
            assert_eq!(json!(found), json!([40.31, -87.81, "I-70 W", time]), "{payload}");
        }
    }
}

#[test]
fn of_traccars_events_only_an_accident_is_an_incident() {
    let is_incident = |kind: &str, attributes: Value| {
        let event = json!({"type": kind, "attributes": attributes});
        incidents(json!({"event": event, "position": {"latitude": 40.31, "longitude": -87.81}}))[0]
            .is_ok()
    };
    assert!(is_incident("alarm", json!({"alarm": "accident"})));
    assert!(!is_incident("alarm", json!({"alarm": "lowBattery"})));
    assert!(!is_incident("ignitionOn", json!({})));
}

#[test]
fn our_own_incident_keeps_its_position_beside_any_other() {
    let point = json!({"type": "Point", "coordinates": [1, 2]});
    for more in [
        json!({"type": "Feature", "geometry": point}),
        json!({"position": {"latitude": 1, "longitude": 2}}),
    ] {
        let mut payload = more;
        (payload["lat"], payload["lon"]) = (json!(40.31), json!(-87.81));
        assert_eq!(incidents(payload)[0].as_ref().unwrap().position.latitude(), 40.31);
    }
}

#[test]
fn an_ecowitt_form_is_an_observation_without_its_key() {
    let form = "PASSKEY=ABC&dateutc=2026-03-01+11%3A59%3A00&tempf=28.0&windspeedmph=35";
    let raw = Format::Observations.split(form.into()).next().unwrap();
    let observation = raw.observation("2026-03-01T12:00:00Z".parse().unwrap()).unwrap();
    assert_eq!(
        [observation.readings.temperature, observation.readings.wind_speed],
        [Some(28.0), Some(35.0)]
    );
    assert_eq!(serde_json::to_value(observation).unwrap()["timestamp"], "2026-03-01T11:59:00Z");
    assert!(!String::from_utf8_lossy(raw.as_sent()).contains("ABC"));
}
