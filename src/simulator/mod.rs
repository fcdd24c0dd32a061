//! Simulated incidents, stations and vehicles. They take the same way through the pipeline as real
//! ones, and are marked.

#[cfg(feature = "history")]
pub mod history;
mod regions;
mod stations;
mod traffic;
mod vehicles;

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use tokio::{sync::watch, time::Instant};

use crate::{
    event::Name,
    pipeline::{Input, InputKind, Intake, Sender},
};
use stations::Stations;
use traffic::Traffic;
use vehicles::Vehicles;

const SOURCE: &str = "simulator";
const STATION_INTERVAL: Duration = Duration::from_secs(5);
/// The most incidents sent at once. When the pipeline is slower than the rate, the rest are skipped.
const MAX_BURST: u32 = 1024;

/// Whether the simulator runs, and how.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, utoipa::ToSchema)]
#[schema(as = Simulation)]
pub struct Settings {
    pub running: bool,
    /// Incidents a second.
    pub rate: f64,
    /// The same seed gives the same incidents.
    pub seed: u64,
}

/// Parses a number of events a second.
pub fn parse_rate(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|rate| (0.001..=1e6).contains(rate))
        .ok_or("is not a rate from 0.001 to 1000000 a second")
}

/// Controls the simulator's task, which ends when the last clone is dropped.
#[derive(Clone)]
pub struct Simulator(watch::Sender<Settings>);

impl Simulator {
    /// Starts the task. It sends nothing while `running` is false.
    pub fn start(settings: Settings, intake: Intake) -> Self {
        let (sender, receiver) = watch::channel(settings);
        tokio::spawn(run(receiver, intake));
        Self(sender)
    }

    pub fn settings(&self) -> Settings {
        *self.0.borrow()
    }

    /// Changes the settings at once. A new seed starts the simulation afresh.
    pub fn set(&self, settings: Settings) {
        self.0.send_replace(settings);
    }
}

/// The generators that one seed gives.
struct World {
    seed: u64,
    traffic: Traffic,
    stations: Stations,
    vehicles: Vehicles,
}

impl World {
    fn new(seed: u64) -> Self {
        Self {
            seed,
            traffic: Traffic::new(seed),
            stations: Stations::new(seed),
            vehicles: Vehicles::new(seed),
        }
    }
}

async fn run(mut settings: watch::Receiver<Settings>, intake: Intake) {
    let mut world = World::new(settings.borrow().seed);
    loop {
        let current = *settings.borrow_and_update();
        if current.seed != world.seed {
            world = World::new(current.seed);
        }
        tokio::select! {
            () = send_observations(&mut world.stations, &intake), if current.running => {}
            () = send_positions(&mut world.vehicles, &intake), if current.running => {}
            () = send_incidents(&mut world.traffic, current.rate, &intake), if current.running => {}
            changed = settings.changed() => if changed.is_err() {
                return;
            },
        }
    }
}

async fn send_observations(stations: &mut Stations, intake: &Intake) {
    loop {
        let mut inputs = Vec::new();
        for report in stations.reports(Timestamp::now()) {
            let payload = report.observation.to_string().into();
            inputs.extend(Input::split(InputKind::Weather, Sender::Named(report.station), payload));
        }
        let _ = intake.store(SOURCE, inputs).await;
        tokio::time::sleep(STATION_INTERVAL).await;
    }
}

async fn send_positions(vehicles: &mut Vehicles, intake: &Intake) {
    loop {
        let positions = vehicles.positions(Timestamp::now()).to_string();
        let gateway = Sender::Named(Name::lossy(SOURCE));
        let inputs = Input::split(InputKind::Position, gateway, positions.into());
        let _ = intake.store(SOURCE, inputs).await;
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

async fn send_incidents(traffic: &mut Traffic, rate: f64, intake: &Intake) {
    let device = Sender::Named(Name::lossy(SOURCE));
    let gap = Duration::from_secs_f64(1.0 / rate);
    let mut due = Instant::now();
    loop {
        tokio::time::sleep_until(due).await;
        let owed = (due.elapsed().div_duration_f64(gap) as u32).saturating_add(1);
        due += gap * owed;
        let now = Timestamp::now();
        let payloads: Vec<_> =
            (0..owed.min(MAX_BURST)).map(|_| traffic.incident(now).to_string()).collect();
        let inputs = payloads
            .into_iter()
            .flat_map(|payload| Input::split(InputKind::Incident, device.clone(), payload.into()));
        // Health already says why the store takes nothing, and nobody misses a simulated incident.
        let _ = intake.store(SOURCE, inputs.collect::<Vec<_>>()).await;
    }
}
