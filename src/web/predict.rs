//! The route that scores incidents without storing them.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    App, Route,
    body::{Body, ReadBody},
    events::SOURCE,
    limit::off_thread,
    openapi::requests::Incidents,
    query::{self, MAX_EXPLAINED, MAX_PAGE, Query},
    reply::{ApiError, ErrorBody, Json, JsonResult},
};
use crate::{
    enrich::enrich,
    event::{Enriched, Incident, Name, Prediction, ValidationError},
    mapping::payload::Format,
    road::name_road,
    runtime::Now,
};

pub fn routes() -> Vec<Route> {
    let route = Route::post("/api/predict", "Score incidents without storing them");
    vec![route.query(&[query::EXPLAIN]).takes::<Incidents>().with_body_to(predict)]
}

/// One prediction for one object. Several events give an array in the same order.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Predictions {
    One(Box<Prediction>),
    Many(Vec<PredictionOrError>),
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum PredictionOrError {
    Prediction(Box<Prediction>),
    Error(ErrorBody),
}

/// An incident that is ready to be scored.
struct Unscored {
    id: String,
    device: Name,
    event: Enriched,
}

async fn predict(app: Arc<App>, query: Query, body: Body) -> JsonResult<Predictions> {
    let explain = query.flag("explain")?;
    let body = body.read(&app).await?;
    let now = app.node.clock.now();
    let limit = if explain { MAX_EXPLAINED } else { MAX_PAGE };

    let bytes = body.bytes.clone();
    let events = off_thread(body.clone(), move || enrich_all(bytes, limit, now.wall)).await?;
    let valid = events.iter().flatten().map(|unscored| &unscored.event);
    app.weather.wait_for(valid.collect(), now).await;

    let permit = if explain { Some(app.slow_requests.acquire().await) } else { None };
    off_thread(permit, move || {
        let score = |unscored| score(&app, unscored, explain, now);
        answer(events.into_iter().map(|event| event.map(score)).collect(), &body)
    })
    .await
}

/// Decodes and enriches each event of a body, which may hold at most `limit`.
fn enrich_all(
    body: Bytes,
    limit: usize,
    now: Timestamp,
) -> Result<Vec<Result<Unscored, ValidationError>>, ApiError> {
    let prepare = |mut incident: Incident| Unscored {
        id: incident.take_id(),
        device: incident.device.take().unwrap_or_else(|| Name::lossy(SOURCE)),
        event: enrich(incident, now),
    };
    let events: Vec<_> = Format::Incidents
        .split(body)
        .take(limit + 1)
        .map(|raw| raw.decode(now).map(prepare))
        .collect();
    if events.len() > limit {
        let problem = format!("holds over {limit} events");
        return Err(ValidationError::new("payload", problem).into());
    }
    Ok(events)
}

fn score(app: &App, mut unscored: Unscored, explain: bool, now: Now) -> Box<Prediction> {
    let pair = app.models.current();
    app.weather.state.fill(&mut unscored.event, now);
    name_road(app.tracker.roads().get().as_deref(), &mut unscored.event);
    let to_explain = explain.then(|| unscored.event.clone());
    let prepared = pair.prepare(unscored.event);
    let scores = pair.score(&[&prepared]).remove(0);
    let mut prediction = prepared.into_prediction(unscored.id, unscored.device, scores);
    if let Some(learning) = &app.learning {
        learning.adapt(&mut prediction, &pair);
    }
    if let Some(event) = to_explain {
        pair.explain(&mut prediction, &event);
    }
    Box::new(prediction)
}

/// Gives the results the shape that the request had. It fails if all of them are errors.
fn answer(
    mut results: Vec<Result<Box<Prediction>, ValidationError>>,
    body: &ReadBody,
) -> JsonResult<Predictions> {
    if let Some(Err(error)) = results.first()
        && results.iter().all(Result::is_err)
    {
        return Err(ApiError::of(body.refusal_status(), error.clone()));
    }
    let is_array = body.bytes.iter().find(|byte| matches!(byte, b'[' | b'{')) == Some(&b'[');
    if results.len() == 1 && !is_array {
        return Ok(Json::new(&Predictions::One(results.remove(0)?)));
    }
    let item = |result: Result<_, ValidationError>| match result {
        Ok(prediction) => PredictionOrError::Prediction(prediction),
        Err(error) => PredictionOrError::Error(error.into()),
    };
    Ok(Json::new(&Predictions::Many(results.into_iter().map(item).collect())))
}
