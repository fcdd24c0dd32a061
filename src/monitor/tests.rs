//! Tests of the counting rules. Every prediction here is of severity 2.

use std::{fs, path::PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{
    Monitor, Scoreboard, Subject,
    counts::Counts,
    labelled::LabelledPrediction,
    scoreboard::{MAX_BANDS, MAX_MISTAKES, MAX_MODEL_PAIRS},
};
use crate::{
    event::{Name, Prediction, Rain, RainEstimate, Record, Scale, Seq, payload::RawEvent},
    runtime::NodeContext,
    store::{Entry, Store},
    testing::{open_store, outcome, prediction, start},
};

fn incident(mut fields: Value) -> Prediction {
    fields["latitude"] = json!(40);
    fields["longitude"] = json!(-84);
    fields["timestamp"] = json!(start());
    prediction(fields, start())
}

fn labelled(seq: usize, prediction: &Prediction, severity: &str) -> LabelledPrediction {
    LabelledPrediction::of_incident(Seq(seq as u64), prediction, severity.parse().unwrap()).unwrap()
}

/// A data folder with an open store.
struct Folder {
    store: Store,
    dir: TempDir,
}

impl Folder {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        Self { store: open_store(dir.path()), dir }
    }

    fn commit(&mut self, entry: Entry) {
        self.store.commit(vec![entry], &[], start()).unwrap();
    }

    fn predict(&mut self, fields: Value) {
        self.commit(Entry::new(Record::Prediction(Box::new(incident(fields)))));
    }

    fn file(&self) -> PathBuf {
        self.dir.path().join("statistics.json")
    }

    fn open(&self) -> anyhow::Result<Monitor> {
        Monitor::open(self.dir.path(), self.store.log(), self.store.log_id())
    }
}

async fn figures(monitor: &Monitor) -> Value {
    json!(monitor.with(Subject::Incident, false, Scoreboard::figures).await)
}

/// A file in the released format. It has counted the first prediction of a log, and others before.
fn released_file(log_id: &str) -> Value {
    let confusion = json!([[0, 0, 0, 0], [0, 7, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]]);
    let tally = json!({"confusion": confusion, "total_loss": 5.5});
    json!({
        "format_version": 1,
        "log": log_id,
        "reached": {"prediction": 1},
        "real": {"incident": {
            "subject": "incident",
            "all": tally,
            "facets": {"hour": [[[19, "19:00"], [7, 1]]]},
            "pairs": [{"main": ["old", tally], "shadow": ["candidate", tally]}],
            "spreads": vec![json!({"count": 8.0, "sum": 4.0, "squares": 2.5}); 12],
            "mistakes": [{"seq": 1, "truth": 2, "predicted": 1, "traits": vec![0.5; 12]}],
            "amounts": [1.0, 2.0, 4.0],
        }},
        "simulated": {},
    })
}

#[tokio::test]
async fn each_label_counts_once_whether_it_came_with_the_event_or_later() {
    let mut folder = Folder::new();
    let monitor = folder.open().unwrap();
    assert_eq!(figures(&monitor).await["accuracy"], Value::Null);
    folder.predict(json!({"id": "with a label", "severity": 2}));
    folder.predict(json!({"id": "labelled later"}));
    folder.predict(json!({"id": "never labelled"}));
    assert_eq!(figures(&monitor).await["labelled"], 1);

    folder.commit(outcome("labelled later", Some("4"), true));
    folder.commit(outcome("labelled later", Some("4"), true));
    folder.commit(outcome("with a label", Some("2"), true));
    let figures = figures(&monitor).await;
    assert_eq!(figures["labelled"], 2);
    assert_eq!(figures["accuracy"], 0.5);
}

