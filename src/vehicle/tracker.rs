//! Takes position reports, and sends warnings back.
//!
//! Positions pass through no pipeline stage and are not stored. The source's own task works on each
//! for a few microseconds, so no batch of incidents can delay a warning. Only a rejected position or
//! a collision goes on into the pipeline.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use serde::Serialize;
use tokio::sync::{MappedMutexGuard, Mutex, MutexGuard, mpsc};
use utoipa::ToSchema;

use super::{
    ActiveIncidents, Warning, WarningRules,
    hazards::RoadContext,
    incident_follower::IncidentFollower,
    item_map::ItemMap,
    track::ReportStatus,
    tracks::{TrackUpdate, Tracks, Vehicle},
};
use crate::{
    enrich,
    event::{Name, PositionReport, ValidationError, payload::RawEvent},
    hotspot::CurrentHotspots,
    road::CurrentRoads,
    runtime::NodeContext,
    store::{IncidentCursor, Log},
    telemetry::Dropped,
    weather::WeatherState,
};

/// How many warnings may wait for the broker.
const MAX_QUEUED_WARNINGS: usize = 8192;
const MAX_SHOWN_WARNINGS: usize = 100;
const MAX_SHOWN_VEHICLES: usize = 5000;
/// New records are left to gather for this long. A position does not wait for that.
const FOLLOW_EVERY: Duration = Duration::from_millis(10);
/// After a start, positions wait this long at most for the incidents to be read from the log.
const FIRST_WAIT: Duration = Duration::from_secs(10);
/// Later on, they wait only if no more than this many records are left to read.
const MAX_AWAITED_RECORDS: u64 = 50_000;

/// Something that the tracker has found in a position report, and that must be stored.
pub enum Finding {
    Rejected {
        device: Name,
        error: ValidationError,
    },
    Collision {
        device: Name,
        /// The JSON that a device would send for this incident.
        incident: String,
    },
}

/// The part of all devices that a node tracks, where several nodes get the same positions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Share {
    /// Which of the shares this is, from 0.
    pub index: u64,
    /// How many shares there are, at least 1.
    pub count: u64,
}

impl Share {
    /// The share that holds every device.
    pub const ALL: Self = Self { index: 0, count: 1 };

    /// Whether a device is in this share, by the hash of its name.
    pub fn includes(self, device: &Name) -> bool {
        if self.count == 1 {
            return true;
        }
        let hash = twox_hash::XxHash3_128::oneshot(device.as_str().as_bytes()) as u64;
        hash % self.count == self.index
    }
}

impl Default for Share {
    fn default() -> Self {
        Self::ALL
    }
}

/// The settings of a [`VehicleTracker`].
pub struct TrackerSettings {
    pub rules: WarningRules,
    /// How long an incident stays active if no outcome clears it.
    pub incident_life: Duration,
    pub max_vehicles: usize,
    /// Whether snapshots show real vehicles, whose positions are private.
    pub shows_vehicles: bool,
    pub share: Share,
}

/// The vehicles that may be shown, and their warnings that have not expired.
#[derive(Serialize, ToSchema)]
pub struct VehicleSnapshot {
    /// How many vehicles are tracked, shown or not.
    pub total: usize,
    /// Whether real vehicles are shown beside the simulated ones.
    pub shows_real: bool,
    pub items: Vec<Vehicle>,
    pub warnings: Vec<Warning>,
}

/// Tracks a node's vehicles, warns them and detects their collisions. It is cheap to clone.
#[derive(Clone)]
pub struct VehicleTracker(Arc<Shared>);

struct Shared {
    node: NodeContext,
    log: Log,
    weather: Arc<WeatherState>,
    hotspots: CurrentHotspots,
    roads: CurrentRoads,
    items: parking_lot::Mutex<Arc<ItemMap>>,
    settings: TrackerSettings,
    warnings: mpsc::Sender<Warning>,
    state: Mutex<State>,
    started: Instant,
}

