use serde_json::json;

use super::{MINUTE, Road, SECOND, driving, incident_of, north};
use crate::{
    event::{
        PositionReport,
        position_report::Acceleration::{self, Measured, NotReported, Unavailable},
    },
    vehicle::collisions::CollisionStatus::{Merged, New},
};

/// Reports a speed and an acceleration each second. Lists the reports that showed a collision.
fn collisions_in(reports: &[(f64, Acceleration)]) -> Vec<usize> {
    let mut road = Road::new();
    let mut metres = 0.0;
    let mut found = Vec::new();
    for (index, &(speed, acceleration)) in reports.iter().enumerate() {
        metres += speed;
        let report = PositionReport { speed: Some(speed), acceleration, ..driving(metres) };
        if road.report("car", report).collision.is_some() {
            found.push(index);
        }
    }
    found
}

fn airbag(metres: f64) -> PositionReport {
    PositionReport { airbag: true, speed: Some(0.0), ..driving(metres) }
}

#[test]
fn an_impact_is_a_collision_once_the_vehicle_has_stopped() {
    let calm = Measured(0.0);
    let reports = [(20.0, calm), (8.0, Measured(-30.0)), (3.0, calm), (0.0, calm), (0.0, calm)];
    assert_eq!(collisions_in(&reports), [3]);
}

#[test]
fn a_jolt_that_costs_no_speed_is_a_pothole_even_if_a_stop_follows() {
    let braking = Measured(-9.0);
    let reports = [
        (18.0, Measured(0.0)),
        (18.0, Measured(-30.0)),
        (18.0, Measured(0.0)),
        (9.0, braking),
        (0.0, braking),
    ];
    assert!(collisions_in(&reports).is_empty());
}

#[test]
fn a_stop_more_than_six_seconds_after_a_jolt_is_no_collision() {
    let mut reports = vec![(20.0, Measured(0.0)), (10.0, Measured(-30.0))];
    reports.extend([(5.0, Measured(0.0)); 6]);
    reports.push((0.0, Measured(-5.0)));
    assert!(collisions_in(&reports).is_empty());
}

#[test]
fn a_jolt_in_a_parked_vehicle_is_no_collision() {
    let reports = [(0.0, Measured(0.0)), (0.0, Measured(-30.0)), (0.0, Measured(0.0))];
    assert!(collisions_in(&reports).is_empty());
}

