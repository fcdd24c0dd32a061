//! What a node asks of a broker's sessions, and what it does with the answer.

use std::process::Command;

use serde_json::json;

use super::{
    scripted::{Answer, ScriptedBroker},
    *,
};

#[test]
fn positions_do_not_queue_at_the_broker_even_in_a_session_of_the_release() {
    let broker = Mosquitto::plain_with("max_queued_messages 20");
    // This leaves the session as the release did.
    succeeds(
        Command::new("mosquitto_sub")
            .args(["-h", "127.0.0.1", "-p", &broker.port.to_string(), "-V", "5", "-q", "1", "-E"])
            .args(["-c", "-i", "milepost-edge-in", "-t", "milepost/in/position/#", "-t", "bus/+"]),
    );
    let mut service = node(broker.port, &["--topic", "bus/+=position"]);
    let mut device = Device::connect(broker.port).unwrap();
    let fix = json!({"latitude": 39.0, "longitude": -117.0}).to_string();
    device.publish("bus/7", fix.clone()).unwrap();
    wait_until("the position", || service.metric("positions_total{result=\"used\"}") == 1.0);

    service.kill();
    for topic in ["bus/7", "milepost/in/position/car"].repeat(50) {
        device.publish(topic, fix.clone()).unwrap();
    }
    device.publish("milepost/in/incident/rsu", incident("during").to_string()).unwrap();
    service.start_again();
    service.wait_for_total(1);
    assert_eq!(service.metric("vehicles"), 0.0);
}

#[test]
fn a_lost_session_is_reported_and_a_retained_incident_is_not_a_new_accident() {
    let broker = Mosquitto::plain();
    let accident = json!({"latitude": 39.87, "longitude": -84.19}).to_string();
    assert!(mosquitto_pub(broker.port, &["-r", "-t", "milepost/in/incident/rsu", "-s"], &accident));
    let mut service = node(broker.port, &[]);
    service.wait_for_total(1);
    service.stop();
    service.start_again();
    service.wait_for_part("broker", "ok");
    assert!(service.get("/api/health")["parts"]["broker_session"].is_null());

    for repeats in 1..=2 {
        service.stop();
        // A clean start under the node's client id ends its session.
        assert!(mosquitto_pub(broker.port, &["-i", "milepost-edge-in", "-t", "other", "-n"], ""));
        service.start_again();
        assert!(service.wait_for_part("broker_session", "degraded").contains("lost"));
        wait_until("the repeat", || service.get("/api/statistics")["duplicates"] == repeats);
    }
    assert_eq!(service.total(), 1);

    // The same words from the device itself are another accident.
    Device::connect(broker.port).unwrap().publish("milepost/in/incident/rsu", accident).unwrap();
    service.wait_for_total(2);
}

#[test]
fn a_retained_incident_that_a_bridge_sends_again_to_the_embedded_broker_is_stored_once() {
    let service = Service::start(&[]);
    let accident = json!({"latitude": 39.87, "longitude": -84.19}).to_string();
    for _ in 0..2 {
        assert!(mosquitto_pub(
            service.mqtt,
            &["-r", "-t", "milepost/in/incident/rsu", "-s"],
            &accident
        ));
    }
    assert_eq!(service.total(), 1);
}

#[test]
fn a_shortened_session_expiry_is_reported() {
    const SESSION_EXPIRY_OF_AN_HOUR: [u8; 5] = [0x11, 0, 0, 0x0e, 0x10];
    let broker = ScriptedBroker::start(&SESSION_EXPIRY_OF_AN_HOUR, |_| Answer::Accept);
    let service = node(broker.port, &[]);
    assert!(service.wait_for_part("broker_session_expiry", "degraded").contains("3600 seconds"));
}

#[test]
fn a_broker_without_retain_and_with_a_small_receive_maximum_gets_every_record() {
    let broker = Mosquitto::plain_with("retain_available false\nmax_inflight_messages 2");
    let status = Subscriber::new(broker.port, "milepost/status/edge");
    let subscriber = Subscriber::new(broker.port, "milepost/out/prediction/#");
    let mut service = node(broker.port, &[]);
    assert_eq!(status.next_text().1, "online");
    service.post("/api/events", incidents("", 0..50));
    assert_eq!(ids(&subscriber.take(50)), ids(&service.predictions()));
    assert!(service.wait_for_part("broker_out", "ok").contains("retain"));
    service.kill();
    assert_eq!(status.next_text().1, "offline");
}

#[test]
fn a_broker_that_offers_only_qos_0_is_used_and_health_says_what_that_costs() {
    let broker = Mosquitto::plain_with("max_qos 0");
    let service = Service::start(&["--broker", &url(broker.port)]);
    for part in ["broker", "broker_out"] {
        wait_until("the warning", || {
            service.wait_for_part(part, "degraded").contains("connection loses")
        });
    }
    succeeds(
        Command::new("mosquitto_pub")
            .args(["-h", "127.0.0.1", "-p", &broker.port.to_string()])
            .args(["-t", "milepost/in/incident/rsu", "-m", &incident(1).to_string()]),
    );
    wait_until("the prediction to be sent", || {
        service.metric("published_total{output=\"broker_out\"}") == 1.0
    });
}

#[test]
fn a_topic_may_start_with_a_letter_that_is_not_ascii() {
    let mapping = ["--topic", "école/+=incident"];
    let broker = Mosquitto::plain();
    let outside = node(broker.port, &mapping);
    let embedded = Service::start(&mapping);
    for (service, port) in [(&outside, broker.port), (&embedded, embedded.mqtt)] {
        let mut device = Device::connect(port).unwrap();
        for topic in ["東京/1", "école/1", "milepost/in/incident/rsu"] {
            device.publish(topic, incident(topic).to_string()).unwrap();
        }
        service.wait_for_total(2);
        assert_eq!(ids(&service.predictions()), ["école/1", "milepost/in/incident/rsu"]);
    }
}
