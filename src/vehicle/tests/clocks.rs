//! Vehicles whose clocks are wrong, or whose fixes arrive late.

use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::{MINUTE, Road, SECOND, SPEED, driving, incident_of, north};
use crate::{
    event::{PositionReport, position_report::Acceleration::Measured},
    testing::start,
    vehicle::{
        collisions::CollisionStatus::New,
        track::ReportStatus::{Future, Used},
        tracks::TrackUpdate,
    },
};

/// The time this many seconds after the test's start.
fn time(second: i64) -> Timestamp {
    start() + SignedDuration::from_secs(second)
}

/// The fix of a vehicle that is at the start of the road at second 0, and whose clock is `ahead`.
fn fix(second: i64, ahead: i64) -> PositionReport {
    PositionReport { at: Some(time(second + ahead)), ..driving(SPEED * second as f64) }
}

/// The same of a vehicle that crashes at the second `impact`.
fn crashing(second: i64, impact: i64, ahead: i64) -> PositionReport {
    PositionReport {
        at: Some(time(second + ahead)),
        speed: Some(if second < impact { SPEED } else { 0.0 }),
        acceleration: Measured(if second == impact { -40.0 } else { 0.0 }),
        ..fix(second.min(impact), ahead)
    }
}

fn distances(updates: &[TrackUpdate]) -> Vec<f64> {
    updates.iter().flat_map(|update| &update.warnings).map(|it| it.distance_metres).collect()
}

fn new_collisions(updates: &[TrackUpdate]) -> usize {
    updates.iter().filter(|update| update.collision == Some(New)).count()
}

impl Road {
    /// Applies a report each second.
    fn live(&mut self, reports: impl Iterator<Item = PositionReport>) -> Vec<TrackUpdate> {
        reports.map(|report| self.report("car", report)).collect()
    }

    /// Applies all reports at once.
    fn burst(&mut self, reports: impl Iterator<Item = PositionReport>) -> Vec<TrackUpdate> {
        reports.map(|report| self.deliver("car", report)).collect()
    }
}

#[test]
fn one_fix_from_the_future_costs_only_that_fix() {
    for is_burst in [false, true] {
        for (wrong, ahead) in [(3, 45), (3, 15), (3, 90), (3, 86_400), (3, 5), (1, 45)] {
            let mut road = Road::new();
            road.add_incident(north(690.0), json!({}));
            let fixes = (1..120).map(|second| fix(second, if second == wrong { ahead } else { 0 }));
            let updates = if is_burst { road.burst(fixes) } else { road.live(fixes) };
            let skipped = updates.iter().filter(|it| it.status != Used || it.is_delayed);
            let skipped = Vec::from_iter(skipped.map(|update| update.status));
            // The first fix has nothing to be compared with.
            let expected = if wrong > 1 && ahead > 10 { vec![Future] } else { vec![] };
            assert_eq!(skipped, expected, "{wrong} {ahead}");
            assert_eq!(distances(&updates), [590.0], "{wrong} {ahead}");
        }
    }
}

#[test]
fn old_fixes_between_live_ones_hide_no_crash_and_raise_no_warning() {
    for (age, ahead) in [(1500, 0), (1500, 45), (40, 0)] {
        for is_old_first in [false, true] {
            let mut road = Road::new();
            road.add_incident(north(SPEED * (10 - age) as f64), json!({}));
            let mut updates = Vec::new();
            for second in 1..12 {
                road.clock.advance(SECOND);
                let mut pair = [crashing(second, 5, ahead), fix(second - age, ahead)];
                pair.rotate_left(is_old_first.into());
                updates.extend(road.burst(pair.into_iter()));
            }
            assert_eq!(new_collisions(&updates), 1, "{age} {ahead} {is_old_first}");
            assert!(distances(&updates).is_empty(), "{age} {ahead} {is_old_first}");
        }
    }
}

#[test]
fn undated_old_fixes_between_live_ones_repeat_no_warning_and_hide_no_crash() {
    // Only an uptime tells that the second incident was passed long ago.
    for (has_uptime, expected) in [(true, vec![480.0]), (false, vec![480.0, 280.0])] {
        let mut road = Road::new();
        road.add_incident(north(500.0), json!({}));
        road.add_incident(north(-11_700.0), json!({}));
        let mut updates = Vec::new();
        for second in 1..12 {
            road.clock.advance(SECOND);
            let undated = |second| PositionReport {
                at: None,
                uptime: has_uptime.then_some((3600 + second) as f64),
                ..crashing(second, 5, 0)
            };
            updates.extend(road.burst([second, second - 600].map(undated).into_iter()));
        }
        assert_eq!(distances(&updates), expected);
        assert_eq!(new_collisions(&updates), 1);
    }
}

