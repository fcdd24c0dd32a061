//! An MQTT 5 broker for the answers that Mosquitto cannot be made to give.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use bytes::BytesMut;
use rumqttc::v5::mqttbytes::v5::Packet;
use serde_json::Value;

/// What the broker does with a message.
#[derive(Clone, Copy)]
pub enum Answer {
    Accept,
    /// A PUBACK with this reason code.
    Refuse(u8),
    /// A DISCONNECT with this reason code.
    Disconnect(u8),
    /// The socket is closed without a word.
    Close,
}

type Script = dyn FnMut(&str) -> Answer + Send;

/// Accepts every login and subscription, and answers each message by its topic.
pub struct ScriptedBroker {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

struct State {
    script: Box<Script>,
    connack: Vec<u8>,
    accepted_ids: Vec<String>,
}

impl ScriptedBroker {
    /// Starts a broker whose CONNACK has these encoded properties.
    pub fn start(properties: &[u8], script: impl FnMut(&str) -> Answer + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let length = properties.len() as u8;
        let connack = [&[0x20, length + 3, 0, 0, length], properties].concat();
        let state = State { script: Box::new(script), connack, accepted_ids: Vec::new() };
        let state = Arc::new(Mutex::new(state));
        let shared = state.clone();
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let state = shared.clone();
                thread::spawn(move || serve(socket, &state));
            }
        });
        Self { port, state }
    }

    /// The ids of the accepted records, in the order of their first arrival.
    pub fn accepted_ids(&self) -> Vec<String> {
        self.state.lock().unwrap().accepted_ids.clone()
    }
}

fn serve(mut socket: TcpStream, state: &Mutex<State>) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let mut incoming = BytesMut::new();
    loop {
        let Ok(packet) = Packet::read(&mut incoming, None) else {
            let mut buffer = [0; 4096];
            match socket.read(&mut buffer)? {
                0 => return Ok(()),
                length => incoming.extend_from_slice(&buffer[..length]),
            }
            continue;
        };
        let mut state = state.lock().unwrap();
        match packet {
            Packet::Connect(..) => socket.write_all(&state.connack)?,
            Packet::PingReq(_) => socket.write_all(&[0xd0, 0])?,
            Packet::Subscribe(subscribe) => {
                let [high, low] = subscribe.pkid.to_be_bytes();
                let mut ack = vec![0x90, subscribe.filters.len() as u8 + 3, high, low, 0];
                ack.extend(subscribe.filters.iter().map(|filter| filter.qos as u8));
                socket.write_all(&ack)?;
            }
            Packet::Publish(publish) => {
                let [high, low] = publish.pkid.to_be_bytes();
                match (state.script)(str::from_utf8(&publish.topic).unwrap()) {
                    Answer::Accept => {
                        let record: Value =
                            serde_json::from_slice(&publish.payload).unwrap_or_default();
                        let id = record["id"].as_str().map(str::to_owned);
                        let new_id = id.filter(|id| !state.accepted_ids.contains(id));
                        state.accepted_ids.extend(new_id);
                        socket.write_all(&[0x40, 2, high, low])?;
                    }
                    Answer::Refuse(code) => socket.write_all(&[0x40, 3, high, low, code])?,
                    Answer::Disconnect(code) => return socket.write_all(&[0xe0, 2, code, 0]),
                    Answer::Close => return Ok(()),
                }
            }
            _ => {}
        }
    }
}
