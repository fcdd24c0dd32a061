//! A route: its handler together with its OpenAPI description.

use std::sync::Arc;

use utoipa::{ToSchema, openapi::HttpMethod};
use warp::{Filter, filters::BoxedFilter};

use super::{
    App,
    body::Body,
    openapi::{Endpoint, Parameter},
    query::Query,
    reply::{ApiResult, Json, JsonResult},
};

/// Gives a handler the node and the query of a request.
pub type Request = BoxedFilter<(Arc<App>, Query)>;
/// Answers the requests that it matches.
pub type Handler = BoxedFilter<(ApiResult,)>;

/// One method on one path.
pub struct Route {
    pub endpoint: Endpoint,
    attach: Box<dyn FnOnce(Request) -> Handler>,
}

/// A route that has no handler yet.
pub struct RouteBuilder(Endpoint);

impl Route {
    pub fn get(path: impl Into<String>, summary: &str) -> RouteBuilder {
        RouteBuilder(Endpoint::new(HttpMethod::Get, path.into(), summary))
    }

    pub fn post(path: impl Into<String>, summary: &str) -> RouteBuilder {
        RouteBuilder(Endpoint::new(HttpMethod::Post, path.into(), summary))
    }

    /// Makes the filter that matches the route's path and method, and calls its handler.
    pub fn into_filter(self, request: &Request) -> Handler {
        let mut path = warp::any().boxed();
        for segment in self.endpoint.path.split('/').skip(1) {
            path = path.and(warp::path(segment.to_owned())).boxed();
        }
        let method = match self.endpoint.method {
            HttpMethod::Post => warp::post().boxed(),
            _ => get_or_head(),
        };
        (self.attach)(path.and(warp::path::end()).and(method).and(request.clone()).boxed())
    }
}

pub fn get_or_head() -> BoxedFilter<()> {
    warp::get().or(warp::head()).unify().boxed()
}

impl RouteBuilder {
    /// Describes parameters of the query.
    pub fn query(mut self, parameters: &[Parameter]) -> Self {
        self.0.add_parameters(parameters);
        self
    }

    /// Describes the request's body as a `T`.
    pub fn takes<T: ToSchema>(mut self) -> Self {
        self.0.set_request::<T>();
        self
    }

    /// Describes a response as a `T`. [`Self::to`] does that for status 200.
    pub fn returns<T: ToSchema>(mut self, status: u16, description: &str) -> Self {
        self.0.add_json_response::<T>(status, description);
        self
    }

    /// Describes a response that is not JSON. Without a media type, it has no body.
    pub fn returns_text(mut self, status: u16, media: Option<&str>, description: &str) -> Self {
        self.0.add_text_response(status, media, description);
        self
    }

    /// Sets the handler. Its return type describes the response.
    pub fn to<T: ToSchema, F: Future<Output = JsonResult<T>> + Send + 'static>(
        self,
        handler: impl Fn(Arc<App>, Query) -> F + Copy + Send + Sync + 'static,
    ) -> Route {
        let answer = move |app, query| async move { handler(app, query).await.map(Json::into) };
        self.returns::<T>(200, "OK").with_filter(move |request| request.then(answer).boxed())
    }

    /// Sets a handler that reads the request's body. Its return type describes the response.
    pub fn with_body_to<T: ToSchema, F: Future<Output = JsonResult<T>> + Send + 'static>(
        self,
        handler: impl Fn(Arc<App>, Query, Body) -> F + Copy + Send + Sync + 'static,
    ) -> Route {
        let answer =
            move |app, query, body| async move { handler(app, query, body).await.map(Json::into) };
        self.returns::<T>(200, "OK")
            .with_filter(move |request| request.and(Body::filter()).then(answer).boxed())
    }

    /// Sets a handler that needs more of the request, or does not answer with one type of JSON.
    pub fn with_filter(self, attach: impl FnOnce(Request) -> Handler + 'static) -> Route {
        Route { endpoint: self.0, attach: Box::new(attach) }
    }
}
