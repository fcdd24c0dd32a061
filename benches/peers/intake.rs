//! Acknowledged events a second through the embedded broker, beside Mosquitto in the same run.
//!
//! Milepost scores each event and syncs it to disk before the PUBACK; Mosquitto stores nothing.
//! It always gets one event in a message.

use std::{
    io::{BufReader, Read, Write},
    net::TcpStream,
    thread,
    time::{Duration, Instant},
};

use bytes::BytesMut;
use rand::SeedableRng;
use rumqttc::{Publish, QoS};
use serde_json::{Value, json};

use crate::{
    event, median,
    support::{Device, Mosquitto, Service, milepost, succeeds},
};

const CREDENTIALS: [&str; 2] = ["--credentials", "users.toml"];
const ALERT: &str = r#"[[alert]]
name = "severe"
when = 'probabilities[3] > 0.2 && event.state == "OH"'
topic = "milepost/out/alert/severe"
replayed = true
"#;
const RUNS: usize = 5;
const RUN_TIME: Duration = Duration::from_secs(5);
const LOADS: [Load; 8] = [
    Load { senders: Senders::Devices, connections: 256, window: 16, batch: 1 },
    Load { senders: Senders::Learning, connections: 256, window: 16, batch: 1 },
    Load { senders: Senders::Alerting, connections: 256, window: 16, batch: 1 },
    Load { senders: Senders::Devices, connections: 1, window: 16, batch: 1 },
    Load { senders: Senders::LoggedIn, connections: 256, window: 16, batch: 1 },
    Load { senders: Senders::Devices, connections: 256, window: 1, batch: 1 },
    Load { senders: Senders::Devices, connections: 256, window: 1, batch: 64 },
    Load { senders: Senders::Nodes, connections: 1000, window: 1, batch: 1 },
];

struct Load {
    senders: Senders,
    connections: usize,
    /// The unacknowledged messages of one connection.
    window: usize,
    /// The events in a message.
    batch: usize,
}

