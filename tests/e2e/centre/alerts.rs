//! `[[alert]]`, with a webhook on loopback and a real subscriber.

use std::{collections::BTreeSet, fs, process::Command};

use serde_json::{Value, json};

use super::{Server, fresh, status};
use crate::{
    model::{folder, run},
    support::*,
};

fn rule(name: &str, more: &str) -> String {
    format!("[[alert]]\nname = {name:?}\nwhen = 'event.state == \"OH\"'\n{more}\n")
}

fn hooked(name: &str, server: &Server, more: &str) -> String {
    rule(name, &format!("webhook = \"{}/s3cret\"\n{more}", server.provider.url))
}

fn start(config: String) -> Service {
    Service::run(
        milepost(&["serve", "--config", "node.toml"]),
        folder(&[("node.toml", config), ("secret", "whsec_c2VjcmV0\n".into())]),
    )
}

fn bodies(server: &Server) -> Vec<Value> {
    let body = |request: &String| serde_json::from_str(request.split_once("\n\n")?.1).ok();
    server.provider.requests().iter().filter_map(body).collect()
}

fn about(alerts: &[Value]) -> Vec<&str> {
    alerts.iter().map(|alert| alert["prediction"]["id"].as_str().unwrap()).collect()
}

#[test]
fn an_alert_fires_once_for_a_real_and_new_incident_in_its_area() {
    let hook = Server::start(Reply::ok("ok"));
    let config = hooked("ohio", &hook, "area = [39, -85, 40, -84]\nsecret_file = 'secret'")
        + &rule("all", "topic = 'alerts/all'\nsimulated = true\nreplayed = true");
    let service = start(config);
    let subscriber = Subscriber::new(service.mqtt, "alerts/#");
    let city = "<!channel> *A* & <http://x|B>\nC";
    for (device, report) in [
        ("rsu", with(fresh("first", 0.0), json!({"city": city}))),
        ("rsu", with(fresh("first", 0.3), json!({"humidity": 50}))),
        ("car", fresh("same", 0.05)),
        ("rsu", with(fresh("texas", 2.0), json!({"state": "TX"}))),
        ("rsu", with(fresh("simulated", 3.0), json!({"simulated": true}))),
        ("rsu", incident("old")),
        ("rsu", fresh("outside", 50.0)),
        ("rsu", fresh("last", 5.0)),
    ] {
        service.post(&format!("/api/events?device={device}"), report);
    }
    assert_eq!(about(&subscriber.take(5)), ["first", "simulated", "old", "outside", "last"]);
    wait_until("the hook", || bodies(&hook).len() >= 2);
    let alerts = bodies(&hook);
    assert_eq!(about(&alerts), ["first", "last"]);
    let text = alerts[0]["text"].as_str().unwrap();
    assert!(
        text.starts_with(
            "ohio: Accident on I-70 W in &lt;!channel&gt; *A* &amp; &lt;http://x|B&gt; C, OH"
        ),
        "{text}"
    );
    assert_eq!(alerts[0]["mrkdwn"], false);

    // Python's own HMAC checks the signature.
    let request = hook.provider.requests().remove(0);
    let header = |name: &str| {
        request.lines().find_map(|line| line.strip_prefix(&format!("{name}: "))).unwrap()
    };
    let signed =
        [header("webhook-id"), header("webhook-timestamp"), request.split_once("\n\n").unwrap().1]
            .join(".");
    let script = "import sys, hmac, base64; print(base64.b64encode(hmac.digest(b'secret', sys.argv[1].encode(), 'sha256')).decode())";
    let expected = succeeds(Command::new("python3").args(["-c", script, &signed]));
    assert_eq!(header("webhook-signature"), format!("v1,{}", expected.trim()));
    assert_eq!(alerts[0]["idempotency_key"], header("idempotency-key"));

    let tried = succeeds(&mut run(
        &service.path(""),
        &["alert", "test", "ohio", "--config", "node.toml", "--from", &service.http],
    ));
    for part in [
        "id \"last\"",
        "ohio: 2 alerts from 8 predictions",
        "1 match, but are simulated",
        "2 match, and are of an accident",
    ] {
        assert!(tried.contains(part), "{tried}");
    }
}

