//! `serve --feed`, against a server on loopback.

use std::{fs, time::Duration};

use serde_json::{Value, json};

use super::{Server, active, active_ids, in_minutes, status, waze, waze_alert};
use crate::{model::folder, support::*};

fn polling(url: &str, more: &[&str]) -> Service {
    Service::start(&[&["--feed", &format!("city={url}"), "--feed-every", "100ms"], more].concat())
}

fn stored(service: &Service) -> [usize; 4] {
    ["predictions", "items", "outcomes", "rejected"]
        .map(|route| service.all(&format!("/api/{route}")).len())
}

#[test]
fn an_item_is_stored_once_revised_when_it_changes_and_cleared_when_it_leaves() {
    let [crash, closure, jam] =
        [("a", "ACCIDENT", 0.0), ("b", "ROAD_CLOSED", 1.0), ("c", "JAM", 2.0)]
            .map(|(id, kind, at)| waze_alert(id, kind, at));
    let server = Server::start(waze(&[&crash, &closure, &jam]));
    let mut service = polling(&server.provider.url, &[]);
    server.wait_for_polls(3);
    assert_eq!(
        (active_ids(&service), stored(&service)),
        (vec!["a".into(), "b".into()], [1, 2, 0, 0])
    );
    assert!(service.predictions()[0]["predicted_severity"].is_u64());

    // The accident is three hours old, and stays active while the feed has it.
    service.kill();
    service.start_again();
    server.wait_for_polls(3);
    assert_eq!(
        (active_ids(&service), stored(&service)),
        (vec!["a".into(), "b".into()], [1, 2, 0, 0])
    );

    let moved = with(crash.clone(), json!({"location": {"x": -84.19, "y": 39.8712}}));
    server.serve(waze(&[&moved, &closure]));
    assert_eq!(
        [&service.predictions()[1]["revision"], &service.all("/api/items")[2]["revision"]],
        [2, 2]
    );
    assert_eq!(
        (active(&service)[0]["longitude"].take(), active(&service).len()),
        (json!(-84.19), 2)
    );

    server.serve(waze(&[&jam]));
    assert_eq!((active_ids(&service), stored(&service)), (vec![], [2, 5, 1, 0]));
    server.serve(waze(&[&moved]));
    assert_eq!((active_ids(&service), service.total()), (vec!["a".into()], 1));

    service.stop();
    let service = Service::start(&["--data-dir", &service.data_dir()]);
    wait_until("the removed feed to be cleared", || active(&service).is_empty());
}

#[test]
fn a_failed_cut_or_suddenly_empty_reply_clears_nothing_at_once() {
    let whole = waze(&[&waze_alert("a", "ACCIDENT", 0.0)]);
    let server = Server::start(whole.clone());
    let service = polling(&server.provider.url, &["--feed-max-size", "5KB"]);
    service.wait_for_part("feed_city", "ok");
    let detail = || service.get("/api/health")["parts"]["feed_city"]["detail"].to_string();
    for (reply, cause) in [
        (status("503 Busy"), "answered 503"),
        (Reply::ok(&whole.1[..100]), "it is cut"),
        (Reply::ok(""), "it is empty"),
        (Reply::ok(" ".repeat(6000)), "--feed-max-size"),
    ] {
        server.set(reply);
        wait_until(cause, || detail().contains(cause));
        assert!(service.wait_for_part("feed_city", "degraded").contains("stale since"));
        assert_eq!(active_ids(&service), ["a"]);
    }
    let polls = server.provider.requests().len();
    server.set(waze(&[]));
    wait_until("the clearing", || active(&service).is_empty());
    assert!(server.provider.requests().len() >= polls + 5);
    assert!(service.log().contains("suddenly empty"));

    server
        .set(Reply::ok(json!({"alerts": [], "endTimeMillis": in_minutes(-120).as_millisecond()})));
    wait_until("a stale feed", || detail().contains("it is stale, as it says"));
}

