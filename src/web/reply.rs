//! Responses. An error is JSON that names the field, where there is one, and the cause.

use std::{convert::Infallible, fmt};

use serde::Serialize;
use serde_json::json;
use warp::{
    Rejection, Reply,
    http::{StatusCode, header::CONTENT_TYPE},
    reject::MethodNotAllowed,
    reply::Response,
};

use crate::{event::ValidationError, pipeline::Unavailable};

pub type ApiResult = Result<Response, ApiError>;

pub struct ApiError {
    status: StatusCode,
    field: Option<&'static str>,
    cause: String,
}

impl ApiError {
    pub fn new(status: StatusCode, cause: impl Into<String>) -> Self {
        Self { status, field: None, cause: cause.into() }
    }

    pub fn of(status: StatusCode, error: ValidationError) -> Self {
        Self { status, field: Some(error.field), cause: error.reason }
    }
}

impl fmt::Display for ApiError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)
    }
}

impl From<ValidationError> for ApiError {
    fn from(error: ValidationError) -> Self {
        Self::of(StatusCode::BAD_REQUEST, error)
    }
}

impl From<Unavailable> for ApiError {
    fn from(cause: Unavailable) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, format!("{cause}; send the events again later"))
    }
}

impl From<anyhow::Error> for ApiError {
    fn from(error: anyhow::Error) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}"))
    }
}

pub fn respond(answer: ApiResult) -> Response {
    answer.unwrap_or_else(|ApiError { status, field, cause }| {
        json_with(status, &json!({"error": cause, "field": field}))
    })
}

pub fn json(body: &impl Serialize) -> ApiResult {
    Ok(json_with(StatusCode::OK, body))
}

pub fn json_with(status: StatusCode, body: &impl Serialize) -> Response {
    warp::reply::with_status(warp::reply::json(body), status).into_response()
}

/// For text that is JSON already.
pub fn raw_json(body: String) -> ApiResult {
    Ok(warp::reply::with_header(body, CONTENT_TYPE, "application/json").into_response())
}

/// For work that would hold up other connections.
pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    tokio::task::spawn_blocking(work).await.map_err(anyhow::Error::from)?
}

pub async fn no_route(rejection: Rejection) -> Result<ApiResult, Infallible> {
    Ok(Err(if rejection.is_not_found() {
        ApiError::new(StatusCode::NOT_FOUND, "there is no such route")
    } else if rejection.find::<MethodNotAllowed>().is_some() {
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "the route does not take this method")
    } else {
        ApiError::new(
            StatusCode::BAD_REQUEST,
            "the query or a header is malformed; /ws needs a websocket upgrade",
        )
    }))
}
