//! Routes that store incidents, outcomes and observations.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::{
    App, Route,
    body::Body,
    openapi::requests::{Incidents, Observations, Outcomes},
    query::{self, Query},
    reply::{ErrorBody, Json, JsonResult},
};
use crate::{
    event::{Name, Seq},
    pipeline::{Input, InputKind, Refusal, Sender},
};

/// The name of this source in metrics, and the device of an event that names none.
pub const SOURCE: &str = "http";

/// Makes a route for each kind of input that HTTP takes.
pub fn routes() -> Vec<Route> {
    let route = |kind: InputKind| {
        let post = |summary| Some(Route::post(format!("/api/{}", kind.spec().route?), summary));
        let route = match kind {
            InputKind::Incident => post("Score and store incidents")?.takes::<Incidents>(),
            InputKind::Weather => {
                post("Store a weather station's observations")?.takes::<Observations>()
            }
            InputKind::Outcome => {
                post("Clear incidents, and give them their true severity")?.takes::<Outcomes>()
            }
            InputKind::Position => return None,
        };
        let handler = move |app, query, body| store(kind, app, query, body);
        Some(route.query(&[query::DEVICE]).with_body_to(handler))
    };
    InputKind::all().filter_map(route).collect()
}

/// What became of the events of a request.
#[derive(Serialize, ToSchema)]
struct Receipt {
    stored: u64,
    duplicates: u64,
    rejected: u64,
    #[schema(required)]
    last_seq: Option<Seq>,
    /// The first 100 rejections.
    errors: Vec<RejectedEvent>,
    /// If no event could be used, the status is an error, and this is the first rejection.
    #[serde(flatten)]
    #[schema(ignore)]
    failure: Option<ErrorBody>,
}

#[derive(Serialize, ToSchema)]
struct RejectedEvent {
    /// Its place among the events of the request, from 0.
    index: u64,
    field: &'static str,
    error: String,
}

impl From<Refusal> for RejectedEvent {
    fn from(Refusal { index, error }: Refusal) -> Self {
        Self { index, field: error.field, error: error.reason }
    }
}

/// Stores the events of a request, and answers once they are on the disk. The status is 200 if any
/// of them could be used.
async fn store(kind: InputKind, app: Arc<App>, query: Query, body: Body) -> JsonResult<Receipt> {
    let sender = match query.get("device", str::parse)? {
        Some(device) => Sender::Named(device),
        None => Sender::Default(Name::lossy(SOURCE)),
    };
    let by = body.bearer.name();
    let body = body.read(&app).await?;
    let inputs = Input::split(kind, sender, body.bytes.clone());
    let receipt = app
        .intake
        .store(SOURCE, inputs.map(move |input| Input { by: by.clone(), ..input }))
        .await?;

    let is_all_rejected = receipt.stored + receipt.duplicates == 0;
    let failure = receipt.refusals.first().filter(|_| is_all_rejected);
    let answer = Receipt {
        stored: receipt.stored,
        duplicates: receipt.duplicates,
        rejected: receipt.rejected,
        last_seq: receipt.last_seq,
        failure: failure.map(|refusal| refusal.error.clone().into()),
        errors: receipt.refusals.into_iter().map(RejectedEvent::from).collect(),
    };
    Ok(match answer.failure {
        Some(_) => Json::with_status(body.refusal_status(), &answer),
        None => Json::new(&answer),
    })
}
