//! Fluvio, against the real server. Skipped unless `fluvio-run` is on PATH or named in `FLUVIO_RUN`.

use std::{collections::BTreeSet, fs};

use fluvio::{
    Fluvio, FluvioClusterConfig, Offset,
    consumer::ConsumerConfigExt,
    metadata::topic::{CleanupPolicy, SegmentBasedPolicy, TopicSpec, TopicStorageConfig},
};
use futures_util::{StreamExt, TryStreamExt};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::support::*;

impl Cluster {
    fn with_client<T>(&self, work: impl AsyncFnOnce(Fluvio) -> anyhow::Result<T>) -> T {
        let work = async {
            tokio::time::timeout(
                PATIENCE,
                work(Fluvio::connect_with_config(&FluvioClusterConfig::new(&self.address)).await?),
            )
            .await?
        };
        tokio::runtime::Runtime::new().unwrap().block_on(work).unwrap()
    }

    /// Sends the values as they are, which `replay` does not.
    fn produce(&self, topic: &str, values: impl IntoIterator<Item = String>) {
        self.with_client(async |client| {
            let producer = client.topic_producer(topic).await?;
            for value in values {
                producer.send(fluvio::RecordKey::NULL, value).await?;
            }
            producer.flush().await
        });
    }

    fn consume(&self, topic: &str, count: usize) -> Vec<Value> {
        self.with_client(async |client| {
            let config = ConsumerConfigExt::builder()
                .topic(topic)
                .offset_start(Offset::beginning())
                .build()?;
            let records = client.consumer_with_config(config).await?.take(count);
            Ok(records
                .map_ok(|record| serde_json::from_slice(record.value()).unwrap())
                .try_collect()
                .await?)
        })
    }

    /// The script starts it again.
    fn kill_spu(&self) {
        let pid = fs::read_to_string(self.dir.path().join("spu.pid")).unwrap();
        kill_process(Pid::from_raw(pid.trim().parse().unwrap()).unwrap(), Signal::KILL).unwrap();
    }
}

/// The events have no id, so only the offsets can keep them from being stored twice.
#[test]
fn a_backlog_is_stored_exactly_once_through_a_kill_and_an_spu_restart() {
    let Some(cluster) = Cluster::start() else { return };
    cluster.produce(
        "accident-all",
        (0..100_000).map(|number| {
            with(incident(0), json!({"id": null, "county": number.to_string()})).to_string()
        }),
    );
    let mut service = cluster.node(&[]);
    service.wait_for_total(25_000);
    service.kill();
    service.start_again();
    service.wait_for_total(55_000);
    assert!(service.total() < 100_000, "the SPU is to go away midway");
    cluster.kill_spu();

    service.wait_for_total(100_000);
    wait_until("the predictions to be written back", || {
        service.metric("output_backlog{output=\"fluvio_out\"}") == 0.0
    });
    service.wait_for_part("fluvio", "ok");
    assert!(
        service.metric("fluvio_skips_repaired_total") > 0.0,
        "the client no longer skips: this test shows less than it did"
    );
    let stored = service.predictions();
    assert_eq!(stored.len(), 100_000);
    assert_eq!(
        stored
            .iter()
            .map(|prediction| prediction["event"]["county"].as_str())
            .collect::<BTreeSet<_>>()
            .len(),
        100_000
    );

    let hub = cluster.node(&["--hub"]);
    hub.wait_for_total(100_000);
    assert!(ids(&hub.predictions()) == ids(&stored));
    // Each repaired skip has left a connection behind, which must close.
    let open_files = |service: &Service| {
        fs::read_dir(format!("/proc/{}/fd", service.process.0.id())).unwrap().count()
    };
    let idle = open_files(&Service::start(&[]));
    assert!(hub.metric("fluvio_skips_repaired_total") > 10.0);
    wait_until("old connections to close", || open_files(&hub) <= idle + 10);
}

