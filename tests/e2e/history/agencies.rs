//! Agencies' real crash files, compared with answers that were computed with pandas.

use super::*;

/// The files of one import, the example mapping that they need if any, and their data set. With
/// them comes our level for each of the answers' severities.
type Case = (
    &'static [&'static str],
    Option<&'static str>,
    &'static str,
    &'static [(&'static str, &'static [&'static str])],
);

const NONE: &[&str] = &["property damage only"];
const PAIN: &[&str] = &["pain"];
const OTHER: &[&str] = &["other injury"];
const UNKNOWN: &[&str] = &["injured, degree unknown"];
const SEVERE: &[&str] = &["severe injury"];
const FATAL: &[&str] = &["fatal"];
const THREE_LEVELS: &[(&str, &[&str])] =
    &[("no injury", NONE), ("injury", UNKNOWN), ("fatal", FATAL)];
const SLIGHT_TO_FATAL: &[(&str, &[&str])] =
    &[("slight", OTHER), ("serious", SEVERE), ("fatal", FATAL)];
const OUR_OWN: &[(&str, &[&str])] = &[
    ("property damage only", NONE),
    ("pain", PAIN),
    ("other injury", OTHER),
    ("severe injury", SEVERE),
    ("fatal", FATAL),
];

#[rustfmt::skip]
const CASES: [Case; 13] = [
    (&["nyc-portal-2024.csv"], None, "nyc", THREE_LEVELS),
    (&["chicago-api.csv"], None, "chicago", &[
        ("no indication of injury", NONE), ("reported, not evident", PAIN),
        ("nonincapacitating injury", OTHER), ("incapacitating injury", SEVERE), ("fatal", FATAL),
    ]),
    (&["fars-2015.csv.bz2"], None, "fars", &[("fatal", FATAL)]),
    (&["stats19-wy-collisions.csv", "stats19-wy-casualties.csv"], None, "stats19", SLIGHT_TO_FATAL),
    (&["ccrs-oakland-2023-crashes.csv", "ccrs-oakland-2023-injured.csv"], None, "ccrs", OUR_OWN),
    (&["unfallatlas-muenster.csv"], None, "unfallatlas", SLIGHT_TO_FATAL),
    (&["brazil-prf-2024.zip"], None, "prf", &[
        ("sem vítimas", NONE), ("com vítimas feridas", &["other injury", "severe injury"]),
        ("com vítimas fatais", FATAL),
    ]),
    (&["ccrs-berkeley-2024.json"], Some("berkeley"), "berkeley", &[
        ("no injury", NONE), ("possible injury", PAIN), ("minor injury", OTHER),
        ("serious injury", SEVERE), ("fatal", FATAL),
    ]),
    (&["madison-wisdot.parquet"], Some("madison"), "madison", THREE_LEVELS),
    (&["seattle-bike.csv"], Some("seattle"), "seattle", &[
        ("1 property damage only collision", NONE), ("2 injury collision", OTHER),
        ("2b serious injury collision", SEVERE), ("3 fatality collision", FATAL),
    ]),
    (&["stats19-leeds-2016-grid.csv"], Some("leeds"), "leeds", SLIGHT_TO_FATAL),
    (&["montreal-bike.gpkg"], Some("montreal"), "montreal", &[]),
    (&["montana-stateplane.csv"], Some("montana"), "montana", &[]),
];

