//! Routes about the models, and how right they are.

use std::{collections::BTreeMap, sync::Arc};

use serde_json::{Value, json};
use warp::http::StatusCode;

use super::{
    App,
    query::Query,
    reply::{self, ApiError, ApiResult},
};
use crate::{
    event::Severity,
    model::Model,
    monitor::{Scoreboard, Subject},
};

const MAX_CLUSTERS: usize = 20;

pub async fn statistics(app: Arc<App>, query: Query) -> ApiResult {
    let (subject, simulated) = (query.subject()?, query.flag("simulated")?);
    let mut answer = app.monitor.with(subject, simulated, Scoreboard::figures).await;
    let summary = app.log.summary();
    let (totals, span) = (&summary.totals, summary.span(query.kind()?));
    let by_severity: BTreeMap<_, _> =
        Severity::ALL.iter().map(ToString::to_string).zip(totals.by_severity).collect();
    let counts = if subject == Subject::Rain {
        let [dry, wet] = totals.by_rain;
        json!({
            "total": dry + wet,
            "rain": wet,
            "no_rain": dry,
            "simulated": totals.simulated_rain,
            "retained": span.records,
            "last_seq": span.last,
        })
    } else {
        json!({
            "total": totals.predictions(),
            "severity_breakdown": by_severity,
            "adverse_weather": totals.adverse_weather,
            "simulated": totals.simulated,
            "outcomes": totals.outcomes,
            "duplicates": totals.duplicates,
            "rejected": totals.rejected,
            "unforwarded": totals.unforwarded,
            "retained": span.records,
            "last_seq": span.last,
            "events_per_second": app.node.metrics.events_per_second.get(),
        })
    };
    if let (Value::Object(answer), Value::Object(counts)) = (&mut answer, counts) {
        answer.extend(counts);
    }
    reply::json(&answer)
}

pub async fn error_clusters(app: Arc<App>, query: Query) -> ApiResult {
    let (subject, simulated) = (query.subject()?, query.flag("simulated")?);
    let wanted = query.get("k", |text| {
        text.parse().ok().filter(|k| (1..=MAX_CLUSTERS).contains(k)).ok_or("is not from 1 to 20")
    })?;
    let _permit = app.slow_requests.acquire().await;
    let mistakes = app.monitor.with(subject, simulated, Scoreboard::mistakes).await;
    reply::off_thread(move || {
        reply::json(&json!({"errors": mistakes.list.len(), "clusters": mistakes.clusters(wanted)}))
    })
    .await
}

pub fn model(app: Arc<App>, _: Query) -> ApiResult {
    let (pair, describe) = (
        app.models.current(),
        |model: &Model| json!({"model": model.id(), "training": model.training}),
    );
    let mut answer = describe(&pair.main.model);
    answer["card"] = json!(pair.main.model.card);
    answer["rain"] = app
        .weather
        .rain
        .as_ref()
        .map(|rain| json!({"model": rain.id(), "training": rain.training}))
        .into();
    answer["drift"] = json!(pair.main.drift_report());
    answer["shadow"] = pair.shadow.as_ref().map(|shadow| describe(&shadow.model)).into();
    reply::json(&answer)
}

pub async fn reload(app: Arc<App>, query: Query) -> ApiResult {
    let _permit = app.slow_requests.acquire().await;
    let app = app.clone();
    reply::off_thread(move || {
        app.models
            .reload()
            .map_err(|error| ApiError::new(StatusCode::CONFLICT, format!("{error:#}")))?;
        model(app, query)
    })
    .await
}