struct Run {
    rate: f64,
    peer_rate: f64,
    /// The node's peak, in MB.
    memory: f64,
    /// Bytes for each event.
    written: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Senders {
    Devices,
    /// Devices of a node that learns, and has had outcomes.
    Learning,
    /// Devices of a node with an alert that tests each prediction.
    Alerting,
    /// Devices with a password.
    LoggedIn,
    /// Nodes that forward predictions to a hub.
    Nodes,
}

/// Gives the topic and the payload of a connection's next message, from the events sent so far.
type Messages = Box<dyn FnMut(usize) -> (String, String) + Send>;

pub fn run() {
    println!(
        "senders   connections  in flight  events/message  Milepost events/s  Mosquitto messages/s  ratio  peak MB  bytes written/event"
    );
    // The loads take turns, so that a slow minute of the machine does not fall on one of them.
    let rounds = Vec::from_iter((0..RUNS).map(|_| LOADS.map(measure)));
    for (index, Load { senders, connections, window, batch }) in LOADS.into_iter().enumerate() {
        let all = |figure: fn(&Run) -> f64| rounds.iter().map(move |runs| figure(&runs[index]));
        let [ours, theirs, written] =
            [all(|it| it.rate), all(|it| it.peer_rate), all(|it| it.written)]
                .map(|figures| median(figures.collect()));
        let (memory, senders) = (all(|it| it.memory).fold(0.0, f64::max), format!("{senders:?}"));
        println!(
            "{senders:8}  {connections:11}  {window:9}  {batch:14}  {ours:17.0}  {theirs:20.0}  {:5.2}  {memory:7.0}  {written:19.0}",
            ours / theirs
        );
    }
}

/// Runs one load against a new node, and then against Mosquitto.
fn measure(Load { senders, connections, window, batch }: Load) -> Run {
    let (service, password) = start(senders);
    let prediction = service.post("/api/predict", crate::support::incident("a"));
    let messages = |batch| {
        (0..connections)
            .map(|number| match senders {
                Senders::Nodes => predictions(number, &prediction),
                _ => incidents(number, batch),
            })
            .collect()
    };
    let before = service.total();
    let (acknowledged, rate) =
        load(service.mqtt, Some(("bench", &password)), messages(batch), window, batch);
    assert_eq!(service.total() - before, acknowledged, "every acknowledged event is stored");
    let written = service.process.figure("io", "write_bytes").unwrap() / acknowledged as f64;
    let memory = service.process.peak_memory();
    drop(service);
    let mosquitto = Mosquitto::plain();
    let (_, peer_rate) = load(mosquitto.port, None, messages(1), window, 1);
    Run { rate, peer_rate, memory, written }
}

/// Also gives the password of the user `bench`.
fn start(senders: Senders) -> (Service, String) {
    let dir = crate::folder();
    let add = |args: &[&str]| {
        succeeds(milepost(args).args(CREDENTIALS).current_dir(&dir)).trim().to_owned()
    };
    let (password, token) =
        (add(&["user", "add", "bench", "--role", "gateway"]), add(&["token", "add", "bench"]));
    std::fs::write(dir.path().join("alert.toml"), ALERT).unwrap();
    let mut command = milepost(&["serve"]);
    command.args(match senders {
        Senders::Devices => &[][..],
        Senders::Learning => &["--learn"],
        Senders::Alerting => &["--config", "alert.toml"],
        Senders::LoggedIn => &CREDENTIALS,
        Senders::Nodes => &["--hub"],
    });
    let mut service = Service::run(command, dir);
    service.token = Some(token);
    if senders == Senders::Learning {
        for first in (0..5000).step_by(100) {
            let labelled = crate::events(first..first + 100)
                .replace("\"junction", "\"severity\":2,\"junction");
            service.post("/api/events", labelled);
        }
        assert_eq!(service.post("/api/predict", crate::events(5000..5001))["adapted"], true);
    }
    (service, password)
}

fn incidents(device: usize, batch: usize) -> Messages {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(device as u64);
    Box::new(move |sent| {
        (
            format!("milepost/in/incident/rsu-{device}"),
            (sent..sent + batch).map(|id| event(id, &mut random)).collect(),
        )
    })
}

fn predictions(node: usize, like: &Value) -> Messages {
    let added = json!({"log": "0a1b2c3d", "node": format!("node-{node}"), "received_at": "2026-01-01T00:00:00Z"});
    let rest = crate::support::with(like.clone(), added).to_string().split_off(1);
    Box::new(move |sent| {
        ("milepost/out/prediction/oh/2".to_owned(), format!("{{\"seq\":{},{rest}", sent + 1))
    })
}

/// Gives the acknowledged events, and their rate. Each connection has a thread.
fn load(
    port: u16,
    login: Option<(&str, &str)>,
    connections: Vec<Messages>,
    window: usize,
    batch: usize,
) -> (usize, f64) {
    let sockets: Vec<_> =
        connections.iter().map(|_| Device::log_in(port, login).unwrap().socket).collect();
    let started = Instant::now();
    let start =
        |(messages, socket)| thread::spawn(move || send(messages, socket, window, batch, started));
    let threads: Vec<_> = connections.into_iter().zip(sockets).map(start).collect();
    let acknowledged: usize = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
    (acknowledged, acknowledged as f64 / started.elapsed().as_secs_f64())
}

/// Keeps the window of one connection full until the time is up, and counts the acknowledged events.
fn send(
    mut messages: Messages,
    socket: TcpStream,
    window: usize,
    batch: usize,
    started: Instant,
) -> usize {
    let id = |message: usize| (message % window + 1) as u16;
    let mut answers = BufReader::new(&socket);
    let mut packets = BytesMut::new();
    let mut sent = 0;
    let mut answered = 0;
    loop {
        // The places of all PUBACKs that came together are filled with one write.
        if answers.buffer().is_empty() && started.elapsed() < RUN_TIME {
            for message in sent..answered + window {
                let (topic, payload) = messages(message * batch);
                let publish = Publish::new(&topic, QoS::AtLeastOnce, payload);
                Publish { pkid: id(message), ..publish }.write(&mut packets).unwrap();
            }
            sent = answered + window;
            (&socket).write_all(&packets).unwrap();
            packets.clear();
        }
        if answered == sent {
            return answered * batch;
        }
        let mut answer = [0; 4];
        answers.read_exact(&mut answer).unwrap();
        assert_eq!(answer, [0x40, 2, 0, id(answered) as u8]);
        answered += 1;
    }
}
