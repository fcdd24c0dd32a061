use std::fs;

use jiff::SignedDuration;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::event::{Name, Rejection, Seq, ValidationError};
use crate::testing::{WEEK, open_store_with as open, start};

const DAY: SignedDuration = SignedDuration::from_hours(24);

/// A prediction as it arrives from the log `log` of a node, padded with text that does not compress.
fn from_node(log: &str, seq: u64) -> Entry {
    let noise: String = (0..20).map(|_| format!("{:08x}", rand::random::<u32>())).collect();
    let json = json!({"seq": seq, "log": log, "id": noise, "device": "rsu", "node": "edge", "received_at": start(), "predicted_severity": 2});
    Entry::followed(json.to_string().as_bytes(), None).unwrap()
}

fn predictions(seqs: impl IntoIterator<Item = u64>) -> Vec<Entry> {
    seqs.into_iter().map(|seq| from_node("a", seq)).collect()
}

fn rejection(payload: &[u8]) -> Entry {
    let error = ValidationError::new("payload", "is bad");
    Entry::rejection(Rejection::new(
        Name::lossy("rsu"),
        Name::lossy("here"),
        start(),
        &error,
        payload,
    ))
}

fn stored(store: &Store, kind: RecordKind) -> Vec<Value> {
    let records = store.log().read_stored(kind, Seq(0), usize::MAX).unwrap();
    records.iter().map(|record| serde_json::from_slice(&record.json).unwrap()).collect()
}

fn seqs(store: &Store) -> Vec<u64> {
    stored(store, RecordKind::Prediction)
        .iter()
        .map(|record| record["seq"].as_u64().unwrap())
        .collect()
}

#[test]
fn age_removes_records_by_when_they_were_stored_and_seq_goes_on() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), WEEK, 10);
    store.commit(predictions(1..=3), &[], start()).unwrap();
    store.commit(predictions(4..=5), &[], start() + DAY * 2).unwrap();
    store.trim(start() + DAY * 7).unwrap();
    assert_eq!(seqs(&store), [1, 2, 3, 4, 5]);
    store.trim(start() + DAY * 8).unwrap();
    assert_eq!(seqs(&store), [4, 5]);
    store.trim(start() + DAY * 30).unwrap();
    drop(store);

    let mut store = open(dir.path(), WEEK, 10);
    assert_eq!(
        store.commit(predictions([6]), &[], start()).unwrap(),
        [Admission::Stored(RecordKind::Prediction, Seq(6))]
    );
    assert_eq!(store.log().summary().totals.predictions(), 6);
    assert_eq!(store.log().summary().span(RecordKind::Prediction).records, 1);
}

#[test]
fn age_waits_for_an_output_and_size_counts_what_it_takes_from_one() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), Retention { disk_bytes: 200_000, ..WEEK }, 10);
    store.hold_for(RecordKind::Prediction, "uplink".into());
    store.commit(predictions(1..=3), &[], start()).unwrap();
    store
        .commit(predictions(4..=6), &[Checkpoint { name: "uplink".into(), position: 4 }], start())
        .unwrap();
    assert_eq!(store.trim(start() + DAY * 30).unwrap().unsent, 0);
    assert_eq!(seqs(&store), [4, 5, 6]);

    store.commit(predictions(7..=2000), &[], start()).unwrap();
    let unsent = store.trim(start()).unwrap().unsent;
    assert!(!store.is_over_size());
    assert_eq!(seqs(&store), (5 + unsent..=2000).collect::<Vec<_>>());
    assert_eq!(store.log().summary().totals.unforwarded, unsent);
}

#[test]
fn a_flood_of_bad_messages_does_not_push_out_predictions() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), Retention { disk_bytes: 400_000, ..WEEK }, 10);
    store.commit(predictions(1..=50), &[], start()).unwrap();
    store
        .commit((0..1000).map(|_| rejection(&rand::random::<[u8; 300]>())).collect(), &[], start())
        .unwrap();
    assert!(store.is_over_size());
    store.trim(start()).unwrap();
    assert!(!store.is_over_size());
    assert_eq!(seqs(&store).len(), 50);
}

#[test]
fn no_value_is_large_enough_to_become_a_blob_that_sled_does_not_sync() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), WEEK, 10);
    let noise = || (0..50_000).map(|_| rand::random()).collect::<Vec<u8>>();
    store.commit((0..500).map(|_| rejection(&noise())).collect(), &[], start()).unwrap();
    let database = store.log().database().unwrap();
    assert!(
        database
            .chunks(RecordKind::Rejection, Seq(0))
            .all(|chunk| chunk.unwrap().value.len() < 4096)
    );
    assert_eq!(stored(&store, RecordKind::Rejection).len(), 500);
    assert_eq!(fs::read_dir(dir.path().join("events/blobs")).unwrap().count(), 0);
}

#[test]
fn a_hub_knows_a_repeat_beyond_its_id_window_but_not_from_a_new_log() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), WEEK, 2);
    store.commit(predictions(1..=10), &[], start()).unwrap();
    drop(store);
    let mut store = open(dir.path(), WEEK, 2);
    let outcomes = store
        .commit(vec![from_node("a", 1), from_node("a", 14), from_node("b", 1)], &[], start())
        .unwrap();
    assert_eq!(
        outcomes,
        [
            Admission::Duplicate,
            Admission::Stored(RecordKind::Prediction, Seq(11)),
            Admission::Stored(RecordKind::Prediction, Seq(12))
        ]
    );
    let progress = &store.log().nodes()[&Name::lossy("edge")];
    assert_eq!((progress.predictions, progress.missing), (12, 3));
}

