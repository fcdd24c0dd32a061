//! Routes that say how the node is doing.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use jiff::Timestamp;
use serde::Serialize;
use strum::VariantArray;
use utoipa::ToSchema;
use warp::{
    Filter, Reply,
    http::{StatusCode, header::CONTENT_TYPE},
};

use super::{
    App, Route,
    guard::MayRead,
    openapi::Parameter,
    query::Query,
    reply::{ApiResult, Json, JsonResult},
};
use crate::{
    event::{Name, RecordKind, Seq},
    model::DriftReport,
    monitor::Subject,
    simulator::{self, Settings},
    telemetry::{ComponentHealth, Status},
    weather::Station,
};

/// The parts of a node that events come from.
const SOURCES: [&str; 4] = ["http", "mqtt", "broker", "fluvio"];

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/api/streaming/status", "The sources and the simulator").to(streaming),
        Route::post("/api/streaming/start", "Start the simulator")
            .query(&[Parameter::number("rate").about("Incidents a second")])
            .query(&[Parameter::integer("seed")])
            .to(start_simulator),
        Route::post("/api/streaming/stop", "Stop the simulator").to(stop_simulator),
        Route::get("/api/stations", "Each weather station's newest observation").to(stations),
        Route::get("/api/nodes", "On a hub, the nodes that it follows").to(nodes),
        Route::get("/api/health", "The state of each part")
            .returns::<Health>(200, "OK")
            .returns::<Health>(503, "The store cannot write")
            .with_filter(|request| request.and(warp::ext::get()).map(health).boxed()),
        Route::get("/metrics", "Prometheus text")
            .returns_text(200, Some("text/plain"), "OK")
            .with_filter(|request| request.then(metrics).boxed()),
    ]
}

/// Without a token that may read, only status
#[derive(Serialize, ToSchema)]
struct Health {
    status: Status,
    #[serde(flatten)]
    details: Option<HealthDetails>,
}

#[derive(Serialize, ToSchema)]
struct HealthDetails {
    node: Name,
    version: &'static str,
    model: String,
    drift: Option<DriftReport>,
    uptime_seconds: u64,
    parts: BTreeMap<String, ComponentHealth>,
}

/// Reports the node's health. The status is 503 while events cannot be accepted.
fn health(app: Arc<App>, _: Query, MayRead(may_read): MayRead) -> ApiResult {
    let parts = app.node.health.parts();
    let status = parts.values().map(|part| part.status).max().unwrap_or(Status::Ok);
    let pair = app.models.current();
    let details = may_read.then(|| HealthDetails {
        node: app.node.name.clone(),
        version: env!("CARGO_PKG_VERSION"),
        model: pair.main.model.id().to_owned(),
        drift: pair.main.drift_report(),
        uptime_seconds: app.started.elapsed().as_secs(),
        parts,
    });
    let code =
        if status == Status::Failing { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK };
    Ok(Json::with_status(code, &Health { status, details }).into())
}

/// The other nodes that have sent a status or a prediction.
#[derive(Serialize, ToSchema)]
struct NodeList {
    items: Vec<RemoteNode>,
}

#[derive(Serialize, ToSchema)]
struct RemoteNode {
    node: Name,
    status: Presence,
    predictions: u64,
    /// Predictions that the node has made, and that have not arrived.
    missing: u64,
    #[schema(required)]
    last_node_seq: Option<Seq>,
    #[schema(required, value_type = Option<String>)]
    last_received_at: Option<Timestamp>,
}

/// What a node's last status message said.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Presence {
    Online,
    Offline,
    Unknown,
}

async fn nodes(app: Arc<App>, _: Query) -> JsonResult<NodeList> {
    let online = app.node.fleet.nodes();
    let stored = app.log.nodes();
    let names: BTreeSet<_> = online.keys().chain(stored.keys()).collect();
    let remote_node = |name: &Name| {
        let progress = stored.get(name);
        RemoteNode {
            node: name.clone(),
            status: match online.get(name) {
                Some(true) => Presence::Online,
                Some(false) => Presence::Offline,
                None => Presence::Unknown,
            },
            predictions: progress.map_or(0, |progress| progress.predictions),
            missing: progress.map_or(0, |progress| progress.missing),
            last_node_seq: progress.map(|progress| progress.last_seq),
            last_received_at: progress.map(|progress| progress.last_received_at),
        }
    };
    Ok(Json::new(&NodeList { items: names.into_iter().map(remote_node).collect() }))
}

