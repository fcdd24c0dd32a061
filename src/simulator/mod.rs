//! Simulated incidents, stations and vehicles. They take the same way through the pipeline as real ones, and are marked.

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
/// When the pipeline is slower than the rate, the simulator gives up on what it owes beyond this.
const MAX_BURST: u32 = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Settings {
    pub running: bool,
    /// Incidents a second.
    pub rate: f64,
    pub seed: u64,
}

pub fn parse_rate(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|rate| (0.001..=1e6).contains(rate))
        .ok_or("is not a rate from 0.001 to 1000000 a second")
}

#[derive(Clone)]
pub struct Simulator(watch::Sender<Settings>);

impl Simulator {
    pub fn start(settings: Settings, intake: Intake) -> Self {
        let (sender, receiver) = watch::channel(settings);
        tokio::spawn(run(receiver, intake));
        Self(sender)
    }

    pub fn settings(&self) -> Settings {
        *self.0.borrow()
    }

    pub fn set(&self, settings: Settings) {
        self.0.send_replace(settings);
    }
}

async fn run(mut settings: watch::Receiver<Settings>, intake: Intake) {
    let mut seed = settings.borrow().seed;
    let world = |seed| (Traffic::new(seed), Stations::new(seed), Vehicles::new(seed));
    let (mut traffic, mut stations, mut vehicles) = world(seed);
    loop {
        let current = *settings.borrow_and_update();
        if std::mem::replace(&mut seed, current.seed) != current.seed {
            (traffic, stations, vehicles) = world(seed);
        }
        tokio::select! {
            () = observe(&mut stations, &intake), if current.running => {}
            () = drive(&mut vehicles, &intake), if current.running => {}

            () = send(&mut traffic, current.rate, &intake), if current.running => {}
            changed = settings.changed() => if changed.is_err() {
                return;
            },
        }
    }
}

async fn observe(stations: &mut Stations, intake: &Intake) {
    loop {
        let split = |(name, json): (Name, serde_json::Value)| {
            Input::split(InputKind::Weather, Sender::Named(name), json.to_string().into())
        };
        let inputs: Vec<_> =
            stations.observations(Timestamp::now()).into_iter().flat_map(split).collect();
        let _ = intake.store(SOURCE, inputs).await;
        tokio::time::sleep(STATION_INTERVAL).await;
    }
}

async fn drive(vehicles: &mut Vehicles, intake: &Intake) {
    loop {
        let positions = vehicles.positions(Timestamp::now()).to_string();
        let _ = intake
            .store(
                SOURCE,
                Input::split(
                    InputKind::Position,
                    Sender::Named(Name::lossy(SOURCE)),
                    positions.into(),
                ),
            )
            .await;
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

async fn send(traffic: &mut Traffic, rate: f64, intake: &Intake) {
    let (device, gap) = (Sender::Named(Name::lossy(SOURCE)), Duration::from_secs_f64(1.0 / rate));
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
