//! Tests of the pipeline's rules, with real stages and a real store, on a clock that the test sets.

mod fleet;
pub mod harness;

use std::time::Duration;

use serde_json::json;

use super::InputKind;
use crate::{
    event::{Origin, Record, RecordKind},
    testing::start,
};
use harness::{TestSink, with_pipeline, with_sink};

const DAY: Duration = Duration::from_secs(86_400);

#[test]
fn an_event_without_a_time_gets_the_time_of_its_arrival() {
    with_pipeline(async |test| {
        test.node.clock.advance(DAY);
        test.send(InputKind::Incident, "rsu", json!({"latitude": 40, "longitude": -84})).await;
        let stored = test.records(RecordKind::Prediction).await;
        let prediction = stored[0].record.as_prediction().unwrap();
        assert_eq!(prediction.received_at, Some(start() + DAY));
        assert_eq!(prediction.event.instant, Some(start() + DAY));
        assert_eq!(prediction.origin.time, Origin::Arrival);
    });
}

#[test]
fn a_receipt_counts_each_event_and_gives_the_place_of_a_bad_one_across_batches() {
    with_pipeline(async |test| {
        let mut events: Vec<_> =
            (0..300).map(|id| json!({"id": id, "latitude": 40, "longitude": -84})).collect();
        events[290] = json!({"latitude": 95, "longitude": -84});
        events[291] = events[0].clone();
        let receipt = test.send(InputKind::Incident, "rsu", events.into()).await;
        assert_eq!((receipt.stored, receipt.duplicates, receipt.rejected), (298, 1, 1));
        assert_eq!((receipt.refusals[0].index, receipt.refusals[0].error.field), (290, "latitude"));
        assert_eq!(test.records(RecordKind::Rejection).await.len(), 1);
    });
}

#[test]
fn the_incident_right_behind_an_observation_has_its_weather_until_that_is_too_old() {
    with_pipeline(async |test| {
        let place = json!({"latitude": 40, "longitude": -84});
        let observation = json!({"latitude": 40, "longitude": -84, "temperature": 21});
        // Both are in the pipeline before either is stored.
        let first = test.submit(InputKind::Weather, "pass", observation).await;
        let second = test.submit(InputKind::Incident, "rsu", place.clone()).await;
        first.stored().await.unwrap();
        second.stored().await.unwrap();
        test.node.clock.advance(Duration::from_secs(31 * 60));
        test.send(InputKind::Incident, "rsu", place).await;

        let stored = test.records(RecordKind::Prediction).await;
        let [fresh, stale] = [0, 1].map(|index| stored[index].record.as_prediction().unwrap());
        assert_eq!(fresh.event.readings.temperature, Some(21.0));
        assert_eq!(fresh.origin.temperature, Origin::Station);
        assert_eq!(stale.origin.temperature, Origin::Average);
        assert_eq!(test.records(RecordKind::Rain).await.len(), 1);
    });
}

#[test]
fn an_outcome_is_stored_with_its_prediction_or_else_rejected() {
    with_pipeline(async |test| {
        let incident = json!({"id": "a", "latitude": 40, "longitude": -84});
        test.send(InputKind::Incident, "rsu", incident).await;
        let outcomes = json!([{"id": "a", "severity": 3}, {"id": "b", "severity": 3}]);
        let receipt = test.send(InputKind::Outcome, "centre", outcomes).await;
        assert_eq!((receipt.stored, receipt.rejected, receipt.refusals[0].index), (1, 1, 1));
        let stored = test.records(RecordKind::Outcome).await;
        let Record::Outcome(outcome) = &stored[0].record else { panic!("{stored:?}") };
        assert_eq!(outcome.prediction.record.as_prediction().unwrap().id, "a");
    });
}

#[test]
fn a_position_is_not_stored_and_a_bad_one_is_rejected_without_its_payload() {
    with_pipeline(async |test| {
        let positions = json!([{"lat": 40, "lon": -84}, {"lat": 40.5, "lon": -284}]);
        let receipt = test.send(InputKind::Position, "car", positions).await;
        assert_eq!((receipt.stored, receipt.rejected), (0, 1));
        let rejections = test.records(RecordKind::Rejection).await;
        assert!(!rejections[0].text().contains("40.5"), "{}", rejections[0].text());
    });
}

#[test]
fn a_sink_that_fails_gets_every_record_in_order_and_a_drained_pipeline_takes_no_more() {
    let sink = TestSink::failing(2);
    let delivered = sink.delivered.clone();
    with_sink(sink, async |test| {
        let incident = json!({"latitude": 40, "longitude": -84});
        for _ in 0..5 {
            test.send(InputKind::Incident, "rsu", incident.clone()).await;
        }
        while delivered.lock().len() < 5 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        test.pipeline.drain(Duration::from_secs(5)).await;
        assert_eq!(*delivered.lock(), [1, 2, 3, 4, 5]);
        assert_eq!(test.log.checkpoint("output/test/prediction"), Some(5));
        let inputs = harness::inputs(InputKind::Incident, "rsu", incident);
        assert!(test.pipeline.intake.store("test", inputs).await.is_err());
    });
}

#[test]
fn each_kind_of_input_has_its_own_word_and_route() {
    for kind in InputKind::all() {
        assert_eq!(InputKind::from_word(kind.word()), Some(kind));
        let route = kind.spec().route;
        let with_route = InputKind::all().filter(|other| other.spec().route == route);
        assert!(route.is_none() || with_route.count() == 1);
    }
    assert_eq!(InputKind::choices(), "incident, position, weather or outcome");
}
