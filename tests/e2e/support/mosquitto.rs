//! A real outside broker on loopback.

use std::{fs, net::TcpStream, path::Path, process::Command};

use rustix::process::Signal;
use tempfile::TempDir;

use super::{Process, Subscriber, free_port, succeeds, wait_until};

/// A running `mosquitto`, from Debian's package.
pub struct Mosquitto {
    process: Process,
    pub port: u16,
    dir: TempDir,
}

impl Mosquitto {
    /// Starts a broker with the configuration in `broker-config`. Each user's password is
    /// `<name>-secret`. The lines in `more` are added after the first listener.
    pub fn start(more: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let port = free_port();
        for file in ["mosquitto.conf", "mosquitto.acl"] {
            fs::copy(
                Path::new(env!("CARGO_MANIFEST_DIR")).join("broker-config").join(file),
                dir.path().join(file),
            )
            .unwrap();
        }
        fs::create_dir(dir.path().join("listeners")).unwrap();
        // Started by root, Mosquitto would become a user who cannot enter the folder.
        fs::write(
            dir.path().join("listeners/test.conf"),
            format!("user root\nlistener {port} 127.0.0.1\n{more}\n"),
        )
        .unwrap();
        fs::write(
            dir.path().join("passwords"),
            ["milepost", "reader", "gateway", "rsu"]
                .map(|user| format!("{user}:{user}-secret\n"))
                .concat(),
        )
        .unwrap();
        succeeds(Command::new("mosquitto_passwd").args(["-U", "passwords"]).current_dir(&dir));
        Self { process: launch(&dir, port), port, dir }
    }

    /// Starts a broker with Mosquitto's defaults: open to all, and storing nothing.
    pub fn plain() -> Self {
        Self::plain_with("")
    }

    /// Does the same, with the lines in `more` added to the configuration.
    pub fn plain_with(more: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let port = free_port();
        fs::write(
            dir.path().join("mosquitto.conf"),
            format!(
                "listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n{more}\n"
            ),
        )
        .unwrap();
        Self { process: launch(&dir, port), port, dir }
    }

    /// Stops the broker, and starts it again on the same port.
    pub fn restart(&mut self) {
        self.stop();
        self.start_again();
    }

    pub fn stop(&mut self) {
        self.process.end(Signal::TERM);
    }

    pub fn start_again(&mut self) {
        self.process = launch(&self.dir, self.port);
    }

    /// The URL by which a user reaches a broker on this port.
    pub fn url(user: &str, port: u16) -> String {
        format!("mqtt://{user}:{user}-secret@127.0.0.1:{port}")
    }

    /// Subscribes with a persistent session, which misses nothing when the broker restarts.
    pub fn subscribe(&self, filter: &str) -> Subscriber {
        let id = format!("reader-{}", rand::random::<u32>());
        Subscriber::with(
            self.port,
            &["-u", "reader", "-P", "reader-secret", "-c", "-i", &id, "-t", filter],
        )
        .unwrap()
    }
}

fn launch(dir: &TempDir, port: u16) -> Process {
    let mut command = Command::new("mosquitto");
    command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default()));
    let log = dir.path().join("log");
    let mut process = Process::spawn(
        command
            .args(["-c", "mosquitto.conf"])
            .current_dir(dir)
            .stderr(fs::File::create(&log).unwrap()),
    );
    wait_until("Mosquitto to listen", || {
        assert!(
            process.0.try_wait().unwrap().is_none(),
            "Mosquitto ended: {}",
            fs::read_to_string(&log).unwrap()
        );
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    process
}
