//! Vehicles whose clocks are wrong, or whose fixes arrive late.

use jiff::Timestamp;

use super::*;

const GPS_ERA_SECONDS: i64 = 1024 * 7 * 86_400;

#[test]
fn an_airbag_with_a_faulty_time_is_an_incident_of_now_with_a_note() {
    let mut road = Roadside::new(&[]);
    let now = Timestamp::now().as_second();
    let rolled_over = Timestamp::from_second(now - GPS_ERA_SECONDS).unwrap();
    let times = [json!(rolled_over), json!("1970-01-01T00:03:12"), json!(192), json!("noon")];
    for (index, time) in times.iter().enumerate() {
        let north = 2000.0 * index as f64;
        let report = Car::at(index, 0.0, north).step(0.0);
        road.send(&[with(report, json!({"airbag": true, "timestamp": time}))]);
        let prediction = road.service.predictions().remove(index);
        let notes = prediction["notes"].to_string();
        assert!(notes.contains("time of arrival"), "{prediction}");
        let told = road.send(&Car::at(format!("behind-{index}"), -400.0, north).drive(25.0, 1));
        assert_eq!(values(&told, "hazard"), [prediction["id"].as_str().unwrap()], "{time}");
    }
    assert_eq!(road.service.metric("position_times_replaced_total"), 4.0);
}

#[test]
fn a_backlog_reports_its_collision_and_is_warned_only_as_a_recorded_drive() {
    for (flags, expected) in [(&[][..], &[][..]), (&["--trust-device-time"][..], &["passed"][..])] {
        let mut road = Roadside::new(flags);
        road.accident("passed", 1000.0, json!({}));
        let mut car = Car::at("car", 0.0, 0.0);
        car.second -= 600;
        let mut backlog = car.drive(25.0, 80);
        backlog.push(with(car.step(0.0), json!({"acceleration": -60})));
        backlog.extend(car.drive(0.0, 3));
        assert_eq!(values(&road.send(&backlog), "hazard"), expected);
        assert_eq!(road.service.predictions()[1]["detected"], true);
        let delayed = road.service.metric("positions_delayed_total");
        assert_eq!(delayed, if flags.is_empty() { 84.0 } else { 0.0 });
    }
}

#[test]
fn one_fix_from_the_future_is_counted_and_the_next_ones_are_used() {
    let mut road = Roadside::new(&[]);
    road.accident("crash", 1000.0, json!({}));
    let mut fixes = Car::at("car", 0.0, 0.0).drive(25.0, 60);
    fixes[2]["timestamp"] = json!(number(&fixes[2]["timestamp"]) + 45.0);
    assert_eq!(values(&road.send(&fixes), "hazard"), ["crash"]);
    assert_eq!(["used", "future"].map(|result| positions(&road.service, result)), [59.0, 1.0]);
}
