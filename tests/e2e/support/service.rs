//! Runs the `milepost` binary, and calls its HTTP API.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use super::{PATIENCE, Process, succeeds, wait_for, wait_until};

/// A command that runs the binary with these arguments and an empty environment.
pub fn milepost(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_milepost"));
    command.args(args).env_clear();
    command
}

/// A running `milepost serve` with a folder of its own.
pub struct Service {
    pub process: Process,
    command: Command,
    dir: TempDir,
    /// The base URL.
    pub http: String,
    /// The embedded broker's port, or 0.
    pub mqtt: u16,
    /// Sent with every request.
    pub token: Option<String>,
}

impl Service {
    /// Starts `milepost serve` with these flags, and waits until it listens.
    pub fn start(args: &[&str]) -> Self {
        let mut command = milepost(&["serve"]);
        command.args(args);
        Self::run(command, tempfile::tempdir().unwrap())
    }

    /// Starts a node with a write token in use, and users whose password is `<name>-secret`.
    pub fn guarded(args: &[&str]) -> Self {
        let dir = tempfile::tempdir().unwrap();
        for (name, role) in [
            ("a", "device"),
            ("b", "device"),
            ("gateway", "gateway"),
            ("reader", "reader"),
            ("site", "bridge"),
        ] {
            let mut command = milepost(&[
                "user",
                "add",
                name,
                "--role",
                role,
                "--password-stdin",
                "--credentials",
                "users.toml",
            ]);
            let mut add = Process::spawn(command.current_dir(&dir).stdin(Stdio::piped()));
            writeln!(add.0.stdin.take().unwrap(), "{name}-secret").unwrap();
            assert!(add.0.wait().unwrap().success());
        }
        let token = succeeds(
            milepost(&["token", "add", "test", "--role", "write", "--credentials", "users.toml"])
                .current_dir(&dir),
        );
        let mut command = milepost(&["serve", "--credentials", "users.toml"]);
        command.args(args).env("MILEPOST_LOG", "trace");
        let mut service = Self::run(command, dir);
        service.token = Some(token.trim().to_owned());
        service
    }

    /// Runs a command on the credentials of a guarded node, and gives what it prints.
    pub fn edit_credentials(&self, args: &[&str]) -> String {
        succeeds(milepost(args).arg("--credentials").arg(self.path("users.toml"))).trim().to_owned()
    }

    /// Runs the command in `dir`, on free ports unless it names others.
    pub fn run(mut command: Command, dir: TempDir) -> Self {
        command
            .current_dir(&dir)
            .env("MILEPOST_HTTP", "127.0.0.1:0")
            .env("MILEPOST_MQTT", "127.0.0.1:0");
        let Launched { process, http, mqtt } = launch(&mut command, dir.path());
        Self { process, command, dir, http, mqtt, token: None }
    }

    /// Ends the node with SIGKILL, as a crash would.
    pub fn kill(&mut self) {
        self.process.end(Signal::KILL);
    }

    /// Ends the node with SIGTERM, and checks that it exits with success.
    pub fn stop(&mut self) {
        assert!(self.process.end(Signal::TERM), "{}", self.log());
    }

    /// Starts the node again with the same command and folder. Its ports may change.
    pub fn start_again(&mut self) {
        let launched = launch(&mut self.command, self.dir.path());
        self.process = launched.process;
        self.http = launched.http;
        self.mqtt = launched.mqtt;
    }

    /// The path of a file in the node's working folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// The node's default data folder.
    pub fn data_dir(&self) -> String {
        self.path("milepost-data").display().to_string()
    }

