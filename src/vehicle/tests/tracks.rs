use serde_json::json;

use super::{MINUTE, Road, SECOND, driving, north};
use crate::{
    event::PositionReport,
    vehicle::{
        track::ReportStatus::{Jump, Late, NoFix, Used},
        tracks::Tracks,
    },
};

fn devices(road: &Road) -> Vec<String> {
    let vehicles = road.tracks.vehicles(true);
    vehicles.map(|vehicle| json!(vehicle)["device"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_late_fix_is_skipped_and_does_not_move_the_vehicle() {
    let mut road = Road::new();
    road.report("car", driving(0.0));
    let at = Some(road.clock.now().wall - 10 * SECOND);
    assert_eq!(road.report("car", PositionReport { at, ..driving(-5000.0) }).status, Late);
    assert_eq!(road.report("car", driving(40.0)).status, Used);
}

#[test]
fn a_clock_that_is_set_back_starts_a_new_track() {
    let mut road = Road::new();
    road.report("car", driving(0.0));
    let at = Some(road.clock.now().wall - 2 * MINUTE);
    assert_eq!(road.report("car", PositionReport { at, ..driving(20.0) }).status, Used);
}

#[test]
fn a_fix_that_jumps_gives_no_warning_until_the_next_one_agrees_with_it() {
    let mut road = Road::new();
    road.add_incident(north(5300.0), json!({}));
    road.report("car", driving(0.0));
    let jumped = road.report("car", driving(5000.0));
    assert_eq!(jumped.status, Jump);
    assert!(jumped.warnings.is_empty());
    assert_eq!(road.report("car", driving(5020.0)).warnings.len(), 1);
}

#[test]
fn a_report_without_a_fix_keeps_a_track_and_starts_none() {
    let mut road = Road::new();
    road.report("car", driving(0.0));
    assert_eq!(road.report("car", PositionReport::default()).status, NoFix);
    assert_eq!(road.report("van", PositionReport::default()).status, NoFix);
    assert_eq!(devices(&road), ["car"]);
}

#[test]
fn a_speed_and_a_heading_that_are_not_reported_come_from_the_way_driven() {
    let mut road = Road::new();
    road.add_incident(north(420.0), json!({}));
    let bare = |metres| PositionReport { speed: None, heading: None, ..driving(metres) };
    assert!(road.report("car", bare(0.0)).warnings.is_empty());
    assert_eq!(road.report("car", bare(20.0)).warnings[0].seconds, 20.0);
}

#[test]
fn each_vehicle_behind_a_gateway_has_its_own_track() {
    let mut road = Road::new();
    for (name, metres) in [("bus", 0.0), ("tram", 5000.0)] {
        let report = PositionReport { vehicle: Some(name.to_owned()), ..driving(metres) };
        assert_eq!(road.report("gateway", report).status, Used);
    }
    assert_eq!(road.tracks.count(), 2);
}

#[test]
fn a_vehicle_is_forgotten_after_five_minutes_of_silence() {
    let mut road = Road::new();
    road.report("silent", driving(0.0));
    road.clock.advance(4 * MINUTE);
    road.report("car", driving(0.0));
    assert_eq!(road.tracks.count(), 2);
    road.clock.advance(MINUTE);
    road.report("car", driving(0.0));
    assert_eq!(devices(&road), ["car"]);
}

#[test]
fn at_the_cap_the_vehicles_that_have_been_silent_longest_are_forgotten() {
    let mut road = Road { tracks: Tracks::new(20), ..Road::new() };
    for number in 0..50 {
        road.report(&number.to_string(), driving(0.0));
        assert!(road.tracks.count() <= 20);
    }
    let mut kept: Vec<usize> = devices(&road).iter().map(|name| name.parse().unwrap()).collect();
    kept.sort_unstable();
    assert!(kept.len() >= 18);
    assert_eq!(kept, Vec::from_iter(50 - kept.len()..50));
}
