//! Seeded clients that send random packets, bad bytes and half packets, and cut their connections.

use std::{
    collections::{BTreeSet, HashMap},
    io::Write,
    net::Shutdown,
    thread,
};

use rand::{Rng, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use rumqttc::v5::mqttbytes::{
    QoS,
    v5::{
        Disconnect, DisconnectReasonCode, Filter, LastWill, Packet, PingReq, PubAck, PubComp,
        PubRec, PubRel, Publish, PublishProperties, Subscribe, Unsubscribe,
    },
};

use super::{IN, PREDICTIONS, seqs, wait_for_clients};
use crate::support::*;

const THREADS: u64 = 4;
const CONNECTIONS: usize = 150;
/// Few, so that the threads take over each other's sessions.
const CLIENT_IDS: [&str; 5] = ["a", "b", "c", "d", ""];
const TOPICS: [&str; 6] =
    ["x", "x/y", "$x", "milepost/in/position/car", "milepost/status/n", "x/+"];
const FILTERS: [&str; 7] =
    ["#", "x/+", PREDICTIONS, "$share/g/#", "$share/g/milepost/out/#", "$share/", "x/#/y"];
const QOS: [QoS; 3] = [QoS::AtMostOnce, QoS::AtLeastOnce, QoS::ExactlyOnce];

fn pick<T: Copy>(random: &mut ChaCha8Rng, choices: &[T]) -> T {
    *choices.choose(random).unwrap()
}

fn hello(random: &mut ChaCha8Rng) -> Hello {
    let mut hello = Hello::clean(pick(random, &CLIENT_IDS));
    hello.is_clean = random.random_bool(0.3);
    hello.properties.session_expiry_interval = pick(random, &[None, Some(1)]);
    hello.properties.receive_maximum = pick(random, &[None, Some(1), Some(3)]);
    hello.properties.max_packet_size = pick(random, &[None, None, None, Some(1), Some(200)]);
    let will =
        LastWill::new(pick(random, &TOPICS), "gone", pick(random, &QOS), random.random(), None);
    hello.will = random.random_bool(0.3).then_some(will);
    hello
}

/// Makes a packet that is no incident. Its packet id is one of a few, and none of an incident's.
fn other_packet(random: &mut ChaCha8Rng) -> Packet {
    let id = random.random_range(60_000..60_004);
    match random.random_range(0..40) {
        0..15 => {
            let payload = "x".repeat(pick(random, &[0, 1, 120, 17_000]));
            let properties = PublishProperties {
                topic_alias: pick(random, &[None, None, Some(1)]),
                message_expiry_interval: pick(random, &[None, Some(1)]),
                user_properties: vec![("name".into(), "x".repeat(random.random_range(0..140)))],
                ..Default::default()
            };
            let publish = message(pick(random, &TOPICS[..5]), pick(random, &QOS), id, payload);
            Packet::Publish(Publish {
                retain: random.random(),
                properties: Some(properties),
                ..publish
            })
        }
        15..25 => {
            let filter = Filter::new(pick(random, &FILTERS), pick(random, &QOS));
            Packet::Subscribe(Subscribe { pkid: id, ..Subscribe::new(filter, None) })
        }
        25..28 => Packet::Unsubscribe(Unsubscribe {
            pkid: id,
            ..Unsubscribe::new(pick(random, &FILTERS), None)
        }),
        28..30 => Packet::PubAck(PubAck::new(id, None)),
        30..32 => Packet::PubRec(PubRec::new(id, None)),
        32..35 => Packet::PubRel(PubRel::new(id, None)),
        35..37 => Packet::PubComp(PubComp::new(id, None)),
        37..39 => Packet::PingReq(PingReq),
        _ => Packet::Disconnect(Disconnect::new(DisconnectReasonCode::NormalDisconnection)),
    }
}

/// Makes the bytes that end a connection: nothing, half a packet, or a packet with a few bytes changed.
fn last_bytes(random: &mut ChaCha8Rng) -> Vec<u8> {
    let packet =
        if random.random_bool(0.2) { hello(random).packet() } else { other_packet(random) };
    let mut bytes = encode([packet]).to_vec();
    match random.random_range(0..3) {
        0 => bytes.clear(),
        1 => bytes.truncate(random.random_range(0..bytes.len())),
        _ => {
            for _ in 0..3 {
                let at = random.random_range(0..bytes.len().min(40));
                bytes[at] = random.random();
            }
        }
    }
    bytes
}

/// Runs one connection, and gives the ids of the incidents that were acknowledged on it.
fn connection(port: u16, name: &str, first_id: u16, random: &mut ChaCha8Rng) -> Vec<String> {
    let mut incidents = HashMap::new();
    let mut packets = vec![hello(random).packet()];
    for id in first_id..first_id + random.random_range(0..30) {
        packets.push(other_packet(random));
        if random.random() {
            let event = format!("{name}-{id}");
            packets.push(Packet::Publish(message(IN, pick(random, &QOS), id, incident(&event))));
            incidents.insert(id, event);
        }
    }
    let starts_well = random.random_bool(0.9);
    let mut bytes = if starts_well { encode(packets).to_vec() } else { Vec::new() };
    bytes.extend(last_bytes(random));
    let mut client = Client::open(port);
    // The broker may close at any time: for a takeover, a DISCONNECT or a bad byte.
    for piece in bytes.chunks(pick(random, &[7, 500, 100_000])) {
        let _ = client.socket.write_all(piece);
    }

    // A broker that neither answers nor closes fails the test, as reading times out.
    let mut packets_to_read = if starts_well { pick(random, &[0, 3, 20, usize::MAX]) } else { 0 };
    let _ = client.socket.shutdown(Shutdown::Write);
    let mut acknowledged = Vec::new();
    let mut last_answered = 0;
    while packets_to_read > 0
        && let Some(packet) = client.receive()
    {
        packets_to_read -= 1;
        if let Packet::PubAck(PubAck { pkid, .. }) | Packet::PubRec(PubRec { pkid, .. }) = packet
            && let Some(event) = incidents.remove(&pkid)
        {
            assert!(std::mem::replace(&mut last_answered, pkid) < pkid, "answers are out of order");
            acknowledged.push(event);
        }
    }
    acknowledged
}

#[test]
fn random_packets_cuts_and_bad_bytes_lose_no_acknowledged_event() {
    let seed = setting("MILEPOST_FAULT_SEED", 1);
    let mut service = Service::start(&[]);
    let port = service.mqtt;
    drop(Hello::kept("witness").connect(port).subscribed(PREDICTIONS));
    let client = move |number: u64| {
        let mut random = ChaCha8Rng::seed_from_u64(seed * THREADS + number);
        // A kept session remembers the ids of QoS 2, so no incident has the id of another.
        let first_id = |round| 1 + 30 * (number as usize * CONNECTIONS + round) as u16;
        let run = |round| connection(port, &number.to_string(), first_id(round), &mut random);
        (0..CONNECTIONS).flat_map(run).collect::<Vec<_>>()
    };
    let clients = Vec::from_iter((0..THREADS).map(|number| thread::spawn(move || client(number))));
    let acknowledged =
        Vec::from_iter(clients.into_iter().flat_map(|client| client.join().unwrap()));
    assert!(acknowledged.len() > 100, "only {} were acknowledged", acknowledged.len());

    wait_for_clients(&service, 0);
    assert_eq!(service.get("/api/health")["status"], "ok");
    assert!(!service.log().contains("panicked") && service.dropped("protocol_error") > 0.0);
    service.kill();
    service.start_again();
    let predictions = service.predictions();
    let stored = BTreeSet::from_iter(ids(&predictions));
    assert_eq!(stored.len(), predictions.len(), "stored twice");
    assert_eq!(acknowledged.iter().find(|id| !stored.contains(id.as_str())), None, "lost");
    let mut witness = Hello::kept("witness").connect(service.mqtt);
    assert_eq!(witness.take_seqs(stored.len()), seqs(0..stored.len() as u64));
}
