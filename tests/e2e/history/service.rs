//! History beside a running node.

use super::*;

#[test]
fn a_running_service_sees_an_import_and_the_report_says_what_the_routes_say() {
    let desk = Desk::new();
    let service = desk.serve();
    assert_eq!(
        ["total_accidents", "dataset"].map(|name| service.get("/api/summary")[name].take()),
        [json!(0), Value::Null]
    );
    assert_eq!(
        [service.get("/api/state-stats"), service.get("/api/datasets")],
        [json!([]), json!([])]
    );
    desk.import(&[&desk.accidents("a.csv", 0..400), "--dataset", "zulu"]);
    desk.import(&[&desk.accidents("b.csv", 0..50), "--dataset", "alpha"]);
    assert_eq!(service.get("/api/summary")["total_accidents"], 400);
    assert_eq!(service.get("/api/summary?dataset=alpha")["total_accidents"], 50);
    assert_eq!(service.get("/api/datasets")[1]["dataset"], "alpha");
    for (route, analysis) in [
        ("summary", "summary"),
        ("date-range", "date-range"),
        ("state-stats", "states"),
        ("places", "places"),
        ("time-analysis", "time"),
        ("weather-analysis", "weather"),
        ("road-analysis", "road"),
        ("victims", "victims"),
    ] {
        let reported = desk.report(&[
            analysis,
            "--state",
            "CA",
            "--city",
            "town 0",
            "--start-date",
            "2018-01-01",
        ]);
        assert_eq!(
            service.get(&format!("/api/{route}?state=CA&city=town+0&start_date=2018-01-01")),
            reported
        );
    }
    let text = succeeds(&mut desk.command(&["report"]));
    assert!(text.contains("total accidents         400") && text.contains("Town 0"), "{text}");

    for (query, status, field) in [
        ("dataset=other", 404, "dataset"),
        ("dataset=../zulu", 400, "dataset"),
        ("start_date=1/2/2020", 400, "start_date"),
        ("start_date=2021-01-02&end_date=2021-01-01", 400, "start_date"),
        ("state=Atlantis", 400, "state"),
        ("severity=fatal", 400, "severity"),
    ] {
        let (answered, body) = service.try_get(&format!("/api/summary?{query}"));
        assert_eq!((answered, &body["field"]), (status, &json!(field)), "{query}");
    }
}

#[test]
fn labelled_live_incidents_are_a_data_set_without_their_filled_weather() {
    let desk = Desk::new();
    let mut service = desk.serve();
    service.post(
        "/api/events",
        json!([
            with(incident("a"), json!({"severity": 3})),
            with(incident("b"), json!({"severity": 2, "temperature": null})),
            with(incident("c"), json!({"severity": 4, "simulated": true})),
            incident("d"),
        ]),
    );
    let states = service.get("/api/state-stats?dataset=live");
    assert_eq!(
        ["total_accidents", "avg_severity", "avg_temperature"]
            .map(|name| states[0][name].as_f64().unwrap()),
        [2.0, 2.5, 36.0]
    );
    assert_eq!(
        service.get("/api/time-analysis?dataset=live&severity=3")["by_hour"][6]["total_accidents"],
        1
    );
    assert!(fails(&mut desk.command(&["report", "--dataset", "live"])).contains("--from"));
    assert_eq!(desk.report(&["states", "--dataset", "live", "--from", &service.http]), states);
    service.stop();
    assert_eq!(desk.report(&["states", "--dataset", "live"]), states);
    assert_eq!(ids(&rows(&desk.export(&["--dataset", "live"]))), ["a", "b"]);
}

