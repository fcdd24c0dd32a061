//! Weather services, served from loopback. No test calls a real one.

mod quirks;

use std::{
    fs,
    sync::{Arc, Barrier, Mutex},
    thread,
    time::Duration,
};

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::*;

const KEY: &str = "k3y-that-stays-secret";

fn serve(providers: &[(&str, &str)], args: &[&str]) -> Service {
    let mut command = milepost(&["serve"]);
    command.args(args).envs([("MILEPOST_OPENWEATHERMAP_KEY", KEY), ("MILEPOST_LOG", "trace")]);
    command.args(providers.iter().map(|(name, url)| format!("--weather-provider={name}={url}")));
    Service::run(command, tempfile::tempdir().unwrap())
}

/// An incident of now with no weather. Each `area` is another.
fn bare(area: usize) -> Value {
    json!({"latitude": 39.8712, "longitude": -84.1893 + area as f64 * 0.2})
}

/// Rain at 10 °C, two minutes ago, in the form of OpenWeatherMap.
fn rain() -> Reply {
    let main = json!({"temp": 283.15, "humidity": 90, "pressure": 1000});
    Reply::ok(
        json!({"cod": 200, "dt": Timestamp::now().as_second() - 120, "weather": [{"id": 501}], "main": main, "visibility": 3219, "wind": {"speed": 4.47, "deg": 270}}),
    )
}

fn origin_of_temperature(service: &Service, event: &Value) -> Value {
    service.post("/api/predict", event)["origin"]["temperature"].take()
}

#[test]
fn real_replies_become_our_units_and_groups() {
    let Some(folder) = real_file("weather-api") else { return };
    let (owm, meteo) = ("openweathermap", "open-meteo");
    let none = f64::NAN;
    // Temperature, humidity, pressure, visibility, wind and precipitation, converted by hand.
    for (name, file, readings, group, observed_at) in [
        (
            owm,
            "owm_london_rain1h_kelvin",
            [47.70, 87.0, 29.68, 4.97, 12.75, 0.05],
            "rain",
            "2020-04-28T04:22:28Z",
        ),
        (
            owm,
            "owm_berlin_snow1h",
            [33.35, 85.0, 29.65, 6.21, 4.61, 0.01],
            "snow_ice",
            "2023-01-19T20:26:30Z",
        ),
        (
            owm,
            "owm_seoul_snow_mist_two_entries",
            [21.72, 92.0, 30.09, 0.62, 3.36, 0.01],
            "snow_ice",
            "2021-01-06T10:55:00Z",
        ),
        (
            owm,
            "owm_kochi_no_visibility_2014",
            [79.96, 99.0, 30.15, none, 12.21, 0.0],
            "none",
            "2014-08-28T10:43:47Z",
        ),
        (
            meteo,
            "openmeteo_newyork_current",
            [29.48, 60.0, none, none, 2.98, none],
            "none",
            "2026-02-06T21:30:00Z",
        ),
        (meteo, "openmeteo_berlin_current", [none; 6], "none", "2023-11-13T10:45:00Z"),
        (
            "nws",
            "nws_kdca_light_snow",
            [30.2, 63.77, 29.64, 6.0, 0.0, none],
            "snow_ice",
            "2026-02-06T21:30:00Z",
        ),
        (
            "nws",
            "nws_kfll_latest",
            [73.04, 75.77, 30.08, 10.0, 4.70, none],
            "none",
            "2022-03-02T23:53:00Z",
        ),
    ] {
        let body = fs::read_to_string(format!("{folder}/{file}.json")).unwrap();
        let provider = Provider::start(move |_| Reply::ok(&body));
        let service = serve(
            &[(name, &provider.url)],
            &["--weather-max-age", "100years", "--weather-site", "nws:KDAY=39.87,-84.19"],
        );
        let prediction = wait_for(file, || {
            Some(service.post("/api/predict", bare(0)))
                .filter(|found| found["weather_sources"].is_array())
        });
        for (field, expected) in
            ["temperature", "humidity", "pressure", "visibility", "wind_speed", "precipitation"]
                .into_iter()
                .zip(readings)
        {
            let found = prediction["event"][field]
                .as_f64()
                .filter(|_| prediction["origin"][field] == "provider");
            assert!(
                found.map_or(expected.is_nan(), |found| (found - expected).abs() < 0.011),
                "{file} {field}: {prediction}"
            );
        }
        let told = [
            &prediction["event"]["weather_group"],
            &prediction["origin"]["weather_group"],
            &prediction["weather_sources"][0]["observed_at"],
        ];
        assert_eq!(told, [group, "provider", observed_at], "{file}");
    }
}