#[test]
fn requests_are_conditional_and_carry_keys_that_reach_no_log() {
    let Reply(_, body, _) = waze(&[&waze_alert("a", "ROAD_CLOSED", 0.0)]);
    let server = Server::start(Reply("200 OK\r\nETag: \"v1\"", body, Duration::ZERO));
    let dir = folder(&[(
        "keys.toml",
        "[city]\nkey = \"s3cret\"\nheaders = { X-Api-Key = \"h1dden\" }".into(),
    )]);
    let feed = format!("city={}/{{key}}?box=1,2", server.provider.url);
    let mut command =
        milepost(&["serve", "--feed", &feed, "--feed-every", "100ms", "--feed-keys", "keys.toml"]);
    command.env("MILEPOST_LOG", "trace");
    let service = Service::run(command, dir);
    service.wait_for_part("feed_city", "ok");
    server.serve(status("304 Not Modified"));
    server.wait_for_polls(6);
    let request = server.provider.requests().pop().unwrap();
    for part in [
        "GET /s3cret?box=1,2 ",
        "x-api-key: h1dden",
        "if-none-match: \"v1\"",
        "accept-encoding: gzip",
    ] {
        assert!(request.contains(part), "{request}");
    }
    assert_eq!(
        (active_ids(&service), service.get("/api/health")["status"].take()),
        (vec!["a".into()], json!("ok"))
    );

    server.set(status("bad"));
    let shown = service.wait_for_part("feed_city", "degraded") + &service.log();
    assert!(!shown.contains("s3cret") && !shown.contains("h1dden"), "{shown}");
}

#[test]
fn all_pages_of_open511_are_read_and_an_item_ends_at_its_own_time() {
    let end = in_minutes(0) + Duration::from_secs(6);
    let page = move |id: &str, interval: String, pagination: Value| {
        let event = json!({"id": id, "event_type": "CONSTRUCTION", "timezone": "UTC", "schedule": {"intervals": [interval]},
            "geography": {"type": "Point", "coordinates": [-123.0, 49.0]}});
        Reply::ok(json!({"events": [event], "pagination": pagination}))
    };
    let provider = Provider::start(move |path| match path {
        "/events?format=json" => page(
            "short",
            format!("2020-01-01T00:00/{end}"),
            json!({"next_url": "/events?offset=1"}),
        ),
        "/events?offset=1&format=json" => {
            page("long", "2020-01-01T00:00/".into(), json!({"next_url": "?offset=2"}))
        }
        _ => page("later", "2090-01-01T00:00/".into(), json!({})),
    });
    let service = polling(&format!("{}/events?format=json", provider.url), &[]);
    assert!(service.wait_for_part("feed_city", "ok").starts_with("3 items"));
    wait_until("the end", || active_ids(&service) == ["long"]);
    assert!(jiff::Timestamp::now() >= end);
}

#[test]
fn a_work_zone_outlasts_retention_and_is_not_stored_again() {
    let Some(path) = real_file("traffic-feeds/wzdx-colorado-2025.json") else { return };
    let dir = tempfile::tempdir().unwrap();
    let text = fs::read_to_string(path)
        .unwrap()
        .replace("\"end_date\": \"2", "\"end_date\": \"3")
        .replace("\"end_date\":\"2", "\"end_date\":\"3");
    fs::write(dir.path().join("feed.json"), text).unwrap();
    let mut service =
        Service::run(milepost(&["serve", "--feed", "co=feed.json", "--retention-age", "3s"]), dir);
    wait_until("the work zones", || service.get("/api/incidents")["hazards"] == 282);
    wait_until("retention", || service.all("/api/items").is_empty());
    service.kill();
    service.start_again();
    wait_until("a poll", || {
        service.get("/api/health")["parts"]["feed_co"]["detail"].to_string().contains("282 items")
    });
    assert_eq!(
        (service.get("/api/incidents")["hazards"].take(), stored(&service)),
        (json!(282), [0; 4])
    );
}
