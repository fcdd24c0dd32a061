//! The promises, under crashes, full disks, damage and overload.

use std::{fs, os::unix::fs::FileExt, thread, time::Duration};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rumqttc::QoS;
use rustix::process::{Resource, Rlimit, prlimit};

use crate::support::*;

/// Beyond that of a node at rest, which depends on the size of the build.
#[track_caller]
fn assert_bounded_memory(service: &Service) {
    let grown = service.process.peak_memory() - Service::start(&[]).process.peak_memory();
    println!("{grown} MB");
    assert!(grown < 85.0, "{grown} MB");
}

#[test]
fn kill_9_under_load_loses_nothing_and_stores_nothing_twice() {
    let mut random = ChaCha8Rng::seed_from_u64(setting("MILEPOST_FAULT_SEED", 1));
    let mut service = Service::start(&[]);
    let subscriber = Hello::kept("screen");
    drop(subscriber.connect(service.mqtt).subscribed("milepost/out/prediction/#"));
    let mut checked = 0;
    for round in 0..setting("MILEPOST_KILL_ROUNDS", 5) {
        let batch = random.random_range(1..20);
        let window = [1, 4, 16][round as usize % 3];
        let load = Load::pipelined(service.mqtt, &round.to_string(), 16, 100_000, batch, window);
        service.wait_for_total(checked + 1);
        thread::sleep(Duration::from_millis(random.random_range(0..300)));
        service.kill();
        let mut sent = load.finish();
        service.start_again();
        sent.resend(service.mqtt);

        let delivered =
            Feed::open(&service, &format!("?after={checked}")).take(service.total() - checked);
        sent.assert_is(&delivered);

        // A kept session may get records again after a crash, but none may be missing.
        let mut screen = subscriber.connect(service.mqtt);
        for seq in (checked as u64 + 1..).take(delivered.len()) {
            let mut seqs = std::iter::repeat_with(|| seq_of(&screen.take_message()));
            assert_eq!(seqs.find(|taken| *taken >= seq), Some(seq));
        }
        checked += delivered.len();
    }
    service.wait_for_part("integrity", "ok");
    println!("{checked} acknowledged events");
}

/// Sends until the store fails, checks that it says so, lets `mend` make room, and sends the rest.
fn survives_a_failing_store(service: &mut Service, says: &str, mend: impl FnOnce(&Service)) {
    let mut sent = Load::start(service.mqtt, "", 4, 10_000, 50).finish();
    assert_eq!(sent.unanswered.len(), 4, "every device is turned away in the end");
    let detail = service.wait_for_part("store", "failing");
    assert!(detail.contains(says), "{detail}");

    mend(service);
    service.wait_for_part("store", "ok");
    sent.resend(service.mqtt);
    sent.assert_is(&service.predictions());
    service.kill();
    service.start_again();
    sent.assert_is(&service.predictions());
}

#[test]
fn a_full_disk_stops_acknowledgements_until_there_is_room() {
    let Some(disk) = SmallDisk::mount(12) else { return };
    disk.leave_free(6 << 20);
    survives_a_failing_store(
        &mut Service::start(&["--data-dir", &disk.path("data")]),
        "is full",
        |service| {
            assert_eq!(
                (service.try_get("/api/health").0, service.try_post("/api/events", incident(1)).0),
                (503, 503)
            );
            assert_eq!(
                service.predictions().len(),
                service.total(),
                "what is stored can still be read"
            );
            fs::remove_file(disk.path("ballast")).unwrap();
        },
    );
}

#[test]
fn a_write_error_in_sled_does_not_stick() {
    let limit = |service: &Service, bytes| {
        prlimit(
            Some(service.process.pid()),
            Resource::Fsize,
            Rlimit { current: bytes, maximum: None },
        )
        .unwrap()
    };
    let mut service = Service::start(&[]);
    limit(&service, Some(1_300_000));
    survives_a_failing_store(&mut service, "store in", |service| _ = limit(service, None));
}

