//! Builds a node from its [`Settings`], runs it, and stops it. [`serve`] has all of the wiring.

mod access;
mod fluvio;
mod hotspots;
mod links;
mod settings;
mod shutdown;
mod weather;

use std::{panic::resume_unwind, sync::Arc};

use anyhow::Result;
use rustix::process::{Resource, getrlimit, setrlimit};

pub use access::AccessSettings;
pub use fluvio::FluvioSettings;
pub use hotspots::HotspotSettings;
pub use links::LinkSettings;
pub use settings::{Limits, ModelSettings, Settings};
pub use weather::WeatherSettings;

use crate::{
    access::Credentials,
    alert::Alerts,
    event::Name,
    feed::Feeds,
    learning::Learning,
    model::Models,
    monitor::Monitor,
    pipeline::{Pipeline, Scoring},
    road::CurrentRoads,
    runtime::{NodeContext, panics},
    simulator::{self, Simulator},
    store::{Log, Store},
    transport::{
        self,
        broker::{self, Broker},
        warnings::send_warnings,
    },
    vehicle::{FeedItems, VehicleTracker},
    web::{self, App},
};
use links::Links;
use shutdown::StopSignals;
use weather::PreparedWeather;

/// Runs a node until it gets Ctrl-C or SIGTERM, or a stage of its pipeline fails.
pub fn run(settings: Settings) -> Result<()> {
    raise_open_file_limit();
    let runtime =
        tokio::runtime::Builder::new_multi_thread().max_blocking_threads(8).enable_all().build()?;
    let system = actix::System::with_tokio_rt(|| runtime);
    let outcome = system.block_on(serve(settings));
    // Dropping the runtime would wait for its blocking tasks, past the deadline.
    std::mem::forget(system);
    outcome
}

/// Checks the settings and reads the files that they name, as [`run`] would. It starts nothing, and
/// leaves the data folder alone.
pub fn check(settings: &Settings) -> Result<()> {
    access::check(settings)?;
    Links::prepare(&settings.links)?;
    Feeds::prepare(&settings.feeds)?;
    Alerts::read(settings.config.as_deref())?;
    settings.access.load_tls()?;
    PreparedWeather::new(&settings.weather)?;
    open_models(&NodeContext::new(Name::lossy("check"))?, &settings.models)?;
    if let Some(path) = &settings.access.credentials {
        Credentials::read(path)?;
    }
    Ok(())
}

