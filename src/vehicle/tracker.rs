//! Takes position reports, and sends warnings back.
//!
//! Positions pass through no pipeline stage and are not stored. The source's own task works on each
//! for a few microseconds, so no batch of incidents can delay a warning. Only a rejected position or
//! a collision goes on into the pipeline.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use jiff::Timestamp;
use serde::Serialize;
use tokio::sync::{MappedMutexGuard, Mutex, MutexGuard, mpsc};
use utoipa::ToSchema;

use super::{
    ActiveIncidents, Warning, WarningRules,
    hazards::RoadContext,
    track::ReportStatus,
    tracks::{TrackUpdate, Tracks, Vehicle},
};
use crate::{
    enrich,
    event::{Name, PositionReport, Record, RecordKind, Seq, ValidationError, payload::RawEvent},
    hotspot::CurrentHotspots,
    runtime::NodeContext,
    store::Log,
    telemetry::Dropped,
    weather::WeatherState,
};

/// How many warnings may wait for the broker.
const MAX_QUEUED_WARNINGS: usize = 8192;
const MAX_SHOWN_WARNINGS: usize = 100;
const MAX_SHOWN_VEHICLES: usize = 5000;
const RECORDS_PER_READ: usize = 256;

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
    settings: TrackerSettings,
    warnings: mpsc::Sender<Warning>,
    state: Mutex<State>,
}

struct State {
    tracks: Tracks,
    incidents: ActiveIncidents,
    predictions: LogPosition,
    outcomes: LogPosition,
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
        settings: TrackerSettings,
    ) -> (Self, mpsc::Receiver<Warning>) {
        let (warnings, to_send) = mpsc::channel(MAX_QUEUED_WARNINGS);
        let state = Mutex::new(State {
            tracks: Tracks::new(settings.max_vehicles),
            incidents: ActiveIncidents::new(settings.incident_life),
            predictions: LogPosition::start_of(RecordKind::Prediction),
            outcomes: LogPosition::start_of(RecordKind::Outcome),
            shown_warnings: VecDeque::new(),
        });
        let shared =
            Shared { node: node.clone(), log, weather, hotspots, settings, warnings, state };
        (Self(Arc::new(shared)), to_send)
    }

    /// The hotspots that vehicles are warned of.
    pub fn hotspots(&self) -> &CurrentHotspots {
        &self.0.hotspots
    }

    /// Gives the active incidents, with all that have been acknowledged so far. Positions wait
    /// while the guard is held, so drop it soon.
    pub async fn active_incidents(&self) -> MappedMutexGuard<'_, ActiveIncidents> {
        let state = self.current_state(self.0.node.clock.now()).await;
        MutexGuard::map(state, |state| &mut state.incidents)
    }

    /// Applies each device's position report, and queues the warnings. Returns what must be stored.
    pub async fn update(&self, positions: Vec<(Name, RawEvent)>) -> Vec<Finding> {
        let Shared { node, weather, hotspots, settings, .. } = &*self.0;
        let metrics = &node.metrics;
        let hotspots = hotspots.at_hand().await;
        let now = node.clock.now();
        let State { tracks, incidents, shown_warnings, .. } = &mut *self.current_state(now).await;
        let _timer = metrics.stage("position");
        let road = RoadContext {
            rules: settings.rules,
            hotspots: hotspots.as_deref(),
            incidents,
            weather,
            now,
        };

        let mut findings = Vec::new();
        // Most reports are used, so those are counted once for the whole batch.
        let mut used = 0;
        for (device, raw) in positions.iter().filter(|(device, _)| settings.share.includes(device))
        {
            let update = match PositionReport::read(raw, enrich::instant) {
                Ok(report) => tracks.update(device, report, &road),
                Err(error) => {
                    findings.push(Finding::Rejected { device: device.clone(), error });
                    TrackUpdate::new(ReportStatus::Rejected)
                }
            };
            match update.status {
                ReportStatus::Used => used += 1,
                skipped => metrics.positions.with_label_values(&[label(skipped)]).inc(),
            }
            if let Some(status) = update.collision {
                metrics.collisions.with_label_values(&[label(status)]).inc();
            }
            if let Some(collision) = update.to_store {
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
        state.tracks.sweep(self.0.node.clock.now());
        state.tracks.count()
    }

    /// Lists the simulated vehicles and their warnings, and the real ones if the settings allow it.
    pub async fn snapshot(&self) -> VehicleSnapshot {
        let mut state = self.0.state.lock().await;
        let now = self.0.node.clock.now();
        let shows_real = self.0.settings.shows_vehicles;
        state.tracks.sweep(now);
        let warnings = state.shown_warnings.iter().filter(|warning| warning.expires_at > now);
        VehicleSnapshot {
            total: state.tracks.count(),
            shows_real,
            items: state.tracks.vehicles(shows_real).take(MAX_SHOWN_VEHICLES).collect(),
            warnings: warnings.cloned().collect(),
        }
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

    /// Locks the state, and brings its incidents up to date with the log. The log is read only
    /// here, so a node without vehicles pays nothing, and a restart needs no step of its own.
    async fn current_state(&self, now: Timestamp) -> MutexGuard<'_, State> {
        let log = &self.0.log;
        let mut guard = self.0.state.lock().await;
        let State { incidents, predictions, outcomes, .. } = &mut *guard;
        // The end of the outcomes is taken first and they are applied last, so that no outcome is
        // applied before its prediction.
        let last_outcome = log.last(RecordKind::Outcome);
        let last_prediction = log.last(RecordKind::Prediction);
        predictions.apply_up_to(last_prediction, log, incidents, now).await;
        outcomes.apply_up_to(last_outcome, log, incidents, now).await;
        guard
    }
}

/// How far the records of one kind have been applied to the active incidents.
struct LogPosition {
    kind: RecordKind,
    applied: Seq,
}

impl LogPosition {
    fn start_of(kind: RecordKind) -> Self {
        Self { kind, applied: Seq::default() }
    }

    /// Applies the records up to `last`: a prediction adds an incident, and an outcome clears one.
    async fn apply_up_to(
        &mut self,
        last: Seq,
        log: &Log,
        incidents: &mut ActiveIncidents,
        now: Timestamp,
    ) {
        // Older records than these would not fit.
        let earliest = Seq(last.0.saturating_sub(ActiveIncidents::CAPACITY as u64));
        while self.applied < last {
            let records = log
                .read(self.kind, self.applied.max(earliest), RECORDS_PER_READ)
                .await
                .inspect_err(|error| tracing::warn!("vehicles miss some incidents: {error:#}"))
                .unwrap_or_default();
            for stored in &records {
                if let Record::Outcome(outcome) = &stored.record {
                    incidents.clear(outcome.prediction_seq);
                } else if let Some(prediction) = stored.record.meta() {
                    incidents.add(stored.seq, prediction, now);
                }
            }
            self.applied = records.last().map_or(last, |stored| stored.seq);
        }
    }
}

/// The value of a metric's label.
fn label(value: impl Into<&'static str>) -> &'static str {
    value.into()
}
