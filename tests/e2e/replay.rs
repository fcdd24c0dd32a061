use std::{collections::BTreeSet, fs};

use crate::support::*;

/// Twelve rows of severity 2, three of severity 4, and one without a position.
fn replay(service: &Service, args: &[&str]) -> serde_json::Value {
    let rows: String = (0..15)
        .map(|id| format!("r{id},39.{id},-84.2,{}\n", if id < 12 { 2 } else { 4 }))
        .collect();
    fs::write(service.path("rows.csv"), format!("id,latitude,longitude,severity\n{rows}bad,,,2\n"))
        .unwrap();
    json_of(
        milepost(&["replay", "--json", "--to", &service.mqtt_url()])
            .arg(service.path("rows.csv"))
            .args(args),
    )
}

#[test]
fn a_file_is_sent_in_order_and_a_second_time_adds_nothing() {
    let service = Service::start(&[]);
    let report = replay(&service, &[]);
    assert_eq!((report["sent"].as_u64(), report["skipped"].as_u64()), (Some(15), Some(1)));
    replay(&service, &["--batch", "1"]);
    assert_eq!(ids(&service.predictions()), (0..15).map(|id| format!("r{id}")).collect::<Vec<_>>());
}

#[test]
fn a_loop_has_fresh_ids_and_keeps_to_its_limit_and_rate() {
    let service = Service::start(&[]);
    let report = replay(&service, &["--loop", "--limit", "41", "--rate", "100"]);
    assert_eq!(BTreeSet::from_iter(ids(&service.predictions())).len(), 41);
    assert!(report["seconds"].as_f64().unwrap() >= 0.4);
}

#[test]
fn balanced_sampling_sends_each_class_equally_often() {
    for (args, each) in [(&["--balanced"][..], 3), (&["--balanced", "--limit", "20"], 10)] {
        let service = Service::start(&[]);
        replay(&service, args);
        let labels = service.predictions();
        assert_eq!(
            [2, 4].map(|class| labels
                .iter()
                .filter(|prediction| prediction["event"]["severity"] == class)
                .count()),
            [each; 2]
        );
    }
}

#[test]
fn a_broker_that_is_not_there_is_named_without_the_password() {
    let (file, address) =
        (tempfile::NamedTempFile::new().unwrap(), format!("127.0.0.1:{}", free_port()));
    fs::write(&file, incident(1).to_string()).unwrap();
    let error = fails(
        milepost(&["replay", "--to", &format!("mqtt://me:hunter2@{address}")]).arg(file.path()),
    );
    assert!(
        error.contains(&format!("cannot send to mqtt://{address}")) && !error.contains("hunter2"),
        "{error}"
    );
}