/// The weather stations that have reported, each with its newest observation.
#[derive(Serialize, ToSchema)]
struct StationList {
    items: Vec<Station>,
}

async fn stations(app: Arc<App>, _: Query) -> JsonResult<StationList> {
    let items = app.weather.state.stations().list();
    Ok(Json::new(&StationList { items }))
}

#[derive(Serialize, ToSchema)]
struct Streaming {
    sources: BTreeMap<String, SourceStatus>,
    simulator: Settings,
    events_per_second: f64,
}

#[derive(Serialize, ToSchema)]
struct SourceStatus {
    status: Status,
    detail: String,
    /// The events that it has delivered since the node started.
    received: u64,
}

async fn streaming(app: Arc<App>, _: Query) -> JsonResult<Streaming> {
    let metrics = &app.node.metrics;
    let mut sources = BTreeMap::new();
    for (name, ComponentHealth { status, detail, .. }) in app.node.health.parts() {
        if SOURCES.contains(&name.as_str()) {
            let received = metrics.received.with_label_values(&[&name]).get();
            sources.insert(name, SourceStatus { status, detail, received });
        }
    }
    Ok(Json::new(&Streaming {
        sources,
        simulator: app.simulator.settings(),
        events_per_second: metrics.events_per_second.get(),
    }))
}

async fn start_simulator(app: Arc<App>, query: Query) -> JsonResult<Streaming> {
    let before = app.simulator.settings();
    let rate = query.get("rate", simulator::parse_rate)?.unwrap_or(before.rate);
    let seed = query.get("seed", |text| text.parse().map_err(|_| "is not a whole number"))?;
    app.simulator.set(Settings { running: true, rate, seed: seed.unwrap_or(before.seed) });
    streaming(app, query).await
}

async fn stop_simulator(app: Arc<App>, query: Query) -> JsonResult<Streaming> {
    app.simulator.set(Settings { running: false, ..app.simulator.settings() });
    streaming(app, query).await
}

async fn metrics(app: Arc<App>, _: Query) -> ApiResult {
    update_load_gauges(&app).await;
    update_model_gauges(&app).await;
    let text = app.node.metrics.text().map_err(anyhow::Error::from)?;
    Ok(warp::reply::with_header(text, CONTENT_TYPE, prometheus::TEXT_FORMAT).into_response())
}

/// Sets the gauges of the queue, the store, the vehicles and health.
async fn update_load_gauges(app: &App) {
    let metrics = &app.node.metrics;
    metrics.vehicles.set(app.tracker.vehicle_count().await as i64);
    metrics.queue_depth.set(app.intake.depth().into());
    metrics.queue_capacity.set(app.intake.capacity().into());
    metrics.store_bytes.set(app.log.file_bytes() as i64);
    let summary = app.log.summary();
    for kind in RecordKind::all() {
        let records = summary.span(kind).records;
        metrics.store_records.with_label_values(&[kind.name()]).set(records as i64);
    }
    for (name, part) in app.node.health.parts() {
        metrics.part_ok.with_label_values(&[name]).set((part.status == Status::Ok).into());
    }
}

/// Sets the gauges of drift and accuracy.
async fn update_model_gauges(app: &App) {
    let metrics = &app.node.metrics;
    let pair = app.models.current();
    let drift = pair.main.drift_report().unwrap_or_default();
    metrics.input_drift.reset();
    for (input, index) in drift.inputs {
        metrics.input_drift.with_label_values(&[input]).set(index);
    }
    metrics.prediction_drift.reset();
    if let Some(index) = drift.predictions {
        metrics.prediction_drift.with_label_values(&[pair.main.model.id()]).set(index);
    }
    for &subject in Subject::VARIANTS {
        let confusion = app.monitor.with(subject, false, |board| board.confusion().clone()).await;
        metrics.labelled.with_label_values(&[subject.name()]).set(confusion.rows() as i64);
        if confusion.rows() > 0 {
            metrics.accuracy.with_label_values(&[subject.name()]).set(confusion.accuracy());
        }
    }
}
