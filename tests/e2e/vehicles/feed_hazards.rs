//! Warnings of the work zones in a feed, and of an accident that several have reported.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::{Car, Roadside, place, values};
use crate::{model::folder, support::*};

/// A work zone on the east-west road, that began or begins in so many hours.
fn work_zone(id: &str, east: [f64; 2], direction: &str, hours: i64) -> Value {
    let point = |east: f64| json!([place(east, 0.0)["longitude"], place(east, 0.0)["latitude"]]);
    let [start, end] = [hours, 9].map(|hours| Timestamp::now() + SignedDuration::from_hours(hours));
    json!({"id": id, "geometry": {"type": "LineString", "coordinates": [point(east[0]), point(east[0] + 9.0), point(east[1])]},
        "properties": {"start_date": start, "end_date": end,
            "core_details": {"event_type": "work-zone", "direction": direction, "road_names": ["US 50"]}}})
}

#[test]
fn a_vehicle_is_warned_once_of_each_work_zone_that_is_in_force_in_its_direction() {
    let zones = [
        work_zone("long", [1500.0, 4000.0], "eastbound", -1),
        work_zone("opposite", [1500.0, 2000.0], "westbound", -1),
        work_zone("tomorrow", [1500.0, 2000.0], "eastbound", 5),
        work_zone("both", [5000.0, 5100.0], "unknown", -1),
    ];
    let dir = folder(&[("feed.json", json!({"feed_info": {}, "features": zones}).to_string())]);
    let mut roadside =
        Roadside::of(Service::run(milepost(&["serve", "--feed", "dot=feed.json"]), dir));
    roadside.service.wait_for_part("feed_dot", "ok");
    let warnings = roadside.send(&Car::at("east", 0.0, 0.0).drive(25.0, 220));
    assert_eq!(values(&warnings, "hazard"), ["long", "both"]);
    assert_eq!(
        warnings[0]["advice"],
        "Roadworks ahead on US 50. Slow down and keep your distance."
    );
    assert!(warnings[0]["seconds"].as_f64() > Some(10.0));
    let warnings = roadside.send(&Car::at("west", 7000.0, 0.0).drive(-25.0, 240));
    assert_eq!(values(&warnings, "hazard"), ["both", "opposite"]);
}

#[test]
fn an_accident_that_two_have_reported_gives_one_warning() {
    let mut roadside = Roadside::new(&[]);
    roadside.accident("first", 1500.0, json!({"device": "rsu"}));
    roadside.accident("second", 1640.0, json!({"device": "phone"}));
    assert_eq!(
        values(&roadside.send(&Car::at("car", 0.0, 0.0).drive(25.0, 80)), "hazard"),
        ["first"]
    );
}
