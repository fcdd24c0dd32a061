//! Where a command finds a node's stored predictions: in its folder, or over HTTP while it runs.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::value::RawValue;
use url::Url;

use super::store::Folder;
use crate::{
    event::{RecordSource, stored::Visit},
    store::{Writer, dump},
    transport::tls,
};

const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct NodeArgs {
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

impl NodeArgs {
    pub fn predictions(&self) -> Result<Box<dyn RecordSource>> {
        let Some(url) = &self.from else {
            let writer = dump::open_stopped(&self.folder.data_dir);
            return Ok(Box::new(Stopped(
                writer
                    .context("cannot read the predictions (for a running node, pass --from URL)")?,
            )));
        };
        ensure!(
            matches!(url.scheme(), "http" | "https"),
            "--from {url} does not start with http:// or https://"
        );
        // Each reading has a runtime of its own, which a kept connection would not outlive.
        let client = tls::http_client(self.ca.as_deref())?
            .timeout(PATIENCE)
            .pool_max_idle_per_host(0)
            .build()?;
        Ok(Box::new(Running { client, url: url.clone(), token: self.token.clone() }))
    }
}

struct Stopped(Writer);

impl RecordSource for Stopped {
    fn each(&self, visit: Visit) -> Result<()> {
        self.0.log().each(visit)
    }

    fn each_outcome(&self, visit: Visit) -> Result<()> {
        self.0.log().each_outcome(visit)
    }
}

struct Running {
    client: reqwest::Client,
    url: Url,
    token: Option<String>,
}

#[derive(Deserialize)]
struct Page {
    items: Vec<Box<RawValue>>,
    next: u64,
}

impl Running {
    /// Up to the page that reaches `end`.
    async fn pages(&self, route: &str, end: u64, visit: Visit<'_>) -> Result<()> {
        let mut after = 0;
        loop {
            let page = self.page(&format!("{route}?after={after}&limit=1000")).await?;
            page.items.iter().try_for_each(|item| visit(item.get()))?;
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
            let (status, body) = (response.status(), response.bytes().await?);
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

impl RecordSource for Running {
    fn each(&self, visit: Visit) -> Result<()> {
        // What is stored now, however fast more arrives.
        super::block_on(async {
            let end = self.page("api/streaming/latest?limit=1").await?.next;
            self.pages("api/predictions", end, visit).await
        })
    }

    fn each_outcome(&self, visit: Visit) -> Result<()> {
        super::block_on(self.pages("api/outcomes", u64::MAX, visit))
    }
}