#[test]
fn without_an_accelerometer_a_sudden_stop_is_a_collision_after_three_seconds_of_standing() {
    let speeds = [20.0, 20.0, 20.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    assert_eq!(collisions_in(&speeds.map(|speed| (speed, NotReported))), [6]);
    assert_eq!(collisions_in(&speeds.map(|speed| (speed, Unavailable))), [6]);
}

#[test]
fn a_false_zero_from_the_receiver_is_no_collision() {
    let speeds = [20.0, 20.0, 20.0, 0.0, 0.0, 20.0, 20.0, 20.0];
    assert!(collisions_in(&speeds.map(|speed| (speed, NotReported))).is_empty());
}

#[test]
fn a_speed_of_zero_is_not_believed_while_the_position_moves_on() {
    let mut road = Road::new();
    for second in 0..10 {
        let speed = if second < 3 { 20.0 } else { 0.0 };
        let report = PositionReport { speed: Some(speed), ..driving(20.0 * f64::from(second)) };
        assert_eq!(road.report("car", report).collision, None);
    }
}

#[test]
fn an_airbag_is_one_collision_for_as_long_as_the_vehicle_stands() {
    let mut road = Road::new();
    assert_eq!(road.report("car", airbag(0.0)).collision, Some(New));
    assert_eq!(road.report("car", PositionReport { airbag: false, ..airbag(0.0) }).collision, None);
    assert_eq!(road.report("car", airbag(0.0)).collision, None);
}

#[test]
fn an_airbag_without_a_usable_fix_is_placed_where_the_vehicle_was_last() {
    for report in [PositionReport { position: None, ..airbag(0.0) }, airbag(50_000.0)] {
        let mut road = Road::new();
        road.report("car", driving(500.0));
        let incident = incident_of(road.report("car", report));
        assert!((incident["latitude"].as_f64().unwrap() - north(500.0).latitude()).abs() < 1e-9);
    }
}

#[test]
fn two_vehicles_that_collide_make_one_incident() {
    let mut road = Road::new();
    let first = road.report("car", airbag(0.0));
    let second = road.report("van", airbag(30.0));
    assert_eq!([first.collision, second.collision], [Some(New), Some(Merged)]);
    assert_eq!(incident_of(first), incident_of(second));
}

#[test]
fn collisions_are_not_merged_across_distance_time_or_simulation() {
    let mut road = Road::new();
    road.report("car", airbag(0.0));
    assert_eq!(road.report("far", airbag(200.0)).collision, Some(New));
    let simulated = PositionReport { simulated: true, ..airbag(0.0) };
    assert_eq!(road.report("simulated", simulated).collision, Some(New));
    road.clock.advance(6 * MINUTE);
    assert_eq!(road.report("later", airbag(0.0)).collision, Some(New));
}

#[test]
fn a_collision_is_offered_for_storing_until_it_is_among_the_incidents() {
    let mut road = Road::new();
    let incident = incident_of(road.report("car", airbag(0.0)));
    assert_eq!(incident_of(road.report("car", airbag(0.0))), incident);
    road.add_incident(north(0.0), incident);
    assert!(road.report("car", airbag(0.0)).to_store.is_empty());
}

#[test]
fn a_collision_that_was_stored_before_a_restart_is_not_stored_again() {
    let mut road = Road::new();
    road.add_incident(north(0.0), json!({"detected": true}));
    let update = road.report("car", airbag(30.0));
    assert_eq!(update.collision, Some(Merged));
    assert!(update.to_store.is_empty());
}

#[test]
fn at_ten_fixes_a_second_a_fall_of_the_speed_counts_as_a_whole() {
    for (loss, expected) in [(5.0, 1), (1.0, 0)] {
        let mut road = Road::new();
        let mut metres = 0.0;
        let mut found = 0;
        for tenth in 0..100 {
            let speed = (25.0 - loss * f64::from(tenth - 10)).clamp(0.0, 25.0);
            metres += speed / 10.0;
            road.clock.advance(SECOND / 10);
            let at = Some(road.clock.now().wall);
            let report = PositionReport {
                at,
                speed: Some(speed),
                acceleration: Unavailable,
                ..driving(metres)
            };
            found += usize::from(road.deliver("car", report).collision.is_some());
        }
        assert_eq!(found, expected, "{loss}");
    }
}

/// Sends the fixes of a crash in this order, and counts the new collisions.
fn collisions_in_order(order: &[u32], has_accelerometer: bool) -> usize {
    let mut road = Road::new();
    let start = road.clock.now().wall;
    let mut found = 0;
    for &second in order {
        let jolt = if second == 4 { -40.0 } else { 0.0 };
        let report = PositionReport {
            at: Some(start + second * SECOND),
            speed: Some(if second < 4 { 20.0 } else { 0.0 }),
            acceleration: if has_accelerometer { Measured(jolt) } else { NotReported },
            ..driving(20.0 * f64::from(second.min(3)))
        };
        found += usize::from(road.report("car", report).collision == Some(New));
    }
    found
}

#[test]
fn a_crash_is_found_although_two_of_its_fixes_are_swapped_or_one_is_repeated() {
    for has_accelerometer in [true, false] {
        for index in 1..9 {
            let mut swapped = Vec::from_iter(0..12);
            swapped.swap(index, index + 1);
            let mut repeated = Vec::from_iter(0..12);
            repeated.insert(index, repeated[index]);
            for order in [swapped, repeated] {
                assert_eq!(
                    collisions_in_order(&order, has_accelerometer),
                    1,
                    "{order:?} {has_accelerometer}"
                );
            }
        }
    }
}
