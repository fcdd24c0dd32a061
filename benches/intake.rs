//! Acknowledged events a second through the embedded broker, beside Mosquitto in the same run.
//!
//! Milepost scores each event and syncs it to disk before the PUBACK; Mosquitto stores nothing.
//! Each connection waits for its PUBACK before it sends again. Run with `cargo bench`.

#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../tests/e2e/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use bytes::BytesMut;
use futures_util::future::join_all;
use rand::{Rng, SeedableRng};
use rumqttc::{Publish, QoS};
use support::{Device, Mosquitto, Service, milepost, succeeds};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const CREDENTIALS: [&str; 2] = ["--credentials", "users.toml"];
const PUBACK: [u8; 4] = [0x40, 2, 0, 1];
const RUNS: usize = 3;
const RUN_TIME: Duration = Duration::from_secs(5);
/// Connections, events in a message, and whether they log in, which takes them through the gate.
const LOADS: [(usize, usize, bool); 4] =
    [(64, 1, false), (64, 1, true), (1, 1, false), (4, 64, false)];
const CITIES: [(&str, f64, f64); 4] =
    [("CA", 34.05, -118.24), ("TX", 29.76, -95.37), ("FL", 25.85, -80.26), ("OH", 39.96, -83.0)];

fn main() {
    println!(
        "connections  events/message  login  Milepost events/s  Mosquitto events/s  ratio  Milepost peak MB"
    );
    // `cargo bench -- 1` runs the first load only.
    let loads = std::env::args().find_map(|count| count.parse().ok()).unwrap_or(LOADS.len());
    for (connections, batch, logs_in) in LOADS.into_iter().take(loads) {
        let (mut ours, mut theirs, mut memory) = (Vec::new(), Vec::new(), 0.0f64);
        for _ in 0..RUNS {
            // The system's temporary folder may be in memory, where an fsync is free.
            let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
            let add = |args: &[&str]| {
                succeeds(milepost(args).args(CREDENTIALS).current_dir(&dir)).trim().to_owned()
            };
            let (password, token) = (
                add(&["user", "add", "bench", "--role", "gateway"]),
                add(&["token", "add", "bench"]),
            );
            let mut service = Service::run(
                milepost(&[&["serve"][..], if logs_in { &CREDENTIALS[..] } else { &[] }].concat()),
                dir,
            );
            service.token = Some(token);
            let (acknowledged, rate) =
                load(service.mqtt, logs_in.then_some(("bench", &password)), connections, batch);
            assert_eq!(service.total(), acknowledged, "every acknowledged event is stored");
            ours.push(rate);
            memory = memory.max(service.process.peak_memory());
            drop(service);
            let mosquitto = Mosquitto::plain();
            theirs.push(load(mosquitto.port, None, connections, batch).1);
        }
        let (ours, theirs) = (median(ours), median(theirs));
        println!(
            "{connections:11}  {batch:14}  {logs_in:5}  {ours:17.0}  {theirs:18.0}  {:5.2}  {memory:16.0}",
            ours / theirs
        );
    }
}

/// The acknowledged events, and their rate. One thread drives all connections, to leave the most
/// of the machine to the broker.
fn load(port: u16, login: Option<(&str, &str)>, connections: usize, batch: usize) -> (usize, f64) {
    let sockets: Vec<_> =
        (0..connections).map(|_| Device::log_in(port, login).unwrap().socket).collect();
    let started = Instant::now();
    let send = async move |number: usize, socket: std::net::TcpStream| {
        socket.set_nonblocking(true).unwrap();
        let mut socket = tokio::net::TcpStream::from_std(socket).unwrap();
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(number as u64);
        let (topic, mut sent) = (format!("milepost/in/incident/rsu-{number}"), 0);
        let (mut packet, mut answer) = (BytesMut::new(), [0; 4]);
        while started.elapsed() < RUN_TIME {
            let payload: String = (sent..sent + batch).map(|id| event(id, &mut random)).collect();
            Publish { pkid: 1, ..Publish::new(&topic, QoS::AtLeastOnce, payload) }
                .write(&mut packet)
                .unwrap();
            socket.write_all_buf(&mut packet).await.unwrap();
            socket.read_exact(&mut answer).await.unwrap();
            assert_eq!(answer, PUBACK);
            sent += batch;
        }
        sent
    };
    let senders = sockets.into_iter().enumerate().map(|(number, socket)| send(number, socket));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
    let acknowledged: usize = runtime.block_on(join_all(senders)).into_iter().sum();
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