#[test]
fn predictions_also_go_to_topics_by_state_and_for_adverse_weather() {
    let Some(cluster) = Cluster::start() else { return };
    let service =
        cluster.node(&["--fluvio-state-topics", "--fluvio-adverse-topic", "accident-adverse"]);
    let snowy = with(incident("snowy"), json!({"state": "MI", "weather_condition": "Snow"}));
    cluster.produce("accident-all", [format!("{}\nnot json\n{snowy}", incident("fair"))]);
    wait_until("both to be written", || {
        service
            .request("GET", "/metrics", &[], b"")
            .1
            .contains("published_total{output=\"fluvio_out\"} 2")
    });
    assert_eq!(cluster.consume("accident-predictions", 2), service.predictions());
    assert_eq!(
        ids(&["accident-predictions-oh", "accident-predictions-mi", "accident-adverse"]
            .map(|topic| cluster.consume(topic, 1).remove(0))),
        ["fair", "snowy", "snowy"]
    );
    assert_eq!(service.all("/api/rejected").len(), 1);
}

#[test]
fn nodes_split_the_partitions_and_forward_to_a_hub() {
    let Some(cluster) = Cluster::start() else { return };
    cluster.replay("accident-all", incidents("", 0..1000));
    let nodes = ["0", "1"]
        .map(|partition| cluster.node(&["--node", partition, "--fluvio-partitions", partition]));
    let forwarder =
        Service::start(&["--node", "edge", "--uplink", &format!("fluvio://{}", cluster.address)]);
    forwarder.post("/api/events", incident("forwarded"));
    let hub = cluster.node(&["--hub"]);
    hub.wait_for_total(1001);
    assert_eq!(BTreeSet::from_iter(ids(&hub.predictions())).len(), 1001);
    assert!(
        nodes.iter().all(|node| node.total() > 0) && nodes[0].total() + nodes[1].total() == 1000
    );
}

#[test]
fn records_that_retention_removed_are_reported_and_reading_goes_on() {
    let Some(cluster) = Cluster::start() else { return };
    let mut spec = TopicSpec::new_computed(1, 1, None);
    spec.set_cleanup_policy(CleanupPolicy::Segment(SegmentBasedPolicy { time_in_seconds: 10 }));
    spec.set_storage(TopicStorageConfig { segment_size: Some(100_000), max_partition_size: None });
    cluster.with_client(async |client| {
        client.admin().await.create("short".to_owned(), false, spec).await
    });
    succeeds(&mut milepost(&[
        "fluvio",
        "init",
        "--fluvio",
        &cluster.address,
        "--fluvio-in",
        "short",
    ]));
    let mut service = cluster.node(&["--fluvio-in", "short"]);
    cluster.produce("short", (0..5).map(|id| incident(id).to_string()));
    service.wait_for_total(5);
    service.stop();

    cluster.produce("short", (5..2000).map(|id| incident(id).to_string()));
    wait_until("Fluvio's retention", || cluster.consume("short", 1)[0]["id"] != "0");
    service.start_again();
    assert!(
        service.wait_for_part("fluvio_retention", "degraded").contains("before they were read")
    );
    wait_until("every record to be stored or reported", || {
        service.total() as f64 + service.dropped("expired_at_source") == 2000.0
    });
}

#[test]
fn a_node_that_moves_to_another_cluster_reads_it_whole_and_keeps_its_place_in_the_first() {
    let Some(first) = Cluster::start() else { return };
    let second = Cluster::start().unwrap();
    // The events have no id, so one that is read twice is stored twice.
    let events = |count| vec![json!({"latitude": 40, "longitude": -84}).to_string(); count];
    let folder = tempfile::tempdir().unwrap();
    let mut total = 0;
    for (cluster, count) in [(&first, 5), (&second, 8), (&first, 2)] {
        cluster.produce("accident-all", events(count));
        let mut service = cluster.node(&["--data-dir", folder.path().to_str().unwrap()]);
        total += count;
        service.wait_for_total(total);
        assert_eq!(service.metric("events_received_total{source=\"fluvio\"}"), count as f64);
        service.stop();
    }
}

#[test]
fn a_cluster_that_is_not_there_shows_in_health_and_other_intake_goes_on() {
    let address = format!("127.0.0.1:{}", free_port());
    assert!(fails(&mut milepost(&["fluvio", "init", "--fluvio", &address])).contains(&address));
    let mut service = Service::start(&["--fluvio", &address]);
    service.post("/api/events", incident(1));
    assert!(service.wait_for_part("fluvio_out", "degraded").contains(&address));
    assert_eq!(service.get("/api/streaming/status")["sources"]["fluvio"]["status"], "degraded");
    service.stop();
}
