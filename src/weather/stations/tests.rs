use std::time::Duration;

use jiff::SignedDuration;
use serde_json::{Value, json};

use super::*;
use crate::{
    enrich::enrich,
    event::{WeatherGroup, payload::RawEvent},
    runtime::Clock,
    testing::start,
    weather::WeatherState,
};

const MINUTE: Duration = Duration::from_secs(60);
const MONTH: SignedDuration = SignedDuration::from_hours(30 * 24);

/// One station, and a clock that the test moves.
struct Mast {
    clock: Clock,
    weather: WeatherState,
}

fn raw(fields: Value) -> RawEvent {
    RawEvent::new(fields.to_string().into())
}

impl Mast {
    fn new() -> Self {
        let site = "mast=40,-84".parse().unwrap();
        let stations = Stations::new(&[site], 16_000.0, 30 * MINUTE);
        Self { clock: Clock::manual(start()), weather: WeatherState::new(stations) }
    }

    fn observe(&self, fields: Value) -> Observation {
        let now = self.clock.now();
        let mut observation = raw(fields).observation(now.wall).unwrap();
        self.weather.stations().observe(&Name::lossy("mast"), &mut observation, None, now);
        observation
    }

    /// Gives an incident at the mast, with this time or none, and with its weather filled in.
    fn incident_at(&self, timestamp: Value) -> Enriched {
        let now = self.clock.now();
        let fields = json!({"latitude": 40, "longitude": -84, "timestamp": timestamp});
        let mut event = enrich(raw(fields).decode(now.wall).unwrap(), now.wall);
        self.weather.fill(&mut event, now);
        event
    }

    fn incident(&self) -> Enriched {
        self.incident_at(Value::Null)
    }

    fn temperature(&self) -> Option<f32> {
        self.incident().readings.temperature
    }
}

/// Lists the fields that each source gave, with their age in seconds.
fn ages(event: &Enriched) -> Value {
    event.weather_sources.iter().map(|source| json!([source.fields, source.age_seconds])).collect()
}

#[test]
fn each_reading_lives_for_its_own_age() {
    let mast = Mast::new();
    mast.observe(json!({"temperature": 30, "weather_condition": "Sleet"}));
    mast.clock.advance(20 * MINUTE);
    let second = mast.observe(json!({"pressure": 29.5}));
    assert_eq!(second.readings.temperature, None, "what is stored is what was sent");
    let event = mast.incident();
    assert_eq!(event.weather_group, WeatherGroup::SnowIce);
    assert_eq!(
        ages(&event),
        json!([[["temperature", "weather_condition"], 1200], [["pressure"], 0]])
    );
    let listed = json!(mast.weather.stations().list()[0]);
    assert_eq!(listed["observation"]["temperature"], 30.0);
    assert_eq!(listed["observed_at"]["temperature"], json!(start()));

    mast.clock.advance(11 * MINUTE);
    assert_eq!(ages(&mast.incident()), json!([[["pressure"], 660]]));
    mast.clock.advance(20 * MINUTE);
    assert_eq!(ages(&mast.incident()), json!([]));
}

#[test]
fn the_wind_and_its_direction_may_come_in_different_messages() {
    let mast = Mast::new();
    for message in [json!({"wind_speed": 20}), json!({"wind_gust": 35}), json!({"winddir": 90})] {
        mast.observe(message);
    }
    let position = Position::new(40.0, -84.0).unwrap();
    let wind = mast.weather.outlook(position, mast.clock.now(), None, false).wind.unwrap();
    assert_eq!([wind.mph, wind.from_degrees], [35.0, 90.0]);
}

#[test]
fn a_late_message_adds_its_fields_and_replaces_none_that_is_newer() {
    let mast = Mast::new();
    mast.observe(json!({"timestamp": start(), "temperature": 30}));
    mast.observe(json!({"timestamp": start() - 5 * MINUTE, "temperature": 50, "humidity": 80}));
    mast.observe(json!({"timestamp": start() - 9 * MINUTE, "humidity": 10}));
    let readings = mast.incident().readings;
    assert_eq!([readings.temperature, readings.humidity], [Some(30.0), Some(80.0)]);
}