#[test]
fn a_damaged_file_is_named_and_harms_nothing_else() {
    let desk = Desk::new();
    let file = desk.accidents("a.csv", 0..50);
    ["good", "cut", "newer"].iter().for_each(|name| drop(desk.import(&[&file, "--dataset", name])));
    desk.write("milepost-data/history/cut/000002/accidents.parquet", "PAR1");
    desk.write("milepost-data/history/newer/000003/import.json", r#"{"format_version": 99}"#);
    let service = desk.serve();
    for (dataset, says) in [("cut", "000002/accidents.parquet"), ("newer", "upgrade")] {
        let (status, body) = service.try_get(&format!("/api/summary?dataset={dataset}"));
        assert!(status == 500 && body["error"].as_str().unwrap().contains(says), "{body}");
    }
    assert_eq!(service.get("/api/summary")["total_accidents"], 50);
    assert_eq!(service.post("/api/events", incident("a"))["stored"], 1);
}

#[test]
fn history_of_version_1_opens_whole_and_still_knows_its_rows() {
    let desk = Desk::new();
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/history-v1.tar.gz");
    succeeds(Command::new("tar").args(["-xzf", fixture, "-C"]).arg(desk.0.path()));
    for (expected, args) in [
        ("delay", &[][..]),
        ("injury", &["--dataset", "switrs"]),
        ("victims", &["--dataset", "switrs", "--victims"]),
    ] {
        let (then, now) = (
            rows(&fs::read_to_string(desk.path(&format!("{expected}.csv"))).unwrap()),
            rows(&desk.export(args)),
        );
        assert_eq!(then.len(), now.len());
        for (then, now) in then.into_iter().zip(now) {
            assert_eq!(with(now.clone(), then), now);
        }
    }
    assert_eq!(desk.report(&["victims", "--dataset", "switrs"])["unmatched_victims"], 1);
    let again = desk.import(&["sources"]);
    assert_eq!((counts(&again), counts(&again["victims"])), ([7, 0, 7, 0], [4, 0, 4, 0]));
}

#[test]
fn history_of_version_2_opens_whole_and_still_knows_its_files() {
    let desk = Desk::new();
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/history-v2.tar.gz");
    succeeds(Command::new("tar").args(["-xzf", fixture, "-C"]).arg(desk.0.path()));
    for (expected, args) in [("accidents.csv", &[][..]), ("victims.csv", &["--victims"])] {
        let then = rows(&fs::read_to_string(desk.path(expected)).unwrap());
        let now = rows(&desk.export(args));
        assert_eq!(then.len(), now.len());
        for (then, now) in then.into_iter().zip(now) {
            assert_eq!(with(now.clone(), then), now);
        }
    }
    assert_eq!(desk.report(&["summary"])["severity_breakdown"]["injured, degree unknown"], 1);
    let again = ["sources/town.csv", "--mapping", "sources/town.toml"];
    assert_eq!(counts(&desk.import(&again)), [3, 0, 3, 0]);
    let anew = desk.import(&[&again[..], &["--map", "Street=ignore"]].concat());
    assert_eq!((counts(&anew), &anew["replaced"][0]["accidents"]), ([3, 3, 0, 0], &json!(3)));
}

#[test]
fn the_demo_has_simulated_history_until_real_history_takes_its_place() {
    let desk = Desk::new();
    let demo = Service::run(
        milepost(&["demo", "--data-dir", &desk.path("milepost-data")]),
        tempfile::tempdir().unwrap(),
    );
    let shown =
        || ["simulated", "total_accidents"].map(|field| demo.get("/api/summary")[field].take());
    assert_eq!(shown(), [json!(true), json!(20_000)]);
    desk.import(&[&desk.accidents("a.csv", 0..50)]);
    assert_eq!(shown(), [json!(false), json!(50)]);
}

#[test]
fn a_filter_by_hour_or_road_counts_what_the_analyses_count() {
    let desk = Desk::new();
    desk.import(&[&desk.accidents("a.csv", 0..2000)]);
    let service = desk.serve();
    let total = |query: &str| {
        service.get(&format!("/api/summary?{query}"))["total_accidents"].as_u64().unwrap()
    };
    let hours = service.get("/api/time-analysis")["by_hour"].take();
    assert_eq!(
        total("hour=7,8"),
        [7, 8].map(|hour| hours[hour]["total_accidents"].as_u64().unwrap()).iter().sum::<u64>()
    );
    let with_junction = find(&service.get("/api/road-analysis")["flags"], "flag", "junction")["with"]["total_accidents"].clone();
    assert!(total("junction=true") > 0 && with_junction == total("junction=true"));
    assert_eq!(
        desk.report(&["summary", "--where", "junction=true"])["total_accidents"],
        with_junction
    );
    assert_eq!(service.try_get("/api/summary?hour=24").1["field"], "hour");
    assert!(
        fails(&mut desk.command(&["report", "--where", "colour=red"])).contains("weather_group")
    );
}
