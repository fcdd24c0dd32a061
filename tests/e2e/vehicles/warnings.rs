use std::{io::Write, process::Stdio};

use jiff::Timestamp;

use super::*;

#[test]
fn an_incident_ahead_is_told_once_for_each_approach() {
    let mut road = Roadside::new(&[]);
    road.accident("crash", 2000.0, json!({"street": "US-50"}));
    let mut car = Car::at("car-7", 10.0, 0.0);
    assert_eq!(road.send(&car.drive(25.0, 49)), [Value::Null; 0], "it is over 30 seconds away");
    let told = road.send(&car.drive(25.0, 100));
    let [warning] = &told[..] else { panic!("{told:#?}") };
    assert_eq!(
        ["kind", "hazard", "vehicle", "device"].map(|field| warning[field].as_str().unwrap()),
        ["incident", "crash", "car-7", "gateway"]
    );
    assert!(
        (number(&warning["distance_metres"]) - 740.0).abs() < 3.0
            && (number(&warning["seconds"]) - 29.6).abs() < 0.2,
        "{warning}"
    );
    assert!(warning["advice"].as_str().unwrap().contains("US-50") && warning["level"].is_string());
    let [issued, expires] = ["issued_at", "expires_at"]
        .map(|field| warning[field].as_str().unwrap().parse::<Timestamp>().unwrap());
    assert_eq!(expires.duration_since(issued).as_secs(), 59);
    assert_eq!(
        values(&road.send(&car.drive(-25.0, 150)), "hazard"),
        ["crash"],
        "the way back is another approach"
    );
}

#[test]
fn a_queue_that_stops_and_starts_is_one_approach() {
    let mut road = Roadside::new(&[]);
    road.accident("crash", 700.0, json!({}));
    let mut car = Car::at("car", 0.0, 0.0);
    let queue = [(25.0, 5), (3.0, 20), (0.0, 60), (20.0, 5), (0.0, 30), (20.0, 30)];
    assert_eq!(
        road.send(&queue.map(|(velocity, seconds)| car.drive(velocity, seconds)).concat()).len(),
        1
    );
}

#[test]
fn what_is_behind_or_aside_is_not_told_and_a_parked_vehicle_is_told_nothing() {
    let mut road = Roadside::new(&[]);
    road.accident("crash", 0.0, json!({}));
    let drives = [
        Car::at("past it", 10.0, 0.0).drive(25.0, 20),
        Car::at("leaving", -10.0, 0.0).drive(-25.0, 20),
        Car::at("on another road", -1000.0, 400.0).drive(25.0, 80),
        Car::at("parked", -5.0, 0.0).drive(0.0, 20),
        Car::at("coming", -500.0, 0.0).drive(25.0, 5),
    ];
    assert_eq!(values(&road.send(&drives.concat()), "vehicle"), ["coming"]);
}

#[test]
fn the_lookahead_is_a_setting_and_the_heading_can_come_from_the_fixes() {
    let mut road = Roadside::new(&["--lookahead", "10s"]);
    road.accident("crash", 1010.0, json!({}));
    let bare = |report| with(report, json!({"speed": null, "heading": null}));
    let told =
        road.send(&Vec::from_iter(Car::at("car", 0.0, 0.0).drive(25.0, 60).into_iter().map(bare)));
    assert!(
        told.len() == 1 && (number(&told[0]["distance_metres"]) - 235.0).abs() < 3.0,
        "{told:?}"
    );
}

#[test]
fn an_incident_outlives_a_restart_and_ends_with_age_or_an_outcome() {
    let road = Roadside::new(&["--incident-life", "20m"]);
    let minutes_ago =
        |minutes: i64| json!({"timestamp": Timestamp::now().as_second() - 60 * minutes});
    road.accident("old", 1000.0, minutes_ago(30));
    road.accident("recent", 2000.0, minutes_ago(10));
    road.accident("cleared", 3000.0, json!({}));
    road.accident("invented", 4000.0, json!({"simulated": true}));
    let mut road = road.restart();
    assert_eq!(
        values(&road.send(&Car::at("a", 0.0, 0.0).drive(40.0, 120)), "hazard"),
        ["recent", "cleared"]
    );
    road.service.post("/api/outcomes", json!({"id": "cleared", "severity": 2}));
    assert_eq!(values(&road.send(&Car::at("b", 0.0, 0.0).drive(40.0, 120)), "hazard"), ["recent"]);
}