#[test]
fn real_errors_and_replies_in_other_units_fill_nothing_and_are_named() {
    let Some(folder) = real_file("weather-api") else { return };
    for (file, status, says) in [
        ("owm_error_401", "401 Unauthorized", "refused the API key"),
        ("owm_error_429", "200 OK", "too many calls"),
        ("owm_error_404_2014", "200 OK", "404"),
        ("owm_moscow_imperial_ru", "200 OK", "kelvin"),
        ("owm_moscow_metric_fr", "200 OK", "kelvin"),
        ("owm_newyork_no_wind_deg", "200 OK", "--weather-max-age"),
    ] {
        let body = fs::read_to_string(format!("{folder}/{file}.json")).unwrap();
        let provider = Provider::start(move |_| Reply(status, body.clone(), Duration::ZERO));
        let service = serve(&[("openweathermap", &provider.url)], &[]);
        assert_eq!(origin_of_temperature(&service, &bare(0)), "average", "{file}");
        let cause = service.wait_for_part("openweathermap", "degraded");
        assert!(cause.contains(says), "{file}: {cause}");
    }
}

#[test]
fn scoring_never_waits_and_all_misses_of_an_area_make_one_call() {
    let gate = Arc::new(Barrier::new(2));
    let held = gate.clone();
    let provider = Provider::start(move |_| {
        held.wait();
        rain()
    });
    let service = serve(&[("openweathermap", &provider.url)], &["--weather-timeout", "90s"]);
    // The provider has not answered, and cannot before the gate opens.
    service.post("/api/events", json!(vec![bare(0); 50]));
    thread::scope(|scope| {
        (0..8).for_each(|_| {
            drop(scope.spawn(|| assert_eq!(origin_of_temperature(&service, &bare(0)), "average")))
        })
    });
    assert!(
        service
            .predictions()
            .iter()
            .all(|prediction| prediction["origin"]["temperature"] == "average")
    );
    gate.wait();
    wait_until("the answer", || origin_of_temperature(&service, &bare(0)) == "provider");

    service.post("/api/events", with(bare(0), json!({"latitude": 39.9, "temperature": 20})));
    let last = service.predictions().pop().unwrap();
    assert_eq!(
        [
            &last["origin"]["temperature"],
            &last["origin"]["humidity"],
            &last["event"]["wind_direction"],
            &last["event"]["weather_group"]
        ],
        ["event", "provider", "W", "rain"]
    );
    assert!(
        (120..300).contains(&last["weather_sources"][0]["age_seconds"].as_i64().unwrap()),
        "{last}"
    );
    let requests = provider.requests();
    assert!(
        requests.len() == 1
            && requests[0].starts_with(&format!(
                "GET /data/2.5/weather?lat=39.9&lon=-84.2&units=standard&appid={KEY} "
            )),
        "{requests:?}"
    );
}

#[test]
fn only_a_real_event_of_now_that_lacks_weather_gets_the_providers() {
    let provider = Provider::start(|_| rain());
    let service = serve(&[("openweathermap", &provider.url)], &[]);
    let others = [
        json!({"timestamp": Timestamp::now().as_second() - 7200}),
        json!({"hour": 3}),
        json!({"simulated": true}),
    ];
    let assert_unfilled = || {
        others.iter().for_each(|other| {
            assert_eq!(
                origin_of_temperature(&service, &with(bare(0), other.clone())),
                "average",
                "{other}"
            )
        })
    };
    assert_unfilled();
    service.post("/api/predict", with(incident("whole"), json!({"timestamp": null})));
    assert_eq!(provider.requests(), [""; 0]);
    wait_until("the answer", || origin_of_temperature(&service, &bare(0)) == "provider");
    assert_unfilled();
}

#[test]
fn a_site_is_fetched_ahead_and_the_nearest_station_is_found_on_the_configured_host() {
    let provider = Provider::start(|path| {
        let celsius = |value, mark| json!({"unitCode": "wmoUnit:degC", "value": value, "qualityControl": mark});
        let rain = json!({"unitCode": "wmoUnit:mm", "value": 2.54});
        Reply::ok(match path {
            "/nws/points/39.9,-84.2" => {
                json!({"properties": {"observationStations": "https://weather.example/gridpoints/ILN/1,2/stations"}})
            }
            "/nws/gridpoints/ILN/1,2/stations" => {
                json!({"features": [{"properties": {"stationIdentifier": "KDAY"}}]})
            }
            "/nws/stations/KDAY/observations/latest" => {
                json!({"properties": {"timestamp": Timestamp::now(), "temperature": celsius(5, "V"), "windChill": celsius(40, "X"), "precipitationLastHour": rain}})
            }
            _ => json!({}),
        })
    });
    let service = serve(
        &[("nws", &format!("{}/nws/", provider.url))],
        &["--weather-site", "depot=39.87,-84.19"],
    );
    wait_until("the site", || service.wait_for_part("nws", "ok") == "answering");
    service.post("/api/events", bare(0));
    let prediction = service.predictions().remove(0);
    assert_eq!(
        json!(
            ["temperature", "wind_chill", "precipitation"].map(|name| &prediction["event"][name])
        ),
        json!([41.0, null, 0.1])
    );
    assert_eq!(prediction["weather_sources"][0]["name"], "nws/KDAY");
    assert!(provider.requests().iter().all(|head| head.contains("user-agent: milepost/")));
}

