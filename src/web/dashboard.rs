//! Serves the dashboard's files, which `build.rs` has built and compressed.

use std::{io::Read, str::FromStr, sync::Arc};

use serde::Serialize;
use url::Url;
use utoipa::ToSchema;
use warp::{
    Filter, Rejection,
    http::{Response, header},
    path::FullPath,
};

use super::{
    App, Route,
    query::Query,
    reply::{ApiResult, Json, JsonResult},
    route::{Handler, Request, get_or_head},
};

/// Each file's path, and its content as gzip.
#[cfg(feature = "dashboard")]
const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/dashboard.rs"));
#[cfg(not(feature = "dashboard"))]
const FILES: &[(&str, &[u8])] = &[];

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; img-src 'self' data:";
const HEADLESS: &str =
    "This Milepost was built without its dashboard. /api/openapi.json describes the API.\n";

/// Where the dashboard's maps get their street tiles.
#[derive(Clone)]
pub struct Tiles {
    /// `None` shows outlines only.
    pub map_tiles: Option<TileTemplate>,
    /// The credit that the tiles' provider asks for.
    pub map_attribution: Option<String>,
}

/// The URL of a map's tiles, with `{z}`, `{x}` and `{y}` in it.
#[derive(Clone)]
pub struct TileTemplate {
    url: String,
    /// It goes into the content security policy, so it has only plain characters.
    origin: String,
}

impl FromStr for TileTemplate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b":/.-_[]".contains(&byte);
        let has_placeholders = ["{z}", "{x}", "{y}"].iter().all(|part| text.contains(part));
        let origin = Url::parse(text).map(|url| url.origin().ascii_serialization());
        match origin {
            Ok(origin)
                if has_placeholders
                    && origin.starts_with("http")
                    && origin.bytes().all(is_plain) =>
            {
                Ok(Self { url: text.to_owned(), origin })
            }
            _ => Err("use one host, as in https://tiles.example.org/{z}/{x}/{y}.png"),
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![Route::get("/api/dashboard", "The dashboard's settings").to(settings)]
}

/// Makes the filter that serves the dashboard's files.
pub fn files(request: &Request) -> Handler {
    let known_path = warp::path::full().and_then(find);
    let encodings = warp::header::optional("accept-encoding");
    known_path.and(get_or_head()).and(request.clone()).and(encodings).map(file).boxed()
}

/// Whether a path names one of the dashboard's files.
pub fn has(path: &str) -> bool {
    path == "/" || FILES.iter().any(|(name, _)| *name == path)
}

async fn find(path: FullPath) -> Result<FullPath, Rejection> {
    if has(path.as_str()) { Ok(path) } else { Err(warp::reject::not_found()) }
}

fn file(path: FullPath, app: Arc<App>, _: Query, accepted: Option<String>) -> ApiResult {
    let path = if path.as_str() == "/" { "/index.html" } else { path.as_str() };
    let Some((_, gzip)) = FILES.iter().find(|(name, _)| *name == path) else {
        return Ok(warp::Reply::into_response(HEADLESS));
    };
    let kind = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("json") => "application/json",
        Some("svg") => "image/svg+xml",
        Some("png") => "image/png",
        _ => "text/plain; charset=utf-8",
    };
    let tiles = app.tiles.map_tiles.as_ref().map_or("", |tiles| &tiles.origin);
    let mut response = Response::builder()
        .header(header::CONTENT_TYPE, kind)
        .header(header::CONTENT_SECURITY_POLICY, format!("{POLICY} {tiles}").trim_end())
        .header(header::REFERRER_POLICY, "strict-origin")
        .header(header::VARY, "accept-encoding");
    // These have a hash of their content in their names.
    if path.starts_with("/assets/") {
        response = response.header(header::CACHE_CONTROL, "max-age=31536000, immutable");
    }
    let response = if accepted.is_some_and(|encodings| encodings.contains("gzip")) {
        response.header(header::CONTENT_ENCODING, "gzip").body((*gzip).into())
    } else {
        let mut plain = Vec::new();
        flate2::read::GzDecoder::new(*gzip).read_to_end(&mut plain).map_err(anyhow::Error::from)?;
        response.body(plain.into())
    };
    Ok(response.map_err(anyhow::Error::from)?)
}

#[derive(Serialize, ToSchema)]
struct DashboardSettings {
    #[schema(required)]
    map_tiles: Option<String>,
    #[schema(required)]
    map_attribution: Option<String>,
}

async fn settings(app: Arc<App>, _: Query) -> JsonResult<DashboardSettings> {
    Ok(Json::new(&DashboardSettings {
        map_tiles: app.tiles.map_tiles.as_ref().map(|tiles| tiles.url.clone()),
        map_attribution: app.tiles.map_attribution.clone(),
    }))
}
