//! Wrong clocks: those of devices, and the node's own.

use std::{
    fs,
    path::PathBuf,
    process::Command,
    time::{Duration, Instant},
};

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::{
    identity::{accident, is_active},
    support::*,
};

const DAY: SignedDuration = SignedDuration::from_hours(24);

fn time_of(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

#[test]
fn an_incident_from_a_clock_that_is_not_set_is_active_from_its_arrival_and_says_so() {
    let service = Service::start(&[]);
    let rolled_over = Timestamp::now() - DAY * 7 * 1024;
    let times = [
        (json!({"timestamp": "1970-01-01T00:07:41"}), "was not set"),
        (json!({"timestamp": "2000-01-02T09:00:00Z"}), "was not set"),
        (json!({"Start_Time": "1980-01-06 00:00:18"}), "was not set"),
        (json!({"timestamp": 0, "hour": 0}), "was not set"),
        (json!({"timestamp": 461}), "uptime"),
        (json!({"timestamp": 86_400_000}), "uptime"),
        (json!({"timestamp": rolled_over}), "rolled over"),
        (json!({"timestamp": rolled_over.as_millisecond()}), "rolled over"),
        (json!({"timestamp": "n/a?", "detected": true}), "time of arrival"),
    ];
    for (place, (time, says)) in times.into_iter().enumerate() {
        let report = with(accident(place, place), time);
        assert_eq!(service.post("/api/events", json!([report, report]))["duplicates"], 1);
        let stored = service.predictions().pop().unwrap();
        let happened_at = time_of(&stored["event"]["timestamp"]);
        assert_eq!(happened_at.as_second(), time_of(&stored["received_at"]).as_second());
        assert_eq!(stored["origin"]["time"], "arrival");
        assert!(stored["notes"][0]["reason"].as_str().unwrap().contains(says), "{stored}");
        wait_until("the incident to be active", || is_active(&service, place));
    }
}

#[test]
fn real_history_keeps_its_dates_and_is_not_active() {
    let service = Service::start(&[]);
    let rolled_over =
        Timestamp::from_second(Timestamp::now().as_second()).unwrap() - DAY * 7 * 1024;
    let [old, new_year] =
        ["2004-03-09T14:00:00Z", "2000-01-01T05:10:00Z"].map(|text| text.parse().unwrap());
    let at = |id, time: Timestamp| with(accident(id, 0), json!({"timestamp": time}));
    service.post("/api/events", at("plain", old));
    service.post("/api/events", with(at("marked", new_year), json!({"historical": true})));
    let file = service.path("archive.jsonl");
    fs::write(&file, format!("{}\n{}\n", at("a", new_year), at("b", rolled_over))).unwrap();
    succeeds(milepost(&["replay", "--to", &service.mqtt_url()]).arg(file));

    let stored = service.predictions();
    let dates: Vec<_> =
        stored.iter().map(|stored| time_of(&stored["event"]["timestamp"])).collect();
    assert_eq!(dates, [old, new_year, new_year, rolled_over]);
    assert!(stored.iter().all(|stored| stored["notes"].is_null()));
    service.post("/api/events", accident("live", 1));
    wait_until("the live incident to be active", || is_active(&service, 1));
    assert!(!is_active(&service, 0));
}

/// A node whose wall clock libfaketime sets. Its monotonic clocks are the real ones.
struct FakedNode {
    service: Service,
    offset_file: PathBuf,
}

impl FakedNode {
    fn start(days: i32, args: &[&str]) -> Self {
        let library =
            succeeds(Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]));
        let dir = tempfile::tempdir().unwrap();
        let offset_file = dir.path().join("faketime");
        fs::write(&offset_file, format!("{days:+}d\n")).unwrap();
        let mut command = milepost(&["serve"]);
        command
            .args(args)
            .env("LD_PRELOAD", library.trim())
            .env("FAKETIME_TIMESTAMP_FILE", &offset_file)
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        Self { service: Service::run(command, dir), offset_file }
    }

    /// Sets the wall clock so many days ahead of the real time.
    fn set_clock(&self, days: i32) {
        let draft = self.offset_file.with_extension("new");
        fs::write(&draft, format!("{days:+}d\n")).unwrap();
        fs::rename(draft, &self.offset_file).unwrap();
    }

    /// Waits until the node has reported a step, in its log, its health and its metrics.
    #[track_caller]
    fn wait_for_step(&self, count: u8, says: &str) {
        let says = format!("the system clock has stepped {says}");
        wait_until(&says, || self.service.log().contains(&says));
        wait_until("the count of steps", || {
            self.service.metric("clock_steps_total") == f64::from(count)
        });
        wait_until("health to name the step", || {
            self.service.wait_for_part("clock", "ok").contains(&says)
        });
    }

    /// Reports one more accident, with the real time, and checks by its `received_at` that the
    /// node's clock is so many days ahead. All accidents so far must be stored and active.
    #[track_caller]
    fn assert_nothing_is_lost(&self, days: i32) {
        let place = self.service.total();
        let report = with(accident(place, place), json!({"timestamp": Timestamp::now()}));
        // The thread that has reported the step applies retention before it stores this.
        self.service.post("/api/events", report);
        let stored = self.service.predictions();
        assert_eq!(stored.len(), place + 1);
        let ahead = time_of(&stored[place]["received_at"]).duration_since(Timestamp::now());
        assert!((ahead - DAY * days).abs() < DAY / 24, "the node's clock is {ahead:#} ahead");
        wait_until("the new incident to be active", || is_active(&self.service, place));
        assert!((0..place).all(|earlier| is_active(&self.service, earlier)));
    }
}

#[test]
fn a_clock_that_starts_in_the_past_and_then_steps_removes_no_record_and_ends_no_incident() {
    let mut node = FakedNode::start(-30, &[]);
    node.service.post("/api/events", accident("without a time", 0));
    node.assert_nothing_is_lost(-30);
    node.set_clock(0);
    node.wait_for_step(1, "forward");
    node.assert_nothing_is_lost(0);
    node.service.kill();
    node.service.start_again();
    node.assert_nothing_is_lost(0);
}

#[test]
fn a_clock_that_goes_wrong_while_running_or_stopped_removes_no_record_and_ends_no_incident() {
    let mut node = FakedNode::start(0, &[]);
    node.assert_nothing_is_lost(0);
    for (count, days, direction) in [(1, 30, "forward"), (2, 0, "back")] {
        node.set_clock(days);
        node.wait_for_step(count, direction);
        node.assert_nothing_is_lost(days);
    }
    for (days, direction) in [(30, "forward"), (-400, "back")] {
        node.service.kill();
        node.set_clock(days);
        node.service.start_again();
        node.wait_for_step(1, direction);
        node.assert_nothing_is_lost(days);
    }
}

#[test]
fn a_record_is_removed_at_its_true_age_after_a_step_in_either_direction() {
    let node = FakedNode::start(0, &["--retention-age", "3s"]);
    for (count, days, direction) in [(1, 30, "forward"), (2, -30, "back")] {
        let sent = Instant::now();
        node.service.post("/api/events", accident(days, 0));
        node.set_clock(days);
        wait_until("retention to remove the record", || node.service.predictions().is_empty());
        assert!(sent.elapsed() >= Duration::from_secs(3));
        node.wait_for_step(count, direction);
    }
}
