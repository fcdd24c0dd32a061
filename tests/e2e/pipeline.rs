//! An incident goes in, and a stored prediction comes out.

use serde_json::json;

use crate::support::*;

#[test]
fn an_incident_comes_back_as_a_prediction_on_every_output() {
    let service = Service::start(&["--node", "edge-1"]);
    let subscriber = Subscriber::new(service.mqtt, "milepost/out/#");
    let mut feed = Feed::open(&service, "");
    let rainy = with(
        incident("rsu-7-1"),
        json!({"weather_condition": "Light Rain", "visibility": null, "state": null}),
    );
    assert!(mosquitto_pub(
        service.mqtt,
        &["-t", "milepost/in/incident/rsu-7", "-s"],
        rainy.to_string()
    ));

    let (topic, prediction) = subscriber.next();
    assert_eq!(topic, format!("milepost/out/prediction/oh/{}", prediction["predicted_severity"]));
    assert_eq!(subscriber.next(), ("milepost/out/adverse-weather".to_owned(), prediction.clone()));
    assert_eq!(feed.take(1), service.predictions());
    assert_eq!(service.predictions()[0], prediction);

    let identity = ["seq", "id", "device", "node", "simulated"].map(|field| &prediction[field]);
    assert_eq!(json!(identity), json!([1, "rsu-7-1", "rsu-7", "edge-1", false]));
    let summary = json!({"location": "Dayton, OH", "hour": 6, "day_of_week": 2, "weather": "Light Rain", "time_of_day": "Night"});
    assert_eq!(prediction["input_summary"], summary);
    let derived = [
        "timestamp",
        "civil_twilight",
        "season",
        "street_kind",
        "weather_group",
        "weather_intensity",
    ]
    .map(|field| &prediction["event"][field]);
    assert_eq!(
        json!(derived),
        json!(["2025-11-04T06:48:10-05:00", "Day", "autumn", "interstate", "rain", "light"])
    );
    let origins = ["temperature", "visibility", "state"].map(|field| &prediction["origin"][field]);
    assert_eq!(json!(origins), json!(["event", "average", "places"]));
    let probabilities: [f64; 4] =
        serde_json::from_value(prediction["probabilities"].clone()).unwrap();
    assert!((probabilities.iter().sum::<f64>() - 1.0).abs() < 1e-9);
    assert_eq!(prediction["model"], service.get("/api/health")["model"]);
}

#[test]
fn both_protocol_versions_and_every_qos_are_accepted() {
    let service = Service::start(&[]);
    let subscriber =
        Subscriber::with(service.mqtt, &["-V", "5", "-t", "milepost/out/prediction/#"]).unwrap();
    for version in ["311", "5"] {
        for qos in ["0", "1", "2"] {
            let id = format!("{version}-{qos}");
            assert!(mosquitto_pub(
                service.mqtt,
                &["-V", version, "-q", qos, "-t", "milepost/in/incident/école", "-s"],
                incident(&id).to_string()
            ));
            let prediction = subscriber.next().1;
            assert_eq!((&prediction["id"], &prediction["device"]), (&json!(id), &json!("école")));
        }
    }
}

#[test]
fn a_repeated_id_is_acknowledged_and_stored_once_even_across_a_crash() {
    let mut service = Service::start(&[]);
    let send = |service: &Service, device: &str, event: serde_json::Value| {
        Device::connect(service.mqtt)
            .unwrap()
            .publish(&format!("milepost/in/incident/{device}"), event.to_string())
            .unwrap();
    };
    send(&service, "a", json!([incident(1), incident(1)]));
    service.kill();
    service.start_again();
    send(&service, "a", incident(1));
    assert_eq!(service.total(), 1);

    send(&service, "b", incident(1));
    let anonymous = with(incident(0), json!({"id": null}));
    send(&service, "a", json!([anonymous, anonymous]));
    let statistics = service.get("/api/statistics");
    assert_eq!((&statistics["total"], &statistics["duplicates"]), (&json!(4), &json!(2)));
}

