//! The hotspots that a node warns of. They are worked out when first wanted, and again in the
//! background when an import or another bundle has changed their source.

use std::{
    sync::{Arc, OnceLock, Weak, mpsc},
    time::{Duration, Instant},
};

use anyhow::Result;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::{Accidents, Hotspots};
use crate::telemetry::HealthReporter;

const CHECK_EVERY: Duration = Duration::from_secs(1);
/// How long the very first positions wait for the hotspots.
const FIRST_WAIT: Duration = Duration::from_secs(2);

/// The accidents that the hotspots should come from at this moment.
pub struct HotspotSource {
    /// Changes whenever the accidents do.
    pub version: String,
    pub accidents: Box<dyn Accidents>,
}

/// Keeps a node's hotspots up to date. It is cheap to clone.
#[derive(Clone)]
pub struct CurrentHotspots(Arc<Shared>);

struct Shared {
    health: HealthReporter,
    percent: f64,
    source: Box<dyn Fn() -> Result<HotspotSource> + Send + Sync>,
    /// The version that `current` was made from. It is locked while they are made.
    version: Mutex<String>,
    current: watch::Sender<Option<Arc<Hotspots>>>,
    refresher: OnceLock<Refresher>,
}

/// The background thread. It starts with the first position, and checks only while more arrive.
struct Refresher {
    started: Instant,
    wake: mpsc::SyncSender<()>,
}

impl CurrentHotspots {
    /// Starts without hotspots. `source` is called at each check, so it must be quick.
    pub fn new(
        health: HealthReporter,
        percent: f64,
        source: impl Fn() -> Result<HotspotSource> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Shared {
            health,
            percent,
            source: Box::new(source),
            version: Mutex::default(),
            current: watch::Sender::default(),
            refresher: OnceLock::new(),
        }))
    }

    /// The percentage of the cells with an accident that can be hot.
    pub fn percent(&self) -> f64 {
        self.0.percent
    }

    /// Gives the accidents that the hotspots come from now.
    pub fn accidents(&self) -> Result<Box<dyn Accidents>> {
        Ok((self.0.source)()?.accidents)
    }

    /// Gives the hotspots that are at hand, which may be a moment behind.
    pub async fn at_hand(&self) -> Option<Arc<Hotspots>> {
        let refresher = self.0.refresher.get_or_init(|| Refresher::start(Arc::downgrade(&self.0)));
        let _ = refresher.wake.try_send(());
        let mut current = self.0.current.subscribe();
        let deadline = (refresher.started + FIRST_WAIT).into();
        let _ = tokio::time::timeout_at(deadline, current.wait_for(Option::is_some)).await;
        current.borrow().clone()
    }

    /// Gives the hotspots of the source as it is now. It blocks, for seconds after a large import.
    pub fn up_to_date(&self) -> Result<Arc<Hotspots>> {
        self.renew().inspect_err(|error| self.0.health.degraded(error))
    }

    fn renew(&self) -> Result<Arc<Hotspots>> {
        let shared = &*self.0;
        let mut version = shared.version.lock();
        let source = (shared.source)()?;
        let known = shared.current.borrow().clone().filter(|_| *version == source.version);
        let hotspots = match known {
            Some(known) => known,
            None => {
                let found = Arc::new(Hotspots::find(&*source.accidents, shared.percent)?);
                shared.current.send_replace(Some(found.clone()));
                *version = source.version;
                found
            }
        };
        let origin = hotspots.source.dataset.as_deref().unwrap_or("the bundle's places");
        shared.health.ok(format_args!("{} from {origin}", hotspots.list.len()));
        Ok(hotspots)
    }
}

impl Refresher {
    fn start(shared: Weak<Shared>) -> Self {
        let (wake, wakes) = mpsc::sync_channel(1);
        std::thread::spawn(move || {
            let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 10);
            for () in wakes {
                let Some(shared) = shared.upgrade() else { return };
                // A failure shows in health.
                let _ = CurrentHotspots(shared).up_to_date();
                std::thread::sleep(CHECK_EVERY);
            }
        });
        Self { started: Instant::now(), wake }
    }
}
