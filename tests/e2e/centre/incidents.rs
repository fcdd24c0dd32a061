//! Reports of one accident are one incident, and its changes reach subscribers and a hub.

use serde_json::{Value, json};

use super::{Server, active, active_ids, fresh, in_minutes, waze, waze_alert};
use crate::support::*;

#[test]
fn reports_that_agree_in_road_and_time_are_one_incident() {
    let mut service = Service::start(&["--incident-life", "2h"]);
    let send =
        |device: &str, report: Value| service.post(&format!("/api/events?device={device}"), report);
    let live = || service.get("/api/risk?latitude=39.8712&longitude=-84.1893")["live"].take();
    send("rsu", with(fresh("first", 0.0), json!({"severity": 1})));
    let alone = live();
    send(
        "car",
        with(
            fresh("second", 0.08),
            json!({"street": "Interstate 70 westbound", "timestamp": in_minutes(-5)}),
        ),
    );
    send("phone", with(fresh("third", 0.25), json!({"street": null, "accuracy": 150})));
    assert_eq!(live(), alone);
    for (id, change) in [
        ("opposite", json!({"street": "I-70 E"})),
        ("bridge", json!({"street": "Main St"})),
        ("earlier", json!({"timestamp": in_minutes(-50)})),
        ("further", json!({"latitude": 39.88})),
    ] {
        send(id, with(fresh(id, 0.0), change));
    }
    let sizes = |service: &Service| {
        let mut sizes = Vec::from_iter(
            active(service).iter().map(|it| it["reports"].as_array().unwrap().len()),
        );
        sizes.sort();
        sizes
    };
    assert_eq!((sizes(&service), service.total()), (vec![1, 1, 1, 1, 3], 7));
    let before = active(&service);
    service.kill();
    service.start_again();
    assert_eq!(active(&service), before);
    service.post("/api/outcomes", json!({"id": "first", "cleared": true}));
    assert_eq!(sizes(&service), [1, 1, 1, 1, 2]);
    assert!(active(&service).iter().any(|it| it["id"] == "accident-1"));
}

#[test]
fn the_most_urgent_comes_first_and_the_record_names_the_operator() {
    let service = Service::guarded(&[]);
    let labels = [
        json!({"severity": 4}),
        json!({"severity": 1, "injury": "fatal"}),
        json!({"severity": 4, "simulated": true}),
        json!({"severity": 2}),
    ];
    let reports =
        labels.into_iter().enumerate().map(|(id, labels)| with(fresh(id, id as f64), labels));
    service.post("/api/events?device=rsu", Value::from_iter(reports));
    service.post("/api/events?device=other", with(fresh(0, 9.0), json!({"severity": 1})));
    let order = || Vec::from_iter(active(&service).iter().map(|it| it["reports"][0]["id"].clone()));
    assert_eq!(order(), ["1", "0", "3", "0", "2"]);
    service.post(
        "/api/outcomes?device=operator",
        json!({"id": "0", "reported_by": "rsu", "cleared": true}),
    );
    assert_eq!(order(), ["1", "3", "0", "2"]);
    assert_eq!(
        [&service.predictions()[0]["by"], &service.all("/api/outcomes")[0]["by"]],
        ["test", "test"]
    );
    assert_eq!(service.get("/api/incidents?limit=1&min_severity=2")["accidents"], 2);

    service.post(
        "/api/events",
        with(fresh("jakarta", 0.0), json!({"latitude": -6.2, "longitude": 106.8})),
    );
    let abroad =
        active(&service).into_iter().find(|it| it["reports"][0]["id"] == "jakarta").unwrap();
    assert_eq!(abroad["severity"], Value::Null, "the model knows nothing of it");
}

#[test]
fn changes_and_clearings_reach_subscribers_feeds_and_a_hub() {
    let hub = Service::start(&["--hub"]);
    let [crash, closure] = [waze_alert("a", "ACCIDENT", 0.0), waze_alert("b", "ROAD_CLOSED", 1.0)];
    let server = Server::start(waze(&[]));
    let feed = format!("city={}", server.provider.url);
    let node = Service::start(&[
        "--node",
        "edge",
        "--uplink",
        &hub.mqtt_url(),
        "--feed",
        &feed,
        "--feed-every",
        "100ms",
    ]);
    let [predictions, outcomes, items] = ["prediction/#", "outcome/+", "item/city"]
        .map(|topic| Subscriber::new(node.mqtt, &format!("milepost/out/{topic}")));
    let mut sockets = ["", "?kind=outcome", "?kind=item"].map(|query| Feed::open(&node, query));
    server.serve(waze(&[&crash, &closure]));
    wait_until("the hub", || active_ids(&hub) == ["a", "b"]);
    server.serve(waze(&[&waze_alert("c", "JAM", 0.0)]));
    wait_until("the hub's clearings", || active(&hub).is_empty());
    node.post("/api/events", fresh("last", 5.0));

    let heard = [predictions.take(2), outcomes.take(1), items.take(4)];
    assert_eq!(ids(&heard[0]), ["a", "last"]);
    assert_eq!(
        [&heard[1][0]["cleared"], &heard[2][1]["cleared"], &heard[2][3]["cleared"]],
        [true, false, true]
    );
    for (socket, heard) in sockets.iter_mut().zip(heard) {
        assert_eq!(socket.take(heard.len()), heard);
    }
}

#[test]
fn after_an_outage_a_hub_gets_each_outcome_after_its_prediction() {
    let port = free_port();
    let node = Service::start(&["--node", "edge", "--uplink", &format!("mqtt://127.0.0.1:{port}")]);
    node.post("/api/events", incidents("", 0..2000));
    node.post(
        "/api/outcomes",
        Value::from_iter((0..2000).rev().map(|id| json!({"id": id, "severity": 3}))),
    );
    let hub = Service::start(&["--hub", "--mqtt", &format!("127.0.0.1:{port}")]);
    let counts =
        || ["labelled", "rejected"].map(|name| hub.get("/api/statistics")[name].as_u64().unwrap());
    wait_until("every outcome", || counts().iter().sum::<u64>() == 2000);
    assert_eq!(counts(), [2000, 0]);
}
