//! Links to outside brokers that are slow, refuse messages, or offer less than Milepost asks for.

mod refusals;
mod scripted;
mod sessions;
mod slow;

use serde_json::json;

use crate::support::*;

fn url(port: u16) -> String {
    format!("mqtt://127.0.0.1:{port}")
}

/// Starts a node on the outside broker at this port, and waits until it reads.
fn node(port: u16, args: &[&str]) -> Service {
    let service = Service::start(&[&["--node", "edge", "--broker", &url(port)], args].concat());
    service.wait_for_part("broker", "ok");
    service
}

/// Starts a node whose uplink is the broker at this port.
fn uplinked(port: u16) -> Service {
    Service::start(&["--node", "edge", "--uplink", &url(port)])
}

fn wait_for_empty_uplink(service: &Service) {
    wait_until("the backlog to clear", || {
        service.metric("output_backlog{output=\"uplink\"}") == 0.0
    });
}

/// Reports an incident for each id. Those that start with `mi` are in Michigan, and the rest in Ohio.
fn report(service: &Service, ids: &[&str]) {
    let in_state = |id: &&str| {
        with(incident(id), json!({"state": if id.starts_with("mi") { "MI" } else { "OH" }}))
    };
    service.post("/api/events", json!(ids.iter().map(in_state).collect::<Vec<_>>()));
}
