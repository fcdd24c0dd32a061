//! The bundles that a node scores with. An event keeps the pair that it was prepared with, so a
//! swap needs no pause and touches no event that is under way.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::Result;
use parking_lot::{Mutex, MutexGuard, RwLock};

use super::{Decision, Model, ModelPair, ServedModel, bundle};
use crate::{runtime::NodeContext, telemetry::HealthReporter};

const POLL_EVERY: Duration = Duration::from_millis(500);

/// A folder that a bundle is read from.
struct Slot {
    dir: PathBuf,
    is_shadow: bool,
    health: HealthReporter,
    /// The files as they were when they were last loaded, with or without success.
    tried: bundle::Stamp,
    /// The files as they were at the last poll.
    seen: bundle::Stamp,
}

/// Holds a node's current bundles, and replaces them when their folders change. It is cheap to
/// clone.
#[derive(Clone)]
pub struct Models(Arc<Shared>);

struct Shared {
    current: RwLock<Arc<ModelPair>>,
    slots: Mutex<Vec<Slot>>,
    decision: Decision,
}

impl Models {
    /// Opens a node's bundles. It fails if one is damaged or is not on the delay scale. The
    /// shadow's folder may still be empty.
    pub fn open(
        node: &NodeContext,
        main: Option<PathBuf>,
        shadow: Option<PathBuf>,
        decision: Decision,
    ) -> Result<Self> {
        let slot = |dir: PathBuf, name, is_shadow| {
            let stamp = bundle::stamp(&dir);
            Slot { dir, is_shadow, health: node.health.reporter(name), tried: stamp, seen: stamp }
        };
        let main = main.map(|dir| slot(dir, "model", false));
        let shadow = shadow.map(|dir| slot(dir, "shadow", true));
        let pair = ModelPair {
            main: ServedModel::new(Model::open(main.as_ref().map(|slot| &*slot.dir), decision)?),
            shadow: shadow.as_ref().map(|slot| slot.open(decision)).transpose()?.flatten(),
        };
        let slots = Mutex::new(main.into_iter().chain(shadow).collect());
        Ok(Self(Arc::new(Shared { current: RwLock::new(Arc::new(pair)), slots, decision })))
    }

    /// Gives the bundles that new events are scored with.
    pub fn current(&self) -> Arc<ModelPair> {
        self.0.current.read().clone()
    }

    /// Reports the bundles in health, and follows their folders until the node stops.
    pub fn watch(&self, node: &NodeContext) {
        let pair = self.current();
        node.health.reporter("model").ok(pair.main.model.id());
        for slot in self.slots().iter().filter(|slot| slot.is_shadow) {
            slot.report(pair.shadow.as_ref());
        }
        if self.slots().is_empty() {
            return;
        }
        let models = self.clone();
        let stopping = node.stopping.clone();
        std::thread::spawn(move || {
            while !stopping.is_cancelled() {
                std::thread::sleep(POLL_EVERY);
                for slot in models.slots().iter_mut() {
                    // Files that are still being copied are loaded once two polls find them unchanged.
                    let now = bundle::stamp(&slot.dir);
                    if std::mem::replace(&mut slot.seen, now) == now && slot.tried != now {
                        let _ = models.swap(slot);
                    }
                }
            }
        });
    }

    /// Reads the folders now. It blocks.
    pub fn reload(&self) -> Result<()> {
        let mut slots = self.slots();
        anyhow::ensure!(
            !slots.is_empty(),
            "this node has only the built-in model: start it with --model DIR or --shadow DIR"
        );
        let outcomes: Vec<_> = slots.iter_mut().map(|slot| self.swap(slot)).collect();
        outcomes.into_iter().collect()
    }

    fn slots(&self) -> MutexGuard<'_, Vec<Slot>> {
        self.0.slots.lock()
    }

    /// Loads a slot's folder and puts its bundle in service. After a failure, the old bundle stays.
    fn swap(&self, slot: &mut Slot) -> Result<()> {
        slot.tried = bundle::stamp(&slot.dir);
        let mut pair = ModelPair::clone(&self.current());
        let old = if slot.is_shadow { pair.shadow.clone() } else { Some(pair.main.clone()) };
        let id = |served: &Option<Arc<ServedModel>>| {
            served.as_ref().map_or("no bundle", |served| served.model.id()).to_owned()
        };
        let new = slot.open(self.0.decision).inspect_err(|error| {
            slot.health.degraded(format_args!("{error:#}; going on with {}", id(&old)))
        })?;
        slot.report(new.as_ref());
        if id(&new) != id(&old) {
            tracing::info!("{} from {} replaces {}", id(&new), slot.dir.display(), id(&old));
            match new {
                Some(new) if !slot.is_shadow => pair.main = new,
                new => pair.shadow = new,
            }
            *self.0.current.write() = Arc::new(pair);
        }
        Ok(())
    }
}

impl Slot {
    /// Opens the slot's bundle. Returns `None` for a shadow whose folder holds no bundle.
    fn open(&self, decision: Decision) -> Result<Option<Arc<ServedModel>>> {
        let is_absent = self.is_shadow && self.tried == [None; 2];
        (!is_absent)
            .then(|| Model::open(Some(&self.dir), decision).map(ServedModel::new))
            .transpose()
    }

    fn report(&self, served: Option<&Arc<ServedModel>>) {
        match served {
            Some(served) => self.health.ok(served.model.id()),
            None => self.health.ok(format_args!("waiting for a bundle in {}", self.dir.display())),
        }
    }
}
