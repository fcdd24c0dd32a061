//! The items that feeds list now: this node's own, and on a hub those of its nodes.
//!
//! They follow the log. A work zone outlasts retention, so they are also saved in a file of their own,
//! with their place in the log.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{VehicleTracker, item_map::ItemMap};
use crate::{
    atomic_file,
    event::{ItemRecord, Name, Record, RecordKind, Seq},
    runtime::NodeContext,
    store::Log,
    telemetry::Dropped,
};

const FILE: &str = "feed-items.json";
const FORMAT_VERSION: u64 = 1;
const CAPACITY: usize = 50_000;
const READ_AT_ONCE: usize = 256;
/// Schedules are looked at, and changes are saved, this often.
const TICK: Duration = Duration::from_secs(1);

/// A node, a feed and an id. This node is `None`, as its name may change.
type Key = (Option<Name>, Name, String);

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Saved {
    format_version: u64,
    log: String,
    seq: Seq,
    items: Vec<Arc<ItemRecord>>,
}

/// The items that have not been cleared. It is cheap to clone.
#[derive(Clone)]
pub struct FeedItems(Arc<Shared>);

struct Shared {
    node: NodeContext,
    log: Log,
    log_id: String,
    path: PathBuf,
    tracker: VehicleTracker,
    items: Mutex<BTreeMap<Key, Arc<ItemRecord>>>,
    following: tokio::sync::Mutex<Following>,
}

struct Following {
    /// The last record that has been applied, and the last that the file has.
    reached: Seq,
    saved: Seq,
    /// The hazards that the tracker has.
    in_force: Vec<Option<Seq>>,
}

fn key(record: &ItemRecord) -> Key {
    (
        record.node_log.as_ref().map(|_| record.node.clone()),
        record.device.clone(),
        record.item.id.clone(),
    )
}

impl FeedItems {
    /// Reads the file of a data folder. The hazards among the items go to `tracker`.
    pub async fn open(
        node: &NodeContext,
        data_dir: &Path,
        log: &Log,
        log_id: &str,
        tracker: &VehicleTracker,
    ) -> Result<Self> {
        let path = data_dir.join(FILE);
        let saved = read(&path)?
            .filter(|saved| saved.log == log_id && saved.seq <= log.last(RecordKind::Item));
        let Saved { seq, items, .. } = saved.unwrap_or_default();
        let own = Self(Arc::new(Shared {
            node: node.clone(),
            log: log.clone(),
            log_id: log_id.to_owned(),
            path,
            tracker: tracker.clone(),
            items: Mutex::new(items.into_iter().map(|record| (key(&record), record)).collect()),
            following: Following { reached: seq, saved: seq, in_force: Vec::new() }.into(),
        }));
        own.catch_up().await?;
        Ok(own)
    }

    /// Starts a task that follows the log and the schedules, and saves each change.
    pub fn follow(&self) {
        let own = self.clone();
        let node = self.0.node.clone();
        self.0.node.spawn("feed_items", async move {
            let mut has_failed = false;
            while node.stopping.run_until_cancelled(tokio::time::sleep(TICK)).await.is_some() {
                let result = own.save().await;
                let health = || node.health.reporter("feed_items");
                match &result {
                    Ok(()) if has_failed => health().ok("up to date"),
                    Ok(()) => {}
                    Err(error) => health().degraded(format!("{error:#}")),
                }
                has_failed = result.is_err();
            }
        });
    }

    async fn save(&self) -> Result<()> {
        self.catch_up().await?;
        let following = self.0.following.lock().await;
        let seq = following.reached;
        if seq == following.saved {
            return Ok(());
        }
        let items = self.0.items.lock().values().cloned().collect();
        drop(following);
        let saved =
            Saved { format_version: FORMAT_VERSION, log: self.0.log_id.clone(), seq, items };
        let path = self.0.path.clone();
        tokio::task::spawn_blocking(move || {
            atomic_file::write_bytes(&path, &serde_json::to_vec(&saved)?)
        })
        .await??;
        self.0.following.lock().await.saved = seq;
        Ok(())
    }

