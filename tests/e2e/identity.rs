//! Repeats, corrections, and ids that are used again.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::*;

/// Places are in the Nevada desert, 3.4 km apart. So a report at the next place can be a correction.
fn position(place: usize) -> Value {
    json!({"latitude": 39.0, "longitude": -117.0 + place as f64 * 0.04})
}

/// An accident at a place, without a time.
pub fn accident(id: impl ToString, place: usize) -> Value {
    with(position(place), json!({"id": id.to_string()}))
}

/// Whether the node knows of an active incident at a place.
pub fn is_active(service: &Service, place: usize) -> bool {
    let at = position(place);
    let query = format!("latitude={}&longitude={}", at["latitude"], at["longitude"]);
    service.get(&format!("/api/risk?{query}"))["live"].as_f64().unwrap() > 0.0
}

/// Waits until these are the places, of the first five, that have an active incident.
#[track_caller]
fn wait_for_active(service: &Service, places: &[usize]) {
    wait_until(&format!("active incidents at {places:?}"), || {
        (0..5).filter(|place| is_active(service, *place)).eq(places.iter().copied())
    });
}

/// The `id`, `revision` and `replaces` of each stored prediction.
fn revisions(service: &Service) -> Value {
    let of = |stored: &Value| json!([stored["id"], stored["revision"], stored["replaces"]]);
    service.predictions().iter().map(of).collect()
}

/// Waits until the statistics count this many incidents, and this many of them as labelled.
#[track_caller]
fn wait_for_counts(service: &Service, total: u64, labelled: u64) {
    wait_until(&format!("{total} incidents, {labelled} of them labelled"), || {
        let statistics = service.get("/api/statistics");
        statistics["total"] == total && statistics["labelled"] == labelled
    });
}

