//! Starts programs, and ends them when a test ends.

mod accidents;
mod certificates;
mod clients;
#[cfg(feature = "fluvio")]
mod cluster;
mod load;
mod mosquitto;
mod provider;
mod proxy;
mod python;
mod service;

use std::{
    io::Write,
    net::TcpListener,
    path::PathBuf,
    process::{Child, Command, Output},
    time::{Duration, Instant},
};

pub use accidents::write_accidents;
pub use certificates::Authority;
pub use clients::{Device, Feed, Subscriber, mosquitto_pub};
#[cfg(feature = "fluvio")]
pub use cluster::Cluster;
pub use load::Load;
pub use mosquitto::Mosquitto;
pub use provider::{Provider, Reply};
pub use proxy::Proxy;
pub use python::{duckdb, duckdb_timed, python};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
pub use service::{Service, milepost};

/// How long anything may take on a slow, busy machine. No test measures speed.
pub const PATIENCE: Duration = Duration::from_secs(90);

pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap_or_else(|error| {
            panic!(
                "cannot run {:?}: {error}; ./test.sh installs what the tests need",
                command.get_program()
            )
        }))
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.0)
    }

    /// Returns whether the program then ended with success.
    pub fn end(&mut self, signal: Signal) -> bool {
        if self.0.try_wait().unwrap().is_none() {
            kill_process(self.pid(), signal).unwrap();
        }
        wait_for("the program to end", || self.0.try_wait().unwrap()).success()
    }

    /// The most memory that the program has held, in MB.
    pub fn peak_memory(&self) -> f64 {
        self.peak_memory_if_running().expect("the program is running")
    }

    pub fn peak_memory_if_running(&self) -> Option<f64> {
        self.megabytes("VmHWM")
    }

    /// One of the sizes in the program's status.
    pub fn megabytes(&self, name: &str) -> Option<f64> {
        Some(self.figure("status", name)? * 1024.0 / 1e6)
    }

    /// A number from one of the kernel's files about the program.
    pub fn figure(&self, file: &str, name: &str) -> Option<f64> {
        let text = std::fs::read_to_string(format!("/proc/{}/{file}", self.0.id())).ok()?;
        text.lines().find(|line| line.starts_with(name))?.split_whitespace().nth(1)?.parse().ok()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut check: impl FnMut() -> bool) {
    wait_for(what, || check().then_some(()));
}

/// A port for a program that must come back on the same one. It is from below the range that the
/// system gives to clients, so none can take it in between.
pub fn free_port() -> u16 {
    wait_for("a free port", || {
        Some(rand::random_range(10_000..32_000))
            .filter(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
    })
}

/// Written past the test runner, which would hide it.
pub fn skipped(why: &str) {
    let line = format!("SKIPPED {}: {why}\n", std::thread::current().name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// A file of the real US Accidents data, if it is there.
pub fn real_data(name: &str) -> Option<String> {
    real_file(&format!("us-accidents/{name}"))
}

pub fn real_file(name: &str) -> Option<String> {
    let Some(folder) = std::env::var_os("MILEPOST_DATA") else {
        skipped("MILEPOST_DATA is not set");
        return None;
    };
    Some(PathBuf::from(folder).join(name).display().to_string())
}

/// An incident in Dayton, Ohio, in fair weather.
pub fn incident(id: impl ToString) -> Value {
    json!({"id": id.to_string(), "timestamp": "2025-11-04T06:48:10", "latitude": 39.8712, "longitude": -84.1893,
        "state": "OH", "city": "Dayton", "street": "I-70 W", "temperature": 36, "humidity": 93, "pressure": 29.71,
        "visibility": 10, "wind_speed": 9, "weather_condition": "Fair", "junction": true, "traffic_signal": false})
}

pub fn with(mut object: Value, changes: Value) -> Value {
    object.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    object
}

/// Incidents as JSON Lines, with the ids `<prefix><number>`.
pub fn incidents(prefix: &str, numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| format!("{}\n", incident(format!("{prefix}{number}")))).collect()
}

pub fn ids(records: &[Value]) -> Vec<&str> {
    records.iter().map(|record| record["id"].as_str().unwrap()).collect()
}

#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

#[track_caller]
pub fn json_of(command: &mut Command) -> Value {
    serde_json::from_str(&succeeds(command)).unwrap()
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The seconds, the peak memory in MB, and the output of a command that must succeed.
#[allow(dead_code, reason = "only the benchmarks measure")]
pub fn measure(command: &mut Command) -> (f64, f64, String) {
    let (started, out) = (Instant::now(), tempfile::NamedTempFile::new().unwrap());
    let mut process = Process::spawn(command.stdout(out.reopen().unwrap()));
    let mut memory = 0.0;
    while let Some(peak) = process.peak_memory_if_running() {
        memory = peak;
        std::thread::sleep(Duration::from_millis(5));
    }
    assert!(process.0.wait().unwrap().success(), "{command:?} failed");
    (started.elapsed().as_secs_f64(), memory, std::fs::read_to_string(out).unwrap())
}

/// What a command that must fail, and not by a panic, writes to standard error.
#[track_caller]
pub fn fails(command: &mut Command) -> String {
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut process =
        Process::spawn(command.stderr(log.reopen().unwrap()).stdout(std::process::Stdio::null()));
    let status = wait_for("the command to fail", || process.0.try_wait().unwrap());
    let stderr = std::fs::read_to_string(log.path()).unwrap();
    assert!(matches!(status.code(), Some(1 | 2)), "{command:?} ended with {status}: {stderr}");
    stderr
}