    /// Applies all records that are stored now, and gives the tracker the hazards that are in force.
    pub async fn catch_up(&self) -> Result<()> {
        let Shared { node, log, .. } = &*self.0;
        let mut following = self.0.following.lock().await;
        let end = log.last(RecordKind::Item);
        while following.reached < end {
            let records =
                log.read_past_damage(RecordKind::Item, following.reached, READ_AT_ONCE).await?;
            for stored in &records {
                if let Record::Item(record) = &stored.record {
                    self.apply(record);
                }
            }
            following.reached = records.last().map_or(end, |record| record.seq);
        }
        let hazards = self.hazards();
        let in_force = Vec::from_iter(hazards.iter().map(|record| record.seq));
        if in_force != following.in_force {
            let map = tokio::task::spawn_blocking(move || ItemMap::new(&hazards)).await?;
            if map.left_out > 0 {
                let cause =
                    "a square kilometre has more points of hazards than vehicles are warned of";
                node.metrics.dropped(Dropped::EvictedIncident, map.left_out, cause);
            }
            self.0.tracker.set_items(map);
            following.in_force = in_force;
        }
        Ok(())
    }

    fn apply(&self, record: &ItemRecord) {
        let mut items = self.0.items.lock();
        items.remove(&key(record));
        if items.len() >= CAPACITY && !record.cleared {
            let cause =
                format_args!("feeds list over {CAPACITY} items, so a further one is not followed");
            self.0.node.metrics.dropped(Dropped::OverLimit, 1, cause);
        } else if !record.cleared {
            items.insert(key(record), Arc::new(record.clone()));
        }
    }

    /// Lists the work zones, closures and obstructions that are in force.
    pub fn hazards(&self) -> Vec<Arc<ItemRecord>> {
        let now = self.0.node.clock.now().wall;
        let items = self.0.items.lock();
        items
            .values()
            .filter(|it| it.item.kind.is_hazard() && it.item.is_in_force(now))
            .cloned()
            .collect()
    }

    pub fn get(&self, node: &Name, feed: &Name, id: &str) -> Option<Arc<ItemRecord>> {
        let items = self.0.items.lock();
        [Some(node.clone()), None]
            .into_iter()
            .find_map(|node| items.get(&(node, feed.clone(), id.to_owned())))
            .cloned()
    }

    /// Gives the items of one of this node's feeds, by their ids.
    pub fn of_feed(&self, feed: &Name) -> HashMap<String, Arc<ItemRecord>> {
        let items = self.0.items.lock();
        let own = items.iter().filter(|(key, _)| key.0.is_none() && key.1 == *feed);
        own.map(|(key, record)| (key.2.clone(), record.clone())).collect()
    }

    /// Names this node's feeds that have items.
    pub fn own_feeds(&self) -> BTreeSet<Name> {
        self.0.items.lock().keys().filter(|key| key.0.is_none()).map(|key| key.1.clone()).collect()
    }

    /// How many more items can be held.
    pub fn room(&self) -> usize {
        CAPACITY.saturating_sub(self.0.items.lock().len())
    }
}

/// Reads the file. A damaged one counts as absent, as the log and the feeds bring the items back.
fn read(path: &Path) -> Result<Option<Saved>> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        read => read.with_context(|| format!("cannot read {}", path.display()))?,
    };
    #[derive(Deserialize)]
    struct Header {
        format_version: u64,
    }
    if let Ok(Header { format_version }) = serde_json::from_slice(&bytes) {
        ensure!(
            format_version <= FORMAT_VERSION,
            "{} is from a newer Milepost: upgrade Milepost",
            path.display()
        );
    }
    let saved = serde_json::from_slice(&bytes);
    Ok(saved
        .inspect_err(|_| tracing::warn!("{} is damaged, so it is made anew", path.display()))
        .ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_of_version_1_is_read_whole() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/feed-items-v1.json");
        let written: serde_json::Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        assert_eq!(serde_json::to_value(read(&path).unwrap().unwrap()).unwrap(), written);
    }
}
