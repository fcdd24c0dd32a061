//! What the unit tests of several modules share.

use std::{path::Path, time::Duration};

use jiff::Timestamp;
use serde_json::Value;

use crate::{
    enrich::enrich,
    event::{
        Name, OutcomeReport, Prediction, Rejection, Scale, Score, ValidationError,
        payload::RawEvent,
    },
    store::{Entry, InUse, Retention, Store, UnmatchedOutcome},
};

/// Keeps records for a week, whatever their size.
pub const WEEK: Retention =
    Retention { age: Duration::from_secs(7 * 86_400), disk_bytes: u64::MAX };

/// The time at which a test's clock starts.
pub fn start() -> Timestamp {
    "2026-01-01T00:00:00Z".parse().unwrap()
}

/// Makes the prediction for an event as a node would, but with a fixed score of severity 2.
pub fn prediction(event: Value, received_at: Timestamp) -> Prediction {
    let raw = RawEvent::new(event.to_string().into());
    let mut incident = raw.decode(received_at).unwrap();
    let id = incident.take_id();
    let device = incident.device.take().unwrap_or_else(|| Name::lossy("rsu"));
    let score = Score {
        severity: Scale::Delay.level(1).unwrap(),
        probabilities: [0.1, 0.6, 0.2, 0.1].into_iter().collect(),
    };
    let mut prediction = Prediction::new(id, device, enrich(incident, received_at));
    prediction.set_score(score, "test", false, None);
    prediction.node = Some(Name::lossy("test"));
    prediction.received_at = Some(received_at);
    prediction
}

/// Makes the entry of an outcome from the device that [`prediction`] names by default.
pub fn outcome(id: &str, severity: Option<&str>, cleared: bool) -> Entry {
    let device = Name::lossy("rsu");
    let node = Name::lossy("test");
    let error = ValidationError::new("id", "is unknown");
    let unmatched = Rejection::new(device.clone(), node.clone(), start(), &error, b"{}");
    let severity = severity.map(|severity| severity.parse().unwrap());
    let report =
        OutcomeReport { id: id.to_owned(), reported_by: None, severity, injury: None, cleared };
    Entry::outcome(
        UnmatchedOutcome { report, device, node, received_at: start(), by: None, origin: None },
        unmatched,
    )
}

/// Opens a store with room for all that a test does.
pub fn open_store(dir: &Path) -> Store {
    open_store_with(dir, WEEK, 10_000)
}

/// Opens a store. sled's background threads can hold its lock for a moment after it is dropped.
pub fn open_store_with(dir: &Path, retention: Retention, id_window: usize) -> Store {
    for _ in 0..100 {
        match Store::open(dir, retention, id_window) {
            Err(error) if error.is::<InUse>() => std::thread::sleep(Duration::from_millis(50)),
            opened => return opened.unwrap(),
        }
    }
    panic!("the store stays locked");
}