#[test]
fn a_message_from_the_future_costs_only_itself_and_gets_a_note() {
    let mast = Mast::new();
    let future = json!({"timestamp": start() + MONTH, "temperature": 90});
    assert_eq!(mast.observe(future.clone()).notes[0].field, "timestamp");
    assert_eq!(mast.temperature(), None);
    mast.observe(json!({"temperature": 30}));
    mast.observe(future);
    assert_eq!(mast.temperature(), Some(30.0));
}

#[test]
fn a_step_of_the_nodes_clock_neither_ends_a_reading_nor_prolongs_it() {
    let hour = SignedDuration::from_hours(1);
    for step in [MONTH, -MONTH, hour, -hour] {
        // The station has no clock, or agrees with the node's as it was, or as it will be.
        for timestamp in [None, Some(start()), Some(start() + step)] {
            let mast = Mast::new();
            mast.observe(json!({"timestamp": timestamp, "temperature": 30}));
            mast.clock.advance(MINUTE);
            mast.clock.step(step);
            assert_eq!(ages(&mast.incident()), json!([[["temperature"], 60]]), "{step}");
            mast.clock.advance(30 * MINUTE);
            assert_eq!(mast.temperature(), None, "{step}");
            mast.clock.advance(29 * MINUTE);
            assert_eq!(mast.temperature(), None, "{step}");
        }
    }
}

#[test]
fn a_step_of_the_nodes_clock_keeps_out_no_later_reading() {
    for step in [MONTH, -MONTH] {
        for timestamp in [None, Some(start() + MINUTE), Some(start() + MINUTE + step)] {
            let mast = Mast::new();
            mast.observe(json!({"timestamp": start(), "temperature": 30}));
            mast.clock.advance(MINUTE);
            mast.clock.step(step);
            mast.observe(json!({"timestamp": timestamp, "temperature": 40}));
            assert_eq!(mast.temperature(), Some(40.0), "{step} {timestamp:?}");
        }
    }
}

#[test]
fn a_reading_of_history_serves_only_the_incidents_of_its_time() {
    let mast = Mast::new();
    mast.observe(json!({"timestamp": "2019-02-01T12:00:00", "temperature": 30}));
    mast.clock.step(-MONTH);
    assert_eq!(mast.temperature(), None);
    let event = mast.incident_at(json!("2019-02-01T12:10:00"));
    assert_eq!(ages(&event), json!([[["temperature"], 600]]));
}

#[test]
fn a_running_total_gives_the_rain_of_the_last_hour() {
    let mast = Mast::new();
    let mut inches = Vec::new();
    // It is dry, rains, has its counter reset, garbles a message, and is dry again.
    for (minutes, total) in [
        (0, 900.0),
        (10, 900.0),
        (10, 902.5),
        (10, 0.0),
        (10, 2.5),
        (1, 5000.0),
        (1, 2.5),
        (60, 2.5),
    ] {
        mast.clock.advance(minutes * MINUTE);
        mast.observe(json!({"model": "Gauge", "rain_mm": total}));
        inches.push(mast.incident().readings.precipitation.map(|inches| (inches * 100.0).round()));
    }
    assert_eq!(inches[0], None);
    assert_eq!(inches[1..], [0.0, 10.0, 10.0, 20.0, 20.0, 20.0, 0.0].map(Some));
}

#[test]
fn a_stations_word_that_the_rain_has_stopped_ends_an_earlier_gauge_reading() {
    let mast = Mast::new();
    mast.observe(json!({"temperature": 50, "gauge_mm": 5}));
    mast.clock.advance(MINUTE);
    mast.observe(json!({"raining": false}));
    assert_eq!(mast.incident().readings.precipitation, None);
}

#[test]
fn a_station_that_has_moved_leaves_its_readings_behind() {
    let mast = Mast::new();
    mast.observe(json!({"latitude": 41, "longitude": -84, "temperature": 30}));
    mast.observe(json!({"latitude": 40, "longitude": -84, "humidity": 80}));
    assert_eq!(ages(&mast.incident()), json!([[["humidity"], 0]]));
}
