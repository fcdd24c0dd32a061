//! The trees beside lleaves, XGBoost and LightGBM, and one whole event beside LightGBM's one-row call.

use std::{fs, process::Command};

use crate::{accidents, events, folder, median, support::*};

const PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/scoring.py");
const REQUIREMENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/requirements.txt");
const ROWS: usize = 4096;
const RUNS: usize = 3;

pub fn run() {
    succeeds(&mut python(&["-m", "pip", "install", "--quiet", "-r", REQUIREMENTS]));
    let dir = folder();
    let ours = |args: &[&str]| succeeds(milepost(args).current_dir(&dir));
    let theirs = |step| json_of(python(&[PEERS, step]).current_dir(&dir));
    let file = accidents(&dir);
    // Other real accidents, or else other invented ones. Their labels are not used.
    let rows = real_data("large-test.csv.gz").unwrap_or_else(|| {
        write_accidents(&dir.path().join("rows.csv"), 1 << 20..(1 << 20) + ROWS as u64);
        "rows.csv".to_owned()
    });
    ours(&["features", &file, "--out", "train.parquet"]);
    println!("LightGBM's 400 trees of depth 8 have {} leaves", theirs("train"));
    ours(&["model", "import", "lightgbm.txt", "--data", &file, "--out", "model"]);
    ours(&["features", &rows, "--model", "model", "--out", "rows.parquet"]);
    fs::write(dir.path().join("ours.jsonl"), ours(&["score", &rows, "--model", "model"])).unwrap();
    fs::write(dir.path().join("events.jsonl"), events(0..ROWS)).unwrap();

    let speed =
        |args: &[&str]| json_of(milepost(&["speed", "--json"]).args(args).current_dir(&dir));
    let runs: Vec<_> = (0..RUNS)
        .map(|_| {
            serde_json::json!([
                theirs("time"),
                speed(&[&rows, "--model", "model"]),
                speed(&["events.jsonl"])
            ])
        })
        .collect();
    let figure = |pointer: &str| {
        median(runs.iter().map(|run| run.pointer(pointer).unwrap().as_f64().unwrap()).collect())
    };
    let difference = figure("/0/difference");
    assert!(difference < 1e-5, "the probabilities differ from lleaves' by {difference}");

    println!(
        "µs a row in batches of 256, on one thread; probabilities within {difference:.1e} of lleaves'"
    );
    let lleaves = figure("/0/lleaves");
    let sets = runs[0][1]["trees"]
        .as_object()
        .unwrap()
        .keys()
        .map(|set| (format!("Milepost, {set}"), format!("/1/trees/{set}")));
    for (name, pointer) in ["lleaves", "xgboost", "lightgbm"]
        .map(|name| (name.to_owned(), format!("/0/{name}")))
        .into_iter()
        .chain(sets)
    {
        println!(
            "{name:20} {:6.2}  {:5.2} × lleaves",
            figure(&pointer),
            lleaves / figure(&pointer)
        );
    }
    let (event, row) = (figure("/2/one_event"), figure("/0/lightgbm_one_row"));
    println!(
        "one event with the starter bundle {event:.1} µs, LightGBM's one-row call {row:.1} µs: {:.2} × as fast",
        row / event
    );
    println!("the same events in batches {:.1} µs", figure("/2/in_batches"));
}

/// Decoding, enriching and scoring beside the program that `MILEPOST_RELEASE` names.
pub fn beside_the_release() {
    let Some(release) = std::env::var_os("MILEPOST_RELEASE") else {
        return skipped("MILEPOST_RELEASE is not set");
    };
    let dir = folder();
    let invented = dir.path().join("events.jsonl");
    fs::write(&invented, events(0..ROWS)).unwrap();
    let real = real_data("large-test.csv.gz").map(|file| ("real accidents", file));
    for (name, file) in
        real.into_iter().chain([("events in cities", invented.display().to_string())])
    {
        let programs = || [milepost(&[]), Command::new(&release)];
        let [ours, theirs] = programs().map(|mut program| succeeds(program.args(["score", &file])));
        let probabilities = |text: &str| {
            Vec::from_iter(json_lines(text).iter().map(|it| it["probabilities"].clone()))
        };
        assert!(probabilities(&ours) == probabilities(&theirs), "the scores of the {name} differ");

        let speed = |mut program: Command| json_of(program.args(["speed", "--json", &file]));
        let runs: Vec<_> = (0..2 * RUNS + 1).map(|_| programs().map(speed)).collect();
        for way in ["in_batches", "one_event"] {
            let time = |side: usize| {
                median(runs.iter().map(|run| run[side][way].as_f64().unwrap()).collect())
            };
            println!(
                "{name}, {way}: {:.1} µs, the release {:.1}: {:.2} × as fast",
                time(0),
                time(1),
                time(1) / time(0)
            );
        }
    }
}