#[tokio::test]
async fn a_corrected_incident_counts_once_with_its_newest_label() {
    let mut folder = Folder::new();
    let monitor = folder.open().unwrap();
    folder.predict(json!({"id": "a", "severity": 4}));
    assert_eq!(figures(&monitor).await["accuracy"], 0.0);
    // This revision gives no severity, so the earlier one holds.
    folder.predict(json!({"id": "a", "street": "Main St"}));
    let revised = figures(&monitor).await;
    assert_eq!([&revised["labelled"], &revised["accuracy"]], [&json!(1), &json!(0.0)]);

    folder.predict(json!({"id": "a", "street": "Elm St", "severity": 2}));
    // An outcome that only ends the incident changes no count.
    folder.commit(outcome("a", None, true));
    let revised = figures(&monitor).await;
    assert_eq!([&revised["labelled"], &revised["accuracy"]], [&json!(1), &json!(1.0)]);
}

#[tokio::test]
async fn a_corrected_label_replaces_the_earlier_one_everywhere() {
    let mut folder = Folder::new();
    let monitor = folder.open().unwrap();
    folder.predict(json!({"id": "a", "severity": 4, "temperature": 20}));
    assert_eq!(figures(&monitor).await["accuracy"], 0.0);
    folder.commit(outcome("a", Some("3"), true));
    folder.commit(outcome("a", Some("2"), true));

    let figures = figures(&monitor).await;
    let confusion = json!([[0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]);
    assert_eq!(figures["confusion_matrix"], confusion);
    assert_eq!(figures["models"][0]["confusion_matrix"], confusion);
    assert!((figures["log_loss"].as_f64().unwrap() + 0.6_f64.ln()).abs() < 1e-9);
    assert_eq!(
        figures["accuracy_by"]["temperature"],
        json!([{"value": "under 32 °F", "labelled": 1, "accuracy": 1.0}])
    );
    assert!(monitor.with(Subject::Incident, false, Scoreboard::mistakes).await.list.is_empty());
}

#[tokio::test]
async fn simulated_events_are_counted_apart_from_real_ones() {
    let mut folder = Folder::new();
    folder.predict(json!({"severity": 2}));
    folder.predict(json!({"id": "simulated", "simulated": true}));
    folder.commit(outcome("simulated", Some("4"), true));
    let monitor = folder.open().unwrap();
    for (simulated, accuracy) in [(false, 1.0), (true, 0.0)] {
        let figures = json!(monitor.with(Subject::Incident, simulated, Scoreboard::figures).await);
        assert_eq!(figures["labelled"], 1);
        assert_eq!(figures["accuracy"], accuracy);
    }
}

#[tokio::test]
async fn a_rain_estimate_counts_only_if_the_station_knows_the_truth() {
    let mut folder = Folder::new();
    for (id, gauge_mm) in [("wet", Some(1.5)), ("dry", Some(0.0)), ("no gauge", None)] {
        let bytes = json!({"timestamp": start(), "temperature": 60}).to_string().into();
        let mut observation = RawEvent::new(bytes).observation(start()).unwrap();
        observation.gauge_mm = gauge_mm;
        observation.raining = gauge_mm.map(|mm| mm > 0.0);
        let rain = Rain {
            raining: true,
            rain_probability: 0.8,
            rain_mm: Some(1.0),
            next_rain_probability: 0.5,
            step_seconds: 600,
        };
        let mut estimate =
            RainEstimate::new(id.to_owned(), Name::lossy("station"), observation, rain, "test");
        estimate.node = Some(Name::lossy("test"));
        estimate.received_at = Some(start());
        folder.commit(Entry::new(Record::Rain(Box::new(estimate))));
    }
    let monitor = folder.open().unwrap();
    let rain = json!(monitor.with(Subject::Rain, false, Scoreboard::figures).await);
    assert_eq!(rain["labelled"], 2);
    assert_eq!(rain["precision"], 0.5);
    assert_eq!(rain["amount"], json!({"rows": 1, "mae": 0.5, "rmse": 0.5}));
    assert_eq!(figures(&monitor).await.get("amount"), None);
}

#[test]
fn a_label_on_another_scale_is_not_counted() {
    let fatal = Scale::Injury.read("fatal").unwrap();
    assert!(LabelledPrediction::of_incident(Seq(1), &incident(json!({})), fatal).is_none());
}

#[test]
fn a_scoreboard_stays_bounded_however_many_cities_models_and_mistakes_there_are() {
    let total = MAX_BANDS.max(MAX_MISTAKES) + 50;
    let mut scoreboard = Scoreboard::new(Subject::Incident);
    let mut prediction = incident(json!({}));
    for number in 0..total {
        prediction.event.city = Some(format!("city {number}"));
        prediction.model = format!("model {number}");
        scoreboard.add(&labelled(number, &prediction, "4"));
    }
    let saved = json!(scoreboard);
    let cities = saved["facets"]["city"].as_array().unwrap();
    assert_eq!(cities.len(), MAX_BANDS + 1);
    assert_eq!(cities[MAX_BANDS], json!([[i32::MAX, "other"], [0, total - MAX_BANDS]]));
    assert_eq!(saved["pairs"].as_array().unwrap().len(), MAX_MODEL_PAIRS);
    assert_eq!(scoreboard.mistakes().list.len(), MAX_MISTAKES);
    assert_eq!(scoreboard.confusion().rows(), total as u64);
}

#[test]
fn mistakes_in_different_conditions_fall_into_clusters_that_name_them() {
    let mut scoreboard = Scoreboard::new(Subject::Incident);
    assert!(scoreboard.mistakes().clusters(None).is_empty());
    let cold = incident(json!({"temperature": 40}));
    let hot = incident(json!({"temperature": 100}));
    for seq in 0..12 {
        scoreboard.add(&labelled(seq, &cold, "4"));
    }
    for seq in 12..20 {
        scoreboard.add(&labelled(seq, &hot, "1"));
    }
    let clusters = json!(scoreboard.mistakes().clusters(None));
    assert_eq!(
        clusters[0]["description"],
        "12 wrong in the cold (about 40 °F). In 12 of them the model said Moderate and it was Severe."
    );
    assert_eq!(clusters[1]["share"], 0.4);
    assert_eq!(clusters[1]["examples"], json!([19, 18, 17, 16, 15]));
}

#[test]
fn the_released_file_is_read_whole_and_written_back_the_same() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("statistics.json");
    fs::write(&path, released_file("log").to_string()).unwrap();
    assert_eq!(json!(Counts::load(&path, "log").unwrap()), released_file("log"));
}

