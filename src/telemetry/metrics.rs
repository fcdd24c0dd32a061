//! Everything that `/metrics` shows.

use std::{
    fmt::Display,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use prometheus::{
    Gauge, GaugeVec, Histogram, HistogramOpts, HistogramTimer, HistogramVec, IntCounter,
    IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder, core::Collector,
    exponential_buckets,
};
use strum::{EnumCount, VariantNames};

/// A flood of drops is logged once in this time for each reason.
const LOG_EVERY: Duration = Duration::from_secs(10);

/// Why a message, or a connection, did not get where it was going.
#[derive(Debug, Clone, Copy, EnumCount, VariantNames, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Dropped {
    /// Not usable as an event. Kept in the store with its reason.
    Rejected,
    /// A subscriber of the embedded broker fell too far behind.
    SlowSubscriber,
    /// A subscriber of the embedded broker left, or stayed away too long.
    AbsentSubscriber,
    /// Removed by the size limit before an output had sent it.
    Unforwarded,
    /// Removed before its time, as the disk was nearly full.
    DiskFull,
    /// Removed by Fluvio's retention before we had read it.
    ExpiredAtSource,
    NotAuthorized,
    /// Over a limit on connections, sessions, subscriptions or retained messages.
    OverLimit,
    /// A warning that the broker did not take in time.
    UnsentWarning,
    /// A message that the other side of an output will never take.
    Refused,
    /// A stored record that damage made unreadable before an output had sent it.
    Unreadable,
    /// A real incident whose warnings ended early, as the table of active incidents was full.
    EvictedIncident,
    /// A client of the embedded broker broke the rules of MQTT.
    ProtocolError,
    /// A message that is over the packet size that its subscriber has asked for.
    TooLarge,
    /// A client's message whose expiry interval passed before its subscriber could take it.
    Expired,
    /// An item of a feed that cannot be used.
    UnreadableItem,
}

/// A node's Prometheus metrics.
pub struct Metrics {
    registry: Registry,
    pub received: IntCounterVec,
    pub inputs: IntCounterVec,
    pub stored: IntCounter,
    pub duplicates: IntCounter,
    pub rejected: IntCounterVec,
    pub published: IntCounterVec,
    pub positions: IntCounterVec,
    pub warnings: IntCounterVec,
    pub collisions: IntCounterVec,
    pub weather_calls: IntCounterVec,
    pub reopened_streams: IntCounter,
    pub clock_steps: IntCounter,
    pub delayed_positions: IntCounter,
    pub replaced_times: IntCounter,
    pub evicted_incidents: IntCounterVec,

