//! Positions, warnings, collisions, roads, hotspots and the danger index.

mod clocks;
mod collisions;
mod danger;
mod feed_hazards;
#[cfg(feature = "history")]
mod hotspots;
mod incidents;
mod positions;
mod recordings;
#[cfg(feature = "history")]
mod road_hotspots;
mod road_import;
mod road_warnings;
mod warnings;

use serde_json::{Value, json};

use crate::support::*;

/// In the Nevada desert, where the starter bundle has no hotspot.
const ORIGIN: (f64, f64) = (39.0, -117.0);
const METRES_PER_DEGREE: f64 = 111_195.0;
const MPH_PER_METRE_A_SECOND: f64 = 2.236_936;

/// A place so many metres from the origin.
fn place(east: f64, north: f64) -> Value {
    let east_degrees = east / METRES_PER_DEGREE / ORIGIN.0.to_radians().cos();
    json!({"latitude": ORIGIN.0 + north / METRES_PER_DEGREE, "longitude": ORIGIN.1 + east_degrees})
}

/// A vehicle on an east-west road, which reports once a second by its own clock.
struct Car {
    name: String,
    east: f64,
    north: f64,
    second: i64,
}

impl Car {
    fn at(name: impl ToString, east: f64, north: f64) -> Self {
        Self { name: name.to_string(), east, north, second: jiff::Timestamp::now().as_second() }
    }

    /// The report after a second at this many metres a second eastward.
    fn step(&mut self, velocity: f64) -> Value {
        (self.east, self.second) = (self.east + velocity, self.second + 1);
        let (speed, heading) =
            (velocity.abs() * MPH_PER_METRE_A_SECOND, if velocity < 0.0 { 270 } else { 90 });
        with(
            place(self.east, self.north),
            json!({"vehicle": self.name, "timestamp": self.second, "speed": speed, "heading": heading}),
        )
    }

    fn drive(&mut self, velocity: f64, seconds: usize) -> Vec<Value> {
        (0..seconds).map(|_| self.step(velocity)).collect()
    }
}

/// A node, with a gateway that sends positions to it and hears its warnings.
struct Roadside {
    service: Service,
    gateway: Device,
    warnings: Subscriber,
    heard: usize,
}

impl Roadside {
    fn new(args: &[&str]) -> Self {
        Self::of(Service::start(args))
    }

    fn of(service: Service) -> Self {
        let (gateway, warnings) = (
            Device::connect(service.mqtt).unwrap(),
            Subscriber::new(service.mqtt, "milepost/out/warning/gateway"),
        );
        Self { service, gateway, warnings, heard: 0 }
    }

    fn restart(mut self) -> Self {
        self.service.kill();
        self.service.start_again();
        Self::of(self.service)
    }

    /// Every warning that the reports lead to. They are counted before the PUBACK.
    fn send(&mut self, reports: &[Value]) -> Vec<Value> {
        self.send_text(&Vec::from_iter(reports.iter().map(Value::to_string)))
    }

    /// The same for reports that are written as JSON already.
    fn send_text(&mut self, reports: &[String]) -> Vec<Value> {
        for reports in reports.chunks(1000) {
            self.gateway
                .publish("milepost/in/position/gateway", format!("[{}]", reports.join(",")))
                .unwrap();
        }
        let issued =
            ["incident", "hotspot", "weather", "crosswind", "queue", "wrong_way", "work_zone"]
                .map(|kind| self.service.metric(&format!("warnings_total{{kind=\"{kind}\"}}")));
        let before = std::mem::replace(&mut self.heard, issued.iter().sum::<f64>() as usize);
        self.warnings.take(self.heard - before)
    }

    fn accident(&self, id: &str, east: f64, more: Value) {
        self.service.post("/api/events", with(with(place(east, 0.0), json!({"id": id})), more));
    }
}

fn positions(service: &Service, result: &str) -> f64 {
    service.metric(&format!("positions_total{{result=\"{result}\"}}"))
}

fn values<'a>(records: &'a [Value], field: &str) -> Vec<&'a str> {
    records.iter().map(|record| record[field].as_str().unwrap()).collect()
}

#[track_caller]
fn number(json: &Value) -> f64 {
    json.as_f64().unwrap_or_else(|| panic!("{json} is no number"))
}