struct State {
    tracks: Tracks,
    follower: IncidentFollower,
    /// The newest warnings that a snapshot may show, the oldest first.
    shown_warnings: VecDeque<Warning>,
}

impl VehicleTracker {
    /// Makes a tracker, and the queue of the warnings that it wants sent.
    pub fn new(
        node: &NodeContext,
        log: Log,
        weather: Arc<WeatherState>,
        hotspots: CurrentHotspots,
        roads: CurrentRoads,
        settings: TrackerSettings,
    ) -> (Self, mpsc::Receiver<Warning>) {
        let (warnings, to_send) = mpsc::channel(MAX_QUEUED_WARNINGS);
        let state = Mutex::new(State {
            tracks: Tracks::new(settings.max_vehicles),
            follower: IncidentFollower::new(node, log.clone(), settings.incident_life),
            shown_warnings: VecDeque::new(),
        });
        let shared = Shared {
            node: node.clone(),
            log,
            weather,
            hotspots,
            roads,
            items: Default::default(),
            settings,
            warnings,
            state,
            started: Instant::now(),
        };
        (Self(Arc::new(shared)), to_send)
    }

    /// Starts a task that reads new incidents as they are stored, so that positions seldom wait for
    /// that, and so that a full table is noticed although no vehicle is near.
    pub fn follow_log(&self) {
        let tracker = self.clone();
        let mut changes = self.0.log.changes();
        let follow = async move {
            loop {
                // Yielding here would put this task behind every busy connection, and the records
                // would have left memory by its next turn.
                while tracker.0.state.lock().await.follower.read_on().await > 0 {}
                // Health also changes as time passes, and a failed read is tried again.
                let _ = tokio::time::timeout(Duration::from_secs(1), changes.changed()).await;
                tracker.0.log.gather(FOLLOW_EVERY).await;
            }
        };
        self.0
            .node
            .spawn("incidents", self.0.node.stopping.clone().run_until_cancelled_owned(follow));
    }

    /// The hotspots that vehicles are warned of.
    pub fn hotspots(&self) -> &CurrentHotspots {
        &self.0.hotspots
    }

    /// Sets the hazards of feeds that vehicles are warned of.
    pub(super) fn set_items(&self, items: ItemMap) {
        *self.0.items.lock() = Arc::new(items);
    }

    /// The roads that vehicles are followed on.
    pub fn roads(&self) -> &CurrentRoads {
        &self.0.roads
    }

