//! The broker's bounds, on a node without credentials.

use std::io::Write;

use rumqttc::v5::mqttbytes::v5::Packet;

use super::wait_for_clients;
use crate::support::*;

#[test]
fn sockets_that_never_log_in_count_against_the_limit_and_kept_sessions_shut_nobody_out() {
    let mut service = Service::start(&["--max-connections", "5"]);
    let silent = Vec::from_iter((0..5).map(|_| Client::open(service.mqtt)));
    assert!(Client::open(service.mqtt).receive().is_none());
    assert_eq!(service.dropped("over_limit"), 1.0);
    drop(silent);
    wait_until("a place to be free", || Device::connect(service.mqtt).is_ok());

    for number in 0..20 {
        wait_for_clients(&service, 0);
        drop(Hello::kept(number).connect(service.mqtt).subscribed("milepost/out/#"));
    }
    service.kill();
    service.start_again();
    wait_until("the sessions to be counted", || service.metric("away_sessions") == 5.0);
    assert!(Hello::kept(19).connect(service.mqtt).has_session);
    assert!(!Hello::kept(0).connect(service.mqtt).has_session);
}

#[test]
fn messages_for_subscribers_that_do_not_read_take_bounded_memory_and_spare_those_that_do() {
    let service = Service::start(&[]);
    let subscribe =
        |id: usize| Hello::kept(id).connect(service.mqtt).subscribed(&format!("big/{id}"));
    let mut deaf = Vec::from_iter((0..20).map(subscribe));
    deaf.truncate(10);
    let mut reader = Hello::clean("reader").connect(service.mqtt).subscribed("small");
    let mut sender = Hello::clean("sender").connect(service.mqtt);
    let before = service.process.peak_memory();
    let payload = "x".repeat(100_000);
    for number in 0..3000 {
        sender.publish(&format!("big/{}", number % 20), &payload);
        if number % 100 == 0 {
            sender.publish("small", number);
        }
    }
    for number in (0..3000).step_by(100) {
        assert_eq!(reader.take_message().payload, number.to_string());
    }
    let grown = service.process.peak_memory() - before;
    assert!(grown < 85.0, "{grown} MB, for 300 MB of messages");
    assert!(service.dropped("slow_subscriber") > 0.0 && service.dropped("absent_subscriber") > 0.0);
}

#[test]
fn a_client_that_is_not_mqtt_or_sends_too_much_before_its_login_is_closed_and_counted() {
    let service = Service::start(&[]);
    let starts: [&[u8]; 2] =
        [b"GET / HTTP/1.1\r\n\r\n", b"\x10\xff\xff\x7f\x00\x04MQTT\x05\x02\x00\x00"];
    for start in starts {
        let mut client = Client::open(service.mqtt);
        client.socket.write_all(start).unwrap();
        assert!(client.receive().is_none());
    }
    let mut client = Hello::clean("twice").connect(service.mqtt);
    client.send([Hello::clean("twice").packet()]);
    assert!(matches!(client.next(), Packet::Disconnect(_)));
    assert_eq!(service.dropped("protocol_error"), 3.0);
}
