//! A property test: a fleet of badly behaved devices reports accidents to the real pipeline.
//!
//! A plain model says what must come of that. Every distinct accident is stored as one incident,
//! every garbled report is rejected aloud, and a vehicle that approaches an accident is told of it.

mod devices;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use jiff::{SignedDuration, Timestamp};
use proptest::{
    collection::vec,
    prelude::*,
    strategy::ValueTree,
    test_runner::{Config, RngSeed, TestRunner},
};
use rand::{SeedableRng, seq::SliceRandom};
use serde_json::json;

use super::harness::{TestPipeline, with_pipeline};
use crate::{
    event::{Position, RecordKind},
    pipeline::InputKind,
};
use devices::{Action, DeviceClock, FixFault, Ids, Message, Vehicle};

const CASES: usize = 40;
const DEVICES: usize = 3;
const MAX_ACTIONS: usize = 40;

#[derive(Debug)]
struct Scenario {
    devices: Vec<(DeviceClock, Ids)>,
    /// Each action with the number of its device.
    actions: Vec<(usize, Action)>,
    /// The step of the node's clock between the last report and the first vehicle.
    node_clock_step: SignedDuration,
    /// The vehicle for each accident, by its number.
    vehicles: Vec<Vehicle>,
}

fn scenarios() -> impl Strategy<Value = Scenario> {
    let device = (DeviceClock::any(), prop_oneof![Just(Ids::Counter), Just(Ids::Constant)]);
    let vehicle =
        (DeviceClock::any(), FixFault::any()).prop_map(|(clock, fault)| Vehicle { clock, fault });
    let parts = (
        vec(device, DEVICES),
        vec((0..DEVICES, Action::any()), 10..MAX_ACTIONS),
        prop::sample::select(vec![0, 0, 30 * 24, -30 * 24]),
        vec(vehicle, MAX_ACTIONS),
    );
    parts.prop_map(|(devices, actions, hours, vehicles)| Scenario {
        devices,
        actions,
        node_clock_step: SignedDuration::from_hours(hours),
        vehicles,
    })
}

/// A roadside device while a scenario runs.
struct Device {
    name: String,
    clock: DeviceClock,
    ids: Ids,
    booted_at: Timestamp,
    counter: u32,
    sent: Vec<Message>,
    /// The messages that wait while the link is down.
    backlog: Option<Vec<Message>>,
}

/// What must have come of the messages that the node has received.
#[derive(Default)]
struct Model {
    /// The distinct messages about each accident.
    reports: BTreeMap<usize, BTreeSet<String>>,
    garbled: u64,
    repeats: u64,
}

/// Gives the place of an accident. They are 22 km apart, so none can correct another.
fn site(accident: usize) -> Position {
    Position::new(36.0 + 0.2 * accident as f64, -98.0).unwrap()
}

/// Runs one scenario on a pipeline.
struct Run<'a> {
    test: &'a TestPipeline,
    devices: Vec<Device>,
    accidents: usize,
    model: Model,
}

impl Run<'_> {
    /// The real time. The steady clock of a test starts at it, and never steps.
    fn true_time(&self) -> Timestamp {
        self.test.node.clock.now().steady
    }

    async fn act(&mut self, number: usize, action: Action) {
        let now = self.true_time();
        let device = &mut self.devices[number];
        let message = match action {
            Action::ReportAccident | Action::ReportGarbled => {
                let is_garbled = matches!(action, Action::ReportGarbled);
                let position = site(self.accidents);
                device.counter += 1;
                let json = json!({
                    "id": if matches!(device.ids, Ids::Counter) { device.counter } else { 7 },
                    "latitude": if is_garbled { 395.5 } else { position.latitude() },
                    "longitude": position.longitude(),
                    "timestamp": device.clock.read(now, now.duration_since(device.booted_at)),
                });
                self.accidents += 1;
                Message { json, accident: (!is_garbled).then_some(self.accidents - 1) }
            }
            Action::Repeat(_) | Action::Correct(_) if device.sent.is_empty() => return,
            Action::Repeat(which) => which.get(&device.sent).clone(),
            Action::Correct(which) => {
                let mut message = which.get(&device.sent).clone();
                let latitude = message.json["latitude"].as_f64().unwrap();
                message.json["latitude"] = json!(latitude + 0.0002);
                message
            }
            Action::Reboot => {
                device.booted_at = now;
                device.counter = 0;
                return;
            }
            Action::LoseLink => {
                device.backlog.get_or_insert_default();
                return;
            }
            Action::RegainLink(seed) => return self.send_backlog(number, seed).await,
            Action::Wait(time) => return self.test.node.clock.advance(time),
        };
        device.sent.push(message.clone());
        match &mut device.backlog {
            Some(backlog) => backlog.push(message),
            None => self.deliver(number, vec![message]).await,
        }
    }

    async fn send_backlog(&mut self, device: usize, seed: u64) {
        let mut backlog = self.devices[device].backlog.take().unwrap_or_default();
        backlog.shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(seed));
        if !backlog.is_empty() {
            self.deliver(device, backlog).await;
        }
    }

    /// Sends messages as one payload, and checks its receipt against the model.
    async fn deliver(&mut self, device: usize, messages: Vec<Message>) {
        let before = (self.model.repeats, self.model.garbled);
        for Message { json, accident } in &messages {
            let Some(accident) = accident else {
                self.model.garbled += 1;
                continue;
            };
            let is_new = self.model.reports.entry(*accident).or_default().insert(json.to_string());
            self.model.repeats += u64::from(!is_new);
        }
        let payload = messages.iter().map(|message| message.json.clone()).collect();
        let receipt =
            self.test.send(InputKind::Incident, &self.devices[device].name, payload).await;
        let after = (before.0 + receipt.duplicates, before.1 + receipt.rejected);
        assert_eq!(after, (self.model.repeats, self.model.garbled), "{receipt:?} for {messages:?}");
        assert!(receipt.refusals.iter().all(|refusal| refusal.error.field == "latitude"));
    }
}

