//! Roadside stations, and the rain model.

use std::fs;

use jiff::{SignedDuration, Timestamp, civil::date};
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::{
    model::{folder, run},
    support::*,
};

/// World Weather Online's columns, each hour. It rains above 85 % humidity, the more the lower the
/// pressure, and humidity follows the fall of pressure an hour before.
fn observations(seed: u64, count: i64) -> String {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let mut text =
        "date_time,tempC,humidity,pressure,windspeedKmph,precipMM,weatherDesc,maxtempC\n"
            .to_owned();
    let (mut pressure, mut fall) = (1010, 0);
    for hour in 0..count {
        let humidity =
            if fall > 3 { random.random_range(86..100) } else { random.random_range(30..85) };
        let next = random.random_range(1000..1020);
        (pressure, fall) = (next, pressure - next);
        let mm = if humidity > 85 { f64::from(1021 - pressure) / 4.0 } else { 0.0 };
        let time = date(2020, 1, 1).at(0, 0, 0, 0) + SignedDuration::from_hours(hour);
        let (degrees, wind, words) = (
            random.random_range(5..25),
            random.random_range(0..30),
            if mm > 0.0 { "Rain" } else { "Clear" },
        );
        text +=
            &format!("{time},{degrees},{humidity},{pressure},{wind},{mm},{words},{}\n", mm * 10.0);
    }
    text
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

fn station(humidity: u8, more: Value) -> Value {
    let sky = if humidity > 90 {
        json!({"cloud_cover": 100, "visibility": 3, "pressure": 29.6})
    } else {
        json!({"cloud_cover": 0, "visibility": 6.2, "pressure": 30.1})
    };
    with(
        with(
            json!({"latitude": 39.87, "longitude": -84.19, "temperature": 52, "humidity": humidity, "wind_speed": 15}),
            sky,
        ),
        more,
    )
}

#[test]
fn a_trained_bundle_finds_the_rules_and_never_reads_the_answer() {
    let dir = folder(&[("train.csv", observations(1, 3000)), ("test.csv", observations(2, 600))]);
    let run = |args: &[&str]| run(dir.path(), args);
    let report = json_of(&mut run(&[
        "rain",
        "train",
        "train.csv",
        "--out",
        "m",
        "--json",
        "--split-by-time",
        "auto",
        "--rounds",
        "100",
        "--learning-rate",
        "0.2",
    ]));
    assert_eq!(
        [&report["step_seconds"], &report["rows"], &report["later"]["now"]["rows"]],
        [3600, 2400, 600]
    );
    let figures = json_of(&mut run(&["rain", "evaluate", "test.csv", "--model", "m", "--json"]));
    assert!(
        number(&figures["now"]["f1"]) > 0.97 && number(&figures["next"]["f1"]) > 0.95,
        "{figures}"
    );
    assert!(
        number(&figures["amount"]["mae"]) < 0.25 * number(&figures["amount"]["baseline_mae"]),
        "{figures}"
    );

    let score = |more: &[&str]| {
        json_lines(&succeeds(run(&["rain", "score", "test.csv", "--model", "m"]).args(more)))
    };
    let (lines, blind) =
        (score(&[]), score(&["--map", "precipMM=ignore", "--map", "weatherDesc=ignore"]));
    let now = |lines: &[Value]| {
        Vec::from_iter(lines.iter().map(|line| json!([line["rain_probability"], line["rain_mm"]])))
    };
    assert!(lines.len() == 600 && now(&lines) == now(&blind));
    let squared = |line: &Value| {
        (number(&line["rain_probability"]) - f64::from(line["observation"]["raining"] == true))
            .powi(2)
    };
    assert!(
        (lines.iter().map(squared).sum::<f64>() / 600.0 - number(&figures["now"]["brier"])).abs()
            < 1e-12
    );

    // A row's estimate depends on no later row.
    fs::write(dir.path().join("test.csv"), observations(2, 100)).unwrap();
    assert!(score(&[]) == lines[..100]);
    assert!(fails(&mut run(&["score", "test.csv"])).contains("milepost rain"));
    assert!(
        fails(&mut run(&[
            "rain",
            "score",
            "test.csv",
            "--model",
            concat!(env!("CARGO_MANIFEST_DIR"), "/models/severity")
        ]))
        .contains("not a rain bundle")
    );
}

#[test]
fn data_that_no_rain_model_can_come_from_gets_the_cause() {
    let hourly = observations(1, 600);
    let every = |step: usize| hourly.lines().step_by(step).collect::<Vec<_>>().join("\n");
    let dry: Vec<_> = hourly.lines().filter(|line| !line.contains("Rain")).collect();
    for (files, says) in [
        (vec![observations(1, 50)], "at least 200 rows"),
        (vec![hourly.replace("precipMM", "other")], "with a gauge reading"),
        (vec![hourly.replace("date_time", "other")], "no timestamp"),
        (vec![dry.join("\n")], "too few rows with and without rain"),
        (vec![every(1), every(3)], "one step"),
        (vec!["a,b\n1,2\n".to_owned()], "no header names a reading"),
    ] {
        let files: Vec<_> = ["a.csv", "b.csv"].into_iter().zip(files).collect();
        let error = fails(
            run(folder(&files).path(), &["rain", "train", "--out", "m"])
                .args(files.iter().map(|(name, _)| name)),
        );
        assert!(error.contains(says), "{error}");
    }
}

#[test]
fn on_real_stations_it_is_as_good_as_its_card_says() {
    let Some(real) = real_file("weather") else { return };
    // The Brier scores for now and for the next step, and the amount's error.
    for (file, card) in [
        ("los-angeles-6-hourly", [0.0421, 0.0505, 1.02]),
        ("san-francisco-6-hourly", [0.0591, 0.0784, 0.59]),
        ("california-hourly", [0.0076, 0.0044, 0.37]),
    ] {
        let text = fs::read_to_string(format!("{real}/{file}.csv")).unwrap();
        let lines: Vec<&str> = text.lines().collect();
        let (known, unseen) = lines.split_at(1 + (lines.len() - 1) * 4 / 5);
        let dir = folder(&[
            ("train.csv", known.join("\n")),
            ("test.csv", [&lines[..1], unseen].concat().join("\n")),
        ]);
        succeeds(&mut run(dir.path(), &["rain", "train", "train.csv", "--out", "m"]));
        let figures = json_of(&mut run(
            dir.path(),
            &["rain", "evaluate", "test.csv", "--model", "m", "--json"],
        ));
        for (pointer, stated) in ["/now/brier", "/next/brier", "/amount/mae"].into_iter().zip(card)
        {
            assert!(
                number(figures.pointer(pointer).unwrap()) <= 1.03 * stated,
                "{file}{pointer}: {figures}"
            );
        }
    }
}

#[test]
fn every_way_to_write_an_observation_gives_the_same_estimate() {
    let service = Service::start(&[]);
    let ours = json!({"timestamp": "2020-03-01T15:00", "temperature": 50, "humidity": 88, "pressure": 29.53, "visibility": 6.214, "wind_speed": 12.427, "wind_direction": "WSW", "cloud_cover": 90, "precipitation": 0.1});
    let metric = json!({"units": "metric", "temperature": 10, "pressure": 1000, "visibility": 10, "wind_speed": 20, "wind_direction": 247.5, "precipitation": 2.54});
    let theirs = json!({"date": "2020-03-01", "time": "1500", "tempC": "10", "tempF": "51", "humidity": "88", "pressure": "1000", "visibility": "10", "windspeedKmph": "20",
        "winddir16Point": "WSW", "cloudcover": "90", "precipMM": "2.54", "precipInches": "0.0", "weatherDesc": [{"value": "Light rain"}], "predict": "rain"});
    for (device, observation) in [("a", ours.clone()), ("b", with(ours, metric)), ("c", theirs)] {
        service.post(&format!("/api/observations?device={device}"), observation);
    }
    let mut estimates = service.get("/api/predictions?kind=rain")["items"].take();
    assert_eq!(
        estimates[2]["observation"].as_object_mut().unwrap().remove("weather_condition").unwrap(),
        "Light rain"
    );
    let parts = |index: usize| {
        ["observation", "rain_probability", "rain_mm", "next_rain_probability"]
            .map(|name| &estimates[index][name])
    };
    assert_eq!([parts(1), parts(2)], [parts(0); 2]);
    for (bad, field) in [
        (json!({"note": "hello"}), "payload"),
        (json!({"tempC": "hot"}), "temperature"),
        (json!({"tempC": 5, "latitude": 95, "longitude": 1}), "latitude"),
    ] {
        assert_eq!(service.try_post("/api/observations", bad).1["field"], field);
    }
}

#[test]
fn observations_are_stored_published_and_measured_as_the_commands_do() {
    let dir = folder(&[("a.csv", observations(3, 400))]);
    let expected = json_of(&mut run(dir.path(), &["rain", "evaluate", "a.csv", "--json"]));
    let scored = json_lines(&succeeds(&mut run(dir.path(), &["rain", "score", "a.csv"])));
    let mut service = Service::start(&[]);
    let (subscriber, mut feed) = (
        Subscriber::new(service.mqtt, "milepost/out/rain/roof"),
        Feed::open(&service, "?kind=rain"),
    );
    succeeds(&mut run(
        dir.path(),
        &["replay", "a.csv", "--to", &service.mqtt_url(), "--device", "roof"],
    ));
    let published = subscriber.take(400);
    assert!(feed.take(400) == published);
    let chances = |lines: &[Value]| {
        Vec::from_iter(lines.iter().map(|line| {
            json!([line["rain_probability"], line["rain_mm"], line["next_rain_probability"]])
        }))
    };
    assert!(chances(&published) == chances(&scored));

    service.kill();
    service.start_again();
    assert!(service.get("/api/predictions?kind=rain&limit=1000")["items"] == json!(published));
    assert_eq!(service.get("/api/streaming/latest?kind=rain&limit=1")["items"][0], published[399]);
    let repeat = with(published[0]["observation"].clone(), json!({"id": published[0]["id"]}));
    assert_eq!(service.post("/api/observations?device=roof", repeat)["duplicates"], 1);
    let live = service.get("/api/statistics?kind=rain");
    let wet = published.iter().filter(|line| line["raining"] == true).count();
    assert_eq!(
        [&live["total"], &live["rain"], &live["no_rain"], &service.get("/api/statistics")["total"]],
        [400, wet, 400 - wet, 0]
    );
    assert_eq!(live["confusion_matrix"], expected["now"]["confusion_matrix"]);
    assert!(
        ["mae", "rmse"]
            .iter()
            .all(|name| (number(&live["amount"][name]) - number(&expected["amount"][name])).abs()
                < 1e-9),
        "{live}"
    );
    for facet in ["temperature", "humidity", "pressure", "wind_speed"] {
        assert_eq!(
            live["accuracy_by"][facet]
                .as_array()
                .unwrap()
                .iter()
                .map(|band| number(&band["labelled"]))
                .sum::<f64>(),
            400.0
        );
    }
    let (clusters, matrix) =
        (service.get("/api/error-clusters?kind=rain"), &live["confusion_matrix"]);
    assert_eq!(number(&clusters["errors"]), number(&matrix[0][1]) + number(&matrix[1][0]));
    assert!(
        clusters["clusters"][0]["description"].as_str().unwrap().contains("no rain"),
        "{clusters}"
    );

    succeeds(&mut run(
        dir.path(),
        &["replay", "a.csv", "--to", &service.mqtt_url(), "--balanced", "--limit", "100"],
    ));
    let balanced = service.get("/api/predictions?kind=rain&after=400")["items"].take();
    assert_eq!(
        balanced
            .as_array()
            .unwrap()
            .iter()
            .filter(|line| line["observation"]["raining"] == true)
            .count(),
        50
    );
}

#[test]
fn each_value_comes_from_the_event_then_a_station_then_a_provider_then_the_averages() {
    let reply = json!({"dt": Timestamp::now().as_second(), "weather": [{"id": 800}], "main": {"temp": 300, "humidity": 11, "pressure": 1000}, "wind": {"speed": 0}});
    let provider = Provider::start(move |_| Reply::ok(&reply));
    let mut command = milepost(&[
        "serve",
        "--station",
        "mast=39.88,-84.19",
        "--weather-provider",
        &format!("openweathermap={}", provider.url),
    ]);
    command.env("MILEPOST_OPENWEATHERMAP_KEY", "key");
    let service = Service::run(command, tempfile::tempdir().unwrap());
    let five_minutes_ago = Timestamp::now().as_second() - 300;
    Device::connect(service.mqtt)
        .unwrap()
        .publish(
            "milepost/in/weather/mast",
            json!({"timestamp": five_minutes_ago, "tempC": 0, "humidity": 70, "precipMM": 2.54})
                .to_string(),
        )
        .unwrap();
    let event = json!({"latitude": 39.87, "longitude": -84.19, "temperature": 20});
    let prediction = wait_for("the provider", || {
        Some(service.post("/api/predict", &event))
            .filter(|found| found["weather_sources"][1].is_object())
    });
    let fields = ["temperature", "humidity", "precipitation", "wind_speed", "visibility"];
    assert_eq!(
        fields.map(|name| &prediction["origin"][name]),
        ["event", "station", "station", "provider", "average"]
    );
    assert_eq!(
        json!(fields.map(|name| &prediction["event"][name])[..4]),
        json!([20.0, 70.0, 0.1, 0.0])
    );
    assert_eq!(
        [&prediction["event"]["weather_group"], &prediction["origin"]["weather_group"]],
        ["snow_ice", "station"]
    );
    let source = &prediction["weather_sources"][0];
    assert_eq!(
        json!([source["name"], source["miles"], source["fields"]]),
        json!(["mast", 0.7, ["humidity", "precipitation"]])
    );
    assert!((300.0..400.0).contains(&number(&source["age_seconds"])));
}

#[test]
fn an_estimate_fills_only_the_incidents_near_it_in_place_and_time_and_is_marked() {
    let service = Service::start(&[]);
    service.post("/api/observations?device=roof", station(98, json!({})));
    // Neither a late message nor a simulated station changes what a real incident gets.
    service.post(
        "/api/observations?device=roof",
        station(20, json!({"timestamp": "2020-01-01T00:00"})),
    );
    service.post(
        "/api/observations?device=fake",
        station(20, json!({"simulated": true, "latitude": 39.9})),
    );
    let here = json!({"latitude": 39.9, "longitude": -84.2, "severity": 2});
    let others = [
        json!({}),
        json!({"precipitation": 0}),
        json!({"latitude": 40.1}),
        json!({"timestamp": Timestamp::now().as_second() - 3600}),
    ];
    service.post("/api/events", json!(others.map(|other| with(here.clone(), other))));
    let all = service.get("/api/predictions?explain=true")["items"].take();
    assert_eq!(
        json!([0, 1, 2, 3].map(|index| &all[index]["origin"]["precipitation"])),
        json!(["estimated", null, null, null])
    );
    assert_eq!(
        json!([0, 1, 2, 3].map(|index| &all[index]["origin"]["humidity"])),
        json!(["station", "station", "average", "average"])
    );
    assert!(
        number(&all[0]["event"]["precipitation"]) > 0.0 && all[0]["explanation"].is_object(),
        "{}",
        all[0]
    );
    assert_eq!(
        [&all[0]["event"]["weather_group"], &all[0]["origin"]["weather_group"]],
        ["rain", "estimated"]
    );
    let stations = service.get("/api/stations")["items"].take();
    assert_eq!(
        json!([stations[1]["device"], stations[1]["raining"], stations[0]["simulated"]]),
        json!(["roof", true, true])
    );
}

#[test]
fn the_demo_has_stations_that_are_marked_as_simulated() {
    let demo = Service::run(milepost(&["demo"]), tempfile::tempdir().unwrap());
    let counts = wait_for("observations", || {
        Some(demo.get("/api/statistics?kind=rain")).filter(|counts| counts["total"] != 0)
    });
    assert_eq!([&counts["simulated"], &counts["labelled"]], [&counts["total"], &json!(0)]);
    assert!(number(&demo.get("/api/statistics?kind=rain&simulated=true")["labelled"]) >= 8.0);
}
