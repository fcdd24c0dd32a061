//! The embedded broker: pipelined publishes, kept sessions, shared subscriptions, bridges and limits.

mod bridge;
mod limits;
mod logins;
mod publishing;
mod random;
mod sessions;
mod shared;

use std::ops::Range;

use crate::support::*;

const IN: &str = "milepost/in/incident/rsu";
const PREDICTIONS: &str = "milepost/out/prediction/#";

/// Stores an incident for each number, in a node whose next `seq` is one more than the first.
fn store(service: &Service, numbers: Range<usize>) {
    for first in numbers.clone().step_by(1000) {
        service.post("/api/events", incidents("", first..numbers.end.min(first + 1000)));
    }
}

fn seqs(numbers: Range<u64>) -> Vec<u64> {
    numbers.map(|number| number + 1).collect()
}

fn wait_for_clients(service: &Service, count: usize) {
    wait_until("clients to leave", || service.metric("clients{protocol=\"mqtt\"}") == count as f64);
}
