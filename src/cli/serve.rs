//! Puts the service together, runs it, and stops it.

use std::{panic::resume_unwind, path::Path, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::settings::Settings;
use crate::{
    access::Access,
    event::Name,
    hotspot::CurrentHotspots,
    model::Models,
    monitor::Monitor,
    pipeline::Pipeline,
    runtime::NodeContext,
    simulator::{self, Simulator},
    store::{Log, Retention, Writer},
    transport::{
        self,
        broker::{self, Broker},
        warnings::send_warnings,
    },
    vehicle::VehicleTracker,
    web::{self, App, Guard},
};

pub const DATA_DIR: &str = "milepost-data";
const DEMO_DATA_DIR: &str = "milepost-demo-data";

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Serve,
    Demo,
}

pub fn run(settings: &Settings, mode: Mode) -> Result<()> {
    // The usual soft limit of 1,024 open files is below --max-connections.
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    let _ = setrlimit(Resource::Nofile, files);

    let runtime =
        tokio::runtime::Builder::new_multi_thread().max_blocking_threads(8).enable_all().build()?;
    let system = actix::System::with_tokio_rt(|| runtime);
    let outcome = system.block_on(serve(settings, mode));
    // Dropping the runtime would wait for its blocking tasks, past the deadline.
    std::mem::forget(system);
    outcome
}

async fn serve(settings: &Settings, mode: Mode) -> Result<()> {
    let mut stop = StopSignals::listen()?;
    settings.check_access()?;
    let (links, (mqtt_tls, http_tls)) = (settings.links.plan()?, settings.tls()?);
    let host_name = || Name::lossy(&rustix::system::uname().nodename().to_string_lossy());
    let node = NodeContext::new(settings.node.clone().unwrap_or_else(host_name))?;
    let max_connections = settings.max_connections;

    // All that can refuse to start comes before the first line of the log.
    let models = open_models(&node, settings)?;
    let start_weather = settings.weather.plan()?;
    let default_dir = Path::new(if mode == Mode::Demo { DEMO_DATA_DIR } else { DATA_DIR });
    let retention = Retention { age: settings.retention_age, disk_bytes: settings.retention_size };
    let data_dir = settings.data_dir.as_deref().unwrap_or(default_dir);
    let writer = Writer::open(data_dir, retention, settings.id_window)?;
    let log = writer.log();
    let monitor = Monitor::open(data_dir, log.clone(), writer.log_id())?;
    let access = settings
        .credentials
        .as_deref()
        .map(|path| Access::watch(path, node.health.reporter("credentials")))
        .transpose()?;
    let http = transport::listen(settings.http, "--http").await?;
    let mut broker = None;
    if settings.links.has_embedded_broker() {
        let settings = broker::Settings {
            address: settings.mqtt,
            max_connections,
            tls: mqtt_tls,
            access: access.clone(),
            is_hub: settings.links.hub,
            topic_map: settings.links.topic_map(),
        };
        broker = Some(Broker::bind(&node, settings).await?);
    }

    #[cfg(feature = "history")]
    if mode == Mode::Demo {
        simulator::history::provide(data_dir, settings.seed)?;
    }

    let mut outputs = links.outputs(&node)?;
    outputs.extend(broker.as_ref().map(Broker::output));
    models.watch(&node);
    monitor.follow(&node);
    let (weather, vehicles) = (start_weather(&node), &settings.vehicles);
    let hotspots = CurrentHotspots::new(
        &node,
        models.clone(),
        data_dir,
        vehicles.hotspot_dataset.clone(),
        vehicles.percent.hotspot_percent,
    );
    let (tracker, warnings) = VehicleTracker::new(
        &node,
        log.clone(),
        weather.state.clone(),
        hotspots,
        vehicles.settings(),
    );
    if let Some(warning_sink) =
        broker.as_ref().map(Broker::warning_sink).or_else(|| links.warning_sink(&node))
    {
        send_warnings(&node, warnings, warning_sink);
    }
    let pipeline =
        Pipeline::start(&node, models, weather, tracker, writer, outputs, settings.max_in_flight);
    let intake = &pipeline.intake;
    verify_in_background(&node, log.clone());

    links.start_sources(&node, intake, &log, vehicles.position_share.is_some())?;
    if let Some(broker) = broker {
        broker.serve(intake.clone()).await;
    }
    let simulation = simulator::Settings {
        running: mode == Mode::Demo,
        rate: settings.rate,
        seed: settings.seed,
    };
    let app = App::new(
        &node,
        &pipeline,
        monitor,
        data_dir,
        log,
        Simulator::start(simulation, intake.clone()),
        settings.tiles.clone(),
    );
    let guard = Guard {
        access,
        hosts: settings.allow_host.clone(),
        origins: settings.allow_origin.clone(),
    };
    web::serve(http, Arc::new(app), web::Settings { max_connections, tls: http_tls, guard })?;

    tokio::select! {
        () = stop.next() => tracing::info!("stopping"),
        () = pipeline.failure() => bail!("a stage of the pipeline has failed; all that was acknowledged is stored, so start again"),
    }
    tokio::select! {
        () = shut_down(&pipeline, &node, settings.shutdown_deadline) => Ok(()),
        () = tokio::time::sleep(settings.shutdown_deadline) => bail!("work was still under way at the deadline; all that was acknowledged is stored"),
        () = stop.next() => Ok(()),
    }
}

/// On a thread of its own, and so in its own arena of the allocator. Otherwise sled's large and mostly
/// untouched tables land on the pages that loading frees, and keep 20 MB resident for good.
pub fn open_models(
    node: &NodeContext,
    Settings { model, shadow, .. }: &Settings,
) -> Result<Models> {
    let open = || Models::open(node, model.model.clone(), shadow.clone(), model.decision);
    std::thread::scope(|scope| scope.spawn(open).join())
        .unwrap_or_else(|panic| resume_unwind(panic))
}

/// Outputs and feeds each get a quarter of the time, so that a client that does not read cannot
/// make a stop fail.
async fn shut_down(pipeline: &Pipeline, node: &NodeContext, deadline: Duration) {
    pipeline.drain(deadline / 4).await;
    node.stopping.cancel();
    node.tasks.close();
    let _ = tokio::time::timeout(deadline / 4, node.tasks.wait()).await;
}

/// Reading a large store takes seconds, and new events need not wait for that.
fn verify_in_background(node: &NodeContext, log: Log) {
    let integrity = node.health.reporter("integrity");
    tokio::task::spawn_blocking(move || match log.verify() {
        Ok(()) => integrity.ok("no stored record is missing"),
        Err(error) => integrity.degraded(error),
    });
}

struct StopSignals([Signal; 2]);

impl StopSignals {
    fn listen() -> Result<Self> {
        // With a handler, a limit on file size fails the write and does not end the process.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}
