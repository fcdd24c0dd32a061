//! Models of injury: the starter bundle, a node that uses one, and training on that scale.

use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::{
    model::{folder, run, train},
    support::*,
};

const STARTER: [&str; 2] = ["--injury-model", "starter"];

fn in_san_francisco(id: &str, more: Value) -> Value {
    let event =
        json!({"id": id, "timestamp": "2025-06-01T22:10", "latitude": 37.76, "longitude": -122.42});
    with(event, more)
}

/// Pedestrians are severely hurt, and nobody else is hurt at all; one label in ten is pain regardless.
fn crashes(seed: u64, count: usize) -> Vec<Value> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let crash = |number| {
        let pedestrian = random.random_bool(0.2);
        let rule = if pedestrian { "severe injury" } else { "property damage only" };
        json!({
            "id": format!("{seed}-{number}"),
            "timestamp": format!("{}-{:02}-15T12:00", random.random_range(2015..2025), random.random_range(1..13)),
            "latitude": random.random_range(37.7..37.8),
            "longitude": random.random_range(-122.5..-122.4),
            "pedestrian": pedestrian,
            "injury": if random.random_bool(0.1) { "pain" } else { rule },
        })
    };
    (0..count).map(crash).collect()
}

/// Writes events as a file has them, with the injury as the severity.
fn lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n").replace("\"injury\"", "\"severity\"")).collect()
}

#[test]
fn the_starter_bundle_is_as_good_as_its_card_says() {
    let Some(path) = real_file("injury/ccrs-2024.parquet") else { return };
    let report = json_of(milepost(&["evaluate", &path, "--json"]).args(STARTER));
    let figure = |pointer: &str| report.pointer(pointer).unwrap().as_f64().unwrap();
    assert_eq!([figure("/rows"), figure("/fatal_or_severe/rows")], [84_944.0, 4533.0]);
    assert!(figure("/log_loss") <= 0.9755, "{report:#}");
    assert!(figure("/fatal_or_severe/auc") >= 0.793, "{report:#}");
    assert!(figure("/fatal_or_severe/calibration_error") <= 0.01, "{report:#}");
}

#[test]
fn a_node_adds_injury_to_its_predictions_and_counts_its_outcomes() {
    let mut service = Service::start(&STARTER);
    let subscriber = Subscriber::new(service.mqtt, "milepost/out/prediction/#");
    let events = json!([
        in_san_francisco("walker", json!({"pedestrian": true})),
        in_san_francisco(
            "cars",
            json!({"pedestrian": false, "bicycle": false, "motorcycle": false})
        ),
        in_san_francisco("unsaid", json!({"injury": "pain"})),
        with(
            incident("los angeles"),
            json!({"latitude": 34.05, "longitude": -118.24, "state": "CA"})
        ),
    ]);
    service.post("/api/events", &events);
    let published = subscriber.take(4);
    let [walker, cars, unsaid] =
        [0, 1, 2].map(|index| published[index]["injury"]["fatal_or_severe"].as_f64().unwrap());
    assert!(walker > 3.0 * cars && walker > unsaid, "{walker} {cars} {unsaid}");
    let flags = published.iter().map(|it| &it["injury"]["outside_training_area"]);
    assert_eq!(Value::from_iter(flags.cloned()), json!([false, false, false, true]));
    let without = Service::start(&[]).post("/api/predict", &events[0]);
    assert_eq!(
        [&without["probabilities"], &without["injury"]],
        [&published[0]["probabilities"], &Value::Null]
    );

    let explained = service.get("/api/predictions?limit=1&explain=true")["items"][0].take();
    let explanation = &explained["injury"]["explanation"];
    assert_eq!(explanation["contributions"][0]["input"], "pedestrian");
    let parts = explanation["contributions"].as_array().unwrap().iter();
    let added: f64 = parts.map(|part| part["contribution"].as_f64().unwrap()).sum();
    assert!((explanation["baseline"].as_f64().unwrap() + added - walker).abs() < 1e-4);

    let answer = service.post(
        "/api/outcomes",
        json!([
            {"id": "walker", "injury": "severe injury", "severity": 3},
            {"id": "walker", "injury": "fatal"},
            {"id": "cars", "injury": 3},
        ]),
    );
    assert_eq!([&answer["stored"], &answer["errors"][0]["field"]], [&json!(2), &json!("injury")]);
    service.kill();
    service.start_again();
    let of_injury = service.get("/api/statistics?kind=injury");
    let rows = of_injury["confusion_matrix"].as_array().unwrap().iter();
    let truths =
        rows.map(|row| row.as_array().unwrap().iter().flat_map(Value::as_u64).sum::<u64>());
    assert_eq!(Vec::from_iter(truths), [0, 1, 0, 0, 1]);
    assert_eq!(service.get("/api/statistics")["labelled"], 1);

    if cfg!(feature = "history") {
        service.stop();
        let export = ["export", "--predictions", "--out", "live.csv"];
        succeeds(&mut run(&service.path(""), &export));
        let mut reader = csv::Reader::from_path(service.path("live.csv")).unwrap();
        let row: std::collections::HashMap<String, String> =
            reader.deserialize().next().unwrap().unwrap();
        assert_eq!([&row["injury"], &row["severity"]], ["fatal", "3"]);
        assert_eq!(row["fatal_or_severe"].parse(), Ok(walker));
    }
}

