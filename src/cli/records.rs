//! Reads a node's stored records for a command: from its folder, or over HTTP while it runs.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;
use url::Url;

use super::store::Folder;
use crate::{
    event::{RecordKind, RecordSource, StoredRecord, Visit},
    store::{Store, dump},
    transport::tls,
};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct RecordSourceArgs {
    #[command(flatten)]
    pub folder: Folder,
    /// Read live incidents from a running node, such as http://127.0.0.1:8080, not from --data-dir
    #[arg(long, value_name = "URL")]
    pub from: Option<Url>,
    /// The token that --from asks for
    #[arg(long, env = "MILEPOST_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// A PEM authority that has signed the certificate of --from [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

impl RecordSourceArgs {
    /// Opens the store of a stopped node, or prepares to ask the running one that `--from` names.
    pub fn open(&self) -> Result<Box<dyn RecordSource>> {
        let Some(url) = &self.from else {
            let store = dump::open_stopped(&self.folder.data_dir)
                .context("cannot read the predictions (for a running node, pass --from URL)")?;
            return Ok(Box::new(StoppedNode(store)));
        };
        ensure!(
            matches!(url.scheme(), "http" | "https"),
            "--from {url} does not start with http:// or https://"
        );
        // Each reading has a runtime of its own, which a kept connection would not outlive.
        let client = tls::http_client(self.ca.as_deref())?
            .timeout(REQUEST_TIMEOUT)
            .pool_max_idle_per_host(0)
            .build()?;
        Ok(Box::new(RunningNode { client, url: url.clone(), token: self.token.clone() }))
    }
}

/// The store of a node that is not running. Holding it keeps the folder locked.
struct StoppedNode(Store);

impl RecordSource for StoppedNode {
    fn each_record(&self, kind: RecordKind, visit: Visit) -> Result<()> {
        self.0.log().each_record(kind, visit)
    }
}

/// The HTTP API of a running node.
struct RunningNode {
    client: reqwest::Client,
    url: Url,
    token: Option<String>,
}

#[derive(Deserialize)]
struct Page {
    items: Vec<Box<RawValue>>,
    next: u64,
}

impl RunningNode {
    /// Visits the records of a route, up to the page that reaches `end`.
    async fn pages(&self, kind: RecordKind, route: &str, end: u64, visit: Visit<'_>) -> Result<()> {
        let mut after = 0;
        loop {
            let page = self.page(&format!("{route}?after={after}&limit=1000")).await?;
            for item in &page.items {
                match StoredRecord::parse(kind, item.get().to_owned().into()) {
                    Ok(record) => visit(&record)?,
                    Err(error) => {
                        tracing::warn!("passed over the record {:.60}: {error}", item.get())
                    }
                }
            }
            if page.next == after || page.next >= end {
                return Ok(());
            }
            after = page.next;
        }
    }

    async fn page(&self, path: &str) -> Result<Page> {
        let get = async {
            let mut request = self.client.get(self.url.join(path)?);
            if let Some(token) = &self.token {
                request = request.bearer_auth(token);
            }
            let response = request.send().await?;
            let status = response.status();
            let body = response.bytes().await?;
            ensure!(
                status.is_success(),
                "it answered {status}: {:.200}",
                String::from_utf8_lossy(&body)
            );
            serde_json::from_slice(&body).context("its answer is not Milepost's")
        };
        get.await.with_context(|| format!("cannot read the predictions of {}", self.url))
    }
}

impl RecordSource for RunningNode {
    fn each_record(&self, kind: RecordKind, visit: Visit) -> Result<()> {
        super::block_on(async {
            match kind {
                RecordKind::Prediction => {
                    // Stops at what is stored now, however fast more arrives.
                    let end = self.page("api/streaming/latest?limit=1").await?.next;
                    self.pages(kind, "api/predictions", end, visit).await
                }
                RecordKind::Outcome => self.pages(kind, "api/outcomes", u64::MAX, visit).await,
                _ => {
                    bail!("--from reads only predictions and outcomes")
                }
            }
        })
    }
}