fn example(name: &str) -> String {
    format!("{}/mappings/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

/// The numbers in one column, in rising order.
fn numbers(rows: &[Value], column: &str) -> Vec<f64> {
    let mut numbers: Vec<f64> =
        rows.iter().filter_map(|row| row[column].as_str()?.parse().ok()).collect();
    numbers.sort_by(f64::total_cmp);
    numbers
}

fn median_position(rows: &[Value]) -> [f64; 2] {
    ["latitude", "longitude"].map(|column| {
        let degrees = numbers(rows, column);
        (degrees[degrees.len() / 2] + degrees[(degrees.len() - 1) / 2]) / 2.0
    })
}

#[test]
fn every_file_gives_its_answers() {
    let Some(folder) = real_file("agencies") else { return };
    let answers: Value =
        serde_json::from_slice(&fs::read(format!("{folder}/answers.json")).unwrap()).unwrap();
    let compared: usize = CASES.iter().map(|(files, ..)| files.len()).sum();
    assert_eq!(compared, answers.as_object().unwrap().len());
    for (files, mapping, dataset, levels) in CASES {
        let desk = Desk::new();
        let mut args: Vec<String> = files.iter().map(|file| format!("{folder}/{file}")).collect();
        if let Some(mapping) = mapping {
            let refusal = desk.refusal(&[&args[0]]);
            assert!(refusal.contains("[fields]") || refusal.contains("--table"), "{refusal}");
            args.extend(["--mapping".to_owned(), example(mapping)]);
        }
        let report = desk.import(&Vec::from_iter(args.iter().map(String::as_str)));
        let (answer, all) = (&answers[files[0]], desk.report(&[]));
        let total = answer["rows"].as_u64().unwrap();
        assert_eq!(counts(&report), [total, total, 0, 0], "{dataset}");
        assert_eq!(all["summary"]["dataset"], dataset);
        compare_severities(&answer["severity"], &all["summary"], levels);
        compare_times(answer, &all);
        compare_rows(dataset, answer, &rows(&desk.export(&[])));
        if let Some(file) = files.get(1) {
            assert_eq!(report["victims"]["read"], answers[file]["rows"]);
            compare_victims(&answers[file]["severity"], &all["victims"]["injury_breakdown"]);
        }
        let hotspots = succeeds(&mut desk.command(&["hotspots"]));
        // No cell in the US has five fatal crashes in one year.
        assert_eq!(hotspots.lines().count() > 1, dataset != "fars", "{dataset}");
    }
}

fn compare_severities(expected: &Value, summary: &Value, levels: &[(&str, &[&str])]) {
    let dataset = &summary["dataset"];
    for (theirs, count) in expected.as_object().into_iter().flatten() {
        let found: u64 = match levels.iter().find(|(name, _)| *name == theirs.to_lowercase()) {
            Some((_, ours)) => {
                ours.iter().map(|it| summary["severity_breakdown"][it].as_u64().unwrap()).sum()
            }
            None => summary["without_severity"].as_u64().unwrap(),
        };
        assert_eq!(found, *count, "{dataset}: {theirs}");
    }
}

fn compare_times(answer: &Value, all: &Value) {
    let hours =
        all["time"]["by_hour"].as_array().unwrap().iter().map(|it| it["total_accidents"].clone());
    for (name, found) in [
        ("start_date", &all["summary"]["start_date"]),
        ("end_date", &all["summary"]["end_date"]),
        ("without_date", &all["time"]["without_date"]),
        ("without_hour", &all["time"]["without_hour"]),
        ("by_hour", &hours.collect()),
    ] {
        let expected = answer.get(name).unwrap_or(found);
        assert_eq!(found, expected, "{}: {name}", all["summary"]["dataset"]);
    }
}

fn compare_rows(dataset: &str, answer: &Value, rows: &[Value]) {
    for column in ["killed", "injured"].into_iter().filter(|column| answer.get(column).is_some()) {
        assert_eq!(
            numbers(rows, column).iter().sum::<f64>(),
            answer[column],
            "{dataset}: {column}"
        );
    }
    // Where the answers have no position, the middle of the city stands in.
    let (placed, middle, degrees) = match dataset {
        "leeds" => (json!(1926), json!([53.80, -1.55]), 0.02),
        "montreal" => (json!(347), json!([45.52, -73.58]), 0.02),
        // Two longitudes are far from California.
        "ccrs" => (json!(2418), answer["median_position"].clone(), 1e-3),
        // The answers count only the rows with degrees. The others have State Plane coordinates.
        "montana" => return assert_eq!(numbers(rows, "latitude").len(), 10_141),
        _ => (answer["with_position"].clone(), answer["median_position"].clone(), 1e-4),
    };
    assert_eq!(numbers(rows, "latitude").len(), placed, "{dataset}");
    for (found, expected) in median_position(rows).into_iter().zip(middle.as_array().unwrap()) {
        assert!(
            (found - expected.as_f64().unwrap()).abs() < degrees,
            "{dataset}: {found} is not {expected}"
        );
    }
}

fn compare_victims(expected: &Value, breakdown: &Value) {
    for (theirs, count) in
        expected.as_object().unwrap().iter().filter(|(name, _)| *name != "missing")
    {
        let ours = match theirs.as_str() {
            "pain" => "complaint of pain",
            "slight" | "other injury" => "other visible injury",
            "serious" | "severe injury" => "severe injury",
            _ => "killed",
        };
        assert_eq!(breakdown[ours], *count, "{theirs}");
    }
}

#[test]
fn montanas_state_plane_agrees_with_its_degrees() {
    let Some(file) = real_file("agencies/montana-stateplane.csv") else { return };
    let desk = Desk::new();
    let mapping = example("montana");
    let positions = |dataset: &str, ignored: [&str; 2]| {
        let [one, other] = ignored.map(|column| format!("{column}=ignore"));
        desk.import(&[
            &file,
            "--mapping",
            &mapping,
            "--dataset",
            dataset,
            "--keep-unplaced",
            "--map",
            &one,
            "--map",
            &other,
        ]);
        rows(&desk.export(&["--dataset", dataset]))
    };
    let degrees = positions("degrees", ["SMS_X_CORD", "SMS_Y_CORD"]);
    let grid = positions("grid", ["LATITUDE", "LONGITUDE"]);
    assert_eq!(numbers(&degrees, "latitude").len(), 6202);
    let is_near = |(one, other): &(&Value, &Value)| {
        let number =
            |row: &Value, name| row[name].as_str().unwrap().parse::<f64>().unwrap_or(f64::NAN);
        ["latitude", "longitude"]
            .iter()
            .all(|name| (number(one, name) - number(other, name)).abs() < 1e-4)
    };
    // In the other 50 rows the two differ by PROJ too.
    assert_eq!(degrees.iter().zip(&grid).filter(is_near).count(), 6152);
}

#[test]
fn the_draft_for_an_unknown_file_reads_it_right() {
    let Some(folder) = real_file("agencies") else { return };
    for (file, fatal, last_day) in [
        ("seattle-bike.csv", 20, "2016-12-20"),
        ("ccrs-berkeley-2024.json", 5, "2024-12-31"),
        ("madison-wisdot.parquet", 251, "2025-12-31"),
        ("stats19-leeds-2016-grid.csv", 9, "2016-12-31"),
    ] {
        let (desk, file) = (Desk::new(), format!("{folder}/{file}"));
        let draft = succeeds(&mut desk.command(&["mapping", "suggest", &file]));
        desk.write("draft.toml", draft.replace("crs = \"?\"", "crs = 27700"));
        desk.import(&[&file, "--mapping", "draft.toml"]);
        let summary = desk.report(&["summary"]);
        assert_eq!(
            json!([summary["fatal_collisions"], summary["end_date"]]),
            json!([fatal, last_day]),
            "{file}"
        );
    }
}
