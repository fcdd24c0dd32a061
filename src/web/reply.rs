//! Responses. An error is JSON that names the field, where there is one, and the cause.

use std::{convert::Infallible, fmt, marker::PhantomData};

use serde::Serialize;
use utoipa::ToSchema;
use warp::{Rejection, Reply, http::StatusCode, reject::MethodNotAllowed, reply::Response};

use crate::{event::ValidationError, pipeline::Unavailable};

pub type ApiResult = Result<Response, ApiError>;
pub type JsonResult<T> = Result<Json<T>, ApiError>;

/// A response whose body is a `T`, written as JSON already.
pub struct Json<T>(Response, PhantomData<fn() -> T>);

impl<T: Serialize> Json<T> {
    pub fn new(body: &T) -> Self {
        Self::with_status(StatusCode::OK, body)
    }

    pub fn with_status(status: StatusCode, body: &T) -> Self {
        let reply = warp::reply::with_status(warp::reply::json(body), status);
        Self(reply.into_response(), PhantomData)
    }
}

impl<T> From<Json<T>> for Response {
    fn from(json: Json<T>) -> Self {
        json.0
    }
}

/// The cause of a failure, and the field at fault.
#[derive(Serialize, ToSchema)]
#[schema(as = Error)]
pub struct ErrorBody {
    error: String,
    field: Option<&'static str>,
}

impl From<ValidationError> for ErrorBody {
    fn from(error: ValidationError) -> Self {
        Self { error: error.reason, field: Some(error.field) }
    }
}

/// A request that has failed.
pub struct ApiError {
    status: StatusCode,
    body: ErrorBody,
}

impl ApiError {
    pub fn new(status: StatusCode, cause: impl Into<String>) -> Self {
        Self { status, body: ErrorBody { error: cause.into(), field: None } }
    }

    pub fn of(status: StatusCode, error: ValidationError) -> Self {
        Self { status, body: error.into() }
    }
}

impl fmt::Display for ApiError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.body.error)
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

/// Turns a handler's result into the response.
pub fn respond(answer: ApiResult) -> Response {
    answer.unwrap_or_else(|error| Json::with_status(error.status, &error.body).into())
}

/// Says why no route has taken a request.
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