#[test]
fn a_damaged_store_says_so_and_what_is_readable_can_be_saved() {
    type Damage = fn(&fs::File, u64);
    let zeroes: Damage =
        |file, length| file.write_all_at(&vec![0; length as usize / 4], length / 2).unwrap();
    let cut: Damage = |file, length| file.set_len(length / 2).unwrap();
    let noise: Damage = |file, length| {
        (0..length).step_by(100_000).for_each(|at| file.write_all_at(&[0xa5; 50], at).unwrap())
    };
    let mut reported = 0;
    for damage in [zeroes, cut, noise] {
        let mut service = Service::start(&[]);
        Load::start(service.mqtt, "", 1, 300, 100).finish();
        let before = service.predictions();
        service.stop();
        let file =
            fs::File::options().write(true).open(service.path("milepost-data/events/db")).unwrap();
        damage(&file, file.metadata().unwrap().len());

        let [dump, restored] =
            ["dump.jsonl", "restored"].map(|name| service.path(name).display().to_string());
        let (data_dir, log) = (service.data_dir(), service.path("damaged.log"));
        let mut command = milepost(&[
            "serve",
            "--http",
            "127.0.0.1:0",
            "--mqtt",
            "127.0.0.1:0",
            "--data-dir",
            &data_dir,
        ]);
        let serving = Process::spawn(command.stderr(fs::File::create(&log).unwrap()));
        let has_verdict = |log: &String| {
            (log.contains("error:") || log.contains("integrity:")) && log.ends_with('\n')
        };
        let verdict = wait_for("a verdict on the store", || {
            fs::read_to_string(&log).ok().filter(has_verdict)
        });
        drop(serving);
        if !verdict.contains("is damaged") {
            // Much of sled's file is stale copies, and damage to those does no harm.
            service.start_again();
            assert!(service.predictions() == before, "{verdict}");
            continue;
        }
        assert!(verdict.contains("milepost store dump --salvage"), "{verdict}");
        reported += 1;

        succeeds(&mut milepost(&[
            "store",
            "dump",
            "--salvage",
            "--data-dir",
            &data_dir,
            "--out",
            &dump,
        ]));
        succeeds(&mut milepost(&["store", "restore", &dump, "--data-dir", &restored]));
        let service = Service::start(&["--data-dir", &restored]);
        let saved = service.predictions();
        assert!(saved.len() > before.len() / 3, "{} of {} were saved", saved.len(), before.len());
        assert!(
            saved.iter().all(|prediction| *prediction
                == before[prediction["seq"].as_u64().unwrap() as usize - 1])
        );
        assert_eq!(
            service.post("/api/events", incident("new"))["last_seq"],
            before.len() + 1,
            "no seq is given out twice"
        );
        service.wait_for_part("integrity", "ok");
    }
    assert!(reported > 0);
}

#[test]
fn subscribers_that_never_read_cost_bounded_memory_and_hold_up_nobody() {
    let service = Service::start(&[]);
    let stall =
        |qos| Device::connect(service.mqtt).unwrap().subscribe_and_stall("milepost/out/#", qos);
    let (_deaf, mut late) =
        ([stall(QoS::AtMostOnce), stall(QoS::AtLeastOnce)], Feed::open(&service, ""));
    let sent = Load::start(service.mqtt, "", 2, 400, 100).finish();
    wait_until("drops to be counted", || service.dropped("slow_subscriber") > 0.0);
    sent.assert_is(&late.take(80_000));
    assert_bounded_memory(&service);
}

#[test]
fn intake_far_over_capacity_waits_and_loses_nothing() {
    let service = Service::start(&[]);
    // 64 devices offer 32,000 events at a time to a pipeline with room for 2,048.
    let load = Load::start(service.mqtt, "", 64, 3, 500);
    wait_until("the pipeline to be full", || service.metric("queue_depth") > 1500.0);
    load.finish().assert_is(&service.predictions());
    assert_bounded_memory(&service);
}

/// sled's cache capacity alone does not see to this.
#[test]
fn reading_a_large_store_after_a_restart_does_not_keep_it_in_memory() {
    let mut service = Service::start(&["--id-window", "1000"]);
    service.post("/api/streaming/start?rate=1000000", "");
    (1..=8).for_each(|step| service.wait_for_total(step * 50_000));
    service.kill();
    service.start_again();
    let before = Service::start(&[]).process.peak_memory();
    service.wait_for_part("integrity", "ok");
    let grown = service.process.peak_memory() - before;
    assert!(grown < 35.0, "{grown} MB");
}
