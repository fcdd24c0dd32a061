//! A bare MQTT 5 client, for tests that must choose every packet.

use std::{
    io::{self, Read, Write},
    net::TcpStream,
};

use bytes::BytesMut;
use rumqttc::v5::mqttbytes::{
    self, QoS,
    v5::{
        Connect, ConnectProperties, ConnectReturnCode, Filter, LastWill, Login, Packet, PingReq,
        PubAck, Publish, Subscribe, SubscribeReasonCode,
    },
};
use serde_json::Value;

use super::PATIENCE;

/// What a client says in its CONNECT.
#[derive(Clone)]
pub struct Hello {
    pub id: String,
    pub is_clean: bool,
    pub properties: ConnectProperties,
    pub will: Option<LastWill>,
    pub login: Option<Login>,
}

impl Hello {
    /// Asks for a session that ends with the connection.
    pub fn clean(id: impl ToString) -> Self {
        let properties = ConnectProperties::new();
        Self { id: id.to_string(), is_clean: true, properties, will: None, login: None }
    }

    /// Asks for a session that is kept for an hour, or for the one that the broker has.
    pub fn kept(id: impl ToString) -> Self {
        let mut hello = Self { is_clean: false, ..Self::clean(id) };
        hello.properties.session_expiry_interval = Some(3600);
        hello
    }

    /// Logs in with the password `<user>-secret`.
    pub fn with_login(self, user: &str) -> Self {
        Self { login: Some(Login::new(user, format!("{user}-secret"))), ..self }
    }

    pub fn packet(&self) -> Packet {
        let connect = Connect {
            keep_alive: 600,
            client_id: self.id.clone(),
            clean_start: self.is_clean,
            properties: Some(self.properties.clone()),
        };
        Packet::Connect(connect, self.will.clone(), self.login.clone())
    }

    /// Connects, and panics if the broker refuses.
    #[track_caller]
    pub fn connect(&self, port: u16) -> Client {
        let mut client = Client::open(port);
        client.send([self.packet()]);
        let Packet::ConnAck(ack) = client.next() else { panic!("there is no CONNACK") };
        assert_eq!(ack.code, ConnectReturnCode::Success);
        Client { has_session: ack.session_present, ..client }
    }
}

pub struct Client {
    pub socket: TcpStream,
    incoming: BytesMut,
    /// Whether the broker still had a session.
    pub has_session: bool,
}

/// Makes a PUBLISH. Its packet id counts from 1, and is left out with QoS 0.
pub fn message(topic: &str, qos: QoS, id: u16, payload: impl ToString) -> Publish {
    let pkid = if qos == QoS::AtMostOnce { 0 } else { id };
    Publish { pkid, ..Publish::new(topic, qos, payload.to_string(), None) }
}

pub fn encode(packets: impl IntoIterator<Item = Packet>) -> BytesMut {
    let mut bytes = BytesMut::new();
    for packet in packets {
        packet.write(&mut bytes, None).unwrap();
    }
    bytes
}

impl Client {
    /// Opens the socket, and sends nothing.
    pub fn open(port: u16) -> Self {
        let socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { socket, incoming: BytesMut::new(), has_session: false }
    }

    /// Sends packets in one write.
    pub fn send(&mut self, packets: impl IntoIterator<Item = Packet>) {
        self.socket.write_all(&encode(packets)).unwrap();
    }

    /// Waits for the next packet. `None` once the broker has closed the connection.
    #[track_caller]
    pub fn receive(&mut self) -> Option<Packet> {
        loop {
            match Packet::read(&mut self.incoming, None) {
                Err(mqttbytes::Error::InsufficientBytes(_)) => {}
                read => return Some(read.expect("the broker sends valid packets")),
            }
            let mut buffer = [0; 8192];
            match self.socket.read(&mut buffer) {
                Ok(0) => return None,
                Ok(length) => self.incoming.extend_from_slice(&buffer[..length]),
                Err(error) if error.kind() == io::ErrorKind::ConnectionReset => return None,
                Err(error) => panic!("the broker does not answer: {error}"),
            }
        }
    }

    #[track_caller]
    pub fn next(&mut self) -> Packet {
        self.receive().expect("the connection stays open")
    }

    /// Subscribes with QoS 1, and panics if the broker refuses.
    #[track_caller]
    pub fn subscribed(mut self, filter: &str) -> Self {
        self.send([Self::subscription(filter)]);
        let Packet::SubAck(ack) = self.next() else { panic!("there is no SUBACK") };
        assert_eq!(ack.return_codes, [SubscribeReasonCode::Success(QoS::AtLeastOnce)]);
        self
    }

    pub fn subscription(filter: &str) -> Packet {
        Packet::Subscribe(Subscribe {
            pkid: 1,
            ..Subscribe::new(Filter::new(filter, QoS::AtLeastOnce), None)
        })
    }

    /// Publishes with QoS 1, and waits for the PUBACK.
    #[track_caller]
    pub fn publish(&mut self, topic: &str, payload: impl ToString) {
        self.send([Packet::Publish(message(topic, QoS::AtLeastOnce, 1, payload))]);
        assert_eq!(self.next(), Packet::PubAck(PubAck::new(1, None)));
    }

    /// Waits for the next message, and does not acknowledge it.
    #[track_caller]
    pub fn next_message(&mut self) -> Publish {
        loop {
            match self.next() {
                Packet::Publish(publish) => return publish,
                Packet::SubAck(_) => {}
                other => panic!("{other:?} is no message"),
            }
        }
    }

    /// Waits for the next message, and acknowledges it.
    #[track_caller]
    pub fn take_message(&mut self) -> Publish {
        let publish = self.next_message();
        self.send([Packet::PubAck(PubAck::new(publish.pkid, None))]);
        publish
    }

    /// Takes the next `count` records, and gives the `seq` of each.
    #[track_caller]
    pub fn take_seqs(&mut self, count: usize) -> Vec<u64> {
        (0..count).map(|_| seq_of(&self.take_message())).collect()
    }

    /// Sends a ping, and checks that the answer is the next packet.
    #[track_caller]
    pub fn ping(&mut self) {
        self.send([Packet::PingReq(PingReq)]);
        let answer = self.next();
        assert!(matches!(answer, Packet::PingResp(_)), "{answer:?}");
    }
}

pub fn seq_of(record: &Publish) -> u64 {
    serde_json::from_slice::<Value>(&record.payload).unwrap()["seq"].as_u64().unwrap()
}
