//! What the HTTP clients of feeds and webhooks share.

use std::time::Duration;

use anyhow::anyhow;
use reqwest::{Response, header::RETRY_AFTER};

pub use super::tls::http_client as client;

const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

/// Describes a failed request without its URL, which may hold a secret.
pub fn failure(host: &str, error: reqwest::Error) -> anyhow::Error {
    let error = anyhow::Error::from(error.without_url());
    anyhow!("the request to {host} has failed: {}", error.root_cause())
}

/// Reads how long a server wants to be left alone, up to an hour.
pub fn retry_after(response: &Response) -> Option<Duration> {
    let seconds = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim().parse().ok()?;
    Some(Duration::from_secs(seconds).min(LONGEST_PAUSE))
}
