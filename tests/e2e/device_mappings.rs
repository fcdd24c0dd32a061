//! Devices' payloads, read through mappings on a node and by `milepost mapping try`.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

const TRACKER: &str = r#"
kind = "position"
[fields]
latitude = "gps.north"
longitude = "gps.east"
speed = { column = "v", unit = "km/h" }
airbag = { column = "state", values = { ok = false, crash = true } }
"#;
const CAMERA: &str = r#"
list = "alarms"
skip = { column = "type", values = ["test"] }
[fields]
id = "ref"
point = "where"
weather_condition = { column = "sky", values = { 1 = "Clear" } }
"#;
const MAST: &str = "[fields]\ntemperature = { column = 'sensors[0].value', unit = 'C' }";

fn folder() -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    for (name, text) in [("tracker.toml", TRACKER), ("camera.toml", CAMERA), ("mast.toml", MAST)] {
        fs::write(dir.path().join(name), text).unwrap();
    }
    dir
}

#[test]
fn a_topic_names_the_mapping_for_its_payloads() {
    let mut command = milepost(&["serve", "--show-vehicles"]);
    for topic in [
        "fleet/+=position+tracker.toml",
        "camera/#=incident/gate+camera.toml",
        "mast/+=weather+mast.toml",
        "v3/+/devices/+/up=incident+things-stack",
        "ecowitt/+=weather+ecowitt",
    ] {
        command.args(["--topic", topic]);
    }
    let service = Service::run(command, folder());
    let mut device = Device::log_in(service.mqtt, None).unwrap();
    let alarms = [
        json!({"ref": "a", "where": "(39.8, -84.2)", "sky": 7}),
        json!({"ref": "b", "where": "nowhere"}),
        json!({"ref": "c", "where": "(39.8, -84.2)", "type": "TEST"}),
    ];
    let uplink = json!({"end_device_ids": {}, "uplink_message": {"decoded_payload": {"lat": 40.1, "lon": -83.0}}});
    let fix = |state| {
        json!({"gps": {"north": 38.5, "east": -90.5}, "v": 96.56, "state": state}).to_string()
    };
    for (topic, payload) in [
        ("camera/7", json!({"alarms": alarms}).to_string()),
        ("v3/app/devices/post/up", uplink.to_string()),
        ("fleet/van", fix("ok")),
        ("fleet/van", fix("upside down")),
        ("mast/a", json!({"sensors": [{"value": -5}]}).to_string()),
        ("ecowitt/b", "PASSKEY=1&tempf=28.0&humidity=96".to_owned()),
    ] {
        device.publish(topic, payload).unwrap();
    }

    let predictions = service.predictions();
    let summary =
        |it: &Value| json!([it["device"], it["event"]["latitude"], it["notes"][0]["field"]]);
    assert_eq!(
        Vec::from_iter(predictions.iter().map(summary)),
        [json!(["gate", 39.8, "weather_condition"]), json!(["app-post", 40.1, null])]
    );
    let rejected = service.all("/api/rejected");
    assert_eq!(
        Vec::from_iter(rejected.iter().map(|it| &it["field"])),
        ["latitude", "payload", "airbag"]
    );
    assert_eq!(rejected[0]["payload"], alarms[1].to_string());
    assert_eq!(service.get("/api/vehicles")["items"][0]["speed"], 60.0);
    let stations = service.get("/api/stations").to_string();
    assert!(
        stations.contains("\"temperature\":23") && stations.contains("\"temperature\":28"),
        "{stations}"
    );
}

#[test]
fn a_mapping_that_does_not_fit_its_kind_stops_the_start() {
    let dir = folder();
    for (topic, expected) in [
        ("a/#=weather+tracker.toml", "\"airbag\", which is not a field of the kind weather"),
        ("a/#=position+weewx", "weewx is no format for position"),
        ("a/#=incident+absent.toml", "neither a readable file nor"),
    ] {
        let error = fails(milepost(&["serve", "--topic", topic]).current_dir(&dir));
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn try_shows_what_a_payload_becomes_and_what_is_not_read() {
    let dir = folder();
    let tried = |payload: Value, args: &[&str]| {
        fs::write(dir.path().join("payload.json"), payload.to_string()).unwrap();
        json_of(
            milepost(&["mapping", "try", "payload.json", "--json"]).args(args).current_dir(&dir),
        )
    };
    let fix =
        json!({"gps": {"north": 38.5, "east": -90.5, "satellites": 9}, "v": 96.56, "battery": 80});
    let trial = tried(fix, &["--mapping", "tracker.toml"]);
    assert_eq!(trial["event"], json!({"latitude": 38.5, "longitude": -90.5, "speed": 60.0}));
    assert_eq!(trial["not_read"], json!(["battery", "gps.satellites"]));

    let trial =
        tried(json!({"model": "Fineoffset-WH24", "temperature_C": -5, "battery_ok": 1}), &[]);
    assert_eq!(json!([trial["kind"], trial["event"]["temperature"]]), json!(["weather", 23.0]));
    assert!(trial["not_read"].as_array().unwrap().contains(&json!("battery_ok")));
}
