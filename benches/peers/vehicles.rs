//! The time from a position to its warning, for 10,000 vehicles at 1 Hz while incidents flow, beside
//! a round trip of the same messages through Mosquitto; and the work per position as the hotspots
//! grow in number.

use std::{
    io::{BufWriter, Write},
    sync::Mutex,
    thread,
    time::{Duration, Instant},
};

use crate::{
    sleep_until,
    support::{Device, Mosquitto, Service, milepost, succeeds},
};
use serde_json::Value;
use tempfile::TempDir;

const GATEWAYS: usize = 10;
/// Each gateway sends a part of its vehicles this often in a second.
const MESSAGES: usize = 20;
const VEHICLES_IN_MESSAGE: usize = 50;
const INCIDENTS_A_SECOND: u32 = 200;
const SECONDS: usize = 20;
/// Hotspots are on a grid, with vehicles along its first rows. A further row is far from them all.
const COLUMNS: usize = 100;
const DEGREES_APART: f64 = 0.02;
const DEGREES_A_SECOND: f64 = 0.0003;

pub const HEADER: &str =
    "hotspots  warnings  p50 ms  p99 ms  Mosquitto p50  Mosquitto p99  p99 ratio  µs a position";

pub fn run() {
    println!("{HEADER}");
    for rows in [10, 100, 500] {
        measure(serve(folder_with_hotspots(rows)), |_| {});
    }
}

/// Drives the vehicles against a node and against Mosquitto, and prints a row of the table.
/// `afterwards` gets the node before it is stopped.
pub fn measure(service: Service, afterwards: impl FnOnce(&Service)) {
    let hotspots = service.get("/api/hotspots?limit=1")["total"].take();
    let ours = thread::scope(|scope| {
        scope.spawn(|| send_incidents(service.mqtt));
        drive(service.mqtt, "milepost/out/warning", |warning| warning["vehicle"].as_str())
    });
    let used = service.metric("positions_total{result=\"used\"}");
    assert_eq!(used as usize, GATEWAYS * MESSAGES * VEHICLES_IN_MESSAGE * SECONDS);
    assert_eq!(
        (ours.len() as f64, service.total()),
        (service.metric("warnings_total{kind=\"hotspot\"}"), INCIDENTS_A_SECOND as usize * SECONDS)
    );
    let work = service.metric("stage_seconds_sum{stage=\"position\"}") / used * 1e6;
    afterwards(&service);
    drop(service);
    let mosquitto = Mosquitto::plain();
    let theirs =
        drive(mosquitto.port, "milepost/in/position", |positions| positions[0]["vehicle"].as_str());
    let [p50, p99, peer_p50, peer_p99] = [(&ours, 50), (&ours, 99), (&theirs, 50), (&theirs, 99)]
        .map(|(times, percent)| times[times.len() * percent / 100]);
    println!(
        "{:>8}  {:8}  {p50:6.2}  {p99:6.2}  {peer_p50:13.2}  {peer_p99:13.2}  {:9.1}  {work:13.2}",
        hotspots.to_string(),
        ours.len(),
        p99 / peer_p99
    );
}

/// Makes a working folder whose history has this many rows of hotspots.
pub fn folder_with_hotspots(rows: usize) -> TempDir {
    let dir = crate::folder();
    let mut file = BufWriter::new(std::fs::File::create(dir.path().join("history.csv")).unwrap());
    writeln!(file, "id,timestamp,latitude,longitude,severity").unwrap();
    for id in 0..rows * COLUMNS * 6 {
        let (row, column) = ((id / 6 / COLUMNS) as f64, (id / 6 % COLUMNS) as f64);
        writeln!(
            file,
            "{id},{}-05-01T12:00,{},{},2",
            2017 + id % 6,
            35.0 + row * DEGREES_APART,
            -100.0 + column * DEGREES_APART
        )
        .unwrap();
    }
    drop(file);
    succeeds(milepost(&["import", "history.csv"]).current_dir(&dir));
    dir
}

pub fn serve(dir: TempDir) -> Service {
    Service::run(milepost(&["serve", "--hotspot-percent", "100"]), dir)
}

fn send_incidents(port: u16) {
    let (mut device, started) = (Device::connect(port).unwrap(), Instant::now());
    for number in 0..INCIDENTS_A_SECOND * SECONDS as u32 {
        sleep_until(started + Duration::from_secs(1) * number / INCIDENTS_A_SECOND);
        device
            .publish("milepost/in/incident/rsu", crate::support::incident(number).to_string())
            .unwrap();
    }
}

/// The milliseconds until each answer on `topic`, in rising order. They count from when its
/// position was due to be sent, so a gateway that is held up does not hide that.
fn drive(port: u16, topic: &str, vehicle_of: fn(&Value) -> Option<&str>) -> Vec<f64> {
    let (started, times) = (Instant::now() + Duration::from_millis(500), Mutex::new(Vec::new()));
    let gap = Duration::from_secs(1) / (GATEWAYS * MESSAGES) as u32;
    let due =
        |gateway: usize, message: usize| started + gap * (message * GATEWAYS + gateway) as u32;
    thread::scope(|scope| {
        for gateway in 0..GATEWAYS {
            let (due, times) = (&due, &times);
            let answers = Device::connect(port)
                .unwrap()
                .listen(&format!("{topic}/gateway-{gateway}"), Duration::from_secs(3));
            scope.spawn(move || {
                for payload in answers {
                    let (now, answer) = (Instant::now(), serde_json::from_slice(&payload).unwrap());
                    let part = vehicle_of(&answer).unwrap().parse::<usize>().unwrap()
                        / VEHICLES_IN_MESSAGE;
                    // The newest position of that vehicle.
                    let since = (now - due(gateway, part)).as_secs_f64().fract();
                    times.lock().unwrap().push(since * 1e3);
                }
            });
            scope.spawn(move || {
                let mut device = Device::connect(port).unwrap();
                for message in 0..MESSAGES * SECONDS {
                    let payload = positions(gateway, message);
                    sleep_until(due(gateway, message));
                    device
                        .publish(&format!("milepost/in/position/gateway-{gateway}"), payload)
                        .unwrap();
                    assert!(
                        due(gateway, message).elapsed() < Duration::from_millis(900),
                        "a gateway has fallen a second behind"
                    );
                }
            });
        }
    });
    let mut times = times.into_inner().unwrap();
    times.sort_by(f64::total_cmp);
    times
}

/// Each vehicle drives east along its gateway's row of hotspots.
fn positions(gateway: usize, message: usize) -> String {
    let (second, first) = (message / MESSAGES, message % MESSAGES * VEHICLES_IN_MESSAGE);
    let position = |vehicle: usize| {
        let (latitude, longitude) = (
            35.0 + gateway as f64 * DEGREES_APART,
            -100.0 + vehicle as f64 * 0.001_93 + second as f64 * DEGREES_A_SECOND,
        );
        format!(
            r#"{{"vehicle":"{vehicle}","timestamp":{},"latitude":{latitude:.6},"longitude":{longitude:.6},"speed":61,"heading":90,"acceleration":0}}"#,
            jiff::Timestamp::now().as_millisecond()
        )
    };
    format!("[{}]", Vec::from_iter((first..first + VEHICLES_IN_MESSAGE).map(position)).join(","))
}
