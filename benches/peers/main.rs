//! Milepost beside its peers, in one run. `cargo bench` runs all of it, after `./test.sh` has
//! installed the peers, and `cargo bench -- intake latency` the parts that it names.

mod footprint;
mod history;
mod intake;
mod latency;
mod relay;
mod roads;
mod scoring;
#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/e2e/support/mod.rs"]
mod support;
mod training;
mod vehicles;

use std::time::Instant;

use rand::{Rng, SeedableRng};
use rustix::process::{Resource, getrlimit, setrlimit};
use tempfile::TempDir;

const PARTS: &[(&str, fn())] = &[
    ("scoring", scoring::run),
    ("release", scoring::beside_the_release),
    ("intake", intake::run),
    ("uplink", relay::through_an_uplink),
    ("mosquitto", relay::through_mosquitto),
    #[cfg(feature = "fluvio")]
    ("fluvio", relay::from_fluvio),
    ("latency", latency::to_a_subscriber),
    ("websockets", latency::beside_websockets),
    ("vehicles", vehicles::run),
    ("roads", roads::run),
    ("footprint", footprint::run),
    ("history", history::run),
    ("boosting", training::trees),
    ("training", training::full),
];
const CITIES: [(&str, f64, f64); 4] =
    [("CA", 34.05, -118.24), ("TX", 29.76, -95.37), ("FL", 25.85, -80.26), ("OH", 39.96, -83.0)];

fn main() {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files).unwrap();

    let (wanted, names): (Vec<String>, Vec<&str>) = (
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect(),
        PARTS.iter().map(|(name, _)| *name).collect(),
    );
    assert!(wanted.iter().all(|name| names.contains(&&**name)), "the parts are {names:?}");
    for (name, run) in PARTS
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        println!("\n== {name}");
        run();
    }
}

/// The system's temporary folder may be in memory, where an fsync is free.
fn folder() -> TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// Real ones if `MILEPOST_DATA` is set, and else as many invented ones.
fn accidents(dir: &TempDir) -> String {
    support::real_data("large-train.csv.gz").unwrap_or_else(|| {
        let path = dir.path().join("accidents.csv");
        support::write_accidents(&path, 0..270_000);
        path.display().to_string()
    })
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

/// As JSON Lines.
fn events(ids: std::ops::Range<usize>) -> String {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(ids.start as u64);
    ids.map(|id| event(id, &mut random)).collect()
}

fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

fn sleep_until(due: Instant) {
    std::thread::sleep(due.saturating_duration_since(Instant::now()));
}

fn percentile(mut values: Vec<f64>, percent: usize) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() * percent / 100]
}

fn median(values: Vec<f64>) -> f64 {
    percentile(values, 50)
}