    /// What the node has written to standard error since it last started.
    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub fn mqtt_url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.mqtt)
    }

    /// Sends an HTTP request, and returns the status and the body.
    pub fn request(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> (u16, String) {
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(PATIENCE))
            .build()
            .new_agent();
        let mut request =
            ureq::http::Request::builder().method(method).uri(format!("{}{path}", self.http));
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let mut response = agent.run(request.body(body).unwrap()).unwrap();
        (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
    }

    /// Sends a GET, and returns the status and the JSON body.
    pub fn try_get(&self, path: &str) -> (u16, Value) {
        let (status, body) = self.request("GET", path, &[], b"");
        (status, serde_json::from_str(&body).unwrap())
    }

    /// Sends a POST, and returns the status and the JSON body.
    pub fn try_post(&self, path: &str, body: impl ToString) -> (u16, Value) {
        let (status, body) = self.request("POST", path, &[], body.to_string().as_bytes());
        (status, serde_json::from_str(&body).unwrap())
    }

    /// Sends a GET that must answer 200, and returns the JSON body.
    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        expect_200(self.try_get(path))
    }

    /// Sends a POST that must answer 200, and returns the JSON body.
    #[track_caller]
    pub fn post(&self, path: &str, body: impl ToString) -> Value {
        expect_200(self.try_post(path, body))
    }

    /// Every item of a paged route.
    pub fn all(&self, path: &str) -> Vec<Value> {
        let mut items = Vec::new();
        let mut after = 0;
        loop {
            let mut page = self.get(&format!("{path}?after={after}&limit=1000"));
            if page["next"] == after {
                return items;
            }
            after = page["next"].as_u64().unwrap();
            items.append(page["items"].as_array_mut().unwrap());
        }
    }

    /// Every stored prediction, oldest first.
    pub fn predictions(&self) -> Vec<Value> {
        self.all("/api/predictions")
    }

    /// The number of predictions that the node has stored.
    pub fn total(&self) -> usize {
        self.get("/api/statistics")["total"].as_u64().unwrap() as usize
    }

    /// Waits until the node has stored at least this many predictions.
    #[track_caller]
    pub fn wait_for_total(&self, total: usize) {
        wait_until(&format!("{total} predictions"), || self.total() >= total);
    }

    /// Waits until a part of `/api/health` has this status, and returns its detail.
    #[track_caller]
    pub fn wait_for_part(&self, part: &str, status: &str) -> String {
        wait_for(&format!("{part} to be {status}"), || {
            let state = self.try_get("/api/health").1["parts"][part].take();
            (state["status"] == status).then(|| state["detail"].as_str().unwrap().to_owned())
        })
    }

    /// The value of a series, named with its labels and without `milepost_`.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let text = self.request("GET", "/metrics", &[], b"").1;
        let value = text.lines().find_map(|line| line.strip_prefix(&format!("milepost_{series} ")));
        value.unwrap_or_else(|| panic!("there is no {series} in {text}")).parse().unwrap()
    }

    /// How many items the node has dropped for this reason.
    pub fn dropped(&self, reason: &str) -> f64 {
        self.metric(&format!("dropped_total{{reason=\"{reason}\"}}"))
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("log of {:?}:\n{}", self.command, self.log());
        }
    }
}

#[track_caller]
fn expect_200((status, body): (u16, Value)) -> Value {
    assert_eq!(status, 200, "{body}");
    body
}

struct Launched {
    process: Process,
    http: String,
    mqtt: u16,
}

/// Starts the command, and waits until its log says where it listens.
fn launch(command: &mut Command, dir: &Path) -> Launched {
    let path = dir.join("log");
    let mut process = Process::spawn(command.stderr(File::create(&path).unwrap()));
    let address = |log: &str, part: &str| {
        Some(log.split_once(&format!(" {part}: listening on "))?.1.split_once('\n')?.0.to_owned())
    };
    let (http, mqtt) = wait_for("the service to listen", || {
        let log = fs::read_to_string(&path).unwrap();
        assert!(process.0.try_wait().unwrap().is_none(), "the service ended: {log}");
        Some((address(&log, "http")?, address(&log, "mqtt")))
    });
    let mqtt = mqtt.map_or(0, |url| url.rsplit(':').next().unwrap().parse().unwrap());
    Launched { process, http, mqtt }
}
