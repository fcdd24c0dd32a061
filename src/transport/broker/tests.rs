//! Tests of the broker's rules about time and about what it keeps, on a clock that the test sets.

use std::time::Duration;

use bytes::BytesMut;
use futures_util::{SinkExt, StreamExt};
use proptest::prelude::*;
use rmqtt_codec::v5::{self, Packet, QoS};
use serde_json::{Value, json};
use tokio::io::DuplexStream;
use tokio_util::codec::Framed;

use super::*;
use crate::{
    pipeline::{
        InputKind,
        tests::harness::{TestPipeline, with_pipeline},
    },
    store::SessionWrite,
};

const HOUR: Duration = Duration::from_secs(3600);
const WARNINGS: &str = "milepost/out/warning/car";

fn start_broker(test: &TestPipeline) -> Arc<Broker> {
    let settings = Settings {
        max_connections: 100,
        sessions: SessionLimits { max_expiry: HOUR, max_per_user: 100 },
        access: None,
        is_hub: false,
        topic_map: TopicMap::default(),
    };
    Broker::start(&test.node, settings, &test.pipeline, &test.log).unwrap()
}

fn dropped(test: &TestPipeline, reason: &str) -> u64 {
    let text = test.node.metrics.text().unwrap();
    let (_, rest) = text.split_once(&format!("dropped_total{{reason=\"{reason}\"}} ")).unwrap();
    rest.lines().next().unwrap().parse().unwrap()
}

/// A client with a kept session, which takes one message at a time.
struct Client(Framed<DuplexStream, v5::Codec>);

impl Client {
    /// Connects, and says whether the broker had a session.
    async fn connect(broker: &Arc<Broker>, id: &str) -> (Self, bool) {
        let (near, far) = tokio::io::duplex(1 << 16);
        tokio::spawn(broker.place().unwrap().serve(far, None, || {}));
        let mut client = Self(Framed::new(near, v5::Codec::default()));
        let connect = v5::Connect { session_expiry_interval_secs: u32::MAX, ..Default::default() };
        client.send(Packet::Connect(Box::new(connect.client_id(id).receive_max(1)))).await;
        let Packet::ConnectAck(ack) = client.next().await else { panic!("there is no CONNACK") };
        assert_eq!(ack.session_expiry_interval_secs, Some(3600));
        (client, ack.session_present)
    }

    async fn subscribed(broker: &Arc<Broker>, id: &str, filters: &[&str]) -> Self {
        let (mut client, _) = Self::connect(broker, id).await;
        let options = v5::SubscriptionOptions { qos: QoS::AtLeastOnce, ..Default::default() };
        let request = v5::Subscribe {
            packet_id: PacketId::MIN,
            id: None,
            user_properties: Vec::new(),
            topic_filters: filters.iter().map(|filter| ((*filter).into(), options)).collect(),
        };
        client.send(Packet::Subscribe(request)).await;
        assert!(matches!(client.next().await, Packet::SubscribeAck(_)));
        client
    }

    async fn send(&mut self, packet: Packet) {
        self.0.send(packet).await.unwrap();
    }

    async fn next(&mut self) -> Packet {
        self.0.next().await.unwrap().unwrap().0
    }

    /// Gives the next message's id, its JSON, and for how many seconds it still holds.
    async fn next_message(&mut self) -> (PacketId, Value, Option<u32>) {
        let Packet::Publish(publish) = self.next().await else { panic!("there is no message") };
        let seconds = publish.properties.unwrap().message_expiry_interval.map(Into::into);
        (publish.packet_id.unwrap(), serde_json::from_slice(&publish.payload).unwrap(), seconds)
    }

    async fn leave(self, broker: &Broker) {
        drop(self);
        broker.wait_until(HOUR, Registry::has_no_connections).await;
    }
}

#[test]
fn a_warning_is_not_sent_after_it_expires_wherever_it_has_waited() {
    with_pipeline(async |test| {
        let broker = start_broker(&test);
        let warn = |seconds| {
            let warning = Warning::for_test("car", test.node.clock.now(), seconds);
            broker.registry.lock().publish(Message::of_warning(&warning), None);
        };
        let mut car = Client::subscribed(&broker, "car", &[WARNINGS]).await;

        // Behind a message that is not acknowledged.
        [100, 10, 60].into_iter().for_each(warn);
        let (id, ..) = car.next_message().await;
        test.node.clock.advance(Duration::from_secs(11));
        car.send(Packet::PublishAck(codec::accepted(id))).await;
        assert_eq!(car.next_message().await.2, Some(49));
        assert_eq!(dropped(&test, "unsent_warning"), 1);

        // Sent and not acknowledged, and queued while the client is away.
        car.leave(&broker).await;
        [10, 200].into_iter().for_each(warn);
        test.node.clock.advance(Duration::from_secs(50));
        let (mut car, _) = Client::connect(&broker, "car").await;
        assert_eq!(car.next_message().await.2, Some(150));
        assert_eq!(dropped(&test, "unsent_warning"), 3);
    });
}

