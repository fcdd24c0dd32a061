//! Routes that take incidents, outcomes and observations.

use std::{sync::Arc, time::Duration};

use bytes::{Buf, BufMut, Bytes};
use futures_util::{Stream, StreamExt, TryStreamExt, stream::BoxStream};
use jiff::Timestamp;
use serde_json::json;
use tokio::sync::SemaphorePermit;
use warp::http::StatusCode;

use super::{
    App,
    query::{MAX_EXPLAINED, MAX_PAGE, Query},
    reply::{self, ApiError, ApiResult},
};
use crate::{
    enrich::enrich,
    event::{Enriched, Incident, Name, ValidationError, payload},
    pipeline::{Input, InputKind, Sender},
};

const SOURCE: &str = "http";
const SMALL_BODY_BYTES: usize = 4096;
const BODY_TIMEOUT: Duration = Duration::from_secs(20);
/// An oversized body is read and discarded up to this size, so that a client that is still sending
/// gets the reason and not a reset.
const MAX_DISCARDED_BYTES: usize = 32 << 20;

/// warp's own limit refuses chunked uploads, so the body is counted as it comes.
pub struct Body(BoxStream<'static, Result<Bytes, warp::Error>>);

impl Body {
    pub fn new(chunks: impl Stream<Item = Result<impl Buf, warp::Error>> + Send + 'static) -> Self {
        Self(chunks.map_ok(|mut chunk| chunk.copy_to_bytes(chunk.remaining())).boxed())
    }

    /// Of an oversized body, only enough to show that it is. A large one waits for a permit, which
    /// the caller holds for as long as the body.
    pub(super) async fn read(
        mut self,
        app: &App,
    ) -> Result<(Bytes, Option<SemaphorePermit<'_>>), ApiError> {
        let (mut body, mut length, mut permit) = (Vec::new(), 0, None);
        let read = async {
            while length < MAX_DISCARDED_BYTES
                && let Some(chunk) = self.0.try_next().await?
            {
                length += chunk.len();
                if length > SMALL_BODY_BYTES && permit.is_none() {
                    permit = app.heavy_requests.acquire().await.ok();
                }
                body.put(chunk.take(payload::MAX_BYTES + 1 - body.len()));
            }
            Ok::<(), warp::Error>(())
        };
        match tokio::time::timeout(BODY_TIMEOUT, read).await {
            Ok(Ok(())) => Ok((body.into(), permit)),
            Ok(Err(_)) => Err(ValidationError::new("payload", "broke off").into()),
            Err(_) => Err(ApiError::of(
                StatusCode::REQUEST_TIMEOUT,
                ValidationError::new("payload", "took over 20 seconds to arrive"),
            )),
        }
    }
}

fn refusal_status(body: &Bytes) -> StatusCode {
    if body.len() > payload::MAX_BYTES {
        StatusCode::PAYLOAD_TOO_LARGE
    } else {
        StatusCode::BAD_REQUEST
    }
}

/// Answers once the events are on the disk: 200 if any was usable, with the reasons for the rest.
pub async fn store(matter: InputKind, app: Arc<App>, query: Query, body: Body) -> ApiResult {
    let device = query
        .get("device", str::parse)?
        .map_or_else(|| Sender::Default(Name::lossy(SOURCE)), Sender::Named);
    let (body, _permit) = body.read(&app).await?;
    let status = refusal_status(&body);
    let receipt = app.intake.store(SOURCE, Input::split(matter, device, body)).await?;

    let listed = |(index, error): &(u64, ValidationError)| json!({"index": index, "field": error.field, "error": error.reason});
    let mut answer = json!({
        "stored": receipt.stored,
        "duplicates": receipt.duplicates,
        "rejected": receipt.rejected,
        "last_seq": receipt.last_seq,
        "errors": receipt.refusals.iter().map(listed).collect::<Vec<_>>(),
    });
    match receipt.refusals.first() {
        Some((_, error)) if receipt.stored + receipt.duplicates == 0 => {
            answer["field"] = error.field.into();
            answer["error"] = error.reason.as_str().into();
            Ok(reply::json_with(status, &answer))
        }
        _ => reply::json(&answer),
    }
}

/// One object gives one prediction. Several give an array in order, with an error for each bad one.
pub async fn predict(app: Arc<App>, query: Query, body: Body) -> ApiResult {
    let explain = query.flag("explain")?;
    let (body, _permit) = body.read(&app).await?;
    let (now, most) = (Timestamp::now(), if explain { MAX_EXPLAINED } else { MAX_PAGE });
    let payload = body.clone();
    let events = reply::off_thread(move || enrich_all(payload, most, now)).await?;
    app.weather.wait_for(events.iter().flatten().map(|(_, _, event)| event).collect(), now).await;
    let _turn = if explain { app.slow_requests.acquire().await.ok() } else { None };
    let app = app.clone();
    reply::off_thread(move || predict_all(&app, events, &body, explain, now)).await
}

/// An event with its id and its device.
type EnrichedEvent = Result<(String, Name, Enriched), ValidationError>;

fn enrich_all(body: Bytes, most: usize, now: Timestamp) -> Result<Vec<EnrichedEvent>, ApiError> {
    let one = |mut incident: Incident| {
        (
            incident.take_id(),
            incident.device.take().unwrap_or_else(|| Name::lossy(SOURCE)),
            enrich(incident, now),
        )
    };
    let events: Vec<_> =
        payload::split(body).take(most + 1).map(|raw| raw.decode().map(one)).collect();
    if events.len() > most {
        return Err(
            ValidationError::new("payload", format_args!("holds over {most} events")).into()
        );
    }
    Ok(events)
}

fn predict_all(
    app: &App,
    events: Vec<EnrichedEvent>,
    body: &Bytes,
    explain: bool,
    now: Timestamp,
) -> ApiResult {
    let pair = app.models.current();
    let predict = |(id, device, mut event): (String, Name, Enriched)| {
        app.weather.state.fill(&mut event, now);
        let ready = pair.prepare(event);
        let verdict = &pair.score(&[&ready])[0];
        let mut prediction = ready.prediction(&id, &device, verdict);
        prediction.explanation =
            explain.then(|| pair.main.model.explain(&ready.main, verdict.score.severity));
        serde_json::to_string(&prediction).expect("a prediction has only string keys")
    };
    let answers: Vec<_> = events.into_iter().map(|event| event.map(predict)).collect();
    let is_array = body.iter().find(|byte| matches!(byte, b'[' | b'{')) == Some(&b'[');
    match &answers[..] {
        [Err(error), ..] if answers.iter().all(Result::is_err) => {
            Err(ApiError::of(refusal_status(body), error.clone()))
        }
        [Ok(prediction)] if !is_array => reply::raw_json(prediction.clone()),
        _ => {
            let as_json = |error: ValidationError| {
                json!({"field": error.field, "error": error.reason}).to_string()
            };
            let items: Vec<String> =
                answers.into_iter().map(|answer| answer.unwrap_or_else(as_json)).collect();
            reply::raw_json(format!("[{}]", items.join(",")))
        }
    }
}
