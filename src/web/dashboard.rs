//! Serves the dashboard's files, which `build.rs` has built and compressed.

use std::{io::Read, sync::Arc};

use serde_json::json;
use url::Url;
use warp::{
    Rejection,
    http::{Response, header},
    path::FullPath,
};

use super::{
    App,
    query::Query,
    reply::{self, ApiResult},
};

/// Each file's path, and its content as gzip.
#[cfg(feature = "dashboard")]
const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/dashboard.rs"));
#[cfg(not(feature = "dashboard"))]
const FILES: &[(&str, &[u8])] = &[];

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; img-src 'self' data:";
const HEADLESS: &str =
    "This Milepost was built without its dashboard. /api/openapi.json describes the API.\n";

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Dashboard")]
pub struct Tiles {
    /// Street tiles for the maps, as https://HOST/{z}/{x}/{y}.png [default: outlines only]
    #[arg(long, env = "MILEPOST_MAP_TILES", value_name = "URL", value_parser = template)]
    map_tiles: Option<Template>,
    /// The credit that the tiles' provider asks for
    #[arg(long, env = "MILEPOST_MAP_ATTRIBUTION", value_name = "TEXT")]
    map_attribution: Option<String>,
}

#[derive(Clone)]
struct Template {
    url: String,
    origin: String,
}

fn template(text: &str) -> Result<Template, &'static str> {
    let is_plain = |origin: &String| {
        origin.starts_with("http")
            && origin.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":/.-_[]".contains(&byte))
    };
    let origin =
        Url::parse(text).ok().map(|url| url.origin().ascii_serialization()).filter(is_plain);
    let origin = origin.filter(|_| ["{z}", "{x}", "{y}"].iter().all(|part| text.contains(part)));
    Ok(Template {
        url: text.to_owned(),
        origin: origin.ok_or("use one host, as in https://tiles.example.org/{z}/{x}/{y}.png")?,
    })
}

pub fn has(path: &str) -> bool {
    path == "/" || FILES.iter().any(|(name, _)| *name == path)
}

pub async fn find(path: FullPath) -> Result<FullPath, Rejection> {
    if has(path.as_str()) { Ok(path) } else { Err(warp::reject::not_found()) }
}

pub fn file(path: FullPath, app: Arc<App>, _: Query, accepted: Option<String>) -> ApiResult {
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

pub fn settings(app: Arc<App>, _: Query) -> ApiResult {
    let Tiles { map_tiles, map_attribution } = &app.tiles;
    reply::json(
        &json!({"map_tiles": map_tiles.as_ref().map(|tiles| &tiles.url), "map_attribution": map_attribution}),
    )
}
