//! A model in service: outcomes, accuracy, drift, swaps and retraining.

use std::{fs, path::Path};

use serde_json::{Value, json};

use crate::{
    model::{events, folder, rows, run, train},
    support::*,
};

fn outcome(id: impl ToString, severity: u64) -> Value {
    json!({"id": id.to_string(), "severity": severity})
}

fn quality(service: &Service) -> [Value; 5] {
    let mut all = service.get("/api/statistics");
    ["labelled", "accuracy", "macro_f1", "confusion_matrix", "accuracy_by"]
        .map(|name| all[name].take())
}

#[test]
fn live_figures_are_those_of_evaluate_however_labels_arrive_and_the_node_ends() {
    let dir = folder(&[("a.csv", rows(2, 600))]);
    let expected = json_of(&mut run(dir.path(), &["evaluate", "a.csv", "--json"]));
    let mut service = Service::start(&[]);
    assert_eq!(service.get("/api/statistics")["accuracy"], Value::Null);
    let all = events(2, 600);
    let label = |event: &Value| json!({"id": event["ID"], "severity": event["Severity"]});
    // A third comes with its label, a third without, and a third with a wrong one.
    let first_sent = |(index, event): (usize, &Value)| {
        with(
            event.clone(),
            json!({"Severity": ([&event["Severity"], &Value::Null, &json!(1)][index % 3])}),
        )
    };
    service.post(
        "/api/events?device=rsu",
        json!(all.iter().enumerate().map(first_sent).collect::<Vec<_>>()),
    );
    assert_eq!(service.get("/api/statistics")["labelled"], 400);
    let mut device = Device::connect(service.mqtt).unwrap();
    device
        .publish(
            "milepost/in/outcome/rsu",
            json!(all[..300].iter().map(label).collect::<Vec<_>>()).to_string(),
        )
        .unwrap();
    service.stop();
    service.start_again();
    let answer = service
        .post("/api/outcomes?device=centre", json!(all.iter().map(label).collect::<Vec<_>>()));
    assert_eq!([&answer["stored"], &answer["duplicates"]], [300, 300]);
    service
        .post("/api/events", with(incident("invented"), json!({"severity": 1, "simulated": true})));

    let (live, before) = (service.get("/api/statistics"), quality(&service));
    assert_eq!([&live["labelled"], &live["total"], &live["outcomes"]], [600, 601, 600]);
    assert_eq!(
        ["confusion_matrix", "accuracy", "macro_f1"].map(|name| &live[name]),
        ["confusion_matrix", "accuracy", "macro_f1"].map(|name| &expected[name])
    );
    assert!(
        (live["log_loss"].as_f64().unwrap() - expected["log_loss"].as_f64().unwrap()).abs() < 1e-9
    );
    assert_eq!(
        live["accuracy_by"]["state"],
        json!([{"value": "OH", "labelled": 600, "accuracy": expected["accuracy"]}])
    );
    let cold = all.iter().filter(|event| event["Temperature(F)"].as_str().unwrap() < "32").count();
    assert_eq!(
        [
            &live["accuracy_by"]["temperature"][0]["value"],
            &live["accuracy_by"]["temperature"][0]["labelled"]
        ],
        [&json!("under 32 °F"), &json!(cold)]
    );
    assert_eq!(live["accuracy_by"]["hour"].as_array().unwrap().len(), 24);
    assert_eq!(
        service.metric("accuracy{kind=\"incident\"}"),
        expected["accuracy"].as_f64().unwrap()
    );
    assert_eq!(service.get("/api/statistics?simulated=true")["labelled"], 1);
    assert_eq!(service.get("/api/summary?dataset=live")["severity_breakdown"]["1"], 0);

    service.kill();
    service.start_again();
    assert_eq!(quality(&service), before);
    service.stop();
    fs::write(service.path("milepost-data/statistics.json"), "{\"log\":").unwrap();
    service.start_again();
    assert_eq!(quality(&service), before);
}

#[test]
fn the_figures_outlast_retention() {
    let mut service = Service::start(&["--retention-age", "1s"]);
    service.post("/api/events", json!(events(2, 50)));
    let before = quality(&service);
    wait_until("retention to remove all", || service.get("/api/statistics")["retained"] == 0);
    service.stop();
    service.start_again();
    assert_eq!((&before[0], quality(&service)), (&json!(50), before.clone()));
}

