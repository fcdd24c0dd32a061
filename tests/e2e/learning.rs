//! `serve --learn` and `evaluate --learn`, on made-up data whose rule the starter bundle does not know.

use std::fs;

use rand::{Rng, SeedableRng, seq::SliceRandom};
use serde_json::{Value, json};

use crate::{
    model::{events, folder, run},
    support::*,
};

/// Sends events without their labels, and after each hundred their outcomes.
fn play(service: &Service, device: &str, events: &[Value]) {
    for hundred in events.chunks(100) {
        let unlabelled = hundred.iter().map(|it| with(it.clone(), json!({"Severity": null})));
        service.post(&format!("/api/events?device={device}"), Value::from_iter(unlabelled));
        service.post(&format!("/api/outcomes?device={device}"), json!(hundred));
    }
}

/// What the node would say of an accident on the interstate.
fn probe(service: &Service) -> Value {
    service.post("/api/predict?explain=true", incident("probe"))
}

fn learner(service: &Service) -> Value {
    service.get("/api/learning")["learners"][0].take()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The mean log loss of predictions, whose events are these.
fn log_loss(predictions: &[Value], events: &[Value]) -> f64 {
    let loss = |(prediction, event): (&Value, &Value)| {
        let severity: usize = event["Severity"].as_str().unwrap().parse().unwrap();
        -number(&prediction["probabilities"][severity - 1]).ln()
    };
    predictions.iter().zip(events).map(loss).sum::<f64>() / events.len() as f64
}

#[test]
fn a_node_learns_exactly_as_evaluate_does_even_if_it_is_killed_or_stopped() {
    let mut all = events(1, 2000);
    let dir = folder(&[("a.jsonl", all.iter().map(|event| format!("{event}\n")).collect())]);
    let expected = json_of(&mut run(dir.path(), &["evaluate", "a.jsonl", "--learn", "--json"]));
    let frozen = json_of(&mut run(dir.path(), &["evaluate", "a.jsonl", "--json"]));
    let plain = number(&expected["plain"]["log_loss"]);
    assert!((plain - number(&frozen["log_loss"])).abs() < 1e-9);
    assert!(number(&expected["log_loss"]) < 0.7 * plain, "{expected:#}");

    all.sort_by_key(|event| event["Start_Time"].to_string());
    let mut service = Service::start(&["--learn"]);
    play(&service, "file", &all[..600]);
    service.kill();
    service.start_again();
    play(&service, "file", &all[600..1300]);
    service.stop();
    service.start_again();
    play(&service, "file", &all[1300..]);
    let live = service.get("/api/statistics");
    assert_eq!(live["confusion_matrix"], expected["confusion_matrix"]);
    assert!((number(&live["log_loss"]) - number(&expected["log_loss"])).abs() < 1e-9);

    let learner = learner(&service);
    assert_eq!([&learner["outcomes"], &learner["in_use"]], [&json!(2000), &json!(true)]);
    let last = learner["losses"].as_array().unwrap().last().unwrap();
    assert!(number(&last["published"]) < number(&last["plain"]), "{learner}");
}

#[test]
fn an_adapted_prediction_says_so_and_is_explained_until_the_node_is_reset() {
    let mut service = Service::start(&["--learn"]);
    let before = probe(&service);
    assert_eq!(before["adapted"], Value::Null);
    play(&service, "rsu", &events(1, 1000));
    service.post("/api/events?device=rsu", incident("stored"));
    let stored = service.get("/api/predictions?after=1000&explain=true")["items"][0].take();
    for prediction in [probe(&service), stored] {
        assert_eq!(prediction["adapted"], true);
        assert_eq!(prediction["plain"]["probabilities"], before["probabilities"]);
        let parts = prediction["explanation"]["contributions"].as_array().unwrap();
        assert!(parts.iter().any(|part| part["input"] == "learning"));
        let sum = number(&prediction["explanation"]["baseline"])
            + parts.iter().map(|part| number(&part["contribution"])).sum::<f64>();
        let level = number(&prediction["predicted_severity"]) as usize - 1;
        assert!((sum - number(&prediction["probabilities"][level])).abs() < 1e-4);
    }

    assert_eq!(service.post("/api/learning/reset", "")["learners"], json!([]));
    service.kill();
    service.start_again();
    assert_eq!(probe(&service), before);
    let (status, refusal) = Service::start(&[]).try_post("/api/learning/reset", "");
    assert!(status == 409 && refusal["error"].as_str().unwrap().contains("--learn"));
}

#[test]
fn a_label_counts_once_and_never_for_its_own_event() {
    let service = Service::start(&["--learn"]);
    let taught = events(1, 500);
    play(&service, "rsu", &taught);
    let probabilities = || probe(&service)["probabilities"].take();
    let before = probabilities();

    play(&service, "rsu", &taught);
    let invented = |event: Value| with(event, json!({"simulated": true}));
    play(&service, "rsu", &Vec::from_iter(events(2, 500).into_iter().map(invented)));
    assert_eq!((probabilities(), &learner(&service)["outcomes"]), (before, &json!(500)));

    let labelled = with(incident("own"), json!({"severity": 4, "device": "rsu"}));
    let unseen = service.post("/api/predict", &labelled);
    service.post("/api/events?device=rsu", &labelled);
    service.post("/api/events?device=rsu", with(labelled, json!({"humidity": 94})));
    let [first, revision] = [1000, 1001].map(|index| service.predictions()[index].take());
    assert_eq!(
        [&first["probabilities"], &first["adapted"]],
        [&unseen["probabilities"], &json!(true)]
    );
    assert_eq!([&revision["revision"], &revision["adapted"]], [&json!(2), &Value::Null]);

    let as_severe = probabilities();
    service.post("/api/outcomes?device=rsu", json!({"id": "own", "severity": 4}));
    assert_eq!(probabilities(), as_severe);
    service.post("/api/outcomes?device=rsu", json!({"id": "own", "severity": 3}));
    assert!(number(&probabilities()[3]) < number(&as_severe[3]));
    assert_eq!(learner(&service)["outcomes"], 501);
}

#[test]
fn a_device_that_sends_nonsense_does_not_spoil_the_scores_of_others() {
    let dir = folder(&[("a.csv", crate::model::rows(9, 3000))]);
    crate::model::train(dir.path(), &["a.csv", "--learner", "tree", "--out", "m"]);
    let model = dir.path().join("m").display().to_string();
    let service = Service::start(&["--learn", "--model", &model]);
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let honest = events(1, 1000);
    for (round, hundred) in (2..).zip(honest.chunks(100)) {
        let scrambled = |event| with(event, json!({"Severity": random.random_range(1..=4)}));
        play(&service, "faulty", &Vec::from_iter(events(round, 300).into_iter().map(scrambled)));
        play(&service, "honest", hundred);
    }
    let mut published = service.predictions();
    published.retain(|prediction| prediction["device"] == "honest");
    let plain = Vec::from_iter(published.iter().map(|prediction| prediction["plain"].clone()));
    assert!(log_loss(&published, &honest) < log_loss(&plain, &honest) + 0.01);
    assert_eq!(learner(&service)["devices_not_believed"], json!(["faulty"]));
}

#[test]
fn the_bundle_alone_is_published_while_it_is_better() {
    let service = Service::start(&["--learn"]);
    // Each hundred has the other label than the one before, so whatever is learnt misleads.
    for round in 0..6 {
        let event =
            |number| with(incident(round * 100 + number), json!({"Severity": 2 + round % 2}));
        let labelled = Vec::from_iter((0..100).map(event));
        play(&service, "rsu", &labelled);
    }
    let predictions = service.predictions();
    assert_eq!(predictions[100]["adapted"], true);
    assert_eq!(learner(&service)["in_use"], false, "{}", learner(&service));
    assert_eq!(predictions[599]["probabilities"], predictions[0]["probabilities"]);
}

#[test]
fn a_damaged_state_is_learnt_again_and_a_newer_one_is_refused() {
    let mut service = Service::start(&["--learn"]);
    play(&service, "rsu", &events(1, 500));
    let before = probe(&service);
    service.stop();
    let path = service.path("milepost-data/learning.bin");
    let whole = fs::read(&path).unwrap();
    fs::write(&path, &whole[..whole.len() / 2]).unwrap();
    service.start_again();
    assert_eq!(probe(&service), before);
    assert!(service.log().contains("learning.bin is damaged"));

    service.stop();
    fs::write(&path, "{\"format_version\":2}\n").unwrap();
    let refusal = fails(&mut milepost(&["serve", "--learn", "--data-dir", &service.data_dir()]));
    assert!(refusal.contains("from a newer Milepost"), "{refusal}");
}

#[test]
fn where_nothing_drifts_learning_costs_next_to_nothing() {
    let Some(path) = real_data("large-test.csv.gz") else { return };
    // The file is in the order of its ids, along which the labels do drift.
    let text =
        std::io::read_to_string(flate2::read::MultiGzDecoder::new(fs::File::open(path).unwrap()))
            .unwrap();
    let mut lines = Vec::from_iter(text.lines());
    lines[1..].shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(1));
    let dir = folder(&[("a.csv", lines.join("\n") + "\n")]);
    let report = json_of(&mut run(dir.path(), &["evaluate", "a.csv", "--learn", "--json"]));
    assert!(number(&report["log_loss"]) - number(&report["plain"]["log_loss"]) <= 0.003);
}