#[test]
fn a_warning_goes_before_a_backlog_of_predictions() {
    with_pipeline(async |test| {
        let broker = start_broker(&test);
        let mut screen = Client::subscribed(&broker, "screen", &["milepost/out/#"]).await;
        test.send(InputKind::Incident, "rsu", vec![json!({"lat": 40, "lon": -84}); 10].into())
            .await;
        let (id, first, _) = screen.next_message().await;
        assert_eq!(first["seq"], 1);
        let warning = Warning::for_test("car", test.node.clock.now(), 60);
        broker.registry.lock().publish(Message::of_warning(&warning), None);
        screen.send(Packet::PublishAck(codec::accepted(id))).await;
        assert_eq!(screen.next_message().await.1["device"], "car");
    });
}

#[test]
fn client_ids_that_never_return_leave_nothing_in_memory_or_in_the_store() {
    with_pipeline(async |test| {
        let broker = start_broker(&test);
        for number in 0..20 {
            let filters = ["milepost/out/#", &format!("$share/{}/milepost/out/#", number % 3)];
            let mut client = Client::subscribed(&broker, &number.to_string(), &filters).await;
            let publish = rmqtt_codec::types::Publish {
                dup: false,
                retain: false,
                qos: QoS::ExactlyOnce,
                topic: "milepost/in/incident/rsu".into(),
                packet_id: Some(PacketId::MIN),
                payload: r#"{"lat": 40, "lon": -84}"#.into(),
                properties: None,
            };
            client.send(Packet::Publish(Box::new(publish))).await;
            while !matches!(client.next().await, Packet::PublishReceived(_)) {}
            client.leave(&broker).await;
        }
        let warning = Warning::for_test("car", test.node.clock.now(), 60);
        broker.registry.lock().publish(Message::of_warning(&warning), None);
        test.node.clock.advance(HOUR - Duration::from_secs(1));
        broker.registry.lock().expire();
        broker.save().await;
        assert_eq!(test.log.sessions().unwrap().len(), 20 + 20 + 3 + 1);

        test.node.clock.advance(Duration::from_secs(1));
        broker.registry.lock().expire();
        broker.save().await;
        assert!(broker.registry.lock().is_empty());
        assert_eq!(Vec::from_iter(test.log.sessions().unwrap().into_keys()), ["dispatched"]);
        assert!(dropped(&test, "absent_subscriber") > 0);
    });
}

#[test]
fn the_sessions_of_store_version_3_go_on_and_one_that_is_damaged_is_counted() {
    with_pipeline(async |test| {
        test.send(InputKind::Incident, "rsu", vec![json!({"lat": 40, "lon": -84}); 4].into()).await;
        let fixture = include_str!("../../../tests/fixtures/sessions-v3.json");
        let mut values: serde_json::Map<_, _> = serde_json::from_str(fixture).unwrap();
        values.insert("session/damaged".to_owned(), json!([]));
        // So long that the store cuts it into parts.
        values["session/screen"]["padding"] = "x".repeat(10_000).into();
        let write = |(name, value): (String, Value)| SessionWrite {
            name,
            value: Some(value.to_string().into()),
        };
        test.pipeline.sessions.save(values.into_iter().map(write).collect()).await.unwrap();

        let broker = start_broker(&test);
        for (id, first_seq) in [("screen", 2), ("worker", 3)] {
            let (mut client, has_session) = Client::connect(&broker, id).await;
            assert!(has_session);
            assert_eq!(client.next_message().await.1["seq"], first_seq);
        }
        broker.save().await;
        let names = Vec::from_iter(test.log.sessions().unwrap().into_keys());
        assert!(names.contains(&"unreleased/screen".to_owned()) && names.len() == 5, "{names:?}");
        assert_eq!(dropped(&test, "unreadable"), 1);
    });
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(5000))]
    #[test]
    fn no_bytes_make_the_codec_panic(
        start in prop::sample::select(vec![&b"\0\x04MQTT\x04"[..], b"\0\x04MQTT\x05", b"\0\x06MQIsdp\x83"]),
        connect in prop_oneof![Just(vec![2, 0, 0, 0, 0, 0]), prop::collection::vec(0..8u8, 0..12)],
        packets in prop::collection::vec((any::<u8>(), prop::collection::vec(prop_oneof![0..4u8, any::<u8>()], 0..12)), 0..4),
    ) {
        let mut bytes = BytesMut::new();
        for (kind, body) in [(0x10, [start, &connect].concat())].into_iter().chain(packets) {
            bytes.extend([kind, body.len() as u8].into_iter().chain(body));
        }
        let mut codec = codec::Codec::Unknown;
        let mut before = bytes.len();
        while let Ok(Some(_)) = codec.decode(&mut bytes) {
            prop_assert!(std::mem::replace(&mut before, bytes.len()) > bytes.len());
        }
    }
}
