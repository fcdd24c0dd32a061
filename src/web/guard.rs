//! Decides, from its head alone, whether a request reaches a route.
//!
//! A page on any site can make a visitor's browser call a port on loopback, and DNS rebinding can
//! make that look like the page's own site. So origin and host are checked with or without tokens.

use std::{net::IpAddr, sync::Arc};

use warp::http::{
    HeaderValue, Method, Request, Response, StatusCode,
    header::{self, AsHeaderName},
    uri::Authority,
};

use super::{dashboard, mqtt, reply::ApiError};
use crate::{
    access::{Access, TokenRole},
    event::ValidationError,
};

/// Who may call the API, and from where.
pub struct Guard {
    /// `None` lets everyone do everything.
    pub access: Option<Arc<Access>>,
    /// Names besides `localhost`. An IP address is always allowed, as it cannot be rebound.
    pub hosts: Vec<String>,
    /// Other sites whose pages may call the API.
    pub origins: Vec<String>,
}

/// Whether the caller may read. Health answers those who may not with its status alone.
#[derive(Clone, Copy)]
pub struct MayRead(pub bool);

/// The token of a request, which a feed watches for as long as it is open.
#[derive(Clone)]
pub struct Bearer(Option<(Arc<Access>, String)>);

impl Bearer {
    /// The token's name. A node without credentials has none.
    pub fn name(&self) -> Option<crate::event::Name> {
        self.0.as_ref().and_then(|(access, token)| access.token_name(token))
    }

    /// Returns once the token is revoked. On a node without credentials it never does.
    pub async fn revocation(self) {
        match self.0 {
            Some((access, token)) => access.revocation(&token).await,
            None => std::future::pending().await,
        }
    }
}

impl Guard {
    pub fn bearer<B>(&self, request: &Request<B>) -> Bearer {
        Bearer(self.access.clone().zip(token(request)))
    }

    pub fn check<B>(&self, request: &Request<B>) -> Result<MayRead, ApiError> {
        let forbidden = |field, value, problem| {
            ApiError::of(StatusCode::FORBIDDEN, ValidationError::of_value(field, value, problem))
        };
        let path = request.uri().path();
        let host = text(request, header::HOST);
        if let Some(host) = host.filter(|host| !self.allows_host(host)) {
            return Err(forbidden("Host", host, "is not allowed: add it with --allow-host"));
        }
        match text(request, header::ORIGIN) {
            Some(origin) if !is_origin_of(origin, host) && self.shared_with(request).is_none() => {
                return Err(forbidden(
                    "Origin",
                    origin,
                    "is not allowed: add it with --allow-origin",
                ));
            }
            // Browsers send no origin with an image or a script, but they do say where it is wanted.
            None if !dashboard::has(path) => {
                if let Some(site @ ("cross-site" | "same-site")) = text(request, "sec-fetch-site") {
                    return Err(forbidden(
                        "Sec-Fetch-Site",
                        site,
                        "shows that another site made this request",
                    ));
                }
            }
            _ => {}
        }

        let Some(access) = &self.access else { return Ok(MayRead(true)) };
        let role = token(request).and_then(|token| access.token_role(&token));
        let needed = match (request.method(), path) {
            (&Method::OPTIONS, _) | (_, "/api/health") => None,
            // A client of MQTT logs in with its CONNECT.
            (_, mqtt::PATH) => None,
            // The dashboard's files hold no data, and must load to ask for a token.
            _ if dashboard::has(path) => None,
            (&Method::GET | &Method::HEAD, _) | (_, "/api/predict" | "/api/risk") => {
                Some(TokenRole::Read)
            }
            _ => Some(TokenRole::Write),
        };
        match role {
            _ if role >= needed => Ok(MayRead(role.is_some())),
            Some(_) => Err(ApiError::of(
                StatusCode::FORBIDDEN,
                ValidationError::new("token", "may only read"),
            )),
            None => Err(ApiError::of(
                StatusCode::UNAUTHORIZED,
                ValidationError::new(
                    "token",
                    "is missing or unknown: send Authorization: Bearer TOKEN, or ?token=",
                ),
            )),
        }
    }

    fn allows_host(&self, host: &str) -> bool {
        let Ok(authority) = host.parse::<Authority>() else { return false };
        let name = authority.host().trim_end_matches('.');
        let mut names = self.hosts.iter().map(String::as_str).chain(["localhost"]);
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || names.any(|allowed| allowed.eq_ignore_ascii_case(name))
    }

    /// The request's origin, if it is another site that is allowed.
    pub fn shared_with<B>(&self, request: &Request<B>) -> Option<HeaderValue> {
        let origin = request.headers().get(header::ORIGIN)?;
        self.origins
            .iter()
            .any(|allowed| {
                allowed.trim_end_matches('/').as_bytes().eq_ignore_ascii_case(origin.as_bytes())
            })
            .then(|| origin.clone())
    }
}

/// Adds the headers that every response has.
pub fn finish<B>(response: &mut Response<B>, shared_with: Option<HeaderValue>) {
    let is_unauthorized = response.status() == StatusCode::UNAUTHORIZED;
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    if is_unauthorized {
        headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    if let Some(origin) = shared_with {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            HeaderValue::from_static("authorization, content-type, last-event-id"),
        );
    }
}

/// Reads a header. A value that is not ASCII counts as present, and matches nothing.
fn text<B>(request: &Request<B>, name: impl AsHeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or("?"))
}

fn is_origin_of(origin: &str, host: Option<&str>) -> bool {
    let authority = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
    authority.zip(host).is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host))
}

/// Finds the request's token. A browser's websocket and EventSource cannot set a header, so the
/// query counts too.
fn token<B>(request: &Request<B>) -> Option<String> {
    let bearer = text(request, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
    if let Some((_, token)) = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        return Some(token.trim().to_owned());
    }
    let mut query = url::form_urlencoded::parse(request.uri().query()?.as_bytes());
    query.find(|(name, _)| name == "token").map(|(_, token)| token.into_owned())
}