#[test]
fn a_device_that_restarts_its_counter_loses_no_accident() {
    let service = Service::start(&[]);
    let now = Timestamp::now();
    let reports = [(0, now - SignedDuration::from_hours(72)), (0, now), (4, now)]
        .map(|(place, time)| with(accident(1, place), json!({"timestamp": time})));
    let mut device = Device::connect(service.mqtt).unwrap();
    for report in reports.iter().chain(&reports) {
        device.publish("milepost/in/incident/rsu", report.to_string()).unwrap();
    }
    assert_eq!(revisions(&service), json!([["1", 1, null], ["1", 1, null], ["1", 1, null]]));
    assert_eq!(service.total(), 3);
    wait_for_active(&service, &[0, 4]);

    device.publish("milepost/in/outcome/rsu", r#"{"id": 1, "cleared": true}"#).unwrap();
    wait_for_active(&service, &[0]);
}

#[test]
fn a_correction_replaces_its_incident_for_warnings_and_counts_across_restarts() {
    let mut service = Service::start(&[]);
    let first = accident("k", 0);
    let second = with(accident("k", 1), json!({"severity": 4, "street": "US-50"}));
    let third = with(accident("k", 2), json!({"severity": 3, "street": "US-50"}));
    service.post("/api/events", &first);
    wait_for_active(&service, &[0]);
    service.post("/api/events", &second);
    wait_for_active(&service, &[1]);
    wait_for_counts(&service, 1, 1);

    service.kill();
    service.start_again();
    assert_eq!(service.post("/api/events", json!([first, second]))["duplicates"], 2);
    wait_for_active(&service, &[1]);
    service.post("/api/events", &third);
    service.stop();
    service.start_again();
    assert_eq!(revisions(&service), json!([["k", 1, null], ["k", 2, 1], ["k", 3, 2]]));
    wait_for_active(&service, &[2]);
    wait_for_counts(&service, 1, 1);

    // It repeats the incident's own severity, and still ends it.
    service.post("/api/outcomes", json!({"id": "k", "severity": 3}));
    assert_eq!(service.all("/api/outcomes")[0]["prediction_seq"], 3);
    wait_for_active(&service, &[]);
    wait_for_counts(&service, 1, 1);
}

#[test]
fn a_repeat_is_recognised_whatever_weather_the_node_has_filled_in() {
    let mut service = Service::start(&[]);
    let report = accident("k", 0);
    service.post("/api/events", &report);
    let readings = json!({"temperature": 28, "humidity": 95, "pressure": 24.5, "wind_speed": 12,
        "wind_direction": "NW", "visibility": 0.4, "weather_condition": "Snow"});
    let mut station = Device::connect(service.mqtt).unwrap();
    station.publish("milepost/in/weather/pass", with(position(0), readings).to_string()).unwrap();
    let other = accident("m", 0);
    assert_eq!(service.post("/api/events", json!([report, other]))["duplicates"], 1);
    assert_eq!(service.predictions()[1]["origin"]["temperature"], "station");
    service.kill();
    service.start_again();
    assert_eq!(service.post("/api/events", json!([report, other]))["duplicates"], 2);
}

#[test]
fn a_station_with_a_constant_id_loses_no_observation() {
    let mut service = Service::start(&[]);
    let now = Timestamp::now().as_second();
    let observations = [(120, 50), (60, 40), (0, 40)].map(|(age, temperature)| {
        json!({"id": 77, "timestamp": now - age, "temperature": temperature, "humidity": 80})
    });
    for _ in 0..2 {
        let mut station = Device::connect(service.mqtt).unwrap();
        for observation in observations.iter().chain(&observations) {
            station.publish("milepost/in/weather/pass", observation.to_string()).unwrap();
        }
        assert_eq!(service.get("/api/predictions?kind=rain")["items"].as_array().unwrap().len(), 3);
        service.kill();
        service.start_again();
    }
}

#[test]
fn repeats_and_corrections_do_not_count_toward_drift() {
    let service = Service::start(&[]);
    let corrected = with(accident("a", 0), json!({"severity": 2}));
    let reports = json!([accident("a", 0), accident("a", 0), corrected, accident("b", 0)]);
    service.post("/api/events", &reports);
    service.post("/api/events", &reports);
    assert_eq!(service.get("/api/model")["drift"]["events"], 2);
}

#[test]
fn a_hub_replaces_the_revision_that_its_node_replaced() {
    let mut hub = Service::start(&["--hub", "--mqtt", &format!("127.0.0.1:{}", free_port())]);
    // The hub's own accident has the same device and id, and shifts each `seq` by one.
    hub.post("/api/events", accident("k", 0));
    let node = Service::start(&["--node", "edge", "--uplink", &hub.mqtt_url()]);
    node.post("/api/events", accident("k", 1));
    wait_for_active(&hub, &[0, 1]);
    hub.kill();
    hub.start_again();
    node.post("/api/events", with(accident("k", 2), json!({"severity": 4})));
    wait_for_active(&hub, &[0, 2]);
    assert_eq!(revisions(&hub), json!([["k", 1, null], ["k", 1, null], ["k", 2, 2]]));
    wait_for_counts(&hub, 2, 1);
}

#[cfg(feature = "history")]
#[test]
fn an_export_has_a_corrected_incident_once_as_its_newest_revision() {
    let mut service = Service::start(&[]);
    let on = |street| with(accident("k", 0), json!({"street": street}));
    service.post("/api/events", json!([on("Elm St"), accident("m", 3)]));
    service.post("/api/outcomes", json!({"id": "k", "severity": 3}));
    service.post("/api/events", on("Oak St"));
    service.stop();
    let export = |what: &[&str]| {
        let file = service.path("export.csv");
        succeeds(
            milepost(&["export", "--data-dir", &service.data_dir(), "--out"]).arg(&file).args(what),
        );
        let mut reader = csv::Reader::from_path(file).unwrap();
        let rows =
            reader.deserialize::<std::collections::HashMap<String, String>>().map(Result::unwrap);
        rows.map(|row| format!("{},{},{}", row["id"], row["street"], row["severity"]))
            .collect::<Vec<_>>()
    };
    assert_eq!(export(&["--predictions"]), ["m,,", "k,Oak St,3"]);
    assert_eq!(export(&["--dataset", "live"]), ["k,Oak St,3"]);
}
