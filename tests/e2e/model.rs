//! `train`, `evaluate` and `score` on made-up data with a known rule.

use std::{fs, path::Path, process::Command};

use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::support::*;

/// Severity 3 on the interstate, 4 at a few fixed spots, and 2 elsewhere; one label in ten is 2
/// regardless. Severity 1 never occurs.
pub fn rows(seed: u64, count: usize) -> String {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let mut text =
        "ID,Start_Time,Start_Lat,Start_Lng,Street,State,Temperature(F),Severity\n".to_owned();
    for id in 0..count {
        let (spot, on_interstate) = (random.random_range(0..60), random.random_bool(0.3));
        let rule = if spot % 7 == 0 {
            4
        } else if on_interstate {
            3
        } else {
            2
        };
        let severity = if random.random_bool(0.1) { 2 } else { rule };
        let time = format!(
            "2021-{:02}-{:02} {:02}:00:00",
            random.random_range(1..13),
            random.random_range(1..29),
            random.random_range(0..24)
        );
        let (street, degrees) =
            (if on_interstate { "I-70 W" } else { "Main St" }, random.random_range(20..90));
        text += &format!(
            "{seed}-{id},{time},{},{},{street},OH,{degrees},{severity}\n",
            39.5 + f64::from(spot) / 100.0,
            -84.0 + f64::from(spot * 37 % 60) / 100.0
        );
    }
    text
}

/// The rows of [`rows`] as events.
pub fn events(seed: u64, count: usize) -> Vec<Value> {
    let text = rows(seed, count);
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    reader
        .deserialize::<std::collections::HashMap<String, String>>()
        .map(|row| json!(row.unwrap()))
        .collect()
}

pub fn run(dir: &Path, args: &[&str]) -> Command {
    let mut command = milepost(args);
    command.current_dir(dir);
    command
}

pub fn train(dir: &Path, args: &[&str]) -> Value {
    json_of(run(dir, &["train", "--json", "--rounds", "60", "--learning-rate", "0.2"]).args(args))
}

pub fn folder(files: &[(&str, String)]) -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(dir.path().join(name), text).unwrap());
    dir
}

#[test]
fn a_trained_bundle_finds_the_rule_and_stays_calibrated_with_class_weights() {
    let dir = folder(&[("train.csv", rows(1, 4000)), ("test.csv", rows(2, 2000))]);
    for options in [&[][..], &["--class-weights"]] {
        train(dir.path(), &[&["train.csv", "--out", "m"], options].concat());
        let report =
            json_of(&mut run(dir.path(), &["evaluate", "test.csv", "--model", "m", "--json"]));
        let figure = |pointer: &str| report.pointer(pointer).unwrap().as_f64().unwrap();
        // The rule itself has an accuracy of 0.96 and a log loss of 0.13.
        assert!(figure("/accuracy") > 0.93 && figure("/log_loss") < 0.2, "{report:#}");
        assert!(
            figure("/classes/3/recall") > 0.9 && figure("/classes/2/calibration_error") < 0.04,
            "{report:#}"
        );
        assert_eq!(figure("/baseline/accuracy"), figure("/classes/1/rows") / 2000.0);
    }
}

#[test]
fn the_seed_decides_the_bundle_and_duplicates_change_nothing() {
    let moved = rows(1, 1).replace(",39.", ",38.");
    let dir = folder(&[("a.csv", rows(1, 500)), ("again.csv", rows(1, 200)), ("moved.csv", moved)]);
    let model = |args: &[&str]| train(dir.path(), &[args, &["--out", "m"]].concat());
    let (first, repeated) = (model(&["a.csv"]), model(&["a.csv", "again.csv"]));
    assert_eq!((&repeated["model"], &repeated["duplicates"]), (&first["model"], &json!(200)));
    assert_ne!(model(&["a.csv", "--seed", "2"])["model"], first["model"]);
    assert_eq!(
        model(&["a.csv", "moved.csv"])["rows"],
        501,
        "the same id at another place is another accident"
    );
}

#[test]
fn a_damaged_or_newer_bundle_is_refused_clearly() {
    let dir = folder(&[("a.csv", rows(1, 200))]);
    train(dir.path(), &["a.csv", "--out", "m"]);
    let (manifest, tensors) =
        (dir.path().join("m/bundle.json"), dir.path().join("m/model.safetensors"));
    let (text, mut flipped) = (fs::read_to_string(&manifest).unwrap(), fs::read(&tensors).unwrap());
    *flipped.last_mut().unwrap() ^= 1;
    for (file, bytes, says) in [
        (&tensors, flipped, "checksum"),
        (&manifest, text.replace("\"hour_sin\"", "\"hour_cos\"").into(), "checksum"),
        (
            &manifest,
            text.replace("\"format_version\": 2", "\"format_version\": 99").into(),
            "upgrade Milepost",
        ),
        (&manifest, text[..50].into(), "bundle.json is damaged"),
    ] {
        let intact = fs::read(file).unwrap();
        fs::write(file, bytes).unwrap();
        let error = fails(&mut run(dir.path(), &["score", "a.csv", "--model", "m"]));
        assert!(error.contains(says), "{error}");
        fs::write(file, intact).unwrap();
    }
}

#[test]
fn data_that_cannot_be_trained_on_gets_the_cause() {
    let one_class = rows(1, 200).replace(",3\n", ",2\n").replace(",4\n", ",2\n");
    for (text, says) in [
        (rows(1, 200).replace("Severity", "Grade"), "no severity column"),
        (rows(1, 20), "at least 100 rows"),
        (one_class, "two classes"),
    ] {
        let error =
            fails(&mut run(folder(&[("a.csv", text)]).path(), &["train", "a.csv", "--out", "m"]));
        assert!(error.contains(says), "{error}");
    }
}

#[test]
fn score_gives_a_line_for_each_row_and_can_choose_the_likeliest_class() {
    let dir = folder(&[("a.csv", rows(1, 600).replacen(",39.", ",139.", 1))]);
    let score = |decision| {
        json_lines(&succeeds(&mut run(dir.path(), &["score", "a.csv", "--decision", decision])))
    };
    let is_likeliest = |prediction: &Value| {
        let chances = prediction["probabilities"].as_array().unwrap();
        let chosen =
            chances[prediction["predicted_severity"].as_u64().unwrap() as usize - 1].as_f64();
        chances.iter().all(|chance| chance.as_f64() <= chosen)
    };
    let (tuned, likeliest) = (score("tuned"), score("likeliest"));
    assert_eq!((&tuned[0]["line"], &tuned[0]["field"]), (&json!(2), &json!("latitude")));
    assert_eq!(ids(&tuned[1..]), (1..600).map(|id| format!("1-{id}")).collect::<Vec<_>>());
    assert!(likeliest[1..].iter().all(is_likeliest) && !tuned[1..].iter().all(is_likeliest));
}