    pub events_per_second: Gauge,
    pub acknowledge_seconds: Histogram,
    stage_seconds: HistogramVec,
    dropped: IntCounterVec,
    last_logged: Mutex<[Option<Instant>; Dropped::COUNT]>,
    pub backlog: IntGaugeVec,
    pub clients: IntGaugeVec,
    pub away_sessions: IntGauge,
    // The rest are set when they are read.
    pub queue_depth: IntGauge,
    pub queue_capacity: IntGauge,
    pub vehicles: IntGauge,
    pub store_bytes: IntGauge,
    pub store_records: IntGaugeVec,
    pub part_ok: IntGaugeVec,
    pub input_drift: GaugeVec,
    pub prediction_drift: GaugeVec,
    pub labelled: IntGaugeVec,
    pub accuracy: GaugeVec,
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new_custom(Some("milepost".to_owned()), None)?;
        let counter = |name, help| register(&registry, IntCounter::new(name, help));
        let counters = |name, label, help| {
            register(&registry, IntCounterVec::new(Opts::new(name, help), &[label]))
        };
        let gauge = |name, help| register(&registry, IntGauge::new(name, help));
        let gauges = |name, label, help| {
            register(&registry, IntGaugeVec::new(Opts::new(name, help), &[label]))
        };
        let ratios =
            |name, label, help| register(&registry, GaugeVec::new(Opts::new(name, help), &[label]));
        let buckets = exponential_buckets(25e-6, 2.0, 18)?;
        let seconds = |name, help| HistogramOpts::new(name, help).buckets(buckets.clone());
        let metrics = Self {
            received: counters(
                "events_received_total",
                "source",
                "Events that entered the pipeline",
            )?,
            inputs: counters("inputs_total", "kind", "Inputs that have arrived, by kind")?,
            stored: counter("events_stored_total", "Predictions written and synced")?,
            duplicates: counter(
                "events_duplicate_total",
                "Events acknowledged and not stored again",
            )?,
            rejected: counters(
                "events_rejected_total",
                "field",
                "Refused events, by the field at fault",
            )?,
            published: counters("published_total", "output", "Records handed to an output")?,
            positions: counters("positions_total", "result", "Positions, by what became of them")?,
            warnings: counters("warnings_total", "kind", "Warnings for vehicles")?,
            collisions: counters(
                "collisions_total",
                "result",
                "Collisions that vehicles have shown: new ones, and those merged with another's",
            )?,
            vehicles: gauge("vehicles", "Vehicles heard from in the last five minutes")?,
            weather_calls: register(
                &registry,
                IntCounterVec::new(
                    Opts::new("weather_fetches_total", "Areas that a provider was wanted for"),
                    &["provider", "result"],
                ),
            )?,
            clock_steps: counter(
                "clock_steps_total",
                "Steps of the system clock, in either direction",
            )?,
            delayed_positions: counter(
                "positions_delayed_total",
                "Used positions that were too old for a warning",
            )?,
            replaced_times: counter(
                "position_times_replaced_total",
                "Positions whose time came from a clock that was not set",
            )?,
            evicted_incidents: counters(
                "active_incidents_evicted_total",
                "table",
                "Incidents whose warnings ended early, as their table was full",
            )?,
            reopened_streams: counter(
                "fluvio_skips_repaired_total",
                "Times that Fluvio's client skipped records, which were then read",
            )?,
            events_per_second: register(
                &registry,
                Gauge::new("events_per_second", "Predictions stored in the last second"),
            )?,
            acknowledge_seconds: register(
                &registry,
                Histogram::with_opts(seconds(
                    "acknowledge_seconds",
                    "From arrival to the end of the fsync",
                )),
            )?,
            stage_seconds: register(
                &registry,
                HistogramVec::new(
                    seconds("stage_seconds", "A stage's work on one batch"),
                    &["stage"],
                ),
            )?,
            dropped: counters(
                "dropped_total",
                "reason",
                "Messages and connections that went no further",
            )?,
            last_logged: Mutex::default(),
            backlog: gauges(
                "output_backlog",
                "output",
                "Stored records that an output has yet to send",
            )?,
            clients: gauges("clients", "protocol", "Connected clients")?,
            away_sessions: gauge("away_sessions", "Kept MQTT sessions whose client is away")?,
            queue_depth: gauge(
                "queue_depth",
                "Permits held by events between intake and the disk",
            )?,
            queue_capacity: gauge("queue_capacity", "Permits in all")?,
            store_bytes: gauge("store_bytes", "Size of the store's file")?,
            store_records: gauges("store_records", "kind", "Records that the store holds")?,
            part_ok: gauges("part_ok", "part", "1 if health shows the part as ok")?,
            input_drift: ratios(
                "input_drift",
                "input",
                "Population stability index of the newest events against the training rows",
            )?,
            prediction_drift: ratios(
                "prediction_drift",
                "model",
                "The same for the likeliest class",
            )?,
            labelled: gauges("labelled", "kind", "Real predictions whose truth is known")?,
            accuracy: ratios("accuracy", "kind", "The share of those that were right")?,
            registry,
        };
        // A series that starts at 0 lets a rate see its first rise.
        for reason in Dropped::VARIANTS {
            metrics.dropped.with_label_values(&[reason]);
        }
        for result in ["used", "no_fix", "late", "future", "jump", "rejected"] {
            metrics.positions.with_label_values(&[result]);
        }
        for kind in [
            "incident",
            "hotspot",
            "weather",
            "crosswind",
            "queue",
            "wrong_way",
            "work_zone",
            "closure",
            "obstruction",
        ] {
            metrics.warnings.with_label_values(&[kind]);
        }
        for table in ["real", "simulated", "old"] {
            metrics.evicted_incidents.with_label_values(&[table]);
        }
        for result in ["new", "merged"] {
            metrics.collisions.with_label_values(&[result]);
        }
        for protocol in ["mqtt", "websocket", "sse"] {
            metrics.clients.with_label_values(&[protocol]);
        }
        Ok(metrics)
    }

    /// Times a stage's work, until the timer is dropped.
    pub fn stage(&self, stage: &str) -> HistogramTimer {
        self.stage_seconds.with_label_values(&[stage]).start_timer()
    }

    /// Counts and logs a drop. Every drop goes through here.
    pub fn dropped(&self, reason: Dropped, count: u64, detail: impl Display) {
        let name: &'static str = reason.into();
        let counter = self.dropped.with_label_values(&[name]);
        counter.inc_by(count);
        let last_logged = &mut self.last_logged.lock()[reason as usize];
        if last_logged.is_none_or(|last| last.elapsed() >= LOG_EVERY) {
            *last_logged = Some(Instant::now());
            tracing::warn!("{name} ({} so far): {detail}", counter.get());
        }
    }

    pub fn text(&self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

fn register<M: Collector + Clone + 'static>(
    registry: &Registry,
    metric: prometheus::Result<M>,
) -> prometheus::Result<M> {
    let metric = metric?;
    registry.register(Box::new(metric.clone()))?;
    Ok(metric)
}
