//! A Mosquitto bridge, with the configuration in `broker-config`.

use super::{IN, PREDICTIONS, store, wait_for_clients};
use crate::support::*;

#[test]
fn the_example_bridge_logs_in_carries_both_ways_and_catches_up_after_an_outage() {
    let service = Service::guarded(&[]);
    let example = include_str!("../../../broker-config/bridge.conf");
    let config = example.replace(":1883", &format!(":{}", service.mqtt));
    let mut site = Mosquitto::plain_with(&format!("sys_interval 1\n{config}"));
    let status = Subscriber::new(site.port, "milepost/status/+");
    assert_eq!(status.next_text().1, "online");
    let predictions = Subscriber::new(site.port, PREDICTIONS);
    assert!(mosquitto_pub(site.port, &["-t", IN, "-s"], incident("bridged").to_string()));
    let prediction = predictions.next().1;
    assert_eq!((&prediction["id"], &prediction["device"]), (&"bridged".into(), &"rsu".into()));

    site.stop();
    wait_for_clients(&service, 0);
    store(&service, 0..50);
    site.start_again();
    wait_for_clients(&service, 1);
    // The site's own count of what it has received, as its subscribers have not reconnected yet.
    let received =
        Subscriber::with(site.port, &["-t", "$SYS/broker/publish/messages/received"]).unwrap();
    wait_until("the backlog to arrive", || received.next_text().1.parse::<u32>().unwrap() >= 50);
    assert_eq!(service.dropped("not_authorized") + service.dropped("protocol_error"), 0.0);
}

#[test]
fn a_bridge_of_one_topic_in_both_directions_does_not_get_its_own_messages_back() {
    let service = Service::start(&[]);
    let config = format!("connection node\naddress 127.0.0.1:{}\ntopic # both 1", service.mqtt);
    let site = Mosquitto::plain_with(&config);
    let at_site = Subscriber::new(site.port, "#");
    assert_eq!(at_site.next_text().1, "online");
    assert!(mosquitto_pub(site.port, &["-t", IN, "-s"], incident("once").to_string()));
    assert_eq!(at_site.next().0, IN);
    assert!(at_site.next().0.starts_with("milepost/out/prediction/"));
    assert!(mosquitto_pub(service.mqtt, &["-t", "last", "-s"], "x"));
    assert_eq!(at_site.next_text().0, "last");
    assert_eq!(service.metric("events_received_total{source=\"mqtt\"}"), 1.0);
}