#[test]
fn an_outcome_that_fits_no_one_incident_is_rejected_with_its_reason() {
    let service = Service::start(&[]);
    for device in ["one", "two"] {
        service.post(&format!("/api/events?device={device}"), incident("7"));
    }
    let answer = service.post(
        "/api/outcomes?device=two",
        json!([outcome(7, 4), outcome(8, 4), outcome(7, 5), {"severity": 2}]),
    );
    let fields: Vec<_> =
        answer["errors"].as_array().unwrap().iter().map(|error| &error["field"]).collect();
    assert_eq!((&answer["stored"], json!(fields)), (&json!(1), json!(["id", "severity", "id"])));
    assert_eq!(service.all("/api/outcomes")[0]["prediction"]["device"], "two");
    assert_eq!(service.try_post("/api/outcomes?device=three", outcome(7, 4)).0, 400);
    assert_eq!(service.all("/api/rejected").len(), 4);
}

#[test]
fn outcomes_come_through_an_outside_broker_and_survive_a_dump() {
    let broker = Mosquitto::plain();
    let mut service = Service::start(&["--broker", &format!("mqtt://127.0.0.1:{}", broker.port)]);
    service.wait_for_part("broker", "ok");
    let mut device = Device::connect(broker.port).unwrap();
    device.publish("milepost/in/incident/rsu", incident("a").to_string()).unwrap();
    device.publish("milepost/in/outcome/rsu", outcome("a", 3).to_string()).unwrap();
    wait_until("the outcome", || service.get("/api/statistics")["labelled"] == 1);
    let (before, dump, restored) =
        (quality(&service), service.path("dump"), service.path("restored"));
    service.stop();
    succeeds(milepost(&["store", "dump", "--data-dir", &service.data_dir(), "--out"]).arg(&dump));
    succeeds(milepost(&["store", "restore", "--data-dir"]).args([&restored, &dump]));
    let service = Service::start(&["--data-dir", restored.to_str().unwrap()]);
    assert_eq!(quality(&service), before);
    assert_eq!(service.post("/api/outcomes", outcome("a", 3))["duplicates"], 1);
}

#[test]
fn error_clusters_find_the_conditions_in_which_the_model_is_wrong() {
    let service = Service::start(&[]);
    assert_eq!(service.get("/api/error-clusters"), json!({"errors": 0, "clusters": []}));
    let event = |number: usize| {
        let kinds = [
            json!({"temperature": 5}),
            json!({"temperature": 60, "visibility": 0.25}),
            json!({"temperature": 60}),
        ];
        with(incident(number), kinds[(number % 6).min(2)].clone())
    };
    service.post("/api/events", json!((0..180).map(event).collect::<Vec<_>>()));
    let label = |(number, prediction): (usize, &Value)| {
        let predicted = prediction["predicted_severity"].as_u64().unwrap();
        outcome(number, if number % 6 < 2 { predicted % 4 + 1 } else { predicted })
    };
    service.post(
        "/api/outcomes",
        json!(service.predictions().iter().enumerate().map(label).collect::<Vec<_>>()),
    );
    let answer = service.get("/api/error-clusters");
    let mut described: Vec<_> = answer["clusters"]
        .as_array()
        .unwrap()
        .iter()
        .map(|cluster| cluster["description"].as_str().unwrap())
        .collect();
    described.sort();
    assert_eq!((&answer["errors"], described.len()), (&json!(60), 2), "{answer}");
    assert!(
        described[0].starts_with("30 wrong in poor visibility")
            && described[1].starts_with("30 wrong in the cold (about 5 °F)"),
        "{answer}"
    );
    assert_eq!(service.get("/api/error-clusters?k=1")["clusters"][0]["size"], 60);
}

