//! Simulated incidents, stations and vehicles. They take the same way through the pipeline as real
//! ones, and are marked.

#[cfg(feature = "history")]
pub mod history;
mod outcomes;
mod regions;
mod routes;
mod stations;
pub mod town;
mod traffic;
mod vehicles;

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use serde::Serialize;
use tokio::{sync::watch, time::Instant};

use crate::{
    event::{Name, Position},
    pipeline::{Input, InputKind, Intake, Sender},
    vehicle::VehicleTracker,
};
use outcomes::Outcomes;
use stations::Stations;
use traffic::Traffic;
use vehicles::Vehicles;

const SOURCE: &str = "simulator";
const STATION_INTERVAL: Duration = Duration::from_secs(5);
/// The most incidents sent at once. When the pipeline is slower than the rate, the rest are skipped.
const MAX_BURST: u32 = 1024;
/// A crash is cleared by its place. Its incident is this near, unless it was merged with an earlier one.
const CRASH_METRES: f64 = 150.0;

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
    pub fn start(settings: Settings, intake: Intake, tracker: VehicleTracker) -> Self {
        let (sender, receiver) = watch::channel(settings);
        tokio::spawn(run(receiver, intake, tracker));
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
    outcomes: Outcomes,
    stations: Stations,
    /// Made anew for each road network.
    vehicles: Option<Vehicles>,
}

impl World {
    fn new(seed: u64) -> Self {
        Self {
            seed,
            traffic: Traffic::new(seed),
            outcomes: Outcomes::new(seed),
            stations: Stations::new(seed),
            vehicles: None,
        }
    }
}

async fn run(mut settings: watch::Receiver<Settings>, intake: Intake, tracker: VehicleTracker) {
    let mut world = World::new(settings.borrow().seed);
    // A demo has its town for good. Any other node has one only while the simulator runs.
    let is_demo = settings.borrow().running;
    loop {
        let current = *settings.borrow_and_update();
        if current.seed != world.seed {
            world = World::new(current.seed);
        }
        if !is_demo {
            tracker.roads().set_invented(current.running.then(|| Arc::new(town::network())));
        }
        tokio::select! {
            () = send_observations(&mut world.stations, &intake), if current.running => {}
            () = send_positions(&mut world.vehicles, current.seed, &intake, &tracker), if current.running => {}
            () = send_incidents(&mut world.traffic, is_demo.then_some(&mut world.outcomes), current.rate, &intake), if current.running => {}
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

async fn send_positions(
    vehicles: &mut Option<Vehicles>,
    seed: u64,
    intake: &Intake,
    tracker: &VehicleTracker,
) {
    let gateway = Sender::Named(Name::lossy(SOURCE));
    while let Some(network) = tracker.roads().get() {
        vehicles.take_if(|vehicles| vehicles.network_id != network.id());
        let vehicles = vehicles.get_or_insert_with(|| Vehicles::new(seed, &network));
        let positions = vehicles.positions(Timestamp::now()).to_string();
        let _ = intake
            .store(SOURCE, Input::split(InputKind::Position, gateway.clone(), positions.into()))
            .await;
        for position in std::mem::take(&mut vehicles.cleared) {
            for outcome in outcomes_at(position, tracker).await {
                let _ = intake
                    .store(
                        SOURCE,
                        Input::split(InputKind::Outcome, gateway.clone(), outcome.into()),
                    )
                    .await;
            }
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    std::future::pending().await
}

/// Writes the outcomes that clear the simulated collisions at a place.
async fn outcomes_at(position: Position, tracker: &VehicleTracker) -> Vec<String> {
    let incidents = tracker.active_incidents().await;
    incidents
        .held_around(position, CRASH_METRES)
        .filter(|(there, it)| {
            it.simulated && it.detected && there.metres_to(position) <= CRASH_METRES
        })
        .map(|(_, incident)| serde_json::json!({"id": incident.id, "cleared": true}).to_string())
        .collect()
}

/// Sends incidents at this rate, and with `outcomes` also how they turn out.
async fn send_incidents(
    traffic: &mut Traffic,
    mut outcomes: Option<&mut Outcomes>,
    rate: f64,
    intake: &Intake,
) {
    let device = Sender::Named(Name::lossy(SOURCE));
    let gap = Duration::from_secs_f64(1.0 / rate);
    let mut due = Instant::now();
    loop {
        tokio::time::sleep_until(due).await;
        let owed = (due.elapsed().div_duration_f64(gap) as u32).saturating_add(1);
        due += gap * owed;
        let now = Timestamp::now();
        let mut inputs = Vec::new();
        for _ in 0..owed.min(MAX_BURST) {
            let mut incident = traffic.incident(now);
            let outcome = outcomes.as_mut().and_then(|outcomes| outcomes.follow(&mut incident));
            for (kind, payload) in
                [(InputKind::Incident, Some(incident)), (InputKind::Outcome, outcome)]
            {
                inputs.extend(
                    payload
                        .into_iter()
                        .flat_map(|it| Input::split(kind, device.clone(), it.to_string().into())),
                );
            }
        }
        // Health already says why the store takes nothing, and nobody misses a simulated incident.
        let _ = intake.store(SOURCE, inputs).await;
    }
}
