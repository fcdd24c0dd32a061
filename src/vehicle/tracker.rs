//! Where positions go. They pass through no stage and touch no disk: the source's own task works on
//! each for a few microseconds, so that no batch of incidents can delay a warning. Only a bad
//! position or a collision goes on into the pipeline.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use jiff::Timestamp;
use serde_json::{Value, json};
use tokio::sync::{Mutex, MutexGuard, mpsc};

use super::{ActiveIncidents, RoadContext, TrackUpdate, Tracks, Warning, WarningRules};
use crate::{
    enrich,
    event::{Name, PositionReport, Record, RecordKind, Seq, ValidationError, payload::RawEvent},
    hotspot::CurrentHotspots,
    runtime::NodeContext,
    store::Log,
    telemetry::Dropped,
    weather::WeatherState,
};

/// What positions have shown that must be stored.
pub enum Finding {
    Rejected {
        device: Name,
        error: ValidationError,
    },
    /// `incident` is the JSON that a device would send.
    Collision {
        device: Name,
        incident: String,
    },
}

/// Warnings that wait for the broker.
const QUEUED_WARNINGS: usize = 8192;
const SHOWN_WARNINGS: usize = 100;
const SHOWN_VEHICLES: usize = 5000;
const READ_AT_ONCE: usize = 256;

pub struct TrackerSettings {
    pub rules: WarningRules,
    pub incident_life: Duration,
    pub max_vehicles: usize,
    pub shows_vehicles: bool,
    /// This node takes the devices whose hash leaves the first number when divided by the second.
    pub share: (u64, u64),
}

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

pub struct State {
    tracks: Tracks,
    pub incidents: ActiveIncidents,
    /// The last prediction and the last outcome that `incidents` has seen.
    reached: [Seq; 2],
    /// The newest that may be shown.
    shown: VecDeque<Warning>,
}

impl VehicleTracker {
    /// Also gives the warnings to be sent.
    pub fn new(
        node: &NodeContext,
        log: Log,
        weather: Arc<WeatherState>,
        hotspots: CurrentHotspots,
        settings: TrackerSettings,
    ) -> (Self, mpsc::Receiver<Warning>) {
        let (warnings, to_send) = mpsc::channel(QUEUED_WARNINGS);
        let state = State {
            tracks: Tracks::new(settings.max_vehicles),
            incidents: ActiveIncidents::new(settings.incident_life),
            reached: Default::default(),
            shown: VecDeque::new(),
        };
        (
            Self(Arc::new(Shared {
                node: node.clone(),
                log,
                weather,
                hotspots,
                settings,
                warnings,
                state: Mutex::new(state),
            })),
            to_send,
        )
    }

    pub fn hotspots(&self) -> &CurrentHotspots {
        &self.0.hotspots
    }

    /// With every incident that has been acknowledged. The log is read only when someone asks, so a
    /// node without vehicles pays nothing, and a restart needs nothing more.
    pub async fn state(&self, now: Timestamp) -> MutexGuard<'_, State> {
        let (log, mut state) = (&self.0.log, self.0.state.lock().await);
        // Outcomes are looked at first and read last, so that none is read before its prediction.
        let [outcomes, predictions] =
            [RecordKind::Outcome, RecordKind::Prediction].map(|kind| (kind, log.last(kind)));
        for (index, (kind, last)) in [predictions, outcomes].into_iter().enumerate() {
            while state.reached[index] < last {
                let after = state.reached[index]
                    .max(Seq(last.0.saturating_sub(ActiveIncidents::MOST as u64)));
                let records = log
                    .read(kind, after, READ_AT_ONCE)
                    .await
                    .inspect_err(|error| tracing::warn!("vehicles miss some incidents: {error:#}"));
                let records = records.unwrap_or_default();
                for record in &records {
                    if let Record::Outcome(outcome) = &record.record {
                        state.incidents.clear(outcome.prediction_seq.0);
                    } else if let Some(prediction) = record.record.meta() {
                        state.incidents.add(record.seq.0, prediction, now);
                    }
                }
                state.reached[index] = records.last().map_or(last, |record| record.seq);
            }
        }
        state
    }

    /// Returns what must be stored.
    pub async fn update(&self, positions: Vec<(Name, RawEvent)>) -> Vec<Finding> {
        let Shared { node: NodeContext { metrics, .. }, weather, settings, warnings, .. } =
            &*self.0;
        let (hotspots, now) = (self.0.hotspots.at_hand().await, self.0.node.clock.now());
        let State { tracks, incidents, shown, .. } = &mut *self.state(now).await;
        let _timer = metrics.stage("position");
        let road = RoadContext {
            rules: settings.rules,
            hotspots: hotspots.as_deref(),
            incidents,
            weather,
            now,
        };
        let (mut to_store, mut used) = (Vec::new(), 0);
        for (device, raw) in &positions {
            if !self.takes(device) {
                continue;
            }
            let update = PositionReport::read(raw, enrich::instant)
                .map(|report| tracks.update(device, report, &road))
                .unwrap_or_else(|error| {
                    to_store.push(Finding::Rejected { device: device.clone(), error });
                    TrackUpdate { skipped: Some("rejected"), ..TrackUpdate::default() }
                });
            match update.skipped {
                Some(why) => metrics.positions.with_label_values(&[why]).inc(),
                None => used += 1,
            }
            update.collision.into_iter().for_each(|is_known| {
                metrics
                    .collisions
                    .with_label_values(&[if is_known { "merged" } else { "new" }])
                    .inc()
            });
            to_store.extend(update.crash.iter().map(|crash| Finding::Collision {
                device: crash.device.clone(),
                incident: crash.incident(),
            }));
            for warning in update.warnings {
                metrics
                    .warnings
                    .with_label_values(&[format!("{:?}", warning.kind).to_lowercase()])
                    .inc();
                if warning.simulated || settings.shows_vehicles {
                    shown.drain(..shown.len().saturating_sub(SHOWN_WARNINGS - 1));
                    shown.push_back(warning.clone());
                }
                if warnings.try_send(warning).is_err() {
                    metrics.dropped(
                        Dropped::UnsentWarning,
                        1,
                        "the broker takes warnings too slowly, or is away",
                    );
                }
            }
        }
        metrics.positions.with_label_values(&["used"]).inc_by(used);
        to_store
    }

    fn takes(&self, device: &Name) -> bool {
        let (own, shares) = self.0.settings.share;
        shares == 1
            || twox_hash::XxHash3_128::oneshot(device.as_str().as_bytes()) as u64 % shares == own
    }

    pub async fn vehicles(&self) -> usize {
        let tracks = &mut self.0.state.lock().await.tracks;
        tracks.sweep(self.0.node.clock.now());
        tracks.count()
    }

    /// Simulated vehicles and their warnings; real ones only if the settings say so.
    pub async fn shown(&self) -> Value {
        let (count, now, real_too) =
            (self.vehicles().await, self.0.node.clock.now(), self.0.settings.shows_vehicles);
        let state = self.0.state.lock().await;
        json!({
            "total": count,
            "shows_real": real_too,
            "items": state.tracks.shown(real_too).take(SHOWN_VEHICLES).collect::<Vec<_>>(),
            "warnings": state.shown.iter().filter(|warning| warning.expires_at > now).collect::<Vec<_>>(),
        })
    }
}
