//! A traffic centre's node: agencies' feeds, active incidents and alerts. The feeds here are invented.

mod alerts;
mod formats;
mod incidents;
mod polling;

use std::sync::{Arc, Mutex};

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::*;

/// A web server on loopback whose one answer a test can change.
struct Server {
    provider: Provider,
    reply: Arc<Mutex<Reply>>,
}

impl Server {
    fn start(first: Reply) -> Self {
        let reply = Arc::new(Mutex::new(first));
        let shared = reply.clone();
        Self { provider: Provider::start(move |_| shared.lock().unwrap().clone()), reply }
    }

    fn set(&self, reply: Reply) {
        *self.reply.lock().unwrap() = reply;
    }

    /// Changes the answer, and waits until a poller has dealt with it.
    fn serve(&self, reply: Reply) {
        self.set(reply);
        self.wait_for_polls(2);
    }

    fn wait_for_polls(&self, count: usize) {
        let before = self.provider.requests().len();
        wait_until("more polls", || self.provider.requests().len() >= before + count);
    }
}

fn status(line: &'static str) -> Reply {
    Reply(line, String::new(), std::time::Duration::ZERO)
}

fn in_minutes(minutes: i64) -> Timestamp {
    Timestamp::now().round(jiff::Unit::Second).unwrap() + SignedDuration::from_mins(minutes)
}

/// An accident that has just happened, so many kilometres north of one place in Dayton.
fn fresh(id: impl ToString, kilometres: f64) -> Value {
    with(
        incident(id),
        json!({"timestamp": in_minutes(0), "latitude": 39.8712 + kilometres / 111.2}),
    )
}

/// One of Waze's alerts at the place of [`fresh`], from three hours ago.
fn waze_alert(id: &str, kind: &str, kilometres: f64) -> Value {
    json!({"uuid": id, "type": kind, "street": "I-70 W", "pubMillis": in_minutes(-180).as_millisecond(),
        "location": {"x": -84.1893, "y": 39.8712 + kilometres / 111.2}})
}

fn waze(alerts: &[&Value]) -> Reply {
    Reply::ok(json!({"alerts": alerts, "endTimeMillis": Timestamp::now().as_millisecond()}))
}

/// The properties of each active incident.
fn active(service: &Service) -> Vec<Value> {
    let features = service.get("/api/incidents")["features"].take();
    features.as_array().unwrap().iter().map(|feature| feature["properties"].clone()).collect()
}

/// The id of the first report of each active incident, sorted.
fn active_ids(service: &Service) -> Vec<String> {
    let id = |incident: &Value| incident["reports"][0]["id"].as_str().unwrap().to_owned();
    let mut ids = Vec::from_iter(active(service).iter().map(id));
    ids.sort();
    ids
}