#[test]
fn alerts_survive_a_kill_and_a_hook_that_is_down_and_hold_up_no_other() {
    let [down, up] = [status("503 Busy"), Reply::ok("ok")].map(Server::start);
    let mut service = start(hooked("down", &down, "") + &hooked("up", &up, ""));
    let keys = |server| {
        BTreeSet::from_iter(bodies(server).iter().map(|it| it["idempotency_key"].to_string()))
    };
    for round in 0..3 {
        let reports = (round * 10..round * 10 + 10).map(|number| fresh(number, number as f64));
        service.post("/api/events", Value::from_iter(reports));
        service.kill();
        service.start_again();
    }
    wait_until("the hook that is up", || keys(&up).len() == 30);
    let shown = service.wait_for_part("alert_down_webhook", "degraded") + &service.log();
    assert!(shown.contains("503") && !shown.contains("s3cret"), "{shown}");
    assert_eq!(keys(&down).len(), 1);
    down.set(Reply::ok("ok"));
    wait_until("the hook that is back", || keys(&down).len() == 30);
    service.post("/api/events?device=late", fresh("again", 0.0));
    service.post("/api/events", fresh("new", 40.0));
    wait_until("one more", || keys(&down).len() > 30 && keys(&up).len() > 30);
    assert_eq!(service.all("/api/alerts").len(), 62);
}

#[test]
fn the_rate_limit_sums_up_what_it_has_held_back_even_across_a_kill() {
    let mut service = start(rule("ohio", "topic = 'alerts'\nlimit = 2\nper = '4s'"));
    service
        .post("/api/events", Value::from_iter((0..9).map(|number| fresh(number, number as f64))));
    wait_until("the first two", || service.all("/api/alerts").len() >= 2);
    service.kill();
    service.start_again();
    wait_until("the summary", || service.all("/api/alerts").len() >= 3);
    let alerts = service.all("/api/alerts");
    assert_eq!((about(&alerts), &alerts[2]["held_back"]), (vec!["0", "1", "8"], &json!(7)));
    assert!(alerts[2]["text"].as_str().unwrap().contains("held back 7 more incidents: on I-70 W"));
}

#[test]
fn a_hub_on_an_outside_broker_follows_clearings_and_publishes_its_alerts_there() {
    let broker = Mosquitto::plain();
    let url = format!("mqtt://127.0.0.1:{}", broker.port);
    let hub = start(format!(
        "hub = true\nnode = 'hub'\nbroker = {url:?}\n{}",
        rule("ohio", "topic = 'alerts'")
    ));
    hub.wait_for_part("broker", "ok");
    let subscriber = Subscriber::new(broker.port, "alerts");
    let node = Service::start(&["--node", "edge", "--uplink", &url]);
    node.post("/api/events", fresh("a", 0.0));
    assert_eq!(about(&subscriber.take(1)), ["a"]);
    assert_eq!(hub.get("/api/incidents")["accidents"], 1);
    node.post("/api/outcomes", json!({"id": "a", "cleared": true}));
    wait_until("the clearing", || hub.get("/api/incidents")["accidents"] == 0);
}

#[test]
fn a_new_rule_starts_from_now_and_so_does_one_that_comes_back() {
    let mut service = start(String::new());
    for round in [0.0, 2.0] {
        service.post("/api/events", fresh(format!("before {round}"), round));
        for (config, id) in
            [(rule("ohio", "topic = 'alerts'"), Some("with")), (String::new(), None)]
        {
            service.kill();
            fs::write(service.path("node.toml"), config).unwrap();
            service.start_again();
            let Some(id) = id else { continue };
            service.post("/api/events", fresh(format!("{id} {round}"), round + 1.0));
            wait_until("its alert", || {
                about(&service.all("/api/alerts")).contains(&&*format!("{id} {round}"))
            });
        }
    }
    assert_eq!(about(&service.all("/api/alerts")), ["with 0", "with 2"]);
}

#[test]
fn config_check_names_what_is_wrong_with_a_rule_or_a_feed() {
    let good = rule("ohio", "topic = 'alerts'");
    let check = |config: String| {
        let dir = folder(&[("node.toml", config)]);
        String::from_utf8(
            run(dir.path(), &["config", "check", "node.toml"]).output().unwrap().stderr,
        )
        .unwrap()
    };
    assert_eq!(check(format!("feed = ['a=https://example.org/?box=1,2']\n{good}")), "");
    for (config, cause) in [
        (good.replace("==", "= ="), "not valid CEL"),
        (good.replace("event.state", "event.stat"), "event.stat is no field"),
        (good.replace("topic", "topik"), "topik"),
        (good.replace("'alerts'", "'milepost/in/incident/a'"), "one of Milepost's own"),
        (rule("ohio", ""), "needs a webhook or a topic"),
        (good.repeat(2), "two alerts are named"),
        (format!("{good}area = [40, -84, 39, -85]"), "[south, west, north, east]"),
        ("feed = ['https://example.org/?key=s3cret']".into(), "NAME=URL"),
        ("feed = ['a=https://example.org/{key}']".into(), "--feed-keys has no key"),
    ] {
        let refusal = check(config);
        assert!(refusal.contains(cause) && !refusal.contains("s3cret"), "{cause}: {refusal}");
    }
}
