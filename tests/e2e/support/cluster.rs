//! A real Fluvio cluster on loopback.

use std::{
    fs,
    io::{BufRead, BufReader},
    net::TcpListener,
    process::{Command, Stdio},
};

use rustix::process::Signal;

use super::{Process, Service, free_port, milepost, skipped, succeeds, wait_for};

/// A cluster that the script `broker-config/fluvio-local` runs until this is dropped.
pub struct Cluster {
    script: Process,
    pub address: String,
    pub dir: tempfile::TempDir,
}

impl Cluster {
    /// Starts a cluster. Without a Fluvio server, reports the test as skipped and returns `None`.
    pub fn start() -> Option<Self> {
        let server = std::env::var("FLUVIO_RUN").unwrap_or("fluvio-run".to_owned());
        if Command::new(&server).arg("--help").output().is_err() {
            skipped("there is no fluvio-run on PATH or in FLUVIO_RUN");
            return None;
        }
        let is_free = |port: &u16| {
            (0..9).all(|offset| TcpListener::bind(("127.0.0.1", port + offset)).is_ok())
        };
        let dir = tempfile::tempdir().unwrap();
        let port = wait_for("free ports", || Some(free_port()).filter(is_free));
        let mut command =
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/broker-config/fluvio-local"));
        command
            .arg(dir.path())
            .env("FLUVIO_PORT", port.to_string())
            .env("MILEPOST", env!("CARGO_BIN_EXE_milepost"));
        let mut script = Process::spawn(
            command
                .stdout(Stdio::piped())
                .stderr(fs::File::create(dir.path().join("log")).unwrap()),
        );
        let first_line =
            BufReader::new(script.0.stdout.take().unwrap()).lines().next().map(Result::unwrap);
        assert_eq!(
            first_line.as_deref(),
            Some("ready"),
            "{}",
            fs::read_to_string(dir.path().join("log")).unwrap()
        );
        Some(Self { script, address: format!("127.0.0.1:{port}"), dir })
    }

    /// Starts a node that uses this cluster.
    pub fn node(&self, args: &[&str]) -> Service {
        Service::start(&[&["--fluvio", &self.address], args].concat())
    }

    /// Sends JSON Lines to a topic with `milepost replay`.
    pub fn replay(&self, topic: &str, events: String) {
        let file = self.dir.path().join("events.jsonl");
        fs::write(&file, events).unwrap();
        succeeds(
            milepost(&["replay", "--to", &format!("fluvio://{}/{topic}", self.address)]).arg(file),
        );
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.script.end(Signal::TERM);
    }
}
