//! Starts a pipeline for a test.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, ensure};
use async_trait::async_trait;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::mpsc;

use crate::{
    enrich::Places,
    event::{Name, RecordKind, Scale, Seq, StoredRecord},
    hotspot::{CurrentHotspots, HotspotSource},
    model::Models,
    pipeline::{Input, InputKind, OrderedStream, Output, Pending, Pipeline, Receipt, Sender, Sink},
    runtime::NodeContext,
    store::Log,
    testing::{open_store, start},
    vehicle::{TrackerSettings, VehicleTracker, Warning, WarningRules},
    weather::{LiveWeather, Stations, WeatherState, rain::RainModel},
};

/// A test that waits for longer than this has hung.
const PATIENCE: Duration = Duration::from_secs(300);

pub struct TestPipeline {
    pub node: NodeContext,
    pub pipeline: Pipeline,
    pub log: Log,
    pub warnings: mpsc::Receiver<Warning>,
}

/// Runs a test with a pipeline that has the starter models, an empty store and a manual clock.
pub fn with_pipeline(test: impl AsyncFnOnce(TestPipeline)) {
    run(Vec::new(), test);
}

/// Does the same, with an output named `test` that gets the predictions.
pub fn with_sink(sink: TestSink, test: impl AsyncFnOnce(TestPipeline)) {
    let kinds = &[RecordKind::Prediction];
    run(vec![Output { name: "test", kinds, sink: Box::new(sink) }], test);
}

fn run(outputs: Vec<Output>, test: impl AsyncFnOnce(TestPipeline)) {
    let dir = tempfile::tempdir().unwrap();
    let system = actix::System::new();
    system.block_on(async {
        let node = NodeContext::for_test(start());
        let mut store = open_store(dir.path());
        store.attach_clock(&node.clock).unwrap();
        let log = store.log();
        let models = Models::open(&node, &Default::default(), None, false).unwrap();
        let state = WeatherState::new(Stations::new(&[], 16_000.0, Duration::from_secs(30 * 60)));
        let rain = RainModel::open(None).ok();
        let weather = LiveWeather::start(&node, state, rain, Vec::new(), Vec::new());
        let hotspots = CurrentHotspots::new(node.health.reporter("hotspots"), 1.0, no_hotspots);
        let settings = TrackerSettings {
            rules: WarningRules {
                lookahead: Duration::from_secs(30),
                crosswind_mph: 25.0,
                trusts_device_time: false,
            },
            incident_life: Duration::from_secs(3600),
            max_vehicles: 1000,
            shows_vehicles: false,
            share: Default::default(),
        };
        let (tracker, warnings) = VehicleTracker::new(
            &node,
            log.clone(),
            weather.state.clone(),
            hotspots,
            Default::default(),
            settings,
        );
        let pipeline = Pipeline::start(
            &node,
            crate::pipeline::Scoring { models, learning: None },
            weather,
            tracker,
            store,
            outputs,
            512,
        );
        let test = test(TestPipeline { node, pipeline, log, warnings });
        tokio::time::timeout(PATIENCE, test).await.expect("the test has hung");
        actix::System::current().stop();
    });
    system.run().unwrap();
}

fn no_hotspots() -> Result<HotspotSource> {
    let accidents = Box::new(Places::new(Scale::Delay, Vec::new()));
    Ok(HotspotSource { version: "empty".to_owned(), accidents })
}

pub fn inputs(kind: InputKind, device: &str, payload: Value) -> impl Iterator<Item = Input> {
    Input::split(kind, Sender::Named(Name::lossy(device)), payload.to_string().into())
}

impl TestPipeline {
    /// Sends a message, and returns once it is in the pipeline.
    pub async fn submit(&self, kind: InputKind, device: &str, payload: Value) -> Pending {
        let inputs = inputs(kind, device, payload);
        self.pipeline.intake.submit("test", &OrderedStream::default(), inputs).await.unwrap()
    }

    /// Sends a message, and returns once it is stored.
    pub async fn send(&self, kind: InputKind, device: &str, payload: Value) -> Receipt {
        self.submit(kind, device, payload).await.stored().await.unwrap()
    }

    pub async fn records(&self, kind: RecordKind) -> Vec<Arc<StoredRecord>> {
        self.log.read(kind, Seq(0), usize::MAX).await.unwrap()
    }
}

/// A sink that fails a number of times, and then keeps the `seq` of each record.
pub struct TestSink {
    failures: usize,
    pub delivered: Arc<Mutex<Vec<u64>>>,
}

impl TestSink {
    pub fn failing(failures: usize) -> Self {
        Self { failures, delivered: Arc::default() }
    }
}

#[async_trait]
impl Sink for TestSink {
    async fn deliver(
        &mut self,
        records: &[Arc<StoredRecord>],
        _: &crate::pipeline::Progress,
    ) -> Result<()> {
        let failures = self.failures;
        self.failures = failures.saturating_sub(1);
        ensure!(failures == 0, "the other side is away");
        self.delivered.lock().extend(records.iter().map(|record| record.seq.0));
        Ok(())
    }

    async fn close(&mut self) {}
}