/// Plays the devices' part of a scenario, and checks what is stored.
async fn report_accidents(test: &TestPipeline, case: usize, scenario: &Scenario) -> Model {
    let before = test.log.summary();
    let device = |(number, &(clock, ids)): (usize, &(DeviceClock, Ids))| Device {
        name: format!("rsu-{case}-{number}"),
        clock,
        ids,
        booted_at: test.node.clock.now().steady - SignedDuration::from_secs(100),
        counter: 0,
        sent: Vec::new(),
        backlog: None,
    };
    let devices = scenario.devices.iter().enumerate().map(device).collect();
    let mut run = Run { test, devices, accidents: 0, model: Model::default() };
    for &(device, action) in &scenario.actions {
        run.act(device, action).await;
    }
    for device in 0..DEVICES {
        run.send_backlog(device, 0).await;
    }

    let first = before.span(RecordKind::Prediction).last;
    let stored = test.log.read(RecordKind::Prediction, first, usize::MAX).await.unwrap();
    let mut revisions = BTreeMap::<usize, Vec<u32>>::new();
    for prediction in stored.iter().map(|stored| stored.record.as_prediction().unwrap()) {
        let is_here = |accident: &usize| site(*accident).metres_to(prediction.event.position) < 1e3;
        let accident = (0..MAX_ACTIONS).find(is_here).unwrap();
        revisions.entry(accident).or_default().push(prediction.revision.unwrap());
    }
    let reports = run.model.reports.iter();
    let expected = reports.map(|(accident, all)| (*accident, (1..=all.len() as u32).collect()));
    assert_eq!(revisions, expected.collect());
    let totals = test.log.summary().totals;
    assert_eq!(totals.predictions() - before.totals.predictions(), revisions.len() as u64);
    assert_eq!(totals.rejected - before.totals.rejected, run.model.garbled);
    run.model
}

/// Drives a vehicle at each accident, and checks that each is told once.
async fn approach(test: &mut TestPipeline, case: usize, scenario: &Scenario, model: &Model) {
    let name = |accident: usize| format!("car-{case}-{accident}");
    for second in 0..Vehicle::SECONDS {
        test.node.clock.advance(Duration::from_secs(1));
        let true_time = test.node.clock.now().steady;
        for &accident in model.reports.keys() {
            for fix in scenario.vehicles[accident].fixes(site(accident), second, true_time) {
                test.send(InputKind::Position, &name(accident), fix).await;
            }
        }
    }
    let mut told = BTreeMap::<String, usize>::new();
    while let Ok(warning) = test.warnings.try_recv() {
        *told.entry(warning.device.to_string()).or_default() += 1;
    }
    for &accident in model.reports.keys() {
        let vehicle = scenario.vehicles[accident];
        assert_eq!(told.get(&name(accident)), Some(&1), "accident {accident}, {vehicle:?}");
    }
}

/// `MILEPOST_FAULT_SEED` picks other scenarios.
#[test]
fn every_accident_of_a_badly_behaved_fleet_is_stored_once_and_told_to_a_vehicle() {
    let seed = std::env::var("MILEPOST_FAULT_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut runner =
        TestRunner::new(Config { rng_seed: RngSeed::Fixed(seed), ..Config::default() });
    with_pipeline(async |mut test| {
        let mut revised = 0;
        let mut repeats = 0;
        for case in 0..CASES {
            let scenario = scenarios().new_tree(&mut runner).unwrap().current();
            // It is shown if the case fails.
            println!("seed {seed}, case {case}: {:?} {:?}", scenario.devices, scenario.actions);
            let model = report_accidents(&test, case, &scenario).await;
            println!("the node's clock steps by {}", scenario.node_clock_step);
            test.node.clock.step(scenario.node_clock_step);
            approach(&mut test, case, &scenario, &model).await;
            test.node.clock.step(-scenario.node_clock_step);
            // The incidents of this case end before the next begins.
            test.node.clock.advance(Duration::from_secs(2 * 3600));
            revised += model.reports.values().filter(|reports| reports.len() > 1).count();
            repeats += model.repeats;
        }
        assert!(revised >= 10 && repeats >= 10, "the scenarios are too tame");
    });
}
