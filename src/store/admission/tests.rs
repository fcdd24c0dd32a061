use jiff::SignedDuration;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::*;
use crate::{
    event::{OutcomeReport, Rejection, ValidationError, labels, payload::RawEvent},
    store::{IncidentCursor, Store},
    testing::{open_store, prediction, start},
};
use Admission::{Duplicate, Revised};

const MINUTE: SignedDuration = SignedDuration::from_mins(1);
const DAY: SignedDuration = SignedDuration::from_hours(24);

/// A store, and the time by both of its clocks.
struct Node {
    store: Store,
    now: Timestamp,
    dir: TempDir,
}

impl Node {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        Self { store: open_store(dir.path()), now: start(), dir }
    }

    fn restart(self) -> Self {
        drop(self.store);
        Self { store: open_store(self.dir.path()), now: self.now, dir: self.dir }
    }

    fn commit(&mut self, entry: Entry) -> Admission {
        self.store.commit(vec![entry], &[], self.now).unwrap()[0]
    }

    /// Makes the entry of an accident at 40° N 84° W, with these fields added.
    fn entry(&self, fields: &Value) -> Entry {
        let mut event = json!({"latitude": 40, "longitude": -84});
        event.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        Entry::new(Record::Prediction(Box::new(prediction(event, self.now))))
    }

    fn report(&mut self, fields: &Value) -> Admission {
        self.commit(self.entry(fields))
    }

    fn report_retained(&mut self, fields: &Value) -> Admission {
        let delivery = Delivery::new(true, fields["id"].as_str());
        self.commit(Entry { delivery, ..self.entry(fields) })
    }

    fn outcome(&mut self, fields: Value) -> Admission {
        let raw = RawEvent::new(fields.to_string().into());
        let report = OutcomeReport::read(&raw.fields().unwrap()).unwrap();
        let [device, node] = ["rsu", "test"].map(Name::lossy);
        let error = ValidationError::new("id", "matches nothing");
        let unmatched = Rejection::new(device.clone(), node.clone(), self.now, &error, b"");
        let outcome = UnmatchedOutcome {
            by: None,
            origin: None,
            report,
            device,
            node,
            received_at: self.now,
        };
        self.commit(Entry::outcome(outcome, unmatched))
    }

    fn records(&self, kind: RecordKind) -> Vec<Arc<StoredRecord>> {
        self.store.log().read_stored(kind, Seq(0), usize::MAX).unwrap()
    }

    /// Gives these fields of each stored record of a kind.
    fn fields(&self, kind: RecordKind, names: &[&str]) -> Value {
        let of = |stored: &Arc<StoredRecord>| {
            let record: Value = serde_json::from_slice(&stored.json).unwrap();
            names.iter().map(|name| record[name].clone()).collect::<Value>()
        };
        self.records(kind).iter().map(of).collect()
    }

    fn follow(&mut self, other: &Self) {
        for stored in other.records(RecordKind::Prediction) {
            self.commit(Entry::followed(&stored.json, None).unwrap());
        }
    }

    fn incidents(&self) -> u64 {
        self.store.log().summary().totals.predictions()
    }
}

fn new(seq: u64) -> Admission {
    Admission::Stored(RecordKind::Prediction, Seq(seq))
}

fn outcome(seq: u64) -> Admission {
    Admission::Stored(RecordKind::Outcome, Seq(seq))
}

#[test]
fn a_known_id_is_a_correction_only_within_5_km_and_an_hour_and_from_the_same_device() {
    for (latitude, time, device, expected) in [
        (40.0, "12:00:00", "rsu", Duplicate),
        (40.044, "12:00:00", "rsu", Revised(Seq(2))),
        (40.046, "12:00:00", "rsu", new(2)),
        (40.0, "11:00:00", "rsu", Revised(Seq(2))),
        (40.0, "13:00:01", "rsu", new(2)),
        (40.0, "12:00:00", "other", new(2)),
    ] {
        let mut node = Node::new();
        node.report(&json!({"id": 1, "timestamp": "2025-12-31T12:00:00Z"}));
        node.now += DAY * 3;
        let timestamp = format!("2025-12-31T{time}Z");
        let again =
            json!({"id": 1, "timestamp": timestamp, "latitude": latitude, "device": device});
        assert_eq!(node.report(&again), expected, "{again}");
        assert_eq!(node.incidents(), if expected == new(2) { 2 } else { 1 });
    }
}

#[test]
fn every_field_that_a_device_reports_is_content_before_and_after_a_restart() {
    let changes = json!({"latitude": 40.0001, "timestamp": "2026-01-01T00:00:01Z", "hour": 3, "state": "IN",
        "county": "Darke", "city": "Troy", "street": "Elm St", "temperature": 31.7, "wind_chill": 20,
        "humidity": 400, "pressure": 29.71, "visibility": 0.1, "wind_speed": 9, "precipitation": 0.01,
        "wind_direction": "N", "weather_condition": "Fog", "sunrise_sunset": "Day", "junction": false,
        "severity": 3, "detected": true});
    let reports: Vec<_> = changes
        .as_object()
        .unwrap()
        .iter()
        .map(|(name, value)| json!({"id": 1, name: value}))
        .collect();
    let mut node = Node::new();
    node.report(&json!({"id": 1}));
    for (report, seq) in reports.iter().zip(2..) {
        assert_eq!(node.report(report), Revised(Seq(seq)), "{report}");
    }
    let mut node = node.restart();
    node.now += MINUTE;
    for report in &reports {
        assert_eq!(node.report(report), Duplicate, "{report}");
    }
    assert_eq!(node.incidents(), 1);
}