#[test]
fn a_failing_provider_is_rested_and_named_the_next_one_serves_and_the_key_stays_secret() {
    let quarter = json!({"time": Timestamp::now().strftime("%FT%R").to_string(), "interval": 900, "temperature_2m": 50, "precipitation": 0.1});
    let units = json!({"temperature_2m": "°F", "precipitation": "inch"});
    let second = Provider::start(move |_| {
        Reply::ok(json!({"utc_offset_seconds": 0, "current": quarter, "current_units": units}))
    });
    let echo = format!("Invalid key {KEY}");
    for (reply, says) in [
        (Some(Reply("401 Unauthorized", echo.clone(), Duration::ZERO)), "refused the API key"),
        (
            Some(Reply("429 Too Many Requests\r\nRetry-After: 600", echo.clone(), Duration::ZERO)),
            "too many calls",
        ),
        (Some(Reply("503 Service Unavailable", echo.clone(), Duration::ZERO)), "answered 503"),
        (
            Some(Reply("302 Found\r\nLocation: /elsewhere", echo.clone(), Duration::ZERO)),
            "answered 302",
        ),
        (Some(Reply::ok(format!("<html>{echo}"))), "not JSON"),
        (Some(Reply::ok(json!({"main": [], "dt": "x"}))), "no usable"),
        (Some(Reply::ok(" ".repeat(3 << 20))), "over 2 MiB"),
        (Some(Reply("200 OK", String::new(), Duration::from_secs(60))), "did not answer in time"),
        (None, "cannot be reached"),
    ] {
        let first = reply.map(|reply| Provider::start(move |_| reply.clone()));
        let url = first
            .as_ref()
            .map_or(format!("http://127.0.0.1:{}", free_port()), |first| first.url.clone());
        let service = serve(
            &[("openweathermap", &url), ("open-meteo", &second.url)],
            &["--weather-timeout", "2s"],
        );
        for area in 0..8 {
            let event = wait_for("the second provider", || {
                Some(service.post("/api/predict", bare(area)))
                    .filter(|found| found["origin"]["temperature"] == "provider")
            });
            assert_eq!(
                [&event["event"]["temperature"], &event["event"]["precipitation"]],
                [50.0, 0.4]
            );
        }
        let cause = service.wait_for_part("openweathermap", "degraded");
        assert!(cause.contains(says), "{cause}");
        assert!(first.is_none_or(|first| first.requests().len() < 6), "{says}");
        let shown = [service.log(), cause, service.request("GET", "/metrics", &[], b"").1];
        assert!(!shown.concat().contains(KEY), "{shown:?}");
    }
}

#[test]
fn a_provider_that_comes_back_is_used_again_within_its_rate_limit() {
    let is_up = Arc::new(Mutex::new(false));
    let state = is_up.clone();
    let provider = Provider::start(move |_| {
        if *state.lock().unwrap() {
            rain()
        } else {
            Reply("500 Oops", String::new(), Duration::ZERO)
        }
    });
    let service = serve(&[("openweathermap", &provider.url)], &["--weather-calls-per-minute", "5"]);
    service.post("/api/predict", bare(0));
    service.wait_for_part("openweathermap", "degraded");
    *is_up.lock().unwrap() = true;
    wait_until("the provider", || origin_of_temperature(&service, &bare(0)) == "provider");
    service.wait_for_part("openweathermap", "ok");
    (1..12).for_each(|area| drop(service.post("/api/predict", bare(area))));
    assert_eq!(provider.requests().len(), 5);
}

#[test]
fn the_key_comes_from_a_file_too_and_a_missing_one_stops_the_start() {
    let provider = Provider::start(|_| rain());
    let (dir, choice) = (tempfile::tempdir().unwrap(), format!("openweathermap={}", provider.url));
    assert!(
        fails(milepost(&["serve", "--weather-provider", &choice]).current_dir(&dir))
            .contains("needs a key")
    );
    fs::write(dir.path().join("key"), "\u{feff}from-a-file\r\n").unwrap();
    fs::write(dir.path().join("node.toml"), format!("weather_provider = [{choice:?}]\nopenweathermap_key_file = \"key\"\nweather_site = [\"a=40,-84\", \"b=41,-84\"]")).unwrap();
    let _service = Service::run(milepost(&["serve", "--config", "node.toml"]), dir);
    wait_until("both sites", || provider.requests().len() == 2);
    assert!(provider.requests()[0].contains("appid=from-a-file HTTP"));
}