#[test]
fn a_backlog_raises_warnings_only_for_the_road_that_is_still_ahead() {
    let mut road = Road::new();
    for metres in [-1500.0, -250.0, -20.0, 300.0] {
        road.add_incident(north(metres), json!({}));
    }
    let updates = road.burst((-120..=0).map(|second| fix(second, 0)));
    assert_eq!(distances(&updates), [300.0]);
    assert_eq!(updates.iter().filter(|update| update.is_delayed).count(), 105);
}

#[test]
fn a_backlog_reports_its_collision_with_the_time_of_the_impact() {
    for is_live_first in [false, true] {
        let mut road = Road::new();
        if is_live_first {
            road.deliver("car", crashing(0, -200, 0));
        }
        let mut updates = road.burst((-240..0).map(|second| crashing(second, -200, 0)));
        assert_eq!(new_collisions(&updates), 1);
        assert_eq!(incident_of(updates.pop().unwrap())["timestamp"], json!(time(-200)));
    }
}

#[test]
fn a_clock_that_is_steadily_wrong_is_learned() {
    for ahead in [-7200, -40, -8, 40, 7200] {
        let mut road = Road::new();
        road.add_incident(north(1010.0), json!({}));
        let mut updates = road.live((1..45).map(|second| crashing(second, 40, ahead)));
        assert_eq!(distances(&updates), [590.0], "{ahead}");
        // The incident is not made older than it is.
        let expected = time(40 + ahead.max(0));
        assert_eq!(incident_of(updates.pop().unwrap())["timestamp"], json!(expected));
    }
}

#[test]
fn a_slow_clock_is_learned_although_one_wrong_time_agrees_with_the_node() {
    let mut road = Road::new();
    road.add_incident(north(1010.0), json!({}));
    let updates = road.live((1..45).map(|second| fix(second, if second == 3 { 0 } else { -45 })));
    assert_eq!(distances(&updates), [590.0]);
}

#[test]
fn a_vehicle_whose_clock_stands_still_is_warned() {
    let mut road = Road::new();
    road.add_incident(north(1010.0), json!({}));
    let updates = road.live((1..45).map(|second| fix(second, -second)));
    assert_eq!(distances(&updates), [590.0]);
}

#[test]
fn a_clock_that_was_not_set_still_times_a_fall_of_the_speed() {
    let mut road = Road::new();
    let text = "1970-01-01T00:03:12Z";
    let mut updates = road.burst((55..70).map(|second| PositionReport {
        at: None,
        faulty_time: Some(text.to_owned()),
        second_of_minute: Some((second % 60) as f64),
        acceleration: Default::default(),
        ..crashing(second, 60, 0)
    }));
    assert_eq!(new_collisions(&updates), 1);
    assert_eq!(incident_of(updates.pop().unwrap())["timestamp"], text);
}

#[test]
fn a_step_of_the_nodes_clock_costs_no_warning_and_no_collision() {
    for hours in [720, -720, 2] {
        for is_timed in [true, false] {
            let mut road = Road::new();
            road.add_incident(north(1010.0), json!({}));
            let mut updates = Vec::new();
            for second in 1..45 {
                road.clock.advance(SECOND);
                // Second 41 is between the impact and the fix that confirms it.
                if second == if is_timed { 15 } else { 41 } {
                    road.clock.step(SignedDuration::from_hours(hours));
                }
                let mut report = crashing(second, 40, 0);
                report.at.take_if(|_| !is_timed);
                updates.push(road.deliver("car", report));
            }
            assert_eq!(distances(&updates), [590.0], "{hours} {is_timed}");
            assert_eq!(new_collisions(&updates), 1, "{hours} {is_timed}");
        }
    }
}

#[test]
fn a_recorded_drive_is_warned_only_where_its_time_is_trusted() {
    const YEAR: i64 = 365 * 86_400;
    for (is_trusted, expected) in [(true, vec![590.0, 590.0]), (false, vec![])] {
        let mut road = Road::new();
        road.rules.trusts_device_time = is_trusted;
        road.add_incident(north(1010.0), json!({"id": "live"}));
        road.add_incident(north(1510.0), json!({"id": "then", "timestamp": time(-YEAR)}));
        road.add_incident(
            north(2010.0),
            json!({"id": "over", "timestamp": time(-YEAR) - 90 * MINUTE}),
        );
        for _play in 0..2 {
            let updates = road.burst((0..120).map(|second| fix(second, -YEAR)));
            assert_eq!(distances(&updates), expected);
        }
    }
}
