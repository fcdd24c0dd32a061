//! MQTT and websocket clients.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Command, Stdio},
    sync::mpsc,
    time::Duration,
};

use bytes::{Bytes, BytesMut};
use rumqttc::{Connect, Login, Packet, PubAck, Publish, QoS, Subscribe};
use serde_json::Value;
use tungstenite::{Message, WebSocket};

use super::{PATIENCE, Process, Service};

fn mosquitto_client(command: &mut Command, port: u16, args: &[&str]) -> Process {
    Process::spawn(command.args(["-h", "127.0.0.1", "-p", &port.to_string(), "-q", "1"]).args(args))
}

/// Runs Debian's `mosquitto_pub` with this standard input. Returns whether it succeeded and printed
/// no error.
pub fn mosquitto_pub(port: u16, args: &[&str], input: impl AsRef<[u8]>) -> bool {
    let mut process = mosquitto_client(
        Command::new("mosquitto_pub").stdin(Stdio::piped()).stderr(Stdio::piped()),
        port,
        args,
    );
    let _ = process.0.stdin.take().unwrap().write_all(input.as_ref());
    let succeeded =
        super::wait_for("mosquitto_pub to end", || process.0.try_wait().unwrap()).success();
    succeeded && io::read_to_string(process.0.stderr.take().unwrap()).unwrap().is_empty()
}

/// A running `mosquitto_sub`, whose messages a test can read.
pub struct Subscriber {
    lines: mpsc::Receiver<String>,
    _process: Process,
}

impl Subscriber {
    /// Subscribes to the filter, and panics if the broker refuses.
    pub fn new(port: u16, filter: &str) -> Self {
        Self::with(port, &["-t", filter]).expect("the subscription is granted")
    }

    /// Runs `mosquitto_sub` with these arguments, and waits for the broker's answer. Returns `None`
    /// if the broker refuses the login or the subscription.
    pub fn with(port: u16, args: &[&str]) -> Option<Self> {
        let mut command = Command::new("stdbuf");
        command
            .args(["-oL", "mosquitto_sub", "-d", "-F", "> %t %p"])
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut process = mosquitto_client(&mut command, port, args);
        let output = BufReader::new(process.0.stdout.take().unwrap());
        let (sender, lines) = mpsc::sync_channel(1 << 18);
        let wanted = |line: &String| line.starts_with("> ") || line.starts_with("Subscribed");
        std::thread::spawn(move || {
            output
                .lines()
                .map_while(Result::ok)
                .filter(wanted)
                .try_for_each(|line| sender.send(line))
        });
        let answer = lines.recv_timeout(PATIENCE).ok()?;
        answer.ends_with(": 1").then_some(Self { lines, _process: process })
    }

    /// Waits for the next message, and returns its topic and payload.
    #[track_caller]
    pub fn next_text(&self) -> (String, String) {
        // After a reconnect, the client reports its subscription again.
        let mut lines = std::iter::repeat_with(|| {
            self.lines.recv_timeout(PATIENCE).expect("a message arrives")
        });
        let line = lines.find(|line| line.starts_with('>')).unwrap();
        let (topic, payload) = line[2..].split_once(' ').unwrap();
        (topic.to_owned(), payload.to_owned())
    }

    /// Waits for the next message, and returns its topic and JSON payload.
    #[track_caller]
    pub fn next(&self) -> (String, Value) {
        let (topic, payload) = self.next_text();
        (topic, serde_json::from_str(&payload).unwrap())
    }

    /// Waits for the next `count` messages, and returns their JSON payloads.
    pub fn take(&self, count: usize) -> Vec<Value> {
        (0..count).map(|_| self.next().1).collect()
    }

    /// The ids of the next `count` different records, in the order of their first arrival.
    pub fn distinct_ids(&self, count: usize) -> Vec<String> {
        let mut seen = std::collections::HashSet::new();
        let ids = std::iter::repeat_with(|| self.next().1["id"].as_str().unwrap().to_owned());
        ids.filter(|id| seen.insert(id.clone())).take(count).collect()
    }
}

/// A bare MQTT 3.1.1 client that shows exactly what was acknowledged, and never sends twice.
pub struct Device {
    pub socket: TcpStream,
    incoming: BytesMut,
}

impl Device {
    /// Connects without a login.
    pub fn connect(port: u16) -> io::Result<Self> {
        Self::log_in(port, None)
    }