#[test]
fn a_chunk_that_has_gone_missing_is_reported_and_not_passed_over() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), WEEK, 0);
    for seq in 1..=3 {
        store.commit(predictions([seq]), &[], start()).unwrap();
    }
    let (log, mut batch) = (store.log(), database::WriteBatch::default());
    log.verify().unwrap();
    batch.remove_chunk(RecordKind::Prediction, Seq(2));
    log.database().unwrap().commit(batch, &log.summary()).unwrap();
    let error = log.verify().unwrap_err().to_string();
    assert!(
        error.contains("predictions 2 to 2 are missing") && error.contains("--salvage"),
        "{error}"
    );
}

#[tokio::test]
async fn a_cursor_passes_over_a_missing_chunk_and_counts_its_records() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), WEEK, 0);
    for seqs in [1..=2, 3..=5, 6..=6] {
        store.commit(predictions(seqs), &[], start()).unwrap();
    }
    let log = store.log();
    let mut batch = database::WriteBatch::default();
    batch.remove_chunk(RecordKind::Prediction, Seq(5));
    log.database().unwrap().commit(batch, &log.summary()).unwrap();
    log.memory().recent.clear();

    let mut cursor = log.cursor(RecordKind::Prediction, Seq(0));
    let read = cursor.next().await.unwrap();
    assert_eq!(read.iter().map(|record| record.seq.0).collect::<Vec<_>>(), [1, 2, 6]);
    assert_eq!([cursor.take_lost(), cursor.take_lost()], [3, 0]);
}

#[test]
fn records_age_by_the_steady_clock_through_steps_and_reboots() {
    let dir = tempfile::tempdir().unwrap();
    let days = |count: u64| std::time::Duration::from_secs(count * 86_400);
    // Each boot lasts two days, and starts with another wrong date.
    for (boot, wrong_by) in [0, 3000, -20_000, 30].into_iter().enumerate() {
        let clock = Clock::manual(start() + DAY * wrong_by);
        let mut store = open(dir.path(), WEEK, 10);
        store.attach_clock(&clock).unwrap();
        store.commit(predictions([boot as u64 + 1]), &[], clock.now().steady).unwrap();
        clock.step(DAY * 30);
        store.trim(clock.now().steady).unwrap();
        assert_eq!(seqs(&store)[0], 1);
        clock.advance(days(2));
        store.commit(Vec::new(), &[], clock.now().steady).unwrap();
        store.trim(clock.now().steady).unwrap();
        assert_eq!(seqs(&store)[0], if boot == 3 { 2 } else { 1 });
    }
}

#[test]
fn damage_that_stops_retention_does_not_stop_commits() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), WEEK, 0);
    store.commit(predictions([1]), &[], start()).unwrap();
    let (log, mut batch) = (store.log(), database::WriteBatch::default());
    batch.put_chunk(RecordKind::Prediction, Seq(1), vec![0; 3]);
    log.database().unwrap().commit(batch, &log.summary()).unwrap();
    assert!(store.trim(start()).unwrap_err().is::<Damaged>());
    assert_eq!(
        store.commit(predictions([2]), &[], start()).unwrap(),
        [Admission::Stored(RecordKind::Prediction, Seq(2))]
    );
}

#[test]
fn chunks_of_a_commit_that_was_cut_off_do_not_count() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = open(dir.path(), WEEK, 100);
    store.commit(predictions([1]), &[], start()).unwrap();
    let committed = store.log().summary();
    store.commit(predictions(2..=4), &[], start()).unwrap();
    store.log().database().unwrap().commit(database::WriteBatch::default(), &committed).unwrap();
    drop(store);

    let mut store = open(dir.path(), WEEK, 100);
    store.commit((1..=4).map(|seq| from_node("b", seq)).collect(), &[], start()).unwrap();
    store.commit(vec![from_node("a", 2)], &[], start()).unwrap();
    assert_eq!(seqs(&store), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("store.json"), r#"{"format_version": 99}"#).unwrap();
    let error = Store::open(dir.path(), WEEK, 0).err().unwrap().to_string();
    assert!(error.contains("version 99") && error.contains("upgrade"), "{error}");
    assert!(!dir.path().join("events").exists());
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(16))]

    #[test]
    fn the_log_reads_like_a_list_whatever_the_commits_and_restarts(
        commits in prop::collection::vec((0..70u64, any::<bool>()), 1..6),
        after in 0..200u64,
        limit in 1..100usize,
    ) {
        let dir = tempfile::tempdir().unwrap();
        let (mut store, mut count) = (open(dir.path(), WEEK, 1000), 0);
        for (size, restart) in commits {
            // Each commit repeats the last event of the one before.
            store.commit(predictions(count.max(1)..=count + size), &[], start()).unwrap();
            count += size;
            if restart {
                drop(store);
                store = open(dir.path(), WEEK, 1000);
            }
        }
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let read = runtime.block_on(store.log().read(RecordKind::Prediction, Seq(after), limit)).unwrap();
        let expected: Vec<u64> = (after + 1..=count).take(limit).collect();
        prop_assert_eq!(read.iter().map(|record| record.seq.0).collect::<Vec<_>>(), expected);
    }
}
