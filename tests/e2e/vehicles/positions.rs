use std::fs;

use super::*;

#[test]
fn positions_are_kept_nowhere_and_a_bad_one_leaves_only_its_reason() {
    let mut road = Roadside::of(Service::run(
        {
            let mut command = milepost(&["serve"]);
            command.env("MILEPOST_LOG", "debug");
            command
        },
        tempfile::tempdir().unwrap(),
    ));
    let secret =
        json!({"vehicle": "private-car", "latitude": 39.123_456, "longitude": -117.0, "speed": 30});
    road.send(&[
        secret.clone(),
        with(secret.clone(), json!({"longitude": 999})),
        with(secret, json!({"latitude": null, "longitude": null})),
        json!({"latitude": 0, "longitude": 0}),
    ]);
    let service = &road.service;
    assert_eq!(
        ["used", "rejected", "no_fix"].map(|result| positions(service, result)),
        [1.0, 1.0, 2.0]
    );
    let rejected = service.all("/api/rejected");
    assert_eq!(
        (rejected.len(), &rejected[0]["field"], &rejected[0]["payload"]),
        (1, &json!("longitude"), &json!(""))
    );
    let vehicles = service.get("/api/vehicles");
    assert_eq!(
        (&vehicles["total"], &vehicles["items"], service.total()),
        (&json!(1), &json!([]), 0)
    );
    let mut dump = milepost(&["store", "dump", "--data-dir", &service.data_dir()]);
    road.service.stop();
    let kept = succeeds(&mut dump) + &road.service.log();
    assert!(!kept.contains("39.123") && !kept.contains("private-car"), "{kept}");
}

#[test]
fn a_setting_shows_vehicles_and_their_number_is_capped() {
    let mut road = Roadside::new(&["--show-vehicles", "--max-vehicles", "100"]);
    for number in 0..250 {
        road.gateway
            .publish(
                "milepost/in/position/gateway",
                Car::at(number, 0.0, 0.0).step(25.0).to_string(),
            )
            .unwrap();
    }
    let vehicles = road.service.get("/api/vehicles");
    let names = values(vehicles["items"].as_array().unwrap(), "vehicle");
    assert!(
        (85..=100).contains(&names.len()) && names.contains(&"249") && !names.contains(&"0"),
        "{names:?}"
    );
    assert_eq!(
        (&vehicles["items"][0]["speed"], &vehicles["items"][0]["heading"]),
        (&json!(56.0), &json!(90.0))
    );
}

#[test]
fn a_mapped_topic_is_read_with_the_rights_of_the_topic_it_stands_for() {
    let dir = tempfile::tempdir().unwrap();
    let password = succeeds(
        milepost(&["user", "add", "ann-phone", "--credentials", "users.toml"]).current_dir(&dir),
    );
    let token = succeeds(
        milepost(&["token", "add", "test", "--role", "write", "--credentials", "users.toml"])
            .current_dir(&dir),
    );
    let mut service = Service::run(
        milepost(&["serve", "--credentials", "users.toml", "--topic", "owntracks/+/+=position"]),
        dir,
    );
    service.token = Some(token.trim().to_owned());
    service.post("/api/events", with(place(300.0, 0.0), json!({"id": "crash"})));
    let warnings = Subscriber::with(
        service.mqtt,
        &["-u", "ann-phone", "-P", password.trim(), "-t", "milepost/out/warning/ann-phone"],
    )
    .unwrap();
    let location = json!({"_type": "location", "lat": ORIGIN.0, "lon": ORIGIN.1, "vel": 72, "cog": 90, "acc": 12}).to_string();
    let mut phone = Device::log_in(service.mqtt, Some(("ann-phone", password.trim()))).unwrap();
    phone.publish("owntracks/ann/phone", location.clone()).unwrap();
    assert_eq!(warnings.next().1["seconds"], 15.0);
    assert!(phone.publish("owntracks/bob/phone", location).is_err());
    assert!(fails(&mut milepost(&["serve", "--topic", "#=position"])).contains("level of its own"));
}

