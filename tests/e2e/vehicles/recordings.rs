//! Real drives and crashes. With `--nocapture`, these print the figures of docs/vehicles.md.

use std::{collections::BTreeMap, io::Read};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;

/// The cells of each row of a CSV file, without its header.
fn rows(name: &str) -> Option<Vec<Vec<String>>> {
    let mut file = std::fs::File::open(real_file(&format!("drives/{name}"))?).unwrap();
    let mut text = String::new();
    match name.ends_with(".gz") {
        true => flate2::read::GzDecoder::new(file).read_to_string(&mut text).unwrap(),
        false => file.read_to_string(&mut text).unwrap(),
    };
    Some(text.lines().skip(1).map(|line| line.split(',').map(str::to_owned).collect()).collect())
}

/// How the drives are played.
#[derive(Debug, Clone, Copy, Default)]
struct Trial {
    /// The standard deviation of the hazards' positions to the east and to the north, in metres.
    noise: f64,
    reports_accuracy: bool,
    seconds_between_fixes: usize,
}

/// Gives the percentages of the hazards on the route that were told in time, and of those beside it
/// that were told.
fn play(trial: Trial, hazards: &[Vec<String>], fixes: &[Vec<String>], roads: &str) -> [f64; 2] {
    let dir = tempfile::tempdir().unwrap();
    succeeds(milepost(&["roads", "import", roads]).current_dir(&dir));
    let mut road = Roadside::of(Service::run(milepost(&["serve", "--trust-device-time"]), dir));
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut incidents = Vec::new();
    for hazard in hazards {
        let mut noise =
            || trial.noise * random.sample::<f64, _>(StandardNormal) / METRES_PER_DEGREE;
        let latitude = hazard[2].parse::<f64>().unwrap() + noise();
        let longitude = hazard[3].parse::<f64>().unwrap() + noise() / latitude.to_radians().cos();
        let accuracy = trial.reports_accuracy.then_some(trial.noise);
        incidents.push(json!({"id": hazard[0], "latitude": latitude, "longitude": longitude, "accuracy": accuracy}));
    }
    for incidents in incidents.chunks(500) {
        road.service.post("/api/events", json!(incidents));
    }
    let report = |fix: &Vec<String>| {
        format!(
            r#"{{"vehicle":"{}","timestamp":{},"latitude":{},"longitude":{}}}"#,
            fix[0], fix[1], fix[2], fix[3]
        )
    };
    let told = road
        .send_text(&Vec::from_iter(fixes.iter().step_by(trial.seconds_between_fixes).map(report)));
    let mut seconds = BTreeMap::new();
    for warning in &told {
        assert!(
            warning["kind"] != "wrong_way" && warning["kind"] != "queue",
            "{trial:?}: {warning}"
        );
        let known = seconds
            .entry(["hazard", "vehicle"].map(|name| warning[name].as_str().unwrap()))
            .or_insert(0.0);
        *known = number(&warning["seconds"]).max(*known);
    }
    assert_eq!(road.service.total(), hazards.len(), "a collision was raised");

    let drives: Vec<_> =
        fixes.chunk_by(|one, other| one[0] == other[0]).map(|fixes| &fixes[0][0]).collect();
    let shares = |drives: Vec<&String>| {
        [("1", 10.0), ("0", 0.0)].map(|(on_route, least_seconds)| {
            let own = hazards
                .iter()
                .filter(|hazard| hazard[4] == on_route && drives.contains(&&hazard[1]));
            let is_told = |hazard: &&Vec<String>| {
                seconds.get(&[&*hazard[0], &*hazard[1]]).is_some_and(|it| *it >= least_seconds)
            };
            100.0 * own.clone().filter(is_told).count() as f64 / own.count() as f64
        })
    };
    let held_out = shares(drives.iter().copied().skip(1).step_by(2).collect());
    let all = shares(drives);
    println!("{trial:?}: {all:.1?} of all drives, {held_out:.1?} of every second one");
    all
}

#[test]
fn real_drives_are_told_of_the_hazards_on_their_route_and_of_few_beside_it() {
    let Some(roads) = real_file("drives/roads.osm.pbf") else { return };
    let [hazards, fixes] = ["hazards.csv", "fixes.csv.gz"].map(|name| rows(name).unwrap());
    let exact = Trial { seconds_between_fixes: 1, ..Trial::default() };
    for (trial, least_on_route, most_beside) in [
        (exact, 98.0, 6.0),
        (Trial { seconds_between_fixes: 5, ..exact }, 94.0, 6.0),
        (Trial { noise: 10.0, ..exact }, 88.0, 11.0),
        (Trial { noise: 10.0, reports_accuracy: true, ..exact }, 96.0, 21.0),
    ] {
        let [on_route, beside] = play(trial, &hazards, &fixes, &roads);
        assert!(on_route >= least_on_route && beside <= most_beside, "{trial:?}");
    }
}

/// Writes a reading of a recording. `values` are its speed and its two accelerations, of which it
/// sends the first `sensors`.
fn reading(
    vehicle: &str,
    seconds: &str,
    position: &Value,
    values: &[String],
    sensors: usize,
) -> String {
    let milliseconds =
        1_750_000_000_000 + (seconds.parse::<f64>().unwrap() * 1000.0).round() as i64;
    let fields = ["speed", "acceleration", "lateral_acceleration"].iter().zip(values).take(sensors);
    let fields: String = fields.map(|(name, value)| format!(r#","{name}":{value}"#)).collect();
    let [latitude, longitude] = ["latitude", "longitude"].map(|name| &position[name]);
    format!(
        r#"{{"vehicle":"{vehicle}","timestamp":{milliseconds},"latitude":{latitude},"longitude":{longitude}{fields}}}"#
    )
}

#[test]
fn recorded_crashes_from_any_side_are_detected() {
    let Some(crashes) = rows("crashes.csv.gz") else { return };
    for (sensors, least) in [(3, 209), (2, 160), (1, 107)] {
        let mut road = Roadside::new(&["--trust-device-time"]);
        let mut reports = Vec::new();
        for (number, crash) in (0..).zip(crashes.chunk_by(|one, other| one[0] == other[0])) {
            let mut east = 0.0;
            for row in crash {
                east += row[2].parse::<f64>().unwrap() / MPH_PER_METRE_A_SECOND / 10.0;
                reports.push(reading(
                    &row[0],
                    &row[1],
                    &place(east, f64::from(number) * 1000.0),
                    &row[2..5],
                    sensors,
                ));
            }
        }
        road.send_text(&reports);
        let found = road.service.predictions();
        let mut sides = BTreeMap::<_, usize>::new();
        for prediction in &found {
            *sides.entry(prediction["event"]["impact_side"].as_str().unwrap()).or_default() += 1;
            assert!(number(&prediction["event"]["delta_v"]) >= 7.5, "{prediction}");
        }
        println!("{} of 213 crashes with {sensors} sensors: {sides:?}", found.len());
        assert!((least..=213).contains(&found.len()));
    }
}

#[test]
fn drives_that_a_phone_has_recorded_raise_no_collision() {
    let Some(rows) = rows("phones.csv.gz") else { return };
    for sensors in [3, 1] {
        let mut road = Roadside::new(&["--trust-device-time"]);
        let report = |row: &Vec<String>| {
            let position = json!({"latitude": row[2], "longitude": row[3]});
            reading(&row[0], &row[1], &position, &row[4..7], sensors)
        };
        road.send_text(&Vec::from_iter(rows.iter().map(report)));
        assert!(positions(&road.service, "used") > 0.99 * rows.len() as f64);
        assert_eq!(road.service.total(), 0);
    }
}
