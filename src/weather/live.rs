//! A node's live weather, and the background calls to providers. No stage ever waits for one.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::{runtime::Handle, sync::watch};

use super::{
    Area, WeatherState,
    provider::{Failure, Provider},
    rain::RainModel,
};
use crate::{
    event::Enriched,
    runtime::{NodeContext, Now},
};

/// The name under which health shows a task that has died.
const TASK: &str = "weather";
/// Areas that are fetched at one time. A further one is skipped, and its next event asks again.
const MAX_FETCHES: usize = 8;
const CHECK_SITES_EVERY: Duration = Duration::from_secs(1);
/// How long `/api/predict` waits for the providers.
const MAX_WAIT: Duration = Duration::from_millis(1500);

/// What stations and providers have said, and the rain model. It is cheap to clone.
#[derive(Clone)]
pub struct LiveWeather {
    pub state: Arc<WeatherState>,
    /// `None` in a build without a starter bundle, unless one is given.
    pub rain: Option<Arc<RainModel>>,
    /// `None` unless a provider is configured.
    fetcher: Option<Arc<Fetcher>>,
}

impl LiveWeather {
    /// Starts fetching. The providers are tried in order, and `sites` are kept fetched.
    pub fn start(
        node: &NodeContext,
        state: WeatherState,
        rain: Option<RainModel>,
        providers: Vec<Provider>,
        sites: Vec<Area>,
    ) -> Self {
        let state = Arc::new(state);
        let fetcher = (!providers.is_empty()).then(|| {
            for provider in &providers {
                node.health.reporter(provider.service.name()).ok("not asked yet");
            }
            let fetcher = Arc::new(Fetcher {
                node: node.clone(),
                runtime: Handle::current(),
                state: state.clone(),
                providers,
                under_way: Mutex::default(),
            });
            if !sites.is_empty() {
                let keep_fetched = fetcher.clone().keep_fetched(sites);
                node.spawn(TASK, node.stopping.clone().run_until_cancelled_owned(keep_fetched));
            }
            fetcher
        });
        Self { state, rain: rain.map(Arc::new), fetcher }
    }

    /// Fills the event with what is known now, and asks for the rest, for the events that follow.
    pub fn fill(&self, event: &mut Enriched, now: Now) {
        if let Some(area) = self.state.fill(event, now)
            && let Some(fetcher) = &self.fetcher
        {
            fetcher.fetch(area);
        }
    }

    /// Asks for what these events lack, and waits briefly for it.
    pub async fn wait_for(&self, events: Vec<&Enriched>, now: Now) {
        let Some(fetcher) = &self.fetcher else { return };
        let areas: HashSet<Area> = events
            .into_iter()
            .filter_map(|event| self.state.fill(&mut event.clone(), now))
            .collect();
        let mut fetches: Vec<_> =
            areas.into_iter().take(MAX_FETCHES).filter_map(|area| fetcher.fetch(area)).collect();
        let all_ended = join_all(fetches.iter_mut().map(watch::Receiver::changed));
        let _ = tokio::time::timeout(MAX_WAIT, all_ended).await;
    }
}

/// Calls the providers in background tasks, with one task at most for each area.
struct Fetcher {
    node: NodeContext,
    /// The calls run here, and not on the thread of the stage that asks.
    runtime: Handle,
    state: Arc<WeatherState>,
    providers: Vec<Provider>,
    /// Dropping a sender wakes those who wait for its area.
    under_way: Mutex<HashMap<Area, watch::Sender<()>>>,
}

impl Fetcher {
    /// Starts to fetch an area, unless that is under way. The receiver wakes when the fetch has
    /// ended. `None` if the cache has a fresh answer, or no call can be made now.
    fn fetch(self: &Arc<Self>, area: Area) -> Option<watch::Receiver<()>> {
        let mut under_way = self.under_way.lock();
        if let Some(fetch) = under_way.get(&area) {
            return Some(fetch.subscribe());
        }
        // The answer may have arrived since the caller looked.
        let is_wanted = self.state.cache().needs_refresh(area, self.node.clock.now());
        let can_call =
            under_way.len() < MAX_FETCHES && self.providers.iter().any(Provider::is_ready);
        if !is_wanted || !can_call {
            return None;
        }
        let (sender, receiver) = watch::channel(());
        under_way.insert(area, sender);
        let fetcher = self.clone();
        self.runtime.spawn(async move {
            let own = fetcher.clone();
            fetcher.node.supervised(TASK, async move { own.ask_providers(area).await }).await;
            fetcher.under_way.lock().remove(&area);
        });
        Some(receiver)
    }

    /// Fetches each site again before its answer expires.
    async fn keep_fetched(self: Arc<Self>, sites: Vec<Area>) {
        loop {
            for area in &sites {
                self.fetch(*area);
            }
            tokio::time::sleep(CHECK_SITES_EVERY).await;
        }
    }

    /// Asks the providers in order, and caches the first answer that has readings. If none has, one
    /// with only words for the weather is better than nothing.
    async fn ask_providers(&self, area: Area) {
        let mut is_uncovered = true;
        let mut only_words = None;
        for provider in &self.providers {
            let name = provider.service.name();
            let fetched = provider.fetch(area, &self.node.clock).await;
            let result = fetched.as_ref().map_or_else(Failure::name, |_| "ok");
            self.node.metrics.weather_calls.with_label_values(&[name, result]).inc();
            let failure = match fetched {
                Ok(report) => {
                    self.state.cache().put(area, Some(report), self.node.clock.now());
                    self.node.health.reporter(name).ok("answering");
                    return;
                }
                Err(failure) => failure,
            };
            // Health goes on showing why calls are held back.
            if !matches!(failure, Failure::HeldBack) {
                self.node.health.reporter(name).degraded(&failure);
            }
            match failure {
                Failure::NoReadings(report) => only_words = only_words.or(report),
                Failure::NotCovered(_) => {}
                _ => is_uncovered = false,
            }
        }
        if is_uncovered || only_words.is_some() {
            self.state.cache().put(area, only_words.map(|report| *report), self.node.clock.now());
        }
    }
}
