//! A kept session reads stored output from the log.

use rumqttc::v5::mqttbytes::v5::Packet;

use super::{PREDICTIONS, seqs, store, wait_for_clients};
use crate::support::*;

#[test]
fn a_subscriber_that_is_away_over_kill_9_gets_every_prediction_in_order() {
    let mut service = Service::start(&[]);
    store(&service, 0..5);
    let args = ["-c", "-i", "screen", "-t", PREDICTIONS];
    drop(Subscriber::with(service.mqtt, &args).unwrap());
    store(&service, 5..305);
    service.kill();
    service.start_again();
    store(&service, 305..605);

    // It subscribes again, as most clients do. The messages before its SUBACK are part of the test.
    let mut client = Hello::kept("screen").connect(service.mqtt);
    assert!(client.has_session);
    client.send([Client::subscription(PREDICTIONS)]);
    assert_eq!(client.take_seqs(600), seqs(5..605));
}

#[test]
fn a_session_goes_on_after_its_last_acknowledgement_across_a_cut_and_a_stop() {
    let mut service = Service::start(&[]);
    let hello = Hello::kept("screen");
    let mut client = hello.connect(service.mqtt).subscribed(PREDICTIONS);
    store(&service, 0..10);
    assert_eq!(client.take_seqs(4), seqs(0..4));
    assert_eq!(Vec::from_iter((0..6).map(|_| seq_of(&client.next_message()))), seqs(4..10));
    client.ping();

    let mut client = hello.connect(service.mqtt);
    assert_eq!(client.take_seqs(6), seqs(4..10));
    client.ping();
    service.stop();
    assert!(matches!(client.next(), Packet::Disconnect(_)));
    service.start_again();
    store(&service, 10..11);
    assert_eq!(hello.connect(service.mqtt).take_seqs(1), [11]);

    // A clean start ends the session, on the disk too.
    assert!(!Hello::clean("screen").connect(service.mqtt).has_session);
    service.kill();
    service.start_again();
    assert!(!hello.connect(service.mqtt).has_session);
}

#[test]
fn a_subscriber_far_behind_misses_nothing_and_those_that_are_away_cost_no_memory() {
    const COUNT: usize = 20_000;
    let service = Service::start(&[]);
    let mut hello = Hello::kept("slow");
    hello.properties.receive_maximum = Some(8);
    let mut slow = hello.connect(service.mqtt).subscribed(PREDICTIONS);
    for number in 0..200 {
        drop(Hello::kept(number).connect(service.mqtt).subscribed(PREDICTIONS));
    }
    store(&service, 0..COUNT);
    // Their messages would take 25 MB if they were shared, and the queues 150 MB more.
    let unwatched = Service::start(&[]);
    store(&unwatched, 0..COUNT);
    let grown = service.process.peak_memory() - unwatched.process.peak_memory();
    assert!(grown < 15.0, "{grown} MB");

    assert_eq!(slow.take_seqs(COUNT), seqs(0..COUNT as u64));
    assert_eq!(service.dropped("slow_subscriber") + service.dropped("absent_subscriber"), 0.0);
}

#[test]
fn a_kept_session_does_not_hold_retention_back_and_what_it_misses_is_counted() {
    let service = Service::start(&["--retention-age", "2s"]);
    let hello = Hello::kept("screen");
    drop(hello.connect(service.mqtt).subscribed(PREDICTIONS));
    wait_for_clients(&service, 0);
    store(&service, 0..300);
    wait_until("retention", || service.get("/api/statistics")["retained"] == 0);

    let mut client = hello.connect(service.mqtt);
    store(&service, 300..301);
    assert_eq!(client.take_seqs(1), [301]);
    assert_eq!(service.dropped("slow_subscriber"), 300.0);
}

#[test]
fn a_record_that_is_too_large_for_a_subscriber_is_counted_and_passed_over() {
    let service = Service::start(&[]);
    let mut hello = Hello::kept("small");
    hello.properties.max_packet_size = Some(600);
    let mut client = hello.connect(service.mqtt).subscribed("milepost/out/#");
    store(&service, 0..3);
    wait_until("them to be counted", || service.dropped("too_large") == 3.0);
    service.request("POST", "/api/events", &[], b"{}");
    assert!(client.take_message().topic.starts_with(b"milepost/out/rejected/"));
    client.ping();
    hello.connect(service.mqtt).ping();
    assert_eq!(service.dropped("too_large"), 3.0, "they are not tried again");
}