#[test]
fn predict_stores_nothing_and_agrees_with_the_pipeline_and_with_score() {
    let service = Service::start(&[]);
    let predicted = service.post("/api/predict", incident(1));
    assert_eq!(service.total(), 0);
    assert_eq!(service.post("/api/events?device=desk", incidents("", 0..300))["stored"], 300);
    let stored = &service.predictions()[1];
    std::fs::write(service.path("one.json"), incident(1).to_string()).unwrap();
    let scored = json_of(milepost(&["score"]).arg(service.path("one.json")));
    for field in ["probabilities", "predicted_severity", "event", "origin"] {
        assert_eq!(
            (&predicted[field], &scored[field]),
            (&stored[field], &stored[field]),
            "{field}"
        );
    }
    assert_eq!(stored["device"], "desk");
}

#[test]
fn a_position_outside_the_training_area_is_scored_and_flagged() {
    let service = Service::start(&[]);
    let subscriber = Subscriber::new(service.mqtt, "milepost/out/prediction/xx/+");
    service.post("/api/events", json!({"latitude": 48.85, "longitude": 2.35}));
    let prediction = subscriber.next().1;
    assert_eq!(
        (&prediction["outside_training_area"], &prediction["event"]["time_zone"]),
        (&json!(true), &json!("Europe/Paris"))
    );
}

#[test]
fn pages_cover_the_log_in_order_and_hold_at_most_a_thousand() {
    let service = Service::start(&[]);
    service.post("/api/events", incidents("", 0..2500));
    let page = service.get("/api/predictions?after=10&limit=5000");
    assert_eq!(
        (page["items"].as_array().unwrap().len(), &page["items"][0]["seq"], &page["next"]),
        (1000, &json!(11), &json!(1010))
    );
    assert_eq!(service.get("/api/predictions?after=2500"), json!({"items": [], "next": 2500}));
    assert_eq!(ids(&service.predictions()), (0..2500).map(|id| id.to_string()).collect::<Vec<_>>());
    assert_eq!(
        ids(service.get("/api/streaming/latest?limit=2")["items"].as_array().unwrap()),
        ["2498", "2499"]
    );
}

#[test]
fn metrics_follow_the_work() {
    let service = Service::start(&[]);
    let (_subscriber, mut feed) =
        (Subscriber::new(service.mqtt, "milepost/out/#"), Feed::open(&service, ""));
    service.post("/api/events", json!([incident(1), incident(1), {}]));
    feed.take(1);
    wait_until("both records to be published", || {
        service
            .request("GET", "/metrics", &[], b"")
            .1
            .contains("published_total{output=\"mqtt\"} 2")
    });
    for (series, value) in [
        ("events_received_total{source=\"http\"}", 3.0),
        ("events_stored_total", 1.0),
        ("events_duplicate_total", 1.0),
        ("events_rejected_total{field=\"latitude\"}", 1.0),
        ("dropped_total{reason=\"rejected\"}", 1.0),
        ("clients{protocol=\"mqtt\"}", 1.0),
        ("clients{protocol=\"websocket\"}", 1.0),
        ("queue_depth", 0.0),
        ("store_records{kind=\"prediction\"}", 1.0),
    ] {
        assert_eq!(service.metric(series), value, "{series}");
    }
    for stage in ["decode", "enrich", "score", "store", "publish"] {
        assert!(
            service.metric(&format!("stage_seconds_sum{{stage=\"{stage}\"}}")) > 0.0,
            "{stage}"
        );
    }
    assert!(service.metric("store_bytes") > 0.0);
}

#[test]
fn retention_by_age_empties_the_store_and_keeps_the_counts() {
    let service = Service::start(&["--retention-age", "1s"]);
    service.post("/api/events", incidents("", 0..10));
    wait_until("retention", || service.get("/api/statistics")["retained"] == 0);
    assert_eq!((service.predictions().len(), service.total()), (0, 10));
}

#[test]
fn retention_by_size_keeps_the_file_under_the_limit() {
    let service = Service::start(&["--retention-size", "16MB"]);
    service.post("/api/streaming/start?rate=1000000", "");
    wait_until("several times what fits", || {
        assert!(service.metric("store_bytes") <= 16e6, "{}", service.metric("store_bytes"));
        let statistics = service.get("/api/statistics");
        statistics["total"].as_u64() > statistics["retained"].as_u64().map(|retained| 5 * retained)
    });
}
