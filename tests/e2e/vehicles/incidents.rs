//! Which incidents vehicles are warned of.

use std::fmt::Write;

use super::*;

#[test]
fn a_replay_of_old_rows_does_not_end_the_warnings_for_a_live_accident() {
    const ROWS: usize = 25_000;
    let mut road = Roadside::new(&[]);
    road.accident("live", 1000.0, json!({}));
    let mut rows = "id,timestamp,latitude,longitude\n".to_owned();
    for row in 0..ROWS {
        // The first hundred are at the accident itself.
        let at = place(1000.0, 20.0 * row.saturating_sub(100) as f64);
        writeln!(rows, "{row},2019-07-29 19:05,{},{}", at["latitude"], at["longitude"]).unwrap();
    }
    let file = road.service.path("old.csv");
    std::fs::write(&file, rows).unwrap();
    succeeds(milepost(&["replay", "--to", &road.service.mqtt_url()]).arg(file));

    // The gateway may have been idle for too long.
    road = Roadside::of(road.service);
    assert_eq!(values(&road.send(&Car::at("car", 0.0, 0.0).drive(40.0, 50)), "hazard"), ["live"]);
    let evicted = |table| {
        road.service.metric(&format!("active_incidents_evicted_total{{table=\"{table}\"}}"))
    };
    assert_eq!([evicted("real"), evicted("old")], [0.0, 5000.0]);
}

#[test]
fn outcomes_and_corrections_decide_what_is_told_before_and_after_a_restart() {
    let mut road = Roadside::new(&[]);
    for (index, id) in ["same", "cleared", "rated", "corrected"].into_iter().enumerate() {
        road.accident(id, 1000.0 * (index + 1) as f64, json!({"severity": 2}));
    }
    road.service.post("/api/outcomes", json!({"id": "same", "severity": 2}));
    road.service.post("/api/outcomes", json!({"id": "cleared", "cleared": true}));
    road.service.post("/api/outcomes", json!({"id": "rated", "severity": 4, "cleared": false}));
    road.accident("corrected", 4150.0, json!({"severity": 3}));
    for _run in 0..2 {
        let told = road.send(&Car::at("car", 0.0, 0.0).drive(40.0, 150));
        assert_eq!(values(&told, "hazard"), ["rated", "corrected"]);
        assert_eq!(values(&told, "level"), ["severe", "high"]);
        assert!(
            (number(&told[1]["longitude"]) - number(&place(4150.0, 0.0)["longitude"])).abs() < 1e-5
        );
        road = road.restart();
    }
}

#[test]
fn a_full_table_of_real_incidents_is_counted_and_shows_in_health() {
    let service = Service::start(&[]);
    // They are 2 km apart, so that no square of the grid is full.
    let at = |number: u32| {
        let latitude = 33.0 + 0.02 * f64::from(number / 200);
        json!({"latitude": latitude, "longitude": -100.0 + 0.02 * f64::from(number % 200)})
    };
    for first in (0..21_000).step_by(3000) {
        service.post("/api/events", json!(Vec::from_iter((first..first + 3000).map(at))));
    }
    assert!(service.wait_for_part("incidents", "degraded").contains("too many incidents"));
    wait_until("the count of evictions", || service.dropped("evicted_incident") == 1000.0);
}
