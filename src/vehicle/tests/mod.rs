//! Tests of the rules, on a straight road that runs north and with a clock that the test sets.

mod clocks;
mod collisions;
mod danger;
mod impacts;
mod incidents;
mod tracker;
mod tracks;
mod warnings;

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    ActiveIncidents, Warning, WarningRules,
    hazards::RoadContext,
    tracks::{TrackUpdate, Tracks},
};
use crate::{
    enrich::Places,
    event::{Name, Position, PositionReport, Prediction, Scale, Seq},
    runtime::Clock,
    testing::{prediction, start},
    weather::{Stations, WeatherState},
};

/// At the usual speed of 20 m/s, the path is 600 m long.
const RULES: WarningRules = WarningRules {
    lookahead: Duration::from_secs(30),
    crosswind_mph: 25.0,
    trusts_device_time: false,
};
const SPEED: f64 = 20.0;
const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_secs(60);
const INCIDENT_LIFE: Duration = Duration::from_secs(3600);

/// The position this many metres along the road.
fn north(metres: f64) -> Position {
    Position::new(40.0, -84.0).unwrap().moved([0.0, metres])
}

/// The report of a vehicle that is driving north at the usual speed.
fn driving(metres: f64) -> PositionReport {
    PositionReport {
        position: Some(north(metres)),
        speed: Some(SPEED),
        heading: Some(0.0),
        ..PositionReport::default()
    }
}

/// Makes the JSON of an event that happens now, with more fields or other values from `fields`.
fn event(position: Position, clock: &Clock, fields: Value) -> Value {
    let mut event = json!({
        "latitude": position.latitude(),
        "longitude": position.longitude(),
        "timestamp": clock.now().wall,
    });
    event.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    event
}

fn incident(position: Position, clock: &Clock, fields: Value) -> Prediction {
    prediction(event(position, clock, fields), clock.now().wall)
}

/// The incident that an update offers for storing.
fn incident_of(update: TrackUpdate) -> Value {
    serde_json::from_str(&update.to_store[0].incident_json()).unwrap()
}

fn no_weather() -> WeatherState {
    WeatherState::new(Stations::new(&[], 16_000.0, 30 * MINUTE))
}

fn no_accidents() -> Places {
    Places::new(Scale::Delay, Vec::new())
}

/// The tracks and what they are checked against, without a log.
struct Road {
    clock: Clock,
    rules: WarningRules,
    tracks: Tracks,
    incidents: ActiveIncidents,
    weather: WeatherState,
    last_seq: Seq,
}

impl Road {
    fn new() -> Self {
        Self {
            clock: Clock::manual(start()),
            rules: RULES,
            tracks: Tracks::new(1000),
            incidents: ActiveIncidents::new(INCIDENT_LIFE),
            weather: no_weather(),
            last_seq: Seq(0),
        }
    }

    fn add_incident(&mut self, position: Position, fields: Value) -> Seq {
        self.last_seq = self.last_seq.next();
        let prediction = incident(position, &self.clock, fields);
        let now = self.clock.now();
        self.incidents.add(self.last_seq, prediction.meta(), now.steady, now);
        self.last_seq
    }

    /// Lets a second pass, and applies a report. One without a time gets the present.
    fn report(&mut self, device: &str, mut report: PositionReport) -> TrackUpdate {
        self.clock.advance(SECOND);
        report.at.get_or_insert(self.clock.now().wall);
        self.deliver(device, report)
    }

    /// Gives the warnings for a vehicle that has not been seen before, at the start of the road.
    fn first_warnings(&mut self) -> Vec<Warning> {
        let device = format!("car-{}", self.clock.now().steady.as_second());
        self.report(&device, driving(0.0)).warnings
    }

    /// Applies a report as it is, while no time passes.
    fn deliver(&mut self, device: &str, report: PositionReport) -> TrackUpdate {
        let now = self.clock.now();
        let road = RoadContext {
            items: &Default::default(),
            rules: self.rules,
            hotspots: None,
            network: None,
            incidents: &self.incidents,
            weather: &self.weather,
            now,
        };
        self.tracks.update(&Name::lossy(device), report, &road)
    }
}
