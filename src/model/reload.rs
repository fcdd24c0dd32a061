//! The bundles that a node scores with. An event keeps the pair that it was prepared with, so a
//! swap needs no pause and touches no event that is under way.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use parking_lot::{Mutex, MutexGuard, RwLock};

use super::{Decision, Model, ModelChoice, ModelPair, ServedModel, bundle};
use crate::{event::Scale, runtime::NodeContext, telemetry::HealthReporter};

const POLL_EVERY: Duration = Duration::from_millis(500);

/// A folder that a bundle is read from.
struct Slot {
    dir: PathBuf,
    scale: Scale,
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
    /// Opens a node's bundles. It fails if one is damaged or is on the wrong scale. The shadow's folder
    /// may still be empty. With `keeps_plain`, predictions get what a learner needs.
    pub fn open(
        node: &NodeContext,
        choice: &ModelChoice,
        shadow: Option<&Path>,
        keeps_plain: bool,
    ) -> Result<Self> {
        let slot = |dir: &Path, name, scale| {
            let stamp = bundle::stamp(dir);
            let health = node.health.reporter(name);
            Slot {
                dir: dir.to_owned(),
                scale,
                is_shadow: name == "shadow",
                health,
                tried: stamp,
                seen: stamp,
            }
        };
        let published = [("model", Scale::Delay), ("injury_model", Scale::Injury)]
            .map(|(name, scale)| choice.folder(scale).map(|dir| slot(dir, name, scale)));
        let shadow = shadow.map(|dir| slot(dir, "shadow", Scale::Delay));
        let decision = choice.decision;
        let mut pair = ModelPair { keeps_plain, ..choice.open()? };
        anyhow::ensure!(
            shadow.is_none() || pair.on_scale(Scale::Delay).is_some(),
            "--shadow needs a --model for delay to be compared with"
        );
        pair.shadow = shadow.as_ref().map(|slot| slot.open(decision)).transpose()?.flatten();
        let slots = Mutex::new(published.into_iter().flatten().chain(shadow).collect());
        Ok(Self(Arc::new(Shared { current: RwLock::new(Arc::new(pair)), slots, decision })))
    }

    /// Gives the bundles that new events are scored with.
    pub fn current(&self) -> Arc<ModelPair> {
        self.0.current.read().clone()
    }

    /// Reports the bundles in health, and follows their folders until the node stops.
    pub fn watch(&self, node: &NodeContext) {
        let pair = self.current();
        for model in pair.published() {
            let name = if model.scale() == Scale::Delay { "model" } else { "injury_model" };
            node.health.reporter(name).ok(model.id());
        }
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
        let is_main = !slot.is_shadow && pair.main.model.scale() == slot.scale;
        let other = if slot.is_shadow { &mut pair.shadow } else { &mut pair.injury };
        let old = if is_main { Some(pair.main.clone()) } else { other.clone() };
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
                Some(new) if is_main => pair.main = new,
                new => *other = new,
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
            .then(|| Model::open(Some(&self.dir), self.scale, decision).map(ServedModel::new))
            .transpose()
    }

    fn report(&self, served: Option<&Arc<ServedModel>>) {
        match served {
            Some(served) => self.health.ok(served.model.id()),
            None => self.health.ok(format_args!("waiting for a bundle in {}", self.dir.display())),
        }
    }
}
