//! Routes that say how the node is doing.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use clap::ValueEnum;
use serde_json::json;
use warp::{
    Reply,
    http::{StatusCode, header::CONTENT_TYPE},
};

use super::{
    App,
    guard::MayRead,
    query::Query,
    reply::{self, ApiResult},
};
use crate::{
    event::RecordKind,
    monitor::Subject,
    simulator::{self, Settings},
    telemetry::Status,
};

/// 503 while events cannot be accepted.
pub fn health(app: Arc<App>, _: Query, MayRead(may_read): MayRead) -> ApiResult {
    let (parts, serving) = (app.node.health.parts(), app.models.current().main.clone());
    let status = parts.values().map(|part| part.status).max().unwrap_or(Status::Ok);
    let body = json!({
            "status": status,
            "node": app.node.name,
            "version": env!("CARGO_PKG_VERSION"),
            "model": serving.model.id(),
            "drift": may_read.then(|| serving.drift_report()),
            "uptime_seconds": app.started.elapsed().as_secs(),
            "parts": parts,
    });
    let body = if may_read { body } else { json!({"status": status}) };
    Ok(reply::json_with(
        if status == Status::Failing { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK },
        &body,
    ))
}

/// The other nodes that have sent a status or a prediction.
pub fn nodes(app: Arc<App>, _: Query) -> ApiResult {
    let (statuses, stored) = (app.node.fleet.nodes(), app.log.nodes());
    let names: BTreeSet<_> = statuses.keys().chain(stored.keys()).collect();
    let describe = |name| {
        let progress = stored.get(name);
        json!({
            "node": name,
            "status": statuses.get(name).map_or("unknown", |&is_online| if is_online { "online" } else { "offline" }),
            "predictions": progress.map_or(0, |progress| progress.predictions),
            "missing": progress.map_or(0, |progress| progress.missing),
            "last_node_seq": progress.map(|progress| progress.last_seq),
            "last_received_at": progress.map(|progress| progress.last_received_at),
        })
    };
    reply::json(&json!({"items": names.into_iter().map(describe).collect::<Vec<_>>()}))
}

/// The weather stations that have reported, each with its newest observation.
pub fn stations(app: Arc<App>, _: Query) -> ApiResult {
    reply::json(&json!({"items": app.weather.state.stations().list()}))
}

pub fn streaming(app: Arc<App>, _: Query) -> ApiResult {
    let mut sources = BTreeMap::new();
    for (name, part) in app.node.health.parts() {
        if ["http", "mqtt", "broker", "fluvio"].contains(&name.as_str()) {
            let received = app.node.metrics.received.with_label_values(&[&name]).get();
            sources.insert(
                name,
                json!({"status": part.status, "detail": part.detail, "received": received}),
            );
        }
    }
    reply::json(&json!({
        "sources": sources,
        "simulator": app.simulator.settings(),
        "events_per_second": app.node.metrics.events_per_second.get(),
    }))
}

pub fn start_simulator(app: Arc<App>, query: Query) -> ApiResult {
    let before = app.simulator.settings();
    let rate = query.get("rate", simulator::parse_rate)?.unwrap_or(before.rate);
    let seed = query
        .get("seed", |text| text.parse().map_err(|_| "is not a whole number"))?
        .unwrap_or(before.seed);
    app.simulator.set(Settings { running: true, rate, seed });
    streaming(app, query)
}

pub fn stop_simulator(app: Arc<App>, query: Query) -> ApiResult {
    app.simulator.set(Settings { running: false, ..app.simulator.settings() });
    streaming(app, query)
}

pub async fn metrics(app: Arc<App>, _: Query) -> ApiResult {
    let (metrics, summary) = (&app.node.metrics, app.log.summary());
    let (depth, capacity) = app.intake.load();
    metrics.vehicles.set(app.tracker.vehicles().await as i64);
    metrics.queue_depth.set(depth.into());
    metrics.queue_capacity.set(capacity.into());
    metrics.store_bytes.set(app.log.file_bytes() as i64);
    for kind in RecordKind::ALL {
        metrics
            .store_records
            .with_label_values(&[kind.name()])
            .set(summary.span(kind).records as i64);
    }
    for (name, part) in app.node.health.parts() {
        metrics.part_ok.with_label_values(&[name]).set((part.status == Status::Ok).into());
    }
    let serving = app.models.current().main.clone();
    let drift = serving.drift_report().unwrap_or_default();
    metrics.input_drift.reset();
    metrics.prediction_drift.reset();
    drift
        .inputs
        .iter()
        .for_each(|(input, index)| metrics.input_drift.with_label_values(&[input]).set(*index));
    drift.predictions.iter().for_each(|index| {
        metrics.prediction_drift.with_label_values(&[serving.model.id()]).set(*index)
    });
    for subject in Subject::value_variants() {
        let confusion = app.monitor.with(*subject, false, |board| board.confusion().clone()).await;
        metrics.labelled.with_label_values(&[subject.name()]).set(confusion.rows() as i64);
        if confusion.rows() > 0 {
            metrics.accuracy.with_label_values(&[subject.name()]).set(confusion.accuracy());
        }
    }
    let text = metrics.text().map_err(anyhow::Error::from)?;
    Ok(warp::reply::with_header(text, CONTENT_TYPE, prometheus::TEXT_FORMAT).into_response())
}