#[test]
fn other_senders_are_read_in_their_own_units_and_an_unknown_shape_is_rejected() {
    let mut road = Roadside::new(&["--show-vehicles"]);
    let (latitude, longitude) = ORIGIN;
    let decoded =
        json!({"latitude": latitude, "longitude": longitude, "speed": 96.6, "heading": 90});
    let core = json!({"id": "bsm", "lat": 390_000_000, "long": -1_170_000_000, "speed": 1341, "heading": 7200});
    road.send(&[
  json!({"vehicle": "gpsd", "class": "TPV", "mode": 3, "lat": latitude, "lon": longitude, "speed": 26.8, "track": 90}),
  json!({"position": {"deviceId": 1, "valid": true, "latitude": latitude, "longitude": longitude, "speed": 52.1, "course": 90}}),
  json!({"end_device_ids": {"device_id": "ttn"}, "uplink_message": {"decoded_payload": decoded}}),
  json!({"deviceInfo": {"deviceName": "chirpstack"}, "object": decoded}),
  json!({"type": "Feature", "geometry": {"type": "Point", "coordinates": [longitude, latitude]}, "properties": {"speed": 60, "heading": 90}}),
  json!({"payload": {"data": {"value": {"BasicSafetyMessage": {"coreData": core}}}}}),
  json!({"_type": "encrypted", "data": "c2VjcmV0"}),
  json!({"gps": {"lat": latitude, "lon": longitude}}),
 ]);
    let counts = ["used", "rejected", "no_fix"].map(|result| positions(&road.service, result));
    assert_eq!(counts, [6.0, 2.0, 0.0]);
    let vehicles = road.service.get("/api/vehicles");
    assert_eq!(vehicles["total"], 6);
    for vehicle in vehicles["items"].as_array().unwrap() {
        let read =
            ["latitude", "longitude", "speed", "heading"].map(|field| number(&vehicle[field]));
        assert_eq!(read, [latitude, longitude, 60.0, 90.0], "{vehicle}");
    }
    assert!(values(&road.service.all("/api/rejected"), "reason")[0].contains("encrypted"));
}

#[test]
fn the_real_feeds_are_read_and_show_no_collision() {
    let Some(folder) = real_file("feeds") else { return };
    let read = |name: &str| fs::read_to_string(format!("{folder}/{name}")).unwrap();
    let service = Service::start(&["--topic", "/hfp/#=position"]);
    let mut device = Device::connect(service.mqtt).unwrap();
    for line in read("hsl_hfp_v1_capture.txt").lines() {
        let (topic, payload) = line.split_once(' ').unwrap().1.split_once(" {").unwrap();
        device.publish(topic, format!("{{{payload}")).unwrap();
    }
    let seen =
        || ["used", "late", "jump"].map(|result| positions(&service, result)).iter().sum::<f64>();
    assert_eq!((seen(), positions(&service, "no_fix")), (976.0, 24.0));
    for name in ["bsm_ode_during_event.jsonl", "bsm_ode_tx.jsonl", "bsm_ode_schema8.json"] {
        device.publish(&format!("milepost/in/position/{name}"), read(name)).unwrap();
    }
    assert_eq!((seen(), positions(&service, "rejected"), service.total()), (976.0 + 239.0, 0.0, 0));
}

#[test]
fn the_demo_drives_vehicles_that_crash_and_are_warned() {
    let demo = Service::run(milepost(&["demo"]), tempfile::tempdir().unwrap());
    let warnings = Subscriber::new(demo.mqtt, "milepost/out/warning/#");
    let crash = wait_for("a crash", || {
        demo.predictions().into_iter().find(|prediction| prediction["detected"] == true)
    });
    assert_eq!([&crash["simulated"], &crash["origin"]["street"]], [&json!(true), &json!("map")]);
    let town = demo.get("/api/roads")["network"].take();
    assert_eq!(town["simulated"], true);
    assert_eq!(
        demo.post("/api/predict", &town["centre"])["event"]["street"],
        Value::Null,
        "a real incident is on no invented road"
    );
    let warning = std::iter::repeat_with(|| warnings.next().1)
        .find(|warning| warning["kind"] == "incident")
        .unwrap();
    assert!(warning["simulated"] == true && warning["vehicle"].is_string());
    assert_eq!(demo.get("/api/vehicles")["items"].as_array().unwrap().len(), 24);
}
