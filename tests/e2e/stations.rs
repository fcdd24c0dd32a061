//! Weather stations that send what real ones do.

use jiff::{SignedDuration, Timestamp, tz::Offset};
use serde_json::{Value, json};

use crate::support::*;

const TOPIC: &str = "milepost/in/weather/mast";

/// Starts a node with a station in Phoenix, whose clocks are seven hours behind UTC all year.
fn serve() -> Service {
    Service::start(&["--station", "mast=33.45,-112.07"])
}

/// Scores an incident beside the station that has no weather of its own.
fn predict(service: &Service) -> Value {
    service.post("/api/predict", json!({"latitude": 33.46, "longitude": -112.07}))
}

fn estimates(service: &Service) -> Value {
    service.get("/api/predictions?kind=rain")["items"].take()
}

#[test]
fn a_sensor_with_a_constant_id_loses_only_its_repeats() {
    let service = serve();
    let mut radio = Device::connect(service.mqtt).unwrap();
    let now = Timestamp::now();
    for (minutes_ago, degrees) in [(3, 45), (2, 35), (2, 35), (1, 25)] {
        let sent = now - SignedDuration::from_mins(minutes_ago);
        let time = Offset::constant(-7).to_datetime(sent).strftime("%F %T").to_string();
        let message = json!({"time": time, "model": "Mast", "id": 12, "temperature_F": degrees, "wind_avg_m_s": 20});
        radio.publish(TOPIC, message.to_string()).unwrap();
    }
    let estimates = estimates(&service);
    let stored =
        estimates.as_array().unwrap().iter().map(|item| &item["observation"]["temperature"]);
    assert_eq!(Vec::from_iter(stored), [45.0, 35.0, 25.0]);
    let prediction = predict(&service);
    assert_eq!(prediction["event"]["temperature"], 25.0);
    assert_eq!(prediction["event"]["wind_speed"], 44.739);
    assert!(prediction["weather_sources"][0]["age_seconds"].as_i64() >= Some(60), "{prediction}");
}

#[test]
fn messages_with_some_readings_each_are_merged_although_the_clock_is_not_set() {
    let service = serve();
    let mut station = Device::connect(service.mqtt).unwrap();
    for message in [
        json!({"dateTime": 60, "usUnits": 17, "outTemp": -5, "outHumidity": 97}),
        json!({"dateTime": 62, "usUnits": 17, "rainRate": 5.08}),
        json!({"dateTime": 64, "usUnits": 17, "pressure": 980}),
    ] {
        station.publish(TOPIC, message.to_string()).unwrap();
    }
    let event = predict(&service)["event"].take();
    assert_eq!(
        json!(
            ["temperature", "precipitation", "weather_group", "pressure"].map(|name| &event[name])
        ),
        json!([23.0, 0.2, "snow_ice", null])
    );
    let estimates = estimates(&service);
    let notes = &estimates[2]["notes"];
    assert_eq!([&notes[0]["field"], &notes[1]["field"]], ["pressure", "timestamp"]);
    // The model saw the temperature and the humidity each time.
    assert_eq!(estimates[2]["rain_probability"], estimates[0]["rain_probability"]);
    let listed = service.get("/api/stations")["items"][0]["observation"].take();
    assert_eq!([&listed["temperature"], &listed["station_pressure"]], [23.0, 28.939]);
}
