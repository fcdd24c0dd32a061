//! Polls each of a node's feeds, stores what has changed, and reports in health how that goes.

use std::{collections::BTreeSet, path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail, ensure};

use super::{
    changes::Changes,
    format::Listing,
    keys,
    source::{FeedAddress, Source},
};
use crate::{
    event::{ItemKind, Name},
    pipeline::Intake,
    runtime::NodeContext,
    telemetry::Dropped,
    vehicle::FeedItems,
};

/// The name of this source in metrics.
const SOURCE: &str = "feed";
/// A feed that had items is believed to have none after this many empty replies in a row.
const EMPTY_REPLIES: u32 = 5;
/// Each failure doubles the pause, up to this many times the usual one.
const LONGEST_BACKOFF: u32 = 8;

/// Which feeds a node polls, and how.
pub struct FeedSettings {
    /// Each as `--feed` has it. It may hold a key.
    pub feeds: Vec<String>,
    pub every: Duration,
    pub keys: Option<PathBuf>,
    pub max_bytes: u64,
    pub ca: Option<PathBuf>,
}

/// The feeds, with their addresses checked and their files read. Nothing has been fetched yet.
pub struct Feeds {
    sources: Vec<(Name, Source)>,
    every: Duration,
}

impl Feeds {
    pub fn prepare(settings: &FeedSettings) -> Result<Self> {
        ensure!(settings.every >= Duration::from_millis(100), "--feed-every must be 100ms or more");
        let mut keys = settings.keys.as_deref().map(keys::read).transpose()?.unwrap_or_default();
        let mut sources: Vec<(Name, Source)> = Vec::new();
        for text in &settings.feeds {
            let address: FeedAddress = text.parse()?;
            let name = address.name.clone();
            ensure!(sources.iter().all(|(other, _)| *other != name), "two feeds are named {name}");
            let own = keys.remove(name.as_str()).unwrap_or_default();
            let source = Source::new(&address, &own, settings.max_bytes, settings.ca.as_deref());
            sources.push((name.clone(), source.with_context(|| format!("the feed {name}"))?));
        }
        for name in keys.keys() {
            tracing::warn!("--feed-keys has [{name}], but no feed has that name");
        }
        Ok(Self { sources, every: settings.every })
    }

    /// Starts to poll. It also clears the items of feeds that the node no longer has.
    pub fn start(self, node: &NodeContext, intake: &Intake, items: &FeedItems) {
        let poller = |name: Name| Poller {
            node: node.clone(),
            intake: intake.clone(),
            items: items.clone(),
            name,
            listing: Listing::default(),
            empty_replies: 0,
        };
        let mut removed: BTreeSet<Name> = items.own_feeds();
        for (name, source) in self.sources {
            removed.remove(&name);
            let part = format!("feed_{name}");
            node.spawn(
                &part,
                node.stopping
                    .clone()
                    .run_until_cancelled_owned(poller(name).run(source, self.every)),
            );
        }
        for poller in removed.into_iter().map(poller) {
            node.spawn("feed", async move {
                if let Err(error) = poller.store_changes(&poller.listing, true).await {
                    tracing::warn!(
                        "the items of the removed feed {} stay until the next start: {error:#}",
                        poller.name
                    );
                }
            });
        }
    }
}

struct Poller {
    node: NodeContext,
    intake: Intake,
    items: FeedItems,
    name: Name,
    /// The last good reply.
    listing: Listing,
    empty_replies: u32,
}

impl Poller {
    async fn run(mut self, mut source: Source, every: Duration) {
        let health = self.node.health.reporter(format!("feed_{}", self.name));

        let mut backoff = 1;
        let mut last_read = None;
        loop {
            match source.fetch().await {
                Ok(listing) => {
                    backoff = 1;
                    last_read = Some(self.node.clock.now().wall);
                    match self.take(listing).await {
                        Ok(detail) => health.ok(detail),
                        Err(error) => health.degraded(error),
                    }
                }
                Err(error) => {
                    backoff = (backoff * 2).min(LONGEST_BACKOFF);
                    // Items still end at their own time. Health of the store says why this can fail.
                    let _ = self.store_changes(&Listing::default(), false).await;
                    health.degraded(error.context(match last_read {
                        Some(at) => format!("it is stale since {at:.0}, and its items stay"),
                        None => "it has not been read since the start".to_owned(),
                    }));
                }
            }
            let pause =
                every.saturating_mul(backoff).max(source.take_retry_after().unwrap_or_default());
            tokio::time::sleep(pause).await;
        }
    }

    /// Stores what a reply changes. `None` is the last reply again. Gives the detail for health, or
    /// else why the feed needs attention.
    async fn take(&mut self, listing: Option<Listing>) -> Result<String> {
        if let Some(listing) = listing {
            for new in listing.unreadable.iter().filter(|it| !self.listing.unreadable.contains(it))
            {
                self.node.metrics.dropped(
                    Dropped::UnreadableItem,
                    1,
                    format_args!("feed {}: {new}", self.name),
                );
            }
            self.listing = listing;
        }
        let listing = &self.listing;
        self.empty_replies =
            if listing.is_empty() { self.empty_replies.saturating_add(1) } else { 0 };
        let is_doubted = (1..EMPTY_REPLIES).contains(&self.empty_replies);
        let kept = self.store_changes(listing, !is_doubted && !listing.is_partial).await?;
        if is_doubted && kept > 0 {
            bail!(
                "it is suddenly empty, so its {kept} items stay until {EMPTY_REPLIES} replies in a row are"
            );
        }
        let mut detail = format!(
            "{} items, of which {kept} are accidents or hazards that have not ended",
            listing.items.len()
        );
        if let Some(first) = listing.unreadable.first() {
            detail +=
                &format!("; {} more cannot be read, such as {first}", listing.unreadable.len());
            let has_accident =
                listing.unreadable.iter().any(|it| it.kind == Some(ItemKind::Accident));
            ensure!(!has_accident && !listing.items.is_empty(), detail);
        }
        if let Some(made) =
            listing.made_at.filter(|made| self.node.clock.now().age_of(*made) > listing.stale_after)
        {
            bail!("it is stale, as it says that it was made at {made:.0}; {detail}");
        }
        Ok(detail)
    }

    /// Returns how many of the feed's items the node holds afterwards.
    async fn store_changes(&self, listing: &Listing, is_whole: bool) -> Result<usize> {
        let node = &self.node.name;
        self.items.catch_up().await?;
        let mut changes =
            Changes { feed: &self.name, node, now: self.node.clock.now().wall, inputs: Vec::new() };
        let known = self.items.of_feed(&self.name);
        let added =
            listing.items.values().filter(|it| changes.keeps(it) && !known.contains_key(&it.id));
        let added = added.count();
        ensure!(
            added <= self.items.room(),
            "it has {added} new items, which is more than the node has room for: ask for a smaller area"
        );
        changes.compare(listing, is_whole, known);
        if !changes.inputs.is_empty() {
            self.intake.store(SOURCE, changes.inputs).await.map_err(anyhow::Error::msg)?;
            self.items.catch_up().await?;
        }
        Ok(self.items.of_feed(&self.name).len())
    }
}
