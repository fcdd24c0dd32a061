//! Impacts from each side, at ten readings a second, and the jolts that are none.

use serde_json::{Value, json};

use super::{Road, SECOND, driving, incident_of};
use crate::event::{PositionReport, position_report::Acceleration::Measured};

/// Drives at `speed`, takes the `pulse` of speeds with their forward and lateral accelerations, and
/// then brakes at `braking` m/s². Gives the side and the change of speed of the collision, if any.
fn collision(speed: f64, pulse: &[[f64; 3]], braking: f64) -> Option<Value> {
    let mut readings = vec![[speed, 0.0, 0.0]; 10];
    readings.extend(pulse);
    for _ in 0..200 {
        let speed = (readings[readings.len() - 1][0] - braking / 10.0).max(0.0);
        readings.push([speed, if speed > 0.0 { -braking } else { 0.0 }, 0.0]);
    }
    let mut road = Road::new();
    let mut metres = 0.0;
    readings.into_iter().find_map(|[speed, forward, lateral]| {
        metres += speed / 10.0;
        road.clock.advance(SECOND / 10);
        let report = PositionReport {
            at: Some(road.clock.now().wall),
            speed: Some(speed),
            acceleration: Measured(forward),
            lateral_acceleration: Some(lateral),
            is_clipped: lateral.abs() == 20.0,
            ..driving(metres)
        };
        let update = road.deliver("car", report);
        update.collision?;
        let incident = incident_of(update);
        Some(json!([incident["impact_side"], incident["delta_v"]]))
    })
}

#[test]
fn an_impact_gives_its_side_and_its_change_of_speed() {
    for (speed, pulse, expected) in [
        (20.0, vec![[12.0, -80.0, 0.0], [10.0, -20.0, 0.0]], json!(["front", 22.4])),
        (30.0, vec![[39.0, 90.0, 0.0]], json!(["rear", 20.1])),
        (25.0, vec![[25.0, 0.0, 70.0]], json!(["left", 15.7])),
        (0.0, vec![[6.0, 0.0, -60.0]], json!(["right", 13.4])),
        (0.0, vec![[8.0, 80.0, 0.0]], json!(["rear", 17.9])),
        // The vehicle is pushed against the one in front, and its wheels show nothing.
        (0.0, vec![[0.0, 50.0, 0.0], [0.0, 40.0, 0.0]], json!(["rear", 20.1])),
        // A Basic Safety Message holds no more than 20 m/s².
        (25.0, vec![[25.0, 0.0, 20.0]], json!(["left", 4.5])),
    ] {
        assert_eq!(collision(speed, &pulse, 4.0), Some(expected));
    }
}

#[test]
fn a_pothole_and_a_dropped_device_are_no_collision() {
    for (what, speed, pulse, braking) in [
        ("a pothole", 20.0, vec![[20.0, -30.0, 25.0], [20.0, 25.0, -20.5]], 0.0),
        ("a pothole while braking", 15.0, vec![[14.6, -24.0, 8.0], [14.2, 16.0, -8.0]], 4.0),
        ("a drop while parked", 0.0, vec![[0.0, -90.0, 60.0], [0.0, 30.0, -25.0]], 0.0),
        ("a drop while creeping", 2.0, vec![[2.0, 70.0, 60.0]], 1.0),
        ("a drop before a gentle stop", 12.0, vec![[12.0, -90.0, 60.0]], 1.5),
    ] {
        assert_eq!(collision(speed, &pulse, braking), None, "{what}");
    }
}
