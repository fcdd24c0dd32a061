//! The high-injury network.

use std::path::Path;

use super::*;

fn run(dir: &Path, args: &[&str]) -> std::process::Command {
    let mut command = milepost(args);
    command.current_dir(dir);
    command
}

#[test]
fn stretches_and_junctions_are_ranked_for_all_or_for_those_on_foot_or_bicycle() {
    let dir = tempfile::tempdir().unwrap();
    let mut rows = String::new();
    let mut add = |east: f64, north: f64, more: Value| {
        let row = json!({"id": rows.len(), "timestamp": "2020-05-01T10:00", "severity": "pain", "pedestrian": false});
        rows += &format!("{}\n", with(with(row, place(east, north)), more));
    };
    for number in 0..40 {
        add(-3000.0 + 7.0 * f64::from(number), 0.0, json!({}));
    }
    for number in 0..6 {
        add(
            1728.0,
            540.0 + 5.0 * f64::from(number),
            json!({"severity": "severe injury", "pedestrian": true}),
        );
    }
    add(3000.0, 22.0, json!({"severity": "fatal"}));
    add(-2000.0, 700.0, json!({}));
    add(0.0, 50_000.0, json!({}));
    std::fs::write(dir.path().join("crashes.jsonl"), rows).unwrap();
    succeeds(&mut run(dir.path(), &["import", "crashes.jsonl"]));
    assert!(
        fails(&mut run(dir.path(), &["hotspots", "--by", "road"]))
            .contains("milepost roads import")
    );
    let extract = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/roads.osm");
    succeeds(&mut run(dir.path(), &["roads", "import", extract]));

    let listed = |collection: &Value| {
        let places =
            collection["features"].as_array().unwrap().iter().map(|feature| &feature["properties"]);
        json!(Vec::from_iter(
            places.map(|place| ["kind", "street", "count"].map(|name| &place[name]))
        ))
    };
    let all = json_of(&mut run(dir.path(), &["hotspots", "--by", "road", "--json"]));
    let junction = json!(["junction", "Smith & Jones Road & Calle Peña", 6]);
    assert_eq!(
        listed(&all),
        json!([["stretch", "I 70", 40], ["stretch", "Smith & Jones Road", 6], junction])
    );
    assert_eq!(
        json!(["on_roads", "off_roads", "outside"].map(|name| &all["coverage"][name])),
        json!([47, 1, 1])
    );
    let line = all["features"][0]["geometry"]["coordinates"].as_array().unwrap();
    assert!(
        line.iter().all(|point| point[1] == 39.0 && (number(&point[0]) + 117.033).abs() < 0.006),
        "{line:?}"
    );
    let csv = succeeds(&mut run(dir.path(), &["hotspots", "--by", "road", "--limit", "1"]));
    let lines: Vec<_> = csv.lines().collect();
    assert!(
        lines[1].starts_with("stretch,1,I 70,motorway,")
            && lines[1].contains(",0,40,0,0,0,\"LINESTRING (")
            && lines.len() == 3,
        "{csv}"
    );

    let service = Service::run(milepost(&["serve"]), dir);
    assert_eq!(service.get("/api/hotspots?by=road"), all);
    let on_foot = service.get("/api/hotspots?by=road&road_users=foot-or-bicycle&road_percent=20");
    assert_eq!(listed(&on_foot), json!([["stretch", "Smith & Jones Road", 6], junction]));
    assert_eq!(service.try_get("/api/hotspots?by=street").0, 400);
}

/// `--nocapture` prints the table of docs/roads.md.
#[test]
fn in_yuba_county_the_window_finds_more_later_severe_crashes_than_raw_counts_or_cells() {
    let Some(extract) = real_file("roads/yuba.osm.pbf") else { return };
    let dir = tempfile::tempdir().unwrap();
    let crashes = real_file("injury/*.parquet").unwrap();
    let rows = dir.path().join("yuba.csv").display().to_string();
    duckdb(format!("copy (select * from '{crashes}' where county = 'Yuba') to '{rows}'"));
    succeeds(&mut run(dir.path(), &["import", "yuba.csv"]));
    succeeds(&mut run(dir.path(), &["roads", "import", &extract]));
    let result = json_of(&mut run(
        dir.path(),
        &["hotspots", "--by", "road", "--end-date", "2021-12-31", "--evaluate-later", "--json"],
    ));
    println!("{result:#}");
    let severe = |ranking: usize| number(&result["rankings"][ranking]["share_of_severe"]);
    assert!(severe(0) > severe(2) && severe(0) > severe(3));
}
