//! What the end-to-end tests and the benchmarks share: programs to start, clients and sample events.

mod accidents;
mod certificates;
mod client;
mod clients;
#[cfg(feature = "fluvio")]
mod cluster;
mod load;
mod mosquitto;
mod provider;
mod proxy;
mod python;
mod service;
mod small_disk;

use std::{
    fs::File,
    io::Write,
    net::TcpListener,
    path::PathBuf,
    process::{Child, Command, Output},
    time::{Duration, Instant},
};

pub use accidents::write_accidents;
pub use certificates::Authority;
pub use client::{Client, Hello, encode, message, seq_of};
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
pub use small_disk::SmallDisk;

/// How long anything may take on a slow, busy machine. No test measures speed.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// A child process that is killed when this is dropped.
pub struct Process(pub Child);

impl Process {
    /// Starts the command, and panics if its program is not installed.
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

    /// Sends the signal and waits for the program to end. Returns whether it exited with success.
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

    /// The same as `peak_memory`, or `None` once the program has ended.
    pub fn peak_memory_if_running(&self) -> Option<f64> {
        self.megabytes("VmHWM")
    }

    /// Reads a size such as `VmRSS` from `/proc/<pid>/status`, in MB.
    pub fn megabytes(&self, name: &str) -> Option<f64> {
        Some(self.figure("status", name)? * 1024.0 / 1e6)
    }

    /// Reads the number on the line of `/proc/<pid>/<file>` that starts with `name`.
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

/// Calls `check` until it returns a value. Panics, naming `what`, after [`PATIENCE`].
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

/// Calls `check` until it returns true. Panics, naming `what`, after [`PATIENCE`].
#[track_caller]
pub fn wait_until(what: &str, mut check: impl FnMut() -> bool) {
    wait_for(what, || check().then_some(()));
}

/// Reads a number from the environment, for a longer or another run of a test.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// Finds a free port for a program that must restart on the same one. The port is below the range
/// that the system gives to clients, so no client can take it during the restart.
pub fn free_port() -> u16 {
    wait_for("a free port", || {
        Some(rand::random_range(10_000..32_000))
            .filter(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
    })
}

/// Reports that the current test cannot run here. The test should then return.
///
/// libtest counts it as passed, so `test.sh` corrects the count from the file in `MILEPOST_SKIP_LOG`.
pub fn skipped(why: &str) {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    if let Some(path) = std::env::var_os("MILEPOST_SKIP_LOG") {
        let mut log = File::options().create(true).append(true).open(path).unwrap();
        // One write for the whole line, so that the lines of parallel tests do not mix.
        log.write_all(format!("{test}\t{why}\n").as_bytes()).unwrap();
    } else {
        // libtest would capture `eprintln!`.
        std::io::stderr().write_all(format!("SKIPPED {test}: {why}\n").as_bytes()).unwrap();
    }
}

/// The path of a file of the real US Accidents data. See [`real_file`].
pub fn real_data(name: &str) -> Option<String> {
    real_file(&format!("us-accidents/{name}"))
}

/// The path of a file under `MILEPOST_DATA`. If that is not set, reports the test as skipped.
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

/// Adds the fields of `changes` to a JSON object, replacing those of the same name.
pub fn with(mut object: Value, changes: Value) -> Value {
    object.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    object
}

/// Incidents as JSON Lines, with the ids `<prefix><number>`.
pub fn incidents(prefix: &str, numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| format!("{}\n", incident(format!("{prefix}{number}")))).collect()
}

/// The `id` of each record.
pub fn ids(records: &[Value]) -> Vec<&str> {
    records.iter().map(|record| record["id"].as_str().unwrap()).collect()
}

/// Runs a command that must succeed, and returns its standard output.
#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// Runs a command that must succeed, and parses its standard output as JSON.
#[track_caller]
pub fn json_of(command: &mut Command) -> Value {
    serde_json::from_str(&succeeds(command)).unwrap()
}

/// Parses JSON Lines.
pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Runs a command that must succeed, and returns its seconds, its peak memory in MB and its output.
#[allow(dead_code, reason = "only the benchmarks measure")]
pub fn measure(command: &mut Command) -> (f64, f64, String) {
    let started = Instant::now();
    let out = tempfile::NamedTempFile::new().unwrap();
    let mut process = Process::spawn(command.stdout(out.reopen().unwrap()));
    let mut memory = 0.0;
    while let Some(peak) = process.peak_memory_if_running() {
        memory = peak;
        std::thread::sleep(Duration::from_millis(5));
    }
    assert!(process.0.wait().unwrap().success(), "{command:?} failed");
    (started.elapsed().as_secs_f64(), memory, std::fs::read_to_string(out).unwrap())
}

/// Runs a command that must fail without a panic, and returns its standard error.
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
