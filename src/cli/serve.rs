//! Puts the service together, runs it, and stops it.

use std::{
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::Semaphore,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::settings::Settings;
use crate::{
    event::Name,
    pipeline::{Health, Metrics, Node, Pipeline},
    simulator::{self, Simulator},
    store::{Log, Retention, Writer},
    transport::{
        self,
        broker::{self, Broker},
    },
    web::{self, App},
};

pub const DATA_DIR: &str = "milepost-data";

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
    for (flag, address) in [("--http", settings.http), ("--mqtt", settings.mqtt)] {
        let is_private = address.ip().to_canonical().is_loopback();
        ensure!(
            is_private || settings.allow_anonymous,
            "{flag} {address} is open to the network: pass --allow-anonymous to let everyone in"
        );
    }
    let name = settings
        .node
        .clone()
        .unwrap_or_else(|| Name::lossy(&rustix::system::uname().nodename().to_string_lossy()));
    let node = Node { name, metrics: Arc::new(Metrics::new()?), health: Health::default() };

    let model = Arc::new(settings.model.open()?);
    let default_dir = Path::new(if mode == Mode::Demo { "milepost-demo-data" } else { DATA_DIR });
    let retention = Retention { age: settings.retention_age, disk_bytes: settings.retention_size };
    let writer = Writer::open(
        settings.data_dir.as_deref().unwrap_or(default_dir),
        retention,
        settings.id_window,
    )?;
    let log = writer.log();
    let http = transport::listen(settings.http, "--http")?;
    let broker = Broker::bind(
        &node,
        &broker::Settings { address: settings.mqtt, max_sessions: settings.max_connections },
    )
    .await?;

    node.health.part("model").ok(model.id());
    let pipeline = Pipeline::start(
        &node,
        model.clone(),
        writer,
        vec![broker.output()],
        settings.max_in_flight,
    );
    verify_in_background(&node, log.clone());
    broker.serve(pipeline.intake.clone()).await;
    let simulation = simulator::Settings {
        running: mode == Mode::Demo,
        rate: settings.rate,
        seed: settings.seed,
    };
    let app = Arc::new(App {
        node,
        model,
        log,
        intake: pipeline.intake.clone(),
        simulator: Simulator::start(simulation, pipeline.intake.clone()),
        started: Instant::now(),
        heavy_requests: Semaphore::new(web::HEAVY_REQUESTS),
        stopping: CancellationToken::new(),
        tasks: TaskTracker::new(),
    });
    web::serve(http, app.clone(), web::Settings { max_connections: settings.max_connections })?;

    tokio::select! {
        () = stop.next() => tracing::info!("stopping"),
        () = pipeline.failure() => bail!("a stage of the pipeline has failed; all that was acknowledged is stored, so start again"),
    }
    tokio::select! {
        () = shut_down(&pipeline, &app, settings.shutdown_deadline) => Ok(()),
        () = tokio::time::sleep(settings.shutdown_deadline) => bail!("work was still under way at the deadline; all that was acknowledged is stored"),
        () = stop.next() => Ok(()),
    }
}

/// Outputs and feeds each get a quarter of the time, so that a client that does not read cannot
/// make a stop fail.
async fn shut_down(pipeline: &Pipeline, app: &App, deadline: Duration) {
    pipeline.drain(deadline / 4).await;
    app.stopping.cancel();
    app.tasks.close();
    let _ = tokio::time::timeout(deadline / 4, app.tasks.wait()).await;
}

/// Reading a large store takes seconds, and new events need not wait for that.
fn verify_in_background(node: &Node, log: Log) {
    let integrity = node.health.part("integrity");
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
