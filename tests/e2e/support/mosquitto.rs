use std::{fs, net::TcpStream, process::Command};

use tempfile::TempDir;

use super::{Process, free_port, wait_until};

/// Debian's `mosquitto`.
pub struct Mosquitto {
    pub process: Process,
    pub port: u16,
    pub dir: TempDir,
}

impl Mosquitto {
    /// Open to all, and storing nothing.
    pub fn plain() -> Self {
        let (dir, port) = (tempfile::tempdir().unwrap(), free_port());
        fs::write(
            dir.path().join("mosquitto.conf"),
            format!("listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"),
        )
        .unwrap();
        Self { process: launch(&dir, port), port, dir }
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