/// Builds the parts of a node, connects them from the sinks to the sources, and waits for the stop.
///
/// All that can refuse to start comes first, so that a refusal is not buried among lines of the log.
async fn serve(settings: Settings) -> Result<()> {
    let signals = StopSignals::listen()?;
    let data_dir = settings.data_dir.as_path();
    let limits = settings.limits;

    // 1. Check the settings, and read the files that they name.
    access::check(&settings)?;
    let links = Links::prepare(&settings.links)?;
    let feeds = Feeds::prepare(&settings.feeds)?;
    let alerts = Alerts::read(settings.config.as_deref())?;
    let tls = settings.access.load_tls()?;
    let node = NodeContext::new(settings.name.clone().unwrap_or_else(host_name))?;
    let models = open_models(&node, &settings.models)?;
    let weather = PreparedWeather::new(&settings.weather)?;

    // 2. Open the data folder, its roads and the credentials, and take the ports. Clients wait until step 5.
    let mut store = Store::open(data_dir, limits.retention, limits.id_window)?;
    store.attach_clock(&node.clock)?;
    let log = store.log();
    let log_id = store.log_id().to_owned();
    let monitor = Monitor::open(data_dir, log.clone(), &log_id)?;
    let learning = match settings.models.learns {
        true => Some(Learning::open(data_dir, &log, &log_id, models.clone()).await?),
        false => None,
    };
    let access = settings.access.watch_credentials(&node)?;
    let http_listener = transport::listen(settings.http, "--http").await?;
    let mqtt_listener = match settings.links.has_embedded_broker() {
        true => Some(transport::listen(settings.mqtt, "--mqtt").await?),
        false => None,
    };
    let roads = CurrentRoads::watch(&node, data_dir);
    if settings.simulator.running {
        roads.set_invented(Some(Arc::new(simulator::town::network())));
        #[cfg(feature = "history")]
        if let Some(network) = roads.get() {
            simulator::history::provide(data_dir, settings.simulator.seed, &network)?;
        }
    }

    // 3. Start what the pipeline writes to and reads from: sinks, views, weather and vehicles.
    panics::report_panics(&node);
    let mut outputs = links.outputs(&node, !alerts.is_empty())?;
    outputs.extend(alerts.attach(&node, &mut store)?);
    models.watch(&node);
    monitor.follow(&node);
    if let Some(learning) = learning.clone() {
        learning.keep_saved(&node);
        store.observe(Box::new(move |records| learning.take(records)));
    }
    let weather = weather.start(&node);
    let hotspots = hotspots::current(&node, &settings.hotspots, data_dir, models.clone());
    let (tracker, warnings) = VehicleTracker::new(
        &node,
        log.clone(),
        weather.state.clone(),
        hotspots,
        roads,
        settings.vehicles,
    );
    tracker.follow_log();
    let items = FeedItems::open(&node, data_dir, &log, &log_id, &tracker).await?;
    items.follow();

    // 4. Start the pipeline: decode, enrich, score, store and publish.
    let pipeline = Pipeline::start(
        &node,
        Scoring { models, learning },
        weather,
        tracker,
        store,
        outputs,
        limits.max_in_flight,
    );
    verify_in_background(&node, log.clone());
    alerts.start(&node, &pipeline, &log, &log_id)?;

    // 5. Start the sources: an outside broker, Fluvio, feeds, the embedded broker, the simulator and
    // HTTP. Warnings go to the broker that positions come from.
    links.start_sources(&node, &pipeline, &log)?;
    feeds.start(&node, &pipeline.intake, &items);
    let mut embedded_broker = None;
    if let Some(listener) = mqtt_listener {
        let broker_settings = broker::Settings {
            max_connections: limits.max_connections,
            sessions: limits.sessions,
            access: access.clone(),
            is_hub: settings.links.is_hub,
            topic_map: settings.links.topic_map.clone(),
        };
        let broker = Broker::start(&node, broker_settings, &pipeline, &log)?;
        broker.send_warnings(warnings);
        broker.listen(listener, tls.mqtt)?;
        embedded_broker = Some(broker);
    } else if let Some(sink) = links.warning_sink(&node) {
        send_warnings(&node, warnings, sink);
    }
    let simulator =
        Simulator::start(settings.simulator, pipeline.intake.clone(), pipeline.tracker.clone());
    let app = App::new(
        &node,
        &pipeline,
        web::Views { monitor, items },
        data_dir,
        log,
        simulator,
        settings.tiles,
    );
    let web_settings = web::Settings {
        max_connections: limits.max_connections,
        tls: tls.http,
        guard: settings.access.http_guard(access),
    };
    web::serve(http_listener, Arc::new(app.with_broker(embedded_broker.clone())), web_settings)?;

    // 6. Run until a signal comes, then store and send what is under way.
    let broker = embedded_broker.as_deref();
    shutdown::run_until_stopped(&node, &pipeline, broker, signals, limits.shutdown_deadline).await
}

/// Raises the soft limit on open files, as the usual 1,024 is below the limit on connections.
fn raise_open_file_limit() {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    let _ = setrlimit(Resource::Nofile, files);
}

fn host_name() -> Name {
    Name::lossy(&rustix::system::uname().nodename().to_string_lossy())
}

/// Opens the bundles on a thread of their own, which has its own arena of the allocator. Otherwise
/// sled's large and mostly untouched tables land on the pages that loading frees, and keep those
/// resident for good.
fn open_models(node: &NodeContext, settings: &ModelSettings) -> Result<Models> {
    let open = || Models::open(node, &settings.choice, settings.shadow.as_deref(), settings.learns);
    std::thread::scope(|scope| scope.spawn(open).join())
        .unwrap_or_else(|panic| resume_unwind(panic))
}

/// Checks that no stored record is missing, and reports that in health. Reading a large store takes
/// seconds, and new events need not wait for that.
fn verify_in_background(node: &NodeContext, log: Log) {
    let integrity = node.health.reporter("integrity");
    tokio::task::spawn_blocking(move || match log.verify() {
        Ok(()) => integrity.ok("no stored record is missing"),
        Err(error) => integrity.degraded(error),
    });
}