#[test]
fn drift_shows_the_input_that_has_moved_and_no_other() {
    let dir = folder(&[("a.csv", rows(1, 20_000))]);
    train(dir.path(), &["a.csv", "--learner", "tree", "--out", "m"]);
    let service = Service::start(&["--model", dir.path().join("m").to_str().unwrap()]);
    let drift = || service.get("/api/health")["drift"].take();
    assert_eq!(drift()["inputs"], json!({}));
    service.post("/api/events", json!(events(2, 2000)));
    let usual = drift();
    assert!(
        ["temperature", "street", "hour"]
            .iter()
            .all(|input| usual["inputs"][input].as_f64().unwrap() < 0.05),
        "{usual}"
    );

    let changed = |changes: Value, seed| {
        json!(
            events(seed, 2000)
                .into_iter()
                .map(|event| with(event, changes.clone()))
                .collect::<Vec<_>>()
        )
    };
    assert_eq!(usual["shifted"], json!([]));
    service.post("/api/events", changed(json!({"Temperature(F)": 5}), 3));
    assert_eq!(drift()["shifted"], json!(["temperature"]));
    assert!(service.metric("input_drift{input=\"temperature\"}") > 1.0);
    service.post("/api/events", changed(json!({"Street": "I-70 W"}), 4));
    assert_eq!(drift()["shifted"], json!(["street", "predictions"]));
    assert_eq!(service.get("/api/health")["status"], "ok");
}

fn copy_bundle(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for file in ["bundle.json", "model.safetensors"] {
        fs::copy(from.join(file), to.join(file)).unwrap();
    }
}

#[test]
fn a_bundle_is_swapped_under_load_and_a_bad_one_is_not() {
    let dir = folder(&[("a.csv", rows(1, 500))]);
    let names = ["tree", "logistic"];
    let ids = names.map(|learner| {
        train(dir.path(), &["a.csv", "--learner", learner, "--out", learner])["model"].take()
    });
    let live = dir.path().join("live");
    copy_bundle(&dir.path().join(names[0]), &live);
    let mut service = Service::start(&["--model", live.to_str().unwrap()]);
    let load = Load::start(service.mqtt, "swap", 4, usize::MAX, 1);
    service.wait_for_total(100);

    fs::write(live.join("model.safetensors"), "half a file").unwrap();
    let cause = service.wait_for_part("model", "degraded");
    assert!(cause.contains("checksum") && cause.contains(ids[0].as_str().unwrap()), "{cause}");
    assert_eq!(service.try_post("/api/model/reload", "").0, 409);
    service.wait_for_total(service.total() + 100);

    copy_bundle(&dir.path().join(names[1]), &live);
    wait_until("the new bundle", || service.get("/api/health")["model"] == ids[1]);
    service.wait_for_part("model", "ok");
    service.wait_for_total(service.total() + 100);
    service.stop();
    let mut sent = load.finish();
    service.start_again();
    sent.resend(service.mqtt);
    let predictions = service.predictions();
    sent.assert_is(&predictions);
    let mut models: Vec<_> = predictions
        .iter()
        .map(|prediction| json!([prediction["model"], prediction["probabilities"]]))
        .collect();
    models.dedup();
    assert_eq!(models.iter().map(|model| &model[0]).collect::<Vec<_>>(), [&ids[0], &ids[1]]);
}

#[test]
fn a_node_retrains_on_its_own_roads_and_the_new_bundle_proves_itself_in_shadow() {
    let dir = folder(&[("test.csv", rows(2, 300))]);
    let service = Service::start(&["--shadow", dir.path().join("next").to_str().unwrap()]);
    assert!(service.wait_for_part("shadow", "ok").contains("waiting"));
    let own = events(1, 2000);
    service.post(
        "/api/events",
        json!(
            own.iter()
                .map(|event| with(event.clone(), json!({"Severity": null})))
                .collect::<Vec<_>>()
        ),
    );
    assert!(
        fails(&mut run(dir.path(), &["train", "--from", &service.http, "--out", "next"]))
            .contains("there are 0")
    );
    service.post("/api/outcomes", json!(own));
    let report = train(dir.path(), &["--from", &service.http, "--out", "next"]);
    assert_eq!(report["rows"], 2000);
    assert_eq!(service.post("/api/model/reload", "")["shadow"]["model"], report["model"]);

    service.post("/api/events", json!(events(2, 300)));
    let pair = service.get("/api/statistics")["models"][0].take();
    for (live, args) in [(&pair, &[][..]), (&pair["shadow"], &["--model", "next"])] {
        let expected = json_of(run(dir.path(), &["evaluate", "test.csv", "--json"]).args(args));
        assert_eq!(
            [&live["model"], &live["confusion_matrix"]],
            [&expected["model"], &expected["confusion_matrix"]]
        );
    }
    assert!(
        pair["shadow"]["accuracy"].as_f64() > Some(0.9) && pair["accuracy"].as_f64() < Some(0.9),
        "{pair}"
    );
}