#[test]
fn snow_is_told_once_and_wind_only_when_it_blows_across() {
    let mut road = Roadside::new(&[]);
    let observe = |road: &Roadside, station: &str, north: f64, weather: Value| {
        road.service.post(
            &format!("/api/observations?device={station}"),
            with(with(place(0.0, north), json!({"temperature": 30})), weather),
        );
    };
    observe(&road, "pass", 0.0, json!({"weather_condition": "Heavy Snow"}));
    observe(
        &road,
        "bridge",
        60_000.0,
        json!({"weather_condition": "Fair", "wind_speed": 35, "wind_direction": "N"}),
    );
    observe(
        &road,
        "valley",
        120_000.0,
        json!({"weather_condition": "Fair", "wind_speed": 35, "wind_direction": "E"}),
    );
    let drives = [0.0, 60_000.0, 120_000.0].map(|north| Car::at(north, 0.0, north).drive(25.0, 60));
    let told = road.send(&drives.concat());
    assert_eq!(
        (values(&told, "kind"), values(&told, "hazard")),
        (vec!["weather", "crosswind"], vec!["pass", "bridge"])
    );
    assert_eq!(told[0]["level"], "severe");
    assert!(
        told[1]["advice"].as_str().unwrap().starts_with("Crosswind of 35 mph from the left"),
        "{}",
        told[1]
    );
}

#[test]
fn the_example_client_prints_its_warning() {
    // The seconds must not depend on how long Python takes to start.
    let road = Roadside::new(&["--trust-device-time"]);
    road.accident("crash", 525.0, json!({"street": "US-50", "severity": 3}));
    let mut command =
        python(&["../../edge/client.py", "car-7", "--port", &road.service.mqtt.to_string()]);
    let mut client = Process::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
    writeln!(client.0.stdin.as_mut().unwrap(), "{}", Car::at("car", 0.0, 0.0).step(25.0)).unwrap();
    let mut lines =
        std::io::BufRead::lines(std::io::BufReader::new(client.0.stdout.take().unwrap()));
    assert_eq!(
        lines.next().unwrap().unwrap(),
        "high: in 20 s: Accident ahead on US-50. Slow down and be ready to stop."
    );
    drop(client.0.stdin.take());
    assert!(client.0.wait().unwrap().success());
}

#[test]
fn warnings_go_through_an_outside_broker_and_each_vehicle_has_one_node() {
    let broker = Mosquitto::start("");
    let nodes = [("a", "1/2"), ("b", "2/2")].map(|(name, share)| {
        let url = Mosquitto::url("milepost", broker.port);
        let node = Service::start(&[
            "--broker",
            &url,
            "--node",
            name,
            "--share-group",
            "city",
            "--position-share",
            share,
        ]);
        node.wait_for_part("broker", "ok");
        node.post("/api/events", with(place(500.0, 0.0), json!({"id": name})));
        node
    });
    let (warnings, mut gateway) = (
        broker.subscribe("milepost/out/warning/#"),
        Device::log_in(broker.port, Some(("gateway", "gateway-secret"))).unwrap(),
    );
    for number in 0..20 {
        for report in Car::at("car", 0.0, 0.0).drive(25.0, 3) {
            gateway
                .publish(&format!("milepost/in/position/car-{number}"), report.to_string())
                .unwrap();
        }
    }
    let told = warnings.take(20);
    assert_eq!(std::collections::BTreeSet::from_iter(values(&told, "device")).len(), 20);
    wait_until("every position to be used once", || {
        nodes.iter().map(|node| positions(node, "used")).sum::<f64>() == 60.0
    });
    assert!(nodes.iter().all(|node| node.metric("vehicles") > 0.0
        && positions(node, "used") == 3.0 * node.metric("vehicles")));
}
