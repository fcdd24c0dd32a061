//! Nodes that forward to a hub.

use serde_json::{Value, json};

use crate::support::*;

fn assert_hub_has(hub: &Service, node: &Service, name: &str) {
    let as_made = |mut prediction: Value| {
        let fields = prediction.as_object_mut().unwrap();
        for field in ["seq", "log"] {
            fields[field] = fields.remove(&format!("node_{field}")).unwrap();
        }
        prediction
    };
    let followed: Vec<Value> = hub
        .predictions()
        .into_iter()
        .filter(|prediction| prediction["node"] == name)
        .map(as_made)
        .collect();
    assert!(
        followed == node.predictions(),
        "the hub has {} of the {} predictions of {name}",
        followed.len(),
        node.total()
    );
}

fn wait_for_nodes(hub: &Service, expected: &Value) {
    wait_until(&format!("the hub to show {expected}"), || {
        let nodes = hub.get("/api/nodes")["items"].take();
        *expected
            == nodes
                .as_array()
                .unwrap()
                .iter()
                .map(|node| json!([node["node"], node["status"], node["predictions"]]))
                .collect::<Value>()
    });
}

#[test]
fn nodes_score_through_an_outage_and_the_hub_catches_up_through_a_broker() {
    let broker = Mosquitto::start("");
    let link = Proxy::to(broker.port);
    let mut hub = Service::start(&[
        "--hub",
        "--broker",
        &Mosquitto::url("reader", broker.port),
        "--id-window",
        "10",
    ]);
    hub.wait_for_part("broker", "ok");
    let [mut a, mut b] = ["a", "b"].map(|name| {
        Service::start(&["--node", name, "--uplink", &Mosquitto::url("milepost", link.port)])
    });
    a.post("/api/events", incidents("", 0..10));
    wait_for_nodes(&hub, &json!([["a", "online", 10], ["b", "online", 0]]));

    link.set_down(true);
    for node in [&a, &b] {
        node.post("/api/events", incidents("", 10..3000));
        node.wait_for_part("uplink", "degraded");
    }
    wait_for_nodes(&hub, &json!([["a", "offline", 10], ["b", "offline", 0]]));
    b.stop();
    b.start_again();
    link.set_down(false);
    hub.wait_for_total(500);
    for service in [&mut a, &mut hub] {
        service.kill();
        service.start_again();
    }

    wait_for_nodes(&hub, &json!([["a", "online", 3000], ["b", "online", 2990]]));
    assert_hub_has(&hub, &a, "a");
    assert_hub_has(&hub, &b, "b");
}

#[test]
fn a_hub_on_its_own_broker_publishes_each_prediction_once_and_checks_the_sender() {
    let dir = tempfile::tempdir().unwrap();
    let add = |args: &[&str]| {
        succeeds(milepost(args).args(["--credentials", "users.toml"]).current_dir(&dir))
            .trim()
            .to_owned()
    };
    let [node_password, reader_password] = [["edge", "node"], ["screen", "reader"]]
        .map(|[name, role]| add(&["user", "add", name, "--role", role]));
    let token = add(&["token", "add", "test"]);
    let mut hub = Service::run(milepost(&["serve", "--hub", "--credentials", "users.toml"]), dir);
    hub.token = Some(token);
    let subscriber = Subscriber::with(
        hub.mqtt,
        &["-u", "screen", "-P", &reader_password, "-t", "milepost/out/#"],
    )
    .unwrap();

    let mut node = Service::start(&[
        "--node",
        "edge",
        "--uplink",
        &format!("mqtt://edge:{node_password}@127.0.0.1:{}", hub.mqtt),
    ]);
    node.post(
        "/api/events",
        json!([with(incident("wet"), json!({"weather_condition": "Rain"})), incident("dry")]),
    );
    assert_eq!(
        ids(&subscriber.take(3)),
        ["wet", "wet", "dry"],
        "the second is on the adverse-weather topic"
    );
    assert_hub_has(&hub, &node, "edge");

    let forged = with(node.predictions().remove(0), json!({"node": "other"}));
    Device::log_in(hub.mqtt, Some(("edge", &node_password)))
        .unwrap()
        .publish("milepost/out/prediction/oh/2", forged.to_string())
        .unwrap();
    assert_eq!(subscriber.next().1["field"], "node");
    node.kill();
    wait_for_nodes(&hub, &json!([["edge", "offline", 2]]));
}

#[test]
fn an_upstream_milepost_that_is_no_hub_does_not_swallow_predictions() {
    let upstream = Service::start(&[]);
    let node = Service::start(&["--uplink", &upstream.mqtt_url()]);
    node.post("/api/events", incident(1));
    wait_until("the refusal", || node.wait_for_part("uplink", "degraded").contains("--hub"));
}

#[test]
fn retention_keeps_what_is_unforwarded_until_the_disk_limit_and_then_says_so() {
    let hub = Service::start(&["--hub"]);
    let link = Proxy::to(hub.mqtt);
    link.set_down(true);
    let mut node = Service::start(&[
        "--uplink",
        &format!("mqtt://127.0.0.1:{}", link.port),
        "--retention-age",
        "1ms",
        "--retention-size",
        "16MB",
    ]);
    node.post("/api/events", format!("{}{{}}", incidents("", 0..10)));
    wait_until("retention to remove the rejection, which is not forwarded", || {
        node.all("/api/rejected").is_empty()
    });
    assert_eq!(node.predictions().len(), 10);

    node.post("/api/streaming/start?rate=1000000", "");
    node.wait_for_part("retention", "degraded");
    assert!(node.dropped("unforwarded") > 0.0 && node.log().contains("an output had not sent"));
    node.stop();
    node.start_again();
    let statistics = node.get("/api/statistics");
    assert_eq!(
        statistics["unforwarded"].as_u64().unwrap(),
        statistics["total"].as_u64().unwrap() - statistics["retained"].as_u64().unwrap()
    );
}