#[test]
fn a_node_without_a_bundle_for_delay_runs_and_learns_on_injury_alone() {
    let mut service = Service::start(&["--model", "none", "--learn"]);
    let subscriber = Subscriber::new(service.mqtt, "milepost/out/prediction/#");
    for hundred in crashes(1, 600).chunks(100) {
        service.post("/api/events", json!(hundred));
    }
    let (topic, first) = subscriber.next();
    assert!(topic.ends_with("/none"), "{topic}");
    for field in ["predicted_severity", "severity_label", "probabilities", "model"] {
        assert!(first.get(field).is_none(), "{field}");
    }
    service.kill();
    service.start_again();
    assert_eq!((service.total(), &service.predictions()[0]), (600, &first));
    assert_eq!(service.get("/api/health")["status"], "ok");
    assert!(
        service.get("/api/risk?latitude=37.76&longitude=-122.42").to_string().contains("injury")
    );

    let walker =
        service.post("/api/predict", in_san_francisco("walker", json!({"pedestrian": true})));
    let severe = |of: &Value| of["probabilities"][3].as_f64().unwrap();
    assert_eq!(walker["injury"]["adapted"], true);
    assert!(severe(&walker["injury"]) > severe(&walker["injury"]["plain"]) + 0.2, "{walker}");
}

#[test]
fn a_bundle_for_injury_is_trained_on_a_file_and_tested_on_its_newest_rows() {
    let dir =
        folder(&[("a.jsonl", lines(&crashes(1, 6000))), ("b.jsonl", lines(&crashes(2, 1000)))]);
    let report = train(dir.path(), &["a.jsonl", "--out", "m"]);
    assert_eq!([&report["rows"], &report["later"]["in_bundle"]], [&json!(6000), &json!(true)]);
    assert!(report["later"]["after"].as_str().unwrap() > "2023-10", "{report:#}");
    let undated =
        train(dir.path(), &["a.jsonl", "--out", "n", "--ignore-dates", "--learner", "tree"]);
    assert_eq!(undated["later"], Value::Null);

    // The rule itself has a log loss of 0.33, and the class shares one of 0.78. Fitting the
    // blend's 55 weights on 600 rows costs about 0.05.
    let model = ["--injury-model", "m"];
    let figures = json_of(run(dir.path(), &["evaluate", "b.jsonl", "--json"]).args(model));
    assert!(figures["log_loss"].as_f64() < Some(0.45), "{figures:#}");
    let unsaid = Vec::from_iter(
        crashes(2, 1000).into_iter().map(|it| with(it, json!({"pedestrian": null}))),
    );
    std::fs::write(dir.path().join("unsaid.jsonl"), lines(&unsaid)).unwrap();
    let figures = json_of(run(dir.path(), &["evaluate", "unsaid.jsonl", "--json"]).args(model));
    assert!(figures["log_loss"].as_f64() < Some(0.85), "{figures:#}");

    let scored = json_lines(&succeeds(run(dir.path(), &["score", "b.jsonl"]).args(model)));
    assert_eq!(scored[0]["injury"]["model"], report["model"]);
    assert!(
        succeeds(&mut run(dir.path(), &["compare", "b.jsonl", "--rounds", "5"]))
            .contains("ensemble")
    );
    for (args, cause) in [
        (&["evaluate", "b.jsonl"][..], "--injury-model"),
        (&["score", "b.jsonl", "--model", "m"], "pass it to --injury-model"),
    ] {
        let refusal = fails(&mut run(dir.path(), args));
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn injuries_of_unknown_degree_stay_in_the_training_rows() {
    let file = lines(&crashes(1, 1000)).replace("property damage only", "injured, degree unknown");
    let dir = folder(&[("a.jsonl", file)]);
    assert_eq!(train(dir.path(), &["a.jsonl", "--learner", "tree", "--out", "m"])["rows"], 1000);
    let figures =
        json_of(&mut run(dir.path(), &["evaluate", "a.jsonl", "--injury-model", "m", "--json"]));
    assert!(figures["classes"][2]["rows"].as_u64() > Some(650), "{figures:#}");
}

#[cfg(feature = "history")]
#[test]
fn an_imported_data_set_trains_and_evaluates_like_its_file() {
    let dir = folder(&[("a.jsonl", lines(&crashes(1, 1500)))]);
    succeeds(&mut run(dir.path(), &["import", "a.jsonl", "--dataset", "town"]));
    assert_eq!(
        train(dir.path(), &["--dataset", "town", "--learner", "tree", "--out", "m"])["rows"],
        1500
    );
    let [of_file, of_set] = [&["a.jsonl"][..], &["--dataset", "town"]].map(|source| {
        json_of(
            run(
                dir.path(),
                &["evaluate", "--injury-model", "m", "--json", "--decision", "likeliest"],
            )
            .args(source),
        )
    });
    assert_eq!(of_file["confusion_matrix"], of_set["confusion_matrix"]);
    assert!(of_set["accuracy"].as_f64() > Some(0.85), "{of_set:#}");
}
