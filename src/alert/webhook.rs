//! Sends a rule's alerts to its webhook, in order and at least once. The headers are those of
//! Standard Webhooks. No error shows more of the URL than its host, as the rest is often a secret.

use std::{fs, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use async_trait::async_trait;
use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::{Client, StatusCode, header::CONTENT_TYPE, redirect::Policy};
use ring::hmac;
use url::Url;

use crate::{
    event::{Alert, Name, Record, StoredRecord},
    pipeline::{Progress, Sink},
    runtime::NodeContext,
    telemetry::{Dropped, HealthReporter},
    transport::http,
};

const TIMEOUT: Duration = Duration::from_secs(10);
/// A secret that starts like this goes on in Base64.
const ENCODED_SECRET: &str = "whsec_";
/// These answers are about the alert itself, so it is not sent again. Any other may pass.
const REFUSALS: [StatusCode; 3] =
    [StatusCode::BAD_REQUEST, StatusCode::PAYLOAD_TOO_LARGE, StatusCode::UNPROCESSABLE_ENTITY];

/// A webhook whose address has been checked.
#[derive(Clone)]
pub struct Hook {
    client: Client,
    url: Url,
    key: Option<hmac::Key>,
}

impl Hook {
    pub fn new(url: &str, secret_file: Option<&Path>, ca: Option<&Path>) -> Result<Self> {
        let url = url.parse::<Url>().ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.context("its webhook is no http:// or https:// URL")?;
        let client = http::client(ca)?.timeout(TIMEOUT).redirect(Policy::none()).build()?;
        Ok(Self { client, url, key: secret_file.map(read_key).transpose()? })
    }
}

fn read_key(path: &Path) -> Result<hmac::Key> {
    let text =
        fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = text.trim();
    let secret = match text.strip_prefix(ENCODED_SECRET) {
        Some(encoded) => BASE64_STANDARD
            .decode(encoded)
            .ok()
            .with_context(|| format!("{} is no Base64 after {ENCODED_SECRET}", path.display()))?,
        None => text.into(),
    };
    ensure!(!secret.is_empty(), "{} is empty", path.display());
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &secret))
}

fn signature(key: &hmac::Key, id: &str, timestamp: i64, body: &str) -> String {
    format!(
        "v1,{}",
        BASE64_STANDARD.encode(hmac::sign(key, format!("{id}.{timestamp}.{body}").as_bytes()))
    )
}

/// The sink of one rule. It gets the alerts of all rules, and passes over the others.
pub struct Webhook {
    node: NodeContext,
    rule: Name,
    hook: Hook,
    health: HealthReporter,
}

impl Webhook {
    pub fn new(node: &NodeContext, part: &str, rule: Name, hook: Hook) -> Self {
        let health = node.health.reporter(part);
        health.ok("nothing has failed");
        Self { node: node.clone(), rule, hook, health }
    }

    /// Returns the status with which the hook has refused the alert for good, if it has.
    async fn send(&self, alert: &Alert, stored: &StoredRecord) -> Result<Option<StatusCode>> {
        let Hook { client, url, key } = &self.hook;
        let host = url.host_str().unwrap_or_default();
        let (id, now) = (&alert.idempotency_key, self.node.clock.now().wall.as_second());
        let mut request = client
            .post(url.clone())
            .header(CONTENT_TYPE, "application/json")
            .header("idempotency-key", id)
            .header("webhook-id", id)
            .header("webhook-timestamp", now);
        if let Some(key) = key {
            request = request.header("webhook-signature", signature(key, id, now, stored.text()));
        }
        let response = request
            .body(stored.json.clone())
            .send()
            .await
            .map_err(|error| http::failure(host, error))?;
        let status = response.status();
        if status.is_success() || REFUSALS.contains(&status) {
            return Ok((!status.is_success()).then_some(status));
        }
        if let Some(pause) = http::retry_after(&response) {
            self.health.degraded(format!(
                "{host} answered {status}, and alerts wait for {} s",
                pause.as_secs()
            ));
            tokio::time::sleep(pause).await;
        }
        bail!("{host} answered {status}")
    }
}

#[async_trait]
impl Sink for Webhook {
    async fn deliver(&mut self, records: &[Arc<StoredRecord>], progress: &Progress) -> Result<()> {
        for stored in records {
            let Record::Alert(alert) = &stored.record else { continue };
            if alert.alert != self.rule {
                progress.passed_over(stored);
                continue;
            }
            match self.send(alert, stored).await {
                Ok(None) => {
                    self.health.ok("nothing is waiting");
                    progress.delivered(stored);
                }
                Ok(Some(status)) => {
                    let cause = format!(
                        "the webhook of {} has refused alert {} with {status}",
                        self.rule, stored.seq
                    );
                    self.node.metrics.dropped(Dropped::Refused, 1, &cause);
                    self.health.degraded(cause);
                    progress.passed_over(stored);
                }
                Err(error) => {
                    self.health.degraded(format!("{error:#}; alerts wait in the store"));
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    async fn close(&mut self) {}
}