    /// Gives the active incidents, with all that have been acknowledged so far. Positions wait
    /// while the guard is held, so drop it soon.
    pub async fn active_incidents(&self) -> MappedMutexGuard<'_, ActiveIncidents> {
        let state = self.current_state().await;
        MutexGuard::map(state, |state| &mut state.follower.incidents)
    }

    /// Applies each device's position report, and queues the warnings. Returns what must be stored.
    pub async fn update(&self, positions: Vec<(Name, RawEvent)>) -> Vec<Finding> {
        let Shared { node, weather, hotspots, settings, .. } = &*self.0;
        let metrics = &node.metrics;
        let hotspots = hotspots.at_hand().await;
        let State { tracks, follower, shown_warnings } = &mut *self.current_state().await;
        let now = node.clock.now();
        let _timer = metrics.stage("position");
        let network = self.0.roads.get();
        let items = self.0.items.lock().clone();
        let road = RoadContext {
            items: &items,
            network: network.as_deref(),
            rules: settings.rules,
            hotspots: hotspots.as_deref(),
            incidents: &follower.incidents,
            weather,
            now,
        };

        let mut findings = Vec::new();
        let mut offered = Vec::new();
        // Most reports are used, so those are counted once for the whole batch.
        let mut used = 0;
        for (device, raw) in positions.iter().filter(|(device, _)| settings.share.includes(device))
        {
            let update = self.apply(device, raw, tracks, &road, &mut findings);
            match update.status {
                ReportStatus::Used => used += 1,
                skipped => metrics.positions.with_label_values(&[label(skipped)]).inc(),
            }
            if update.is_delayed {
                metrics.delayed_positions.inc();
            }
            if let Some(status) = update.collision {
                metrics.collisions.with_label_values(&[label(status)]).inc();
            }
            for collision in update.to_store {
                // Once in a batch is enough.
                if offered.iter().any(|known| Arc::ptr_eq(known, &collision)) {
                    continue;
                }
                offered.push(collision.clone());
                let device = collision.device.clone();
                findings.push(Finding::Collision { device, incident: collision.incident_json() });
            }
            for warning in update.warnings {
                self.send(warning, shown_warnings);
            }
        }
        metrics.positions.with_label_values(&[label(ReportStatus::Used)]).inc_by(used);
        findings
    }

    /// Counts the vehicles that are tracked now.
    pub async fn vehicle_count(&self) -> usize {
        let mut state = self.0.state.lock().await;
        state.tracks.sweep(self.0.node.clock.now().steady);
        state.tracks.count()
    }

    /// Lists the simulated vehicles and their warnings, and the real ones if the settings allow it.
    pub async fn snapshot(&self) -> VehicleSnapshot {
        let mut state = self.0.state.lock().await;
        let now = self.0.node.clock.now();
        let shows_real = self.0.settings.shows_vehicles;
        state.tracks.sweep(now.steady);
        let warnings = state.shown_warnings.iter().filter(|warning| !warning.has_expired(now));
        VehicleSnapshot {
            total: state.tracks.count(),
            shows_real,
            items: state.tracks.vehicles(shows_real).take(MAX_SHOWN_VEHICLES).collect(),
            warnings: warnings.cloned().collect(),
        }
    }

    /// Decodes one report and applies it to its track. The reason for a rejection goes to `findings`.
    fn apply(
        &self,
        device: &Name,
        raw: &RawEvent,
        tracks: &mut Tracks,
        road: &RoadContext,
        findings: &mut Vec<Finding>,
    ) -> TrackUpdate {
        let error = match PositionReport::read(raw, enrich::instant, road.now.wall) {
            Ok(report) => {
                if report.faulty_time.is_some() {
                    self.0.node.metrics.replaced_times.inc();
                }
                let update = tracks.update(device, report, road);
                if update.status != ReportStatus::Rejected {
                    return update;
                }
                ValidationError::new(
                    "airbag",
                    "is deployed, but the vehicle has reported no position",
                )
            }
            Err(error) => error,
        };
        findings.push(Finding::Rejected { device: device.clone(), error });
        TrackUpdate::new(ReportStatus::Rejected)
    }

    /// Queues a warning for its vehicle, and keeps a copy if it may be shown.
    fn send(&self, warning: Warning, shown: &mut VecDeque<Warning>) {
        let metrics = &self.0.node.metrics;
        metrics.warnings.with_label_values(&[label(warning.kind)]).inc();
        if warning.simulated || self.0.settings.shows_vehicles {
            if shown.len() >= MAX_SHOWN_WARNINGS {
                shown.pop_front();
            }
            shown.push_back(warning.clone());
        }
        if self.0.warnings.try_send(warning).is_err() {
            let cause = "the broker takes warnings too slowly, or is away";
            metrics.dropped(Dropped::UnsentWarning, 1, cause);
        }
    }

    /// Locks the state, with every incident that has been acknowledged so far. Only if that would
    /// take long, as after a restart with a very busy log, are the newest ones missing.
    async fn current_state(&self) -> MutexGuard<'_, State> {
        let mut state = self.0.state.lock().await;
        let mut left = state.follower.read_on().await;
        // Records that are stored from now on are not waited for.
        let mut reads = left.div_ceil(IncidentCursor::READ_AT_ONCE as u64) * 2;
        while left > 0
            && reads > 0
            && (left <= MAX_AWAITED_RECORDS || self.0.started.elapsed() < FIRST_WAIT)
        {
            left = state.follower.read_on().await;
            reads -= 1;
        }
        state
    }
}

/// The value of a metric's label.
fn label(value: impl Into<&'static str>) -> &'static str {
    value.into()
}
