//! A disk that the store, or another program, fills.

use std::{fs, ops::Range};

use serde_json::json;

use crate::support::*;

/// Stores incidents that hardly compress, at about 500 bytes each. Each one must be acknowledged.
#[track_caller]
fn fill(service: &Service, numbers: Range<usize>) {
    let noise = |length: usize| {
        (0..length).map(|_| char::from(rand::random_range(b'!'..=b'~'))).collect::<String>()
    };
    for first in numbers.clone().step_by(100) {
        let incidents = (first..numbers.end.min(first + 100)).map(|number| {
            let id = format!("{number} {}", noise(200));
            with(
                incident(id),
                json!({"county": noise(128), "city": noise(128), "street": noise(128)}),
            )
        });
        service.post("/api/events", incidents.collect::<serde_json::Value>());
    }
}

fn statistic(service: &Service, name: &str) -> f64 {
    service.get("/api/statistics")[name].as_f64().unwrap()
}

#[test]
fn a_store_that_fills_its_disk_removes_its_oldest_records_aloud_and_goes_on() {
    let Some(disk) = SmallDisk::mount(20) else { return };
    disk.leave_free(14 << 20);
    let uplink = format!("mqtt://127.0.0.1:{}", free_port());
    let mut service = Service::start(&["--data-dir", &disk.path("data"), "--uplink", &uplink]);
    // The records alone would take all the room.
    fill(&service, 0..14_000);
    // The part is `ok` again whenever sled has shrunk its file, but each change is logged.
    assert!(service.log().contains("WARN disk: the disk is nearly full"));
    assert!(service.wait_for_part("retention", "degraded").contains("had not sent"));
    assert!(service.log().contains("disk_full") && service.dropped("disk_full") > 0.0);
    service.kill();
    service.start_again();
    fill(&service, 14_000..26_000);

    fs::remove_file(disk.path("ballast")).unwrap();
    wait_until("the disk to have room", || {
        service.try_get("/api/health").1["parts"]["disk"]["status"] != "degraded"
    });
    service.wait_for_part("integrity", "ok");
    let kept = service.predictions();
    assert!(kept.len() > 1000, "{} are kept", kept.len());
    let seqs = kept.iter().map(|prediction| prediction["seq"].as_u64().unwrap() as usize);
    assert!(seqs.eq(26_001 - kept.len()..=26_000), "the newest are kept");
    assert_eq!(statistic(&service, "unforwarded"), (26_000 - kept.len()) as f64);
}

#[test]
fn another_program_that_fills_the_disk_stops_the_store_and_costs_no_record() {
    let Some(disk) = SmallDisk::mount(32) else { return };
    let service = Service::start(&["--data-dir", &disk.path("data")]);
    fill(&service, 0..4000);
    disk.leave_free(3 << 20);
    service.wait_for_part("disk", "degraded");
    fill(&service, 4000..4001);
    disk.leave_free(0);
    assert!(service.wait_for_part("store", "failing").contains("is full"));
    assert_eq!(service.try_post("/api/events", incident(1)).0, 503);

    fs::remove_file(disk.path("ballast")).unwrap();
    service.wait_for_part("disk", "ok");
    fill(&service, 4001..4002);
    assert_eq!((statistic(&service, "retained"), service.dropped("disk_full")), (4002.0, 0.0));
}

/// Rejections need no scoring, so they outrun sled's own cleaning of its file.
#[test]
fn a_flood_of_large_commits_does_not_outgrow_a_small_disk() {
    let Some(disk) = SmallDisk::mount(12) else { return };
    let service = Service::start(&["--data-dir", &disk.path("data")]);
    for _ in 0..60 {
        let line =
            |_| json!({"noise": hex::encode(rand::random::<[u8; 480]>())}).to_string() + "\n";
        let payload: String = (0..1000).map(line).collect();
        assert_eq!(service.try_post("/api/events", payload).1["rejected"], 1000);
    }
    assert!(service.dropped("disk_full") > 0.0);
}

/// An earlier Milepost wrote until 4 MiB were free, and could then neither store nor remove.
#[test]
fn a_store_that_starts_on_a_disk_that_it_has_filled_makes_room() {
    let Some(disk) = SmallDisk::mount(32) else { return };
    let mut service = Service::start(&["--data-dir", &disk.path("data")]);
    fill(&service, 0..6000);
    service.stop();
    disk.leave_free(4_000_000);
    service.start_again();
    fill(&service, 6000..16_000);
    assert!(service.dropped("disk_full") > 0.0);
}