#[test]
fn a_repeat_is_recognised_although_its_time_is_no_longer_in_the_future() {
    let mut node = Node::new();
    let report = json!({"id": 1, "timestamp": start() + DAY * 30});
    node.report(&report);
    node.now += DAY * 30;
    assert_eq!(node.report(&report), Duplicate);
}

#[test]
fn without_a_time_the_same_report_is_a_new_accident_after_a_day() {
    let mut node = Node::new();
    node.report(&json!({"id": 1}));
    let mut node = node.restart();
    node.now += DAY;
    assert_eq!(node.report(&json!({"id": 1})), Duplicate);
    node.now += MINUTE;
    assert_eq!(node.report(&json!({"id": 1})), new(2));
    node.now += MINUTE * 61;
    assert_eq!(node.report(&json!({"id": 1, "severity": 2})), new(3));
}

#[test]
fn a_retained_message_is_a_repeat_at_any_age_and_one_with_a_new_id_is_not() {
    let mut node = Node::new();
    let reports = [json!({"id": "a"}), json!({"street": "Elm St"})];
    assert_eq!(reports.each_ref().map(|report| node.report(report)), [new(1), new(2)]);
    let mut node = node.restart();
    node.now += DAY * 3;
    assert_eq!(reports.each_ref().map(|report| node.report_retained(report)), [Duplicate; 2]);
    assert_eq!(node.report_retained(&json!({"id": "b"})), new(3));
    assert_eq!(node.report_retained(&json!({"street": "Oak St"})), new(4));
    assert_eq!(node.report(&reports[1]), new(5));
}

#[test]
fn a_device_with_one_id_corrects_each_of_its_accidents_even_within_one_commit() {
    let mut node = Node::new();
    let entries =
        [(40, 1), (41, 1), (40, 2), (41, 2), (40, 3), (40, 2)].map(|(latitude, severity)| {
            node.entry(&json!({"id": 1, "latitude": latitude, "severity": severity}))
        });
    node.store.commit(entries.into(), &[], start()).unwrap();
    assert_eq!(
        node.fields(RecordKind::Prediction, &["revision", "replaces"]),
        json!([[1, null], [1, null], [2, 1], [2, 2], [3, 3]])
    );
    assert_eq!(node.incidents(), 2);
}

#[test]
fn an_outcome_is_a_repeat_only_if_it_changes_neither_the_severity_nor_the_end() {
    let mut node = Node::new();
    node.report(&json!({"id": 1, "severity": 2}));
    assert_eq!(node.outcome(json!({"id": 1, "severity": 2, "cleared": false})), Duplicate);
    assert_eq!(node.outcome(json!({"id": 1, "severity": 2})), outcome(1));
    let mut node = node.restart();
    assert_eq!(node.outcome(json!({"id": 1, "cleared": true})), Duplicate);
    assert_eq!(node.outcome(json!({"id": 1, "severity": 4, "cleared": false})), outcome(2));
    node.report(&json!({"id": 2}));
    assert_eq!(node.outcome(json!({"id": 2, "cleared": true})), outcome(3));
    assert_eq!(
        node.fields(RecordKind::Outcome, &["severity", "cleared"]),
        json!([[2, true], [4, true], [null, true]])
    );
}

#[test]
fn a_correction_keeps_the_label_and_stays_cleared_only_with_the_same_time() {
    let mut node = Node::new();
    for (id, timestamp) in [(1, json!(start())), (2, Value::Null)] {
        node.report(&json!({"id": id, "timestamp": timestamp}));
        node.outcome(json!({"id": id, "severity": 3}));
        node.report(&json!({"id": id, "timestamp": timestamp, "street": "Elm St"}));
    }
    assert_eq!(
        node.fields(RecordKind::Prediction, &["previous_severity", "cleared"]),
        json!([[null, null], [3, true], [null, null], [3, null]])
    );
    let mut found = Vec::new();
    labels::labelled(&node.store.log(), crate::event::Scale::Delay, |incident, severity| {
        found.push(json!([incident.street, severity]));
        Ok(())
    })
    .unwrap();
    assert_eq!(found, [json!(["Elm St", 3]), json!(["Elm St", 3])]);
}

#[tokio::test]
async fn a_view_gets_each_outcome_between_its_prediction_and_the_next_revision() {
    let mut node = Node::new();
    for severity in 1..=2 {
        node.report(&json!({"id": 1, "severity": severity}));
        node.outcome(json!({"id": 1, "severity": 4, "cleared": false}));
    }
    let read = IncidentCursor::default().next(&node.store.log()).await.unwrap();
    let order: Vec<_> = read.iter().map(|stored| (stored.kind().name(), stored.seq.0)).collect();
    assert_eq!(order, [("prediction", 1), ("outcome", 1), ("prediction", 2), ("outcome", 2)]);
}

#[test]
fn each_hub_of_a_chain_replaces_the_revision_that_the_node_replaced() {
    let mut node = Node::new();
    for (latitude, severity) in [(40, 1), (41, 1), (40, 2)] {
        node.report(&json!({"id": 1, "latitude": latitude, "severity": severity}));
    }
    let mut sender = node;
    for own in 1..=2 {
        // Its own accident has the same device, id and place, and shifts each `seq`.
        let mut hub = Node::new();
        hub.report(&json!({"id": 1}));
        hub.follow(&sender);
        hub.follow(&sender);
        let revisions = hub.fields(RecordKind::Prediction, &["revision", "replaces"]);
        assert_eq!(revisions[own + 2], json!([2, own + 1]), "{revisions}");
        assert_eq!(hub.incidents(), own as u64 + 2);
        sender = hub;
    }
}
