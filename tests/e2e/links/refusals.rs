//! A message that the broker refuses holds up no other, and is not lost if it can still be sent.

use serde_json::json;

use super::{
    scripted::{Answer, ScriptedBroker},
    *,
};

const UNSPECIFIED_ERROR: u8 = 0x80;
const NOT_AUTHORIZED: u8 = 0x87;
const TOPIC_NAME_INVALID: u8 = 0x90;
const QUOTA_EXCEEDED: u8 = 0x97;

/// Starts a Mosquitto that allows all under `milepost/` but these filters.
fn denying(filters: &[&str]) -> Mosquitto {
    let denied: String = filters.iter().map(|filter| format!("topic deny {filter}\n")).collect();
    let acl = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&acl, format!("{denied}topic readwrite milepost/#\n")).unwrap();
    Mosquitto::plain_with(&format!("user root\nacl_file {}", acl.path().display()))
}

#[test]
fn a_forbidden_topic_is_counted_named_and_passed_over() {
    let broker = denying(&["milepost/out/prediction/mi/#"]);
    let subscriber = Subscriber::new(broker.port, "milepost/out/prediction/oh/#");
    let service = uplinked(broker.port);
    report(&service, &["mi-1"]);
    let detail = service.wait_for_part("uplink_refused", "degraded");
    assert!(detail.contains("milepost/out/prediction/mi/") && detail.contains("NotAuthorized"));
    report(&service, &["a", "mi-2", "mi-3", "b"]);
    assert_eq!(ids(&subscriber.take(2)), ["a", "b"]);
    wait_for_empty_uplink(&service);
    assert_eq!(service.dropped("refused"), 3.0);
    assert_eq!(service.metric("published_total{output=\"uplink\"}"), 2.0);
    service.wait_for_part("uplink", "ok");
}

#[test]
fn a_forbidden_status_holds_up_nothing() {
    let broker = denying(&["milepost/status/#", "milepost/out/prediction/mi/#"]);
    let subscriber = Subscriber::new(broker.port, "milepost/out/prediction/oh/#");
    let service = uplinked(broker.port);
    report(&service, &["mi-1"]);
    wait_until("the refusal", || service.wait_for_part("uplink", "degraded").contains("/mi/"));
    report(&service, &["a"]);
    assert_eq!(subscriber.next().1["id"], "a");
    wait_for_empty_uplink(&service);
    assert!(service.wait_for_part("uplink", "degraded").contains("milepost/status/edge"));
}

#[test]
fn a_message_that_is_too_large_is_passed_over() {
    // Mosquitto names the first limit in its CONNACK, and keeps the second to itself.
    for limit in ["max_packet_size 700", "message_size_limit 700"] {
        let broker = Mosquitto::plain_with(limit);
        let subscriber = Subscriber::new(broker.port, "milepost/out/#");
        let service = node(broker.port, &[]);
        report(&service, &["large"]);
        assert!(
            service.wait_for_part("broker_out_refused", "degraded").contains("/prediction/oh/")
        );
        service.try_post("/api/events", "{}");
        assert_eq!(subscriber.next().0, "milepost/out/rejected/http");
        assert_eq!(service.dropped("refused"), 1.0);
    }
}

#[test]
fn a_message_for_which_the_broker_disconnects_is_passed_over() {
    let answers = [
        Answer::Close,
        Answer::Disconnect(NOT_AUTHORIZED),
        Answer::Refuse(TOPIC_NAME_INVALID),
        Answer::Refuse(UNSPECIFIED_ERROR),
    ];
    let runs = answers.map(|answer| {
        let script =
            move |topic: &str| if topic.contains("/mi/") { answer } else { Answer::Accept };
        let broker = ScriptedBroker::start(&[], script);
        let service = uplinked(broker.port);
        report(&service, &["a", "b", "c", "mi-1", "d", "e"]);
        (broker, service)
    });
    for (broker, service) in runs {
        wait_until("the others", || broker.accepted_ids().len() == 5);
        report(&service, &["f"]);
        assert!(service.wait_for_part("uplink_refused", "degraded").contains("/mi/"));
        wait_until("the last", || broker.accepted_ids() == ["a", "b", "c", "d", "e", "f"]);
        assert_eq!(service.dropped("refused"), 1.0);
    }
}

#[test]
fn a_broker_that_refuses_all_records_for_a_while_gets_them_all() {
    let answers =
        [Answer::Refuse(QUOTA_EXCEEDED), Answer::Refuse(UNSPECIFIED_ERROR), Answer::Close];
    let runs = answers.map(|answer| {
        let mut refusals = 0;
        let broker = ScriptedBroker::start(&[], move |topic| {
            if topic.starts_with("milepost/status/") || refusals == 5 {
                return Answer::Accept;
            }
            refusals += 1;
            answer
        });
        let service = uplinked(broker.port);
        report(&service, &["a", "b", "c"]);
        (broker, service)
    });
    for (broker, service) in runs {
        wait_until("every record", || broker.accepted_ids().len() == 3);
        service.wait_for_part("uplink", "ok");
        assert_eq!(service.dropped("refused"), 0.0);
    }
}

#[test]
fn a_forbidden_warning_does_not_delay_that_of_another_vehicle() {
    let broker = denying(&["milepost/out/warning/first"]);
    let service = node(broker.port, &[]);
    let warnings = Subscriber::new(broker.port, "milepost/out/warning/second");
    service.post("/api/events", json!({"id": "ahead", "latitude": 39.004, "longitude": -117.0}));
    let mut gateway = Device::connect(broker.port).unwrap();
    for vehicle in ["first", "second"] {
        let fix = json!({"latitude": 39.0, "longitude": -117.0, "speed": 60, "heading": 0});
        gateway.publish(&format!("milepost/in/position/{vehicle}"), fix.to_string()).unwrap();
    }
    assert_eq!(warnings.next().1["hazard"], "ahead");
    assert!(service.wait_for_part("warnings_refused", "degraded").contains("warning/first"));
    // It was passed over at once, and not kept until it expired.
    assert_eq!([service.dropped("refused"), service.dropped("unsent_warning")], [1.0, 0.0]);
}
