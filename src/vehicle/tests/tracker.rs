use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::sync::mpsc;

use super::{INCIDENT_LIFE, MINUTE, RULES, event, incident, no_accidents, no_weather, north};
use crate::{
    event::{Name, Record, payload::RawEvent},
    hotspot::{CurrentHotspots, HotspotSource},
    runtime::NodeContext,
    store::{Entry, Store},
    testing::{open_store, outcome, start},
    vehicle::{Finding, Level, Share, TrackerSettings, VehicleTracker, Warning},
};

/// A tracker on a store of its own, which has one incident 300 m up the road.
struct TestNode {
    node: NodeContext,
    store: Store,
    tracker: VehicleTracker,
    warnings: mpsc::Receiver<Warning>,
    _dir: TempDir,
}

impl TestNode {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let node = NodeContext::for_test(start());
        let mut store = open_store(dir.path());
        let prediction = incident(north(300.0), &node.clock, json!({"id": "crash", "severity": 2}));
        let entry = Entry::new(Record::Prediction(Box::new(prediction)));
        store.commit(vec![entry], &[], start()).unwrap();

        let source =
            || Ok(HotspotSource { version: "1".to_owned(), accidents: Box::new(no_accidents()) });
        let hotspots = CurrentHotspots::new(node.health.reporter("hotspots"), 1.0, source);
        let settings = TrackerSettings {
            rules: RULES,
            incident_life: INCIDENT_LIFE,
            max_vehicles: 1000,
            shows_vehicles: false,
            share: Share::ALL,
        };
        let (tracker, warnings) = VehicleTracker::new(
            &node,
            store.log(),
            no_weather().into(),
            hotspots,
            Default::default(),
            settings,
        );
        Self { node, store, tracker, warnings, _dir: dir }
    }

    /// Sends the position of a vehicle that is driving north from the start of the road.
    async fn send(&self, device: &str, mut fields: Value) -> Vec<Finding> {
        fields["speed"] = json!(45);
        fields["heading"] = json!(0);
        let bytes = event(north(0.0), &self.node.clock, fields).to_string().into();
        self.tracker.update(vec![(Name::lossy(device), RawEvent::new(bytes))]).await
    }
}

#[tokio::test]
async fn a_stored_prediction_warns_vehicles_until_its_outcome_is_stored() {
    let mut test = TestNode::new();
    test.send("before", json!({})).await;
    assert_eq!(test.warnings.try_recv().unwrap().hazard, "crash");

    test.store.commit(vec![outcome("crash", Some("3"), true)], &[], start()).unwrap();
    test.send("after", json!({})).await;
    assert!(test.warnings.try_recv().is_err());
}

#[tokio::test]
async fn an_outcome_clears_an_incident_with_its_own_severity_or_with_none() {
    for severity in [Some("2"), None] {
        let mut test = TestNode::new();
        test.store.commit(vec![outcome("crash", severity, true)], &[], start()).unwrap();
        test.send("car", json!({})).await;
        assert!(test.warnings.try_recv().is_err(), "{severity:?}");
    }
}

#[tokio::test]
async fn an_outcome_that_does_not_clear_an_incident_sets_the_level_of_its_warnings() {
    let mut test = TestNode::new();
    test.store.commit(vec![outcome("crash", Some("4"), false)], &[], start()).unwrap();
    test.send("car", json!({})).await;
    assert_eq!(test.warnings.try_recv().unwrap().level, Level::Severe);
}

#[tokio::test]
async fn a_correction_replaces_the_earlier_report_for_warnings() {
    let mut test = TestNode::new();
    test.send("before", json!({})).await;
    assert_eq!(test.warnings.try_recv().unwrap().distance_metres, 300.0);
    let moved = incident(north(450.0), &test.node.clock, json!({"id": "crash"}));
    test.store.commit(vec![Entry::new(Record::Prediction(Box::new(moved)))], &[], start()).unwrap();
    test.send("after", json!({})).await;
    assert_eq!(test.warnings.try_recv().unwrap().distance_metres, 450.0);
    assert!(test.warnings.try_recv().is_err());
}

#[tokio::test]
async fn a_real_incident_that_has_to_make_room_is_counted() {
    let mut test = TestNode::new();
    let entry = |number| {
        let prediction = incident(north(300.0), &test.node.clock, json!({"id": number}));
        Entry::new(Record::Prediction(Box::new(prediction)))
    };
    test.store.commit((0..70).map(entry).collect(), &[], start()).unwrap();
    test.send("car", json!({})).await;
    assert_eq!(test.warnings.try_recv().unwrap().distance_metres, 300.0);
    assert_eq!(test.node.metrics.evicted_incidents.with_label_values(&["real"]).get(), 7);
}

#[tokio::test]
async fn an_airbag_at_no_known_place_is_rejected() {
    let test = TestNode::new();
    let findings = test.send("car", json!({"airbag": true, "latitude": null})).await;
    assert!(matches!(&findings[..], [Finding::Rejected { error, .. }] if error.field == "airbag"));
}

#[tokio::test]
async fn a_bad_position_and_a_collision_are_handed_back_and_counted() {
    let test = TestNode::new();
    let findings = test.send("bad", json!({"latitude": 100})).await;
    assert!(matches!(findings[..], [Finding::Rejected { .. }]));
    let findings = test.send("car", json!({"airbag": true})).await;
    assert!(matches!(findings[..], [Finding::Collision { .. }]));

    let metrics = &test.node.metrics;
    assert_eq!(metrics.positions.with_label_values(&["rejected"]).get(), 1);
    assert_eq!(metrics.positions.with_label_values(&["used"]).get(), 1);
    assert_eq!(metrics.collisions.with_label_values(&["new"]).get(), 1);
    assert_eq!(metrics.warnings.with_label_values(&["incident"]).get(), 1);
}

#[tokio::test]
async fn a_snapshot_hides_real_vehicles_and_drops_what_has_expired() {
    let test = TestNode::new();
    test.send("real", json!({})).await;
    test.send("simulated", json!({"simulated": true})).await;
    let snapshot = json!(test.tracker.snapshot().await);
    assert_eq!(snapshot["total"], 2);
    for list in ["items", "warnings"] {
        assert_eq!(snapshot[list].as_array().unwrap().len(), 1);
        assert_eq!(snapshot[list][0]["device"], "simulated");
    }

    test.node.clock.advance(MINUTE);
    assert!(test.tracker.snapshot().await.warnings.is_empty());
    test.node.clock.advance(4 * MINUTE);
    assert_eq!(test.tracker.vehicle_count().await, 0);
}

#[test]
fn each_device_is_in_exactly_one_share() {
    for number in 0..100 {
        let device = Name::lossy(&format!("car-{number}"));
        let shares = (0..3).map(|index| Share { index, count: 3 });
        assert_eq!(shares.filter(|share| share.includes(&device)).count(), 1);
    }
}
