//! What users have stored keeps opening. `tests/fixtures` holds one of each format version.

use std::{fs, process::Command};

use serde_json::{Value, json};

use crate::support::*;

fn fixture(name: &str) -> String {
    format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn records(dump: &str, kind: &str) -> Vec<Value> {
    json_lines(dump)
        .into_iter()
        .filter(|line| line["kind"] == kind)
        .map(|mut line| line["record"].take())
        .collect()
}

fn serve(data_dir: &tempfile::TempDir) -> Service {
    Service::start(&[
        "--data-dir",
        data_dir.path().to_str().unwrap(),
        "--retention-age",
        "100years",
    ])
}

fn copied_and_restored(version: u8) -> [tempfile::TempDir; 2] {
    let (copied, restored) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    succeeds(
        Command::new("tar")
            .args(["-xzf", &fixture(&format!("store-v{version}.tar.gz")), "-C"])
            .arg(copied.path()),
    );
    succeeds(
        milepost(&["store", "restore", &fixture(&format!("dump-v{version}.jsonl")), "--data-dir"])
            .arg(restored.path()),
    );
    [copied, restored]
}

#[test]
fn a_store_and_a_dump_of_version_1_open_whole() {
    let dump = fs::read_to_string(fixture("dump-v1.jsonl")).unwrap();
    for dir in copied_and_restored(1) {
        let service = serve(&dir);
        assert_eq!(service.predictions(), records(&dump, "prediction"));
        assert_eq!(service.all("/api/rejected"), records(&dump, "rejection"));
        assert_eq!(service.get("/api/nodes")["items"][0]["predictions"], 1);
        let first = json!({"id": "fixture-1", "timestamp": "2024-08-25T05:10:00", "latitude": 39.50019,
            "longitude": -84.0, "state": "OH", "street": "Main St", "temperature": 21, "humidity": 33,
            "visibility": 10, "wind_speed": 3, "weather_condition": "Fair", "junction": false, "severity": 2});
        let answer = service.post("/api/events", json!([first, incident("new")]));
        assert_eq!((&answer["duplicates"], &answer["last_seq"]), (&json!(1), &json!(5)));
    }
}

#[test]
fn a_store_and_a_dump_of_version_2_open_whole() {
    let dump = fs::read_to_string(fixture("dump-v2.jsonl")).unwrap();
    for dir in copied_and_restored(2) {
        let service = serve(&dir);
        assert_eq!(service.predictions(), records(&dump, "prediction"));
        assert_eq!(service.all("/api/outcomes"), records(&dump, "outcome"));
        assert_eq!(
            service.get("/api/predictions?kind=rain")["items"],
            json!(records(&dump, "rain"))
        );
        assert_eq!(
            ["", "?kind=rain"]
                .map(|query| service.get(&format!("/api/statistics{query}"))["labelled"].take()),
            [2, 3]
        );
    }
}

#[test]
fn a_store_and_a_dump_of_version_3_open_whole_and_go_on_with_their_revisions() {
    let dump = fs::read_to_string(fixture("dump-v3.jsonl")).unwrap();
    for dir in copied_and_restored(3) {
        let service = serve(&dir);
        assert_eq!(service.predictions(), records(&dump, "prediction"));
        assert_eq!(service.all("/api/rejected"), records(&dump, "rejection"));
        assert_eq!(service.all("/api/outcomes"), records(&dump, "outcome"));
        assert_eq!(
            service.get("/api/predictions?kind=rain")["items"],
            json!(records(&dump, "rain"))
        );

        let first = json!({"id": "fixture-1", "timestamp": "2025-03-04T07:10:00", "latitude": 39.6, "longitude": -83.7});
        let third = with(first.clone(), json!({"street": "OH-72"}));
        assert_eq!(service.post("/api/events", json!([first, third]))["duplicates"], 1);
        let newest = service.predictions().pop().unwrap();
        assert_eq!(
            json!([newest["revision"], newest["replaces"], newest["cleared"]]),
            json!([3, 2, true])
        );
        let statistics = service.get("/api/statistics");
        assert_eq!([&statistics["total"], &statistics["labelled"]], [3, 2]);
    }
}

#[test]
fn an_older_store_takes_corrections_and_becomes_version_3() {
    let [copied, _] = copied_and_restored(2);
    let service = serve(&copied);
    let event = &service.predictions()[0]["event"];
    let corrected = json!({"id": "fixture-1", "timestamp": event["timestamp"], "street": "OH-72",
        "latitude": event["latitude"], "longitude": event["longitude"]});
    service.post("/api/events", corrected);
    let newest = service.predictions().pop().unwrap();
    assert_eq!([&newest["revision"], &newest["replaces"], &newest["previous_severity"]], [2, 1, 3]);
    let label = fs::read_to_string(copied.path().join("store.json")).unwrap();
    assert_eq!(json_lines(&label)[0]["format_version"], 3);
}

#[test]
fn a_rain_bundle_of_version_2_gives_the_estimates_that_it_gave() {
    let expected = json_lines(&fs::read_to_string(fixture("rain-v2/expected.jsonl")).unwrap());
    let scored = json_lines(&succeeds(
        milepost(&["rain", "score", "observations.csv", "--model", "."])
            .current_dir(fixture("rain-v2")),
    ));
    assert_eq!(ids(&scored), ids(&expected));
    for (now, then) in scored.iter().zip(&expected) {
        let gap = |field| now[field].as_f64().unwrap() - then[field].as_f64().unwrap();
        assert!(
            ["rain_probability", "rain_mm", "next_rain_probability"].into_iter().all(|field| gap(
                field
            )
            .abs()
                < 1e-4),
            "{now}"
        );
    }
}

#[test]
fn a_bundle_of_each_version_gives_the_predictions_that_it_gave() {
    ["bundle-v1", "bundle-v2"].into_iter().for_each(scores_as_it_did);
}

fn scores_as_it_did(bundle: &str) {
    let expected =
        json_lines(&fs::read_to_string(fixture(&format!("{bundle}/expected.jsonl"))).unwrap());
    let scored = json_lines(&succeeds(&mut milepost(&[
        "score",
        &fixture("bundle-v1/events.jsonl"),
        "--model",
        &fixture(bundle),
    ])));
    assert_eq!(ids(&scored), ids(&expected));
    for (now, then) in scored.iter().zip(&expected) {
        assert_eq!(
            (&now["model"], &now["predicted_severity"]),
            (&then["model"], &then["predicted_severity"])
        );
        let gap = |class| {
            now["probabilities"][class].as_f64().unwrap()
                - then["probabilities"][class].as_f64().unwrap()
        };
        assert!((0..4usize).all(|class| gap(class).abs() < 1e-4), "{now}");
    }
}

#[test]
fn a_dump_restores_to_the_same_store_and_a_bad_one_leaves_nothing() {
    let mut service = Service::start(&[]);
    service.post("/api/events", format!("{}{{}}", incidents("", 0..2500)));
    let (predictions, statistics) = (service.predictions(), service.get("/api/statistics"));
    let dump_command = || milepost(&["store", "dump", "--data-dir", &service.data_dir()]);
    assert!(fails(&mut dump_command()).contains("locked"));
    let mut command = dump_command();
    service.stop();
    let dump = succeeds(&mut command);
    assert!(records(&dump, "prediction") == predictions);

    let (file, dir) = (service.path("dump.jsonl"), tempfile::tempdir().unwrap());
    let restore = |text: &str| {
        fs::write(&file, text).unwrap();
        let mut command = milepost(&["store", "restore"]);
        command.arg(&file).arg("--data-dir").arg(dir.path());
        command
    };
    let without_the_end = dump.trim_end().rsplit_once('\n').unwrap().0;
    for (text, says) in [
        (without_the_end, "is cut"),
        (&dump[..dump.len() / 2], "line "),
        (r#"{"milepost_dump":99}"#, "upgrade"),
        ("id,lat", "not a dump"),
    ] {
        assert!(fails(&mut restore(text)).contains(says), "{says}");
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
    }
    succeeds(&mut restore(&dump));
    assert!(fails(&mut restore(&dump)).contains("already holds a store"));
    let restored = serve(&dir);
    assert!(restored.predictions() == predictions);
    assert_eq!(
        ["total", "rejected"].map(|count| restored.get("/api/statistics")[count].take()),
        ["total", "rejected"].map(|count| statistics[count].clone())
    );
}
