//! Events from an outside system, scored, stored and sent back.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
    thread,
    time::Duration,
};

use crate::{events, folder, median, seconds, support::*};

const PEER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/relay.py");
const RUNS: usize = 3;

/// From the first publish of `mosquitto_pub` until a subscriber has the last prediction.
pub fn through_mosquitto() {
    const EVENTS: usize = 40_000;
    let input = events(0..EVENTS);
    let rate = |broker: &Mosquitto| {
        let reader = Device::log_in(broker.port, Some(("reader", "reader-secret"))).unwrap();
        let predictions = reader.listen("milepost/out/prediction/#", PATIENCE);
        let send = ["-u", "rsu", "-P", "rsu-secret", "-t", "milepost/in/incident/rsu", "-l"];
        let time = seconds(|| {
            thread::scope(|scope| {
                scope.spawn(|| assert!(mosquitto_pub(broker.port, &send, &input)));
                assert_eq!(predictions.take(EVENTS).count(), EVENTS);
            })
        });
        EVENTS as f64 / time
    };
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..RUNS {
        let broker = Mosquitto::start("");
        let service = Service::run(
            milepost(&["serve", "--broker", &Mosquitto::url("milepost", broker.port)]),
            folder(),
        );
        service.wait_for_part("broker", "ok");
        ours.push(rate(&broker));
        drop((service, broker));

        let (broker, dir) = (Mosquitto::start(""), folder());
        let mut peer = Process::spawn(
            python(&[PEER, &broker.port.to_string()]).current_dir(&dir).stdout(Stdio::piped()),
        );
        assert_eq!(
            BufReader::new(peer.0.stdout.take().unwrap()).lines().next().unwrap().unwrap(),
            "ready"
        );
        theirs.push(rate(&broker));
    }
    let (ours, theirs) = (median(ours), median(theirs));
    println!("Milepost {ours:.0} events/s, Python {theirs:.0}, ratio {:.2}", ours / theirs);
}

/// A node's backlog, from its start until the other side has acknowledged the last prediction.
pub fn through_an_uplink() {
    const EVENTS: usize = 100_000;
    let rate = |port: u16| {
        let mut node = Service::run(milepost(&["serve"]), folder());
        for first in (0..EVENTS).step_by(2000) {
            node.post("/api/events", events(first..first + 2000));
        }
        node.stop();
        let uplink = format!("mqtt://127.0.0.1:{port}");
        let command = milepost(&["serve", "--data-dir", &node.data_dir(), "--uplink", &uplink]);
        let time = seconds(|| {
            let node = Service::run(command, folder());
            while node.metric("published_total{output=\"uplink\"}") < EVENTS as f64 {
                thread::sleep(Duration::from_millis(50));
            }
        });
        EVENTS as f64 / time
    };
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    for _ in 0..RUNS {
        let hub = Service::run(milepost(&["serve", "--hub"]), folder());
        ours.push(rate(hub.mqtt));
        assert_eq!(hub.total(), EVENTS);
        drop(hub);
        let mosquitto = Mosquitto::plain();
        theirs.push(rate(mosquitto.port));
    }
    let [ours, theirs] = [ours, theirs].map(median);
    println!(
        "into a hub {ours:.0} events/s, into Mosquitto {theirs:.0}, ratio {:.2}",
        ours / theirs
    );
}

/// From the start of each process until its last event is stored, or written out.
#[cfg(feature = "fluvio")]
pub fn from_fluvio() {
    const EVENTS: usize = 300_000;
    let Some(cluster) = Cluster::start() else { return };
    cluster.replay("accident-all", events(0..EVENTS));
    let (mut draining, mut scoring) = (Vec::new(), Vec::new());
    for _ in 0..RUNS {
        draining.push(seconds(|| {
            let service =
                Service::run(milepost(&["serve", "--fluvio", &cluster.address]), folder());
            while service.total() < EVENTS {
                thread::sleep(Duration::from_millis(50));
            }
        }));
        let mut score = milepost(&["score"]);
        score.arg(cluster.dir.path().join("events.jsonl")).stdout(Stdio::null());
        scoring.push(seconds(|| assert!(score.status().unwrap().success())));
    }
    let [draining, scoring] = [draining, scoring].map(|times| EVENTS as f64 / median(times));
    println!(
        "draining {draining:.0} events/s, milepost score {scoring:.0}, ratio {:.2}",
        draining / scoring
    );
}
