//! The kinds of model, tuning, and explanations.

use std::fs;

use serde_json::{Value, json};

use crate::{
    model::{folder, rows, run, train},
    support::*,
};

const LEARNERS: [&str; 6] = ["tree", "forest", "logistic", "boosted", "mlp", "ensemble"];

fn figure(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[test]
fn compare_gives_for_each_learner_what_train_and_evaluate_give() {
    let dir = folder(&[("train.csv", rows(1, 2000)), ("test.csv", rows(2, 1000))]);
    let compare = ["compare", "train.csv", "--rounds", "60", "--learning-rate", "0.2"];
    let compared = json_of(run(dir.path(), &compare).args(["--test", "test.csv", "--json"]));
    for (learner, entrant) in LEARNERS.into_iter().zip(compared["models"].as_array().unwrap()) {
        train(dir.path(), &["train.csv", "--learner", learner, "--out", learner]);
        let alone =
            json_of(&mut run(dir.path(), &["evaluate", "test.csv", "--model", learner, "--json"]));
        assert_eq!(
            [&entrant["learner"], &entrant["log_loss"], &entrant["macro_f1"]],
            [&json!(learner), &alone["log_loss"], &alone["macro_f1"]]
        );
        // The rule itself has an accuracy of 0.96, and always answering 2 has 0.64; severity 1 never occurs.
        let least = if matches!(learner, "boosted" | "ensemble") { 0.9 } else { 0.85 };
        assert!(
            figure(&alone["accuracy"]) > least && figure(&alone["log_loss"]) < 0.3,
            "{entrant}"
        );
        assert!(
            ["training_seconds", "scoring_microseconds_per_row", "bytes"]
                .iter()
                .all(|name| figure(&entrant[name]) > 0.0)
        );
    }
    let text = succeeds(&mut run(dir.path(), &compare));
    assert!(LEARNERS.iter().all(|learner| text.contains(&format!("\n{learner} "))), "{text}");
}

#[test]
fn the_fewest_rows_with_a_lone_rare_class_give_a_sound_model_of_every_kind() {
    let lopsided =
        rows(1, 100).replace(",3\n", ",2\n").replace(",4\n", ",2\n").replacen(",2\n", ",4\n", 1);
    let dir = folder(&[("a.csv", lopsided)]);
    for learner in LEARNERS {
        for weights in [&[][..], &["--class-weights"]] {
            train(dir.path(), &[&["a.csv", "--learner", learner, "--out", "m"], weights].concat());
            for line in
                json_lines(&succeeds(&mut run(dir.path(), &["score", "a.csv", "--model", "m"])))
            {
                let chances: Vec<f64> =
                    line["probabilities"].as_array().unwrap().iter().map(figure).collect();
                assert!(
                    (chances.iter().sum::<f64>() - 1.0).abs() < 1e-9
                        && chances.iter().all(|chance| *chance > 0.0),
                    "{learner}: {line}"
                );
            }
            assert!(
                !fs::read_to_string(dir.path().join("m/report.html")).unwrap().contains("NaN"),
                "{learner}"
            );
        }
    }
    for (args, says) in [
        (["--folds", "2"], "in fold 1 of 2"),
        (["--grid", "depth=0"], "--depth"),
        (["--grid", "leaves=3"], "leaves is not"),
        (["--split-by-time", "2030"], "one side empty"),
    ] {
        let error = fails(run(dir.path(), &["train", "a.csv", "--out", "m"]).args(args));
        assert!(error.contains(says), "{error}");
    }
}

#[test]
fn a_grid_search_keeps_the_best_and_the_report_shows_it() {
    let dir = folder(&[("a.csv", rows(1, 2000))]);
    let report = train(
        dir.path(),
        &["a.csv", "--out", "m", "--grid", "depth=1,4", "--grid", "learner=tree", "--folds", "4"],
    );
    let trials = &report["search"];
    assert_eq!(
        [&trials[0]["choice"], &trials[1]["choice"]],
        ["depth=4 learner=tree", "depth=1 learner=tree"]
    );
    assert_eq!(trials[0]["log_loss_by_fold"].as_array().unwrap().len(), 4);
    assert_eq!(
        report["model"],
        train(dir.path(), &["a.csv", "--out", "direct", "--depth", "4", "--learner", "tree"])["model"]
    );
    let most: Vec<_> = report["importance"].as_array().unwrap()[..2]
        .iter()
        .map(|input| input["input"].as_str().unwrap())
        .collect();
    assert!(most.contains(&"place") && most.contains(&"street"), "{most:?}");

    let page = fs::read_to_string(dir.path().join("m/report.html")).unwrap();
    let right = format!(">{}<", report["held_out"]["confusion_matrix"][1][1]);
    assert!(
        [&right, "<polyline", "<th>street", "depth=1 learner=tree"]
            .iter()
            .all(|part| page.contains(part)),
        "{page}"
    );
    assert!(!["src=", "href=", "url(", "@import"].iter().any(|outside| page.contains(outside)));
}

#[test]
fn a_split_by_time_keeps_the_later_rows_out_of_the_bundle() {
    let later = rows(2, 500).replace(",2021-", ",2022-").replace(",3\n", ",1\n");
    let dir = folder(&[
        ("a.csv", rows(1, 1500)),
        ("b.csv", later),
        ("c.csv", rows(3, 200).replace("Start_Time", "When")),
    ]);
    let split = train(
        dir.path(),
        &[
            "a.csv",
            "b.csv",
            "--out",
            "m",
            "--learner",
            "boosted",
            "--split-by-time",
            "2021",
            "--folds",
            "2",
        ],
    );
    assert_eq!(
        split["model"],
        train(dir.path(), &["a.csv", "--out", "m", "--learner", "boosted"])["model"]
    );
    let evaluated = json_of(&mut run(dir.path(), &["evaluate", "b.csv", "--model", "m", "--json"]));
    assert_eq!(
        [&split["later"]["rows"], &split["later"]["log_loss"]],
        [&json!(500), &evaluated["log_loss"]]
    );
    let undated = ["train", "c.csv", "--out", "m", "--split-by-time", "auto"];
    assert!(fails(&mut run(dir.path(), &undated)).contains("the date (When)"));
    assert!(fails(run(dir.path(), &undated).arg("--force")).contains("needs a timestamp"));
}

#[test]
fn a_sample_is_fitted_and_all_rows_are_in_the_place_tables() {
    let dir = folder(&[("a.csv", rows(1, 5000))]);
    let report =
        train(dir.path(), &["a.csv", "--out", "m", "--learner", "boosted", "--max-rows", "2000"]);
    assert!(
        report["rows"] == 5000 && (1600.0..1800.0).contains(&figure(&report["fitted_rows"])),
        "{report}"
    );
    let evaluated = json_of(&mut run(dir.path(), &["evaluate", "a.csv", "--model", "m", "--json"]));
    let share = figure(&evaluated["classes"][1]["rows"]) / 5000.0;
    let entropy: f64 = (1..4)
        .map(|class| figure(&evaluated["classes"][class]["rows"]) / 5000.0)
        .map(|share| -share * share.ln())
        .sum();
    assert!(
        share > 0.5 && (figure(&evaluated["baseline"]["log_loss"]) - entropy).abs() < 4e-4,
        "{evaluated}"
    );
}

#[track_caller]
fn assert_adds_up(prediction: &Value) {
    let explanation = &prediction["explanation"];
    let parts = explanation["contributions"]
        .as_array()
        .unwrap()
        .iter()
        .map(|part| figure(&part["contribution"]));
    let probability = figure(
        &prediction["probabilities"][figure(&prediction["predicted_severity"]) as usize - 1],
    );
    assert!(
        (figure(&explanation["baseline"]) + parts.sum::<f64>() - probability).abs() < 1e-5,
        "{prediction}"
    );
}

#[test]
fn contributions_add_up_and_name_the_true_cause() {
    let dir = folder(&[("train.csv", rows(1, 4000)), ("test.csv", rows(2, 60))]);
    train(dir.path(), &["train.csv", "--out", "m"]);
    let lines = json_lines(&succeeds(&mut run(
        dir.path(),
        &["score", "test.csv", "--model", "m", "--explain"],
    )));
    lines.iter().for_each(assert_adds_up);
    for (severity, input, words) in [
        (3, "street", "Being on an interstate raises the chance of High"),
        (4, "place", "The record of accidents at this place raises"),
    ] {
        let of_class: Vec<_> =
            lines.iter().filter(|line| line["predicted_severity"] == severity).collect();
        assert!(of_class.len() > 3);
        for explanation in of_class.iter().map(|line| &line["explanation"]) {
            assert_eq!(explanation["contributions"][0]["input"], input);
            assert!(
                explanation["reasons"][0].as_str().unwrap().starts_with(words),
                "{explanation}"
            );
        }
    }
    let old = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/bundle-v1");
    json_lines(&succeeds(&mut run(
        dir.path(),
        &["score", "test.csv", "--model", old, "--explain"],
    )))
    .iter()
    .for_each(assert_adds_up);
}

#[test]
fn the_routes_explain_on_request_only() {
    let service = Service::start(&[]);
    let events = [
        incident("full"),
        json!({"id": "bare", "latitude": 34.05, "longitude": -118.24, "hour": 3, "day_of_week": 7, "month": 2}),
    ];
    service.post("/api/events", json!(events));
    assert!(
        service.post("/api/predict", &events[0])["explanation"].is_null()
            && service.predictions()[0]["explanation"].is_null()
    );
    let stored = service.get("/api/predictions?explain=true");
    for (index, event) in events.iter().enumerate() {
        let fresh = service.post("/api/predict?explain=true", event);
        assert_adds_up(&fresh);
        assert_eq!(stored["items"][index]["explanation"], fresh["explanation"]);
    }
    assert_eq!(service.try_post("/api/predict?explain=perhaps", &events[0]).1["field"], "explain");
}
