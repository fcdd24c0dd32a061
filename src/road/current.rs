//! The roads that a running node uses. It takes up a new import within a second or so.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use parking_lot::RwLock;

use super::{Network, file};
use crate::{runtime::NodeContext, telemetry::HealthReporter};

const CHECK_EVERY: Duration = Duration::from_millis(500);

/// A node's road network, if it has one. It is cheap to clone.
#[derive(Clone, Default)]
pub struct CurrentRoads(Arc<RwLock<Networks>>);

#[derive(Default)]
struct Networks {
    imported: Option<Arc<Network>>,
    invented: Option<Arc<Network>>,
}

impl CurrentRoads {
    /// Opens the roads of a data folder, and starts a task that watches for others. A file that
    /// cannot be read degrades health, and the node goes on with the roads that it had.
    pub fn watch(node: &NodeContext, data_dir: &Path) -> Self {
        let roads = Self::default();
        let mut watcher = Watcher {
            roads: roads.clone(),
            data_dir: data_dir.to_owned(),
            health: node.health.reporter("roads"),
            seen: None,
        };
        watcher.check();
        let watch = async move {
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                let check = move || {
                    watcher.check();
                    watcher
                };
                watcher = tokio::task::spawn_blocking(check).await.expect("a check does not panic");
            }
        };
        node.spawn("roads", node.stopping.clone().run_until_cancelled_owned::<_>(watch));
        roads
    }

    /// Gives the imported network, or else the simulator's town.
    pub fn get(&self) -> Option<Arc<Network>> {
        let networks = self.0.read();
        networks.imported.clone().or_else(|| networks.invented.clone())
    }

    /// Sets or removes the town that stands in while no roads are imported.
    pub fn set_invented(&self, town: Option<Arc<Network>>) {
        self.0.write().invented = town;
    }
}

struct Watcher {
    roads: CurrentRoads,
    data_dir: PathBuf,
    health: HealthReporter,
    /// What told the file from others at the last check.
    seen: Option<[i64; 4]>,
}

impl Watcher {
    fn check(&mut self) {
        let metadata = std::fs::metadata(file::path(&self.data_dir)).ok();
        let version =
            metadata.map(|it| [it.ino() as i64, it.len() as i64, it.ctime(), it.ctime_nsec()]);
        if std::mem::replace(&mut self.seen, version) == version {
            return;
        }
        match file::open_folder(&self.data_dir) {
            Ok(network) => {
                let detail = network.as_ref().map_or("none are imported".to_owned(), |network| {
                    format!("{} km from {}", network.summary.kilometres, network.summary.source)
                });
                self.roads.0.write().imported = network.map(Arc::new);
                self.health.ok(detail);
            }
            Err(error) => self.health.degraded(error),
        }
    }
}
