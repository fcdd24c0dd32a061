//! Acknowledged events a second through the embedded broker, beside Mosquitto in the same run.
//!
//! Milepost scores each event and syncs it to disk before the PUBACK; Mosquitto stores nothing.
//! Each connection waits for its PUBACK before it sends again. Run with `cargo bench`.

#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../tests/e2e/support/mod.rs"]
mod support;

use std::{
    thread,
    time::{Duration, Instant},
};

use rand::{Rng, SeedableRng};
use support::{Device, Mosquitto, Service, milepost};

const RUNS: usize = 3;
const RUN_TIME: Duration = Duration::from_secs(5);
/// Connections, and events in a message.
const LOADS: [(usize, usize); 3] = [(64, 1), (1, 1), (4, 64)];
const CITIES: [(&str, f64, f64); 4] =
    [("CA", 34.05, -118.24), ("TX", 29.76, -95.37), ("FL", 25.85, -80.26), ("OH", 39.96, -83.0)];

fn main() {
    println!(
        "connections  events/message  Milepost events/s  Mosquitto events/s  ratio  Milepost peak MB"
    );
    for (connections, batch) in LOADS {
        let (mut ours, mut theirs, mut memory) = (Vec::new(), Vec::new(), 0.0f64);
        for _ in 0..RUNS {
            // The system's temporary folder may be in memory, where an fsync is free.
            let service = Service::run(
                milepost(&["serve"]),
                tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(),
            );
            let (acknowledged, rate) = load(service.mqtt, connections, batch);
            assert_eq!(service.total(), acknowledged, "every acknowledged event is stored");
            ours.push(rate);
            memory = memory.max(service.process.peak_memory());
            drop(service);
            let mosquitto = Mosquitto::plain();
            theirs.push(load(mosquitto.port, connections, batch).1);
        }
        let (ours, theirs) = (median(ours), median(theirs));
        println!(
            "{connections:11}  {batch:14}  {ours:17.0}  {theirs:18.0}  {:5.2}  {memory:16.0}",
            ours / theirs
        );
    }
}

/// The acknowledged events, and their rate.
fn load(port: u16, connections: usize, batch: usize) -> (usize, f64) {
    let devices: Vec<_> = (0..connections).map(|_| Device::connect(port).unwrap()).collect();
    let started = Instant::now();
    let send = move |number: usize, mut device: Device| {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(number as u64);
        let (topic, mut sent) = (format!("milepost/in/incident/rsu-{number}"), 0);
        while started.elapsed() < RUN_TIME {
            device
                .publish(
                    &topic,
                    (sent..sent + batch).map(|id| event(id, &mut random)).collect::<String>(),
                )
                .unwrap();
            sent += batch;
        }
        sent
    };
    let senders: Vec<_> = devices
        .into_iter()
        .enumerate()
        .map(|(number, device)| thread::spawn(move || send(number, device)))
        .collect();
    let acknowledged: usize = senders.into_iter().map(|sender| sender.join().unwrap()).sum();
    (acknowledged, acknowledged as f64 / started.elapsed().as_secs_f64())
}

/// A full report from somewhere in a large city, where the place tables are densest.
fn event(id: usize, random: &mut impl Rng) -> String {
    let (state, latitude, longitude) = CITIES[id % CITIES.len()];
    let [latitude, longitude] =
        [latitude, longitude].map(|degrees| degrees + random.random_range(-0.1..0.1));
    let (time, temperature, humidity) = (
        1_735_689_600 + random.random_range(0..30_000_000),
        random.random_range(20..100),
        random.random_range(20..100),
    );
    format!(
        "{{\"id\":\"{id}\",\"timestamp\":{time},\"latitude\":{latitude:.5},\"longitude\":{longitude:.5},\"state\":\"{state}\",\
         \"city\":\"Springfield\",\"street\":\"I-10 W\",\"temperature\":{temperature},\"humidity\":{humidity},\"pressure\":29.71,\
         \"visibility\":10,\"wind_speed\":9,\"weather_condition\":\"Mostly Cloudy\",\"junction\":true,\"traffic_signal\":false}}\n"
    )
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
