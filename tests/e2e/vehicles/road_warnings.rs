//! Warnings on the roads of `tests/fixtures/roads.osm`. The eastbound carriageway runs through the
//! origin, and the westbound one 22 m north of it. A bridge crosses both, 1,728 m to the east.

use super::*;

const WESTBOUND: f64 = 22.0;

fn on_roads() -> Roadside {
    let dir = tempfile::tempdir().unwrap();
    let extract = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/roads.osm");
    succeeds(milepost(&["roads", "import", extract]).current_dir(&dir));
    Roadside::of(Service::run(milepost(&["serve", "--trust-device-time"]), dir))
}

fn of_kind(warnings: Vec<Value>, kind: &str) -> Vec<Value> {
    warnings.into_iter().filter(|warning| warning["kind"] == kind).collect()
}

#[test]
fn a_vehicle_is_told_of_its_own_carriageway_as_the_position_heading_street_or_accuracy_says() {
    let mut road = on_roads();
    for (id, east, north, more) in [
        ("east", -3500.0, 0.0, json!({})),
        ("west", -3000.0, WESTBOUND, json!({})),
        ("west by heading", -2500.0, 2.0, json!({"heading": 265})),
        ("east by street", -2000.0, WESTBOUND, json!({"street": "I-70 E"})),
        ("unsure", -1500.0, 0.0, json!({"accuracy": 30})),
        ("west although unsure", -1000.0, 0.0, json!({"accuracy": 30, "street": "I-70 W"})),
        ("east with a heading across", -500.0, 0.0, json!({"heading": 0})),
        ("in the field", 0.0, -60.0, json!({})),
        ("on the ramp", 1400.0, -56.0, json!({})),
        ("on the bridge", 1728.0, 0.0, json!({"street": "Smith & Jones Rd"})),
    ] {
        road.accident(id, east, with(place(east, north), more));
    }
    let told = road.send(&Car::at("eastbound", -4200.0, 0.0).drive(30.0, 220));
    assert_eq!(
        values(&told, "hazard"),
        ["east", "east by street", "unsure", "east with a heading across", "in the field"]
    );
    assert_eq!(told[0]["advice"], "Accident ahead on I 70. Slow down and be ready to stop.");
    let told = road.send(&Car::at("westbound", 2500.0, WESTBOUND).drive(-30.0, 220));
    assert_eq!(
        values(&told, "hazard"),
        ["in the field", "west although unsure", "unsure", "west by heading", "west"]
    );

    // Away from the roads, the path is a straight line.
    road.accident("far", 0.0, place(0.0, 3000.0));
    assert_eq!(
        values(&road.send(&Car::at("off", -500.0, 3040.0).drive(30.0, 2)), "hazard"),
        ["far"]
    );
}

#[test]
fn distance_and_seconds_are_along_the_road() {
    let mut road = on_roads();
    road.accident("around the corner", 0.0, place(1728.0, 256.0));
    // The side street ends at the bridge's road, 300 m north of the accident.
    let told = road.send(&Car::at("car", 1728.0 + 400.0, 556.0).drive(-25.0, 15));
    let [warning] = &told[..] else { panic!("{told:?}") };
    let [metres, seconds] = ["distance_metres", "seconds"].map(|name| number(&warning[name]));
    assert!((metres - 325.0).abs() < 3.0 && (seconds - 13.0).abs() < 0.2, "{warning}");
    assert!(warning["advice"].as_str().unwrap().contains("on Smith & Jones Road"));
}

#[test]
fn a_wrong_way_driver_and_those_who_will_meet_it_are_told_once() {
    let mut road = on_roads();
    let mut cars = [
        (Car::at("ghost", 0.0, 0.0), -25.0),
        (Car::at("oncoming", -3000.0, 0.0), 30.0),
        (Car::at("beside", 100.0, WESTBOUND), -30.0),
    ];
    let mut reports = Vec::new();
    for _ in 0..50 {
        reports.extend(cars.iter_mut().map(|(car, velocity)| car.step(*velocity)));
    }
    let told = road.send(&reports);
    assert_eq!(values(&told, "vehicle"), ["ghost", "oncoming"]);
    assert_eq!(values(&told, "kind"), ["wrong_way"; 2]);
    assert!(
        told[0]["advice"].as_str().unwrap().starts_with("You may be driving the wrong way on I 70")
    );
    assert!(
        (27.0..=30.0).contains(&number(&told[1]["seconds"]))
            && !told[1].to_string().contains("ghost"),
        "{}",
        told[1]
    );
}

#[test]
fn a_fix_that_drifts_onto_the_other_carriageway_is_no_wrong_way_but_a_u_turn_is() {
    let mut road = on_roads();
    let mut car = Car::at("car", -4000.0, 0.0);
    let mut reports = car.drive(30.0, 10);
    for second in 0..60 {
        car.north = f64::from(second * 3).min(WESTBOUND);
        reports.push(car.step(30.0));
    }
    car.north = 0.0;
    reports.extend(car.drive(30.0, 10));
    assert_eq!(road.send(&reports), [] as [Value; 0]);
    assert_eq!(values(&road.send(&car.drive(-15.0, 15)), "kind"), ["wrong_way"]);
}

#[test]
fn three_standing_vehicles_on_a_fast_road_are_a_queue_for_those_behind_until_they_drive_on() {
    let mut road = on_roads();
    let stop = |name: &str, east: f64| {
        let mut car = Car::at(name, east - 60.0, 0.0);
        let mut reports = car.drive(20.0, 3);
        reports.extend(car.drive(0.0, 6));
        (car, reports)
    };
    let queue_for = |road: &mut Roadside, mut car: Car, velocity| {
        of_kind(road.send(&car.drive(velocity, 30)), "queue")
    };
    road.send(&[stop("first", 0.0).1, stop("second", -20.0).1].concat());
    assert_eq!(queue_for(&mut road, Car::at("a", -1500.0, 0.0), 30.0).len(), 0);

    let (mut third, reports) = stop("third", -40.0);
    road.send(&reports);
    let told = queue_for(&mut road, Car::at("b", -1500.0, 0.0), 30.0);
    let [warning] = &told[..] else { panic!("{told:?}") };
    assert_eq!(
        warning["advice"],
        "Standing traffic ahead on I 70. Slow down and be ready to stop."
    );
    let behind_tail =
        (number(&place(-40.0, 0.0)["longitude"]) - number(&warning["longitude"])) * 86_400.0;
    assert!(
        (1.0..100.0).contains(&behind_tail) && !warning.to_string().contains("third"),
        "{warning}"
    );
    assert_eq!(queue_for(&mut road, Car::at("opposite", 1000.0, WESTBOUND), -30.0).len(), 0);

    road.send(&third.drive(15.0, 2));
    assert_eq!(queue_for(&mut road, Car::at("c", -1500.0, 0.0), 30.0).len(), 0);

    // On a residential street, standing vehicles are no surprise.
    for name in ["x", "y", "z"] {
        let mut car = Car::at(name, 2400.0, 556.0);
        road.send(&[car.drive(10.0, 3), car.drive(0.0, 6)].concat());
    }
    assert_eq!(queue_for(&mut road, Car::at("d", 1800.0, 556.0), 15.0).len(), 0);
}
