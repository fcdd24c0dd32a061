//! Memory, disk and the time to start, as the store grows to 10 million events.

use std::{thread, time::Duration};

use crate::{events, folder, median, seconds, support::*};

const MILLIONS: usize = 10;
const CONNECTIONS: usize = 4;
const BATCH: usize = 125;
/// The allocator gives freed pages back within 10 seconds.
const TO_REST: Duration = Duration::from_secs(15);

pub fn run() {
    let mut service = Service::run(milepost(&["serve", "--retention-size", "20GB"]), folder());
    let resident = |service: &Service| service.process.megabytes("VmRSS").unwrap();
    // After a kill, as after a power cut. Only the first start after a long run has all of it to recover.
    let start = |service: &mut Service| {
        service.kill();
        seconds(|| {
            service.start_again();
            service.post("/api/events", with(incident(""), serde_json::json!({"id": null})));
        })
    };
    let empty = median((0..3).map(|_| start(&mut service)).collect());
    thread::sleep(TO_REST);
    println!(
        "empty: {:.0} MB at rest, {:.0} of them mapped from files; first prediction after {empty:.2} s",
        resident(&service),
        service.process.megabytes("RssFile").unwrap()
    );

    println!("millions  events/s  MB  peak MB  store MB");
    for million in 0..MILLIONS {
        let send = |connection: usize| {
            let mut device = Device::connect(service.mqtt).unwrap();
            for first in (million * 1_000_000..(million + 1) * 1_000_000)
                .step_by(BATCH)
                .skip(connection)
                .step_by(CONNECTIONS)
            {
                device.publish("milepost/in/incident/rsu", events(first..first + BATCH)).unwrap();
            }
        };
        let time = seconds(|| {
            thread::scope(|scope| {
                (0..CONNECTIONS).for_each(|connection| drop(scope.spawn(move || send(connection))))
            })
        });
        println!(
            "{:8}  {:8.0}  {:3.0}  {:7.0}  {:8.0}",
            million + 1,
            1e6 / time,
            resident(&service),
            service.process.peak_memory(),
            service.metric("store_bytes") / 1e6
        );
    }
    assert_eq!(service.get("/api/statistics")["retained"], MILLIONS * 1_000_000 + 3);

    for which in ["first", "second"] {
        let full = start(&mut service);
        service.wait_for_part("integrity", "ok");
        thread::sleep(TO_REST);
        println!(
            "{which} restart: first prediction after {full:.2} s, {:.2} s more; {:.0} MB, peak {:.0} MB",
            full - empty,
            resident(&service),
            service.process.peak_memory()
        );
    }
}
