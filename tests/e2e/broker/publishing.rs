//! What becomes of a client's messages.

use rumqttc::v5::mqttbytes::{
    QoS,
    v5::{
        Disconnect, DisconnectReasonCode, LastWill, Packet, PubAck, PubComp, PubRec, PubRel,
        Publish,
    },
};
use serde_json::json;

use super::{IN, wait_for_clients};
use crate::support::*;

#[test]
fn the_messages_of_one_connection_share_commits_and_are_acknowledged_and_stored_in_order() {
    const COUNT: u16 = 250;
    let service = Service::start(&[]);
    let mut client = Hello::clean("rsu").connect(service.mqtt);
    // A message that is not stored must not overtake those before it.
    let topic = |id: u16| if id.is_multiple_of(5) { "own/topic" } else { IN };
    let publish = |id| Packet::Publish(message(topic(id), QoS::AtLeastOnce, id, incident(id)));
    client.send((1..=COUNT).map(publish));
    for id in 1..=COUNT {
        assert_eq!(client.next(), Packet::PubAck(PubAck::new(id, None)));
    }
    let sent = Vec::from_iter((1..=COUNT).filter(|id| topic(*id) == IN).map(|id| id.to_string()));
    assert_eq!(ids(&service.predictions()), sent);
    let commits = service.metric("stage_seconds_count{stage=\"store\"}");
    assert!(commits < 100.0, "{commits} commits for {} events", sent.len());
}

#[test]
fn a_qos_2_message_that_comes_again_is_stored_once_even_after_kill_9() {
    let mut service = Service::start(&[]);
    // Without an id of its own, the event would count as new each time.
    let first = message(IN, QoS::ExactlyOnce, 7, json!({"latitude": 40, "longitude": -84}));
    let again = Publish { dup: true, ..first.clone() };
    let send = |client: &mut Client, publish: &Publish| {
        client.send([Packet::Publish(publish.clone())]);
        assert_eq!(client.next(), Packet::PubRec(PubRec::new(7, None)));
    };
    let hello = Hello::kept("rsu");
    let mut client = hello.connect(service.mqtt);
    send(&mut client, &first);
    send(&mut client, &again);
    send(&mut hello.connect(service.mqtt), &again);
    service.kill();
    service.start_again();
    let mut client = hello.connect(service.mqtt);
    send(&mut client, &again);
    assert_eq!(service.total(), 1);

    client.send([Packet::PubRel(PubRel::new(7, None))]);
    assert_eq!(client.next(), Packet::PubComp(PubComp::new(7, None)));
    service.kill();
    service.start_again();
    send(&mut hello.connect(service.mqtt), &first);
    assert_eq!(service.total(), 2, "a released id stands for a new message");
}

#[test]
fn a_client_that_reconnects_at_once_is_accepted_and_its_last_packets_count() {
    const ROUNDS: usize = 200;
    let service = Service::start(&[]);
    let will = LastWill::new(IN, incident("will").to_string(), QoS::AtLeastOnce, false, None);
    let hello = Hello { will: Some(will), ..Hello::clean("rsu") };
    for id in 0..ROUNDS {
        hello.connect(service.mqtt).send([
            Packet::Publish(message(IN, QoS::AtMostOnce, 0, incident(id))),
            Packet::Disconnect(Disconnect::new(DisconnectReasonCode::NormalDisconnection)),
        ]);
    }
    wait_for_clients(&service, 0);
    assert_eq!(ids(&service.predictions()), Vec::from_iter((0..ROUNDS).map(|id| id.to_string())));

    let mut old = hello.connect(service.mqtt);
    let _new = hello.connect(service.mqtt);
    let Packet::Disconnect(told) = old.next() else { panic!("the old connection is not told") };
    assert_eq!(told.reason_code, DisconnectReasonCode::SessionTakenOver);
    assert_eq!(service.predictions()[ROUNDS]["id"], "will");
}

#[test]
fn every_version_and_qos_reaches_a_subscriber_of_every_version_on_a_topic_of_its_own() {
    const VERSIONS: [&str; 3] = ["mqttv31", "mqttv311", "mqttv5"];
    let service = Service::start(&[]);
    let subscribe =
        |version| Subscriber::with(service.mqtt, &["-V", version, "-t", "école/#"]).unwrap();
    let subscribers = VERSIONS.map(subscribe);
    for version in VERSIONS {
        for qos in ["0", "1", "2"] {
            let topic = format!("école/{version}/{qos}");
            assert!(mosquitto_pub(
                service.mqtt,
                &["-V", version, "-q", qos, "-t", &topic, "-r", "-s"],
                "x"
            ));
            for subscriber in &subscribers {
                assert_eq!(subscriber.next_text(), (topic.clone(), "x".to_owned()));
            }
        }
    }
    let late = Subscriber::new(service.mqtt, "école/+/2");
    assert_eq!(late.next_text().0, "école/mqttv31/2");
}
