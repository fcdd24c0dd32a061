//! What each weather service does in its own way: limits, codes and empty answers.

use std::{
    sync::{Arc, RwLock},
    time::Duration,
};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{bare, rain, serve};
use crate::support::*;

/// Open-Meteo's answer for this minute.
fn open_meteo(current: Value) -> Reply {
    let time = json!({"time": Timestamp::now().strftime("%FT%R").to_string(), "interval": 900});
    let units = json!({"temperature_2m": "°C"});
    Reply::ok(
        json!({"utc_offset_seconds": 0, "current": with(time, current), "current_units": units}),
    )
}

/// Waits until an incident in the first area gets weather from a provider.
fn filled_prediction(service: &Service) -> Value {
    wait_for("the provider's weather", || {
        Some(service.post("/api/predict", bare(0)))
            .filter(|found| found["weather_sources"].is_array())
    })
}

#[test]
fn open_meteo_gets_five_calls_at_a_time_and_its_strong_thunderstorm_is_rain() {
    let gate = Arc::new(RwLock::new(()));
    let closed = gate.write().unwrap();
    let held = gate.clone();
    let provider = Provider::start(move |_| {
        drop(held.read());
        open_meteo(json!({"temperature_2m": 30, "weather_code": 96}))
    });
    let service = serve(&[("open-meteo", &provider.url)], &["--weather-timeout", "90s"]);
    service.post("/api/events", Value::from_iter((0..8).map(bare)));
    wait_until("the first calls", || provider.requests().len() >= 5);
    // This waits for the provider in vain, which gives any further call the time to arrive.
    service.post("/api/predict", bare(0));
    assert_eq!(provider.requests().len(), 5);
    drop(closed);
    wait_until("the other calls", || provider.requests().len() == 8);
    let event = filled_prediction(&service)["event"].take();
    assert_eq!([&event["weather_group"], &event["weather_intensity"]], ["rain", "heavy"]);
}

#[test]
fn the_national_weather_service_is_asked_for_the_next_station_until_one_has_readings() {
    const STATIONS: [&str; 5] = ["GONE", "NULLS", "OLD", "BROKEN", "GOOD"];
    let provider = Provider::start(|path| {
        let observed = |hours_ago: i64, celsius: Option<i32>| {
            let timestamp = Timestamp::now() - jiff::SignedDuration::from_hours(hours_ago);
            let temperature = json!({"unitCode": "wmoUnit:degC", "value": celsius});
            Reply::ok(
                json!({"properties": {"timestamp": timestamp, "textDescription": "Cloudy", "temperature": temperature}}),
            )
        };
        match path.split('/').nth(2).unwrap() {
            "39.9,-84.2" => Reply::ok(
                json!({"properties": {"observationStations": "https://weather.example/gridpoints/ILN/1,2/stations"}}),
            ),
            "ILN" => Reply::ok(
                json!({"features": STATIONS.map(|id| json!({"properties": {"stationIdentifier": id}}))}),
            ),
            "NULLS" => observed(0, None),
            "OLD" => observed(48, Some(30)),
            "BROKEN" => Reply("500 Oops", String::new(), Duration::ZERO),
            "GOOD" => observed(0, Some(5)),
            _ => Reply("404 Not Found", String::new(), Duration::ZERO),
        }
    });
    for args in [&[][..], &["--weather-site", "nws:GONE=39.87,-84.19"]] {
        let service = serve(&[("nws", &provider.url)], args);
        let prediction = filled_prediction(&service);
        assert_eq!(prediction["weather_sources"][0]["name"], "nws/GOOD");
        assert_eq!(prediction["event"]["temperature"], 41.0);
        assert_eq!(service.wait_for_part("nws", "ok"), "answering");
    }
}

#[test]
fn an_answer_without_readings_goes_on_to_the_next_provider() {
    let second = Provider::start(|_| rain());
    for code in [None, Some(3)] {
        let first = Provider::start(move |_| {
            open_meteo(json!({"temperature_2m": null, "weather_code": code}))
        });
        let service = serve(&[("open-meteo", &first.url), ("openweathermap", &second.url)], &[]);
        assert_eq!(filled_prediction(&service)["weather_sources"][0]["name"], "openweathermap");
        assert!(service.wait_for_part("open-meteo", "degraded").contains("no readings"));
    }
}