#[tokio::test]
async fn a_stop_saves_the_counts_and_reopening_goes_on_where_they_were() {
    let mut folder = Folder::new();
    folder.predict(json!({"id": "in the file", "severity": 3}));
    fs::write(folder.file(), released_file(folder.store.log_id()).to_string()).unwrap();
    let node = NodeContext::for_test(start());
    let monitor = folder.open().unwrap();
    monitor.follow(&node);
    assert_eq!(figures(&monitor).await["labelled"], 8);

    folder.predict(json!({"id": "before the stop", "severity": 2}));
    assert_eq!(figures(&monitor).await["labelled"], 9);
    node.stopping.cancel();
    node.tasks.close();
    node.tasks.wait().await;
    let saved: Value = serde_json::from_slice(&fs::read(folder.file()).unwrap()).unwrap();
    assert_eq!(saved["reached"]["prediction"], 2);

    folder.predict(json!({"id": "after the stop", "severity": 2}));
    assert_eq!(figures(&folder.open().unwrap()).await["labelled"], 10);
}

#[tokio::test]
async fn counts_that_are_damaged_or_belong_to_another_log_are_made_again() {
    let mut folder = Folder::new();
    folder.predict(json!({"severity": 2}));
    folder.predict(json!({"severity": 3}));
    for content in ["".to_owned(), "{\"log\":".to_owned(), released_file("other").to_string()] {
        fs::write(folder.file(), content).unwrap();
        assert_eq!(figures(&folder.open().unwrap()).await["labelled"], 2);
    }
}

#[test]
fn counts_from_a_newer_version_are_refused() {
    let folder = Folder::new();
    fs::write(folder.file(), r#"{"format_version": 2}"#).unwrap();
    assert!(folder.open().is_err());
}
