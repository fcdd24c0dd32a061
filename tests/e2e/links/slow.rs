//! An uplink of 32 kbit/s with 600 ms of delay each way.

use std::time::{Duration, Instant};

use super::*;

/// The default is more than two keep-alive periods' worth. Set `MILEPOST_SLOW_PREDICTIONS` for more.
fn backlog() -> usize {
    std::env::var("MILEPOST_SLOW_PREDICTIONS").map_or(80, |count| count.parse().unwrap())
}

#[test]
fn a_backlog_drains_over_a_slow_link_and_a_cut_repeats_little() {
    let count = backlog();
    let broker = Mosquitto::plain();
    let subscriber = Subscriber::new(broker.port, "milepost/out/prediction/#");
    let link = Proxy::slow(broker.port, 32_000, Duration::from_millis(600));
    let service = uplinked(link.port);
    service.post("/api/events", incidents("", 0..count));

    let started = Instant::now();
    let mut arrived = std::collections::BTreeSet::new();
    let mut repeats = 0;
    while arrived.len() < count {
        let seq = subscriber.next().1["seq"].as_u64().unwrap();
        if !arrived.insert(seq) {
            repeats += 1;
        } else if arrived.len() == count * 7 / 8 {
            assert_eq!(link.connections(), 1, "the link has only been slow so far");
            // What is on the way is lost with the link.
            link.stall();
            link.cut();
        }
    }
    wait_for_empty_uplink(&service);
    println!("{count} predictions took {:?}, with {repeats} repeats", started.elapsed());
    assert!(repeats * 10 < count, "{repeats} repeats");
    assert_eq!(link.connections(), 2);
    service.wait_for_part("uplink", "ok");
}