    /// Connects, with a user and a password if they are given.
    pub fn log_in(port: u16, login: Option<(&str, &str)>) -> io::Result<Self> {
        let socket = TcpStream::connect(("127.0.0.1", port))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let mut device = Self { socket, incoming: BytesMut::new() };
        let mut connect = Connect::new(format!("device-{}", rand::random::<u64>()));
        connect.keep_alive = 600;
        connect.login = login.map(|(user, password)| Login::new(user, password));
        match device.ask(Packet::Connect(connect))? {
            Packet::ConnAck(ack) if ack.code == rumqttc::ConnectReturnCode::Success => Ok(device),
            refusal => Err(io::Error::other(format!("{refusal:?}"))),
        }
    }

    /// Publishes with QoS 1, and waits for the PUBACK.
    pub fn publish(&mut self, topic: &str, payload: impl Into<Vec<u8>>) -> io::Result<()> {
        self.send_message(topic, 1, payload)?;
        self.wait_for_acknowledgement(1)
    }

    /// Publishes with QoS 1 under a packet id, and does not wait.
    pub fn send_message(
        &mut self,
        topic: &str,
        id: u16,
        payload: impl Into<Vec<u8>>,
    ) -> io::Result<()> {
        self.send(Packet::Publish(Publish {
            pkid: id,
            ..Publish::new(topic, QoS::AtLeastOnce, payload)
        }))
    }

    /// Waits for the next packet, which must be the PUBACK of this id.
    pub fn wait_for_acknowledgement(&mut self, id: u16) -> io::Result<()> {
        assert_eq!(self.receive()?, Packet::PubAck(PubAck::new(id)));
        Ok(())
    }

    /// Subscribes, and then never reads.
    pub fn subscribe_and_stall(mut self, filter: &str, qos: QoS) -> TcpStream {
        self.subscribe(filter, qos);
        self.socket
    }

    /// Subscribes with QoS 0, and gives each payload until none has come for `quiet`.
    #[allow(dead_code, reason = "only the benchmarks listen")]
    pub fn listen(mut self, filter: &str, quiet: Duration) -> impl Iterator<Item = Bytes> + use<> {
        self.subscribe(filter, QoS::AtMostOnce);
        self.socket.set_read_timeout(Some(quiet)).unwrap();
        std::iter::from_fn(move || match self.receive().ok()? {
            Packet::Publish(publish) => Some(publish.payload),
            other => panic!("{other:?}"),
        })
    }

    fn subscribe(&mut self, filter: &str, qos: QoS) {
        let answer = self
            .ask(Packet::Subscribe(Subscribe { pkid: 1, ..Subscribe::new(filter, qos) }))
            .unwrap();
        assert!(matches!(answer, Packet::SubAck(_)), "{answer:?}");
    }

    /// Sends a packet, and returns the next one that arrives.
    fn ask(&mut self, packet: Packet) -> io::Result<Packet> {
        self.send(packet)?;
        self.receive()
    }

    fn send(&mut self, packet: Packet) -> io::Result<()> {
        let mut outgoing = BytesMut::new();
        packet.write(&mut outgoing, usize::MAX).unwrap();
        self.socket.write_all(&outgoing)
    }

    fn receive(&mut self) -> io::Result<Packet> {
        loop {
            if let Ok(packet) = Packet::read(&mut self.incoming, usize::MAX) {
                return Ok(packet);
            }
            let mut buffer = [0; 8192];
            match self.socket.read(&mut buffer)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                length => self.incoming.extend_from_slice(&buffer[..length]),
            }
        }
    }
}

/// A websocket client.
pub struct Feed(pub WebSocket<TcpStream>);

impl Feed {
    /// Connects to `/ws` with a query such as `?after=0`.
    pub fn open(service: &Service, query: &str) -> Self {
        let address = service.http.trim_start_matches("http://");
        let socket = TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(tungstenite::client(format!("ws://{address}/ws{query}"), socket).unwrap().0)
    }

    /// Waits for the next `count` records.
    pub fn take(&mut self, count: usize) -> Vec<Value> {
        let texts =
            std::iter::repeat_with(|| self.0.read().unwrap()).filter(|message| !message.is_ping());
        texts
            .take(count)
            .map(|message: Message| serde_json::from_str(message.to_text().unwrap()).unwrap())
            .collect()
    }
}
