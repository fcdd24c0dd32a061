//! `milepost roads`, and how a node takes up its roads.

use std::{fs, io::Write, path::Path};

use super::*;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

fn fixture(name: &str) -> Vec<u8> {
    fs::read(format!("{FIXTURES}/{name}")).unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut out = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    out.write_all(bytes).unwrap();
    out.finish().unwrap()
}

/// The command that imports a file with this content. Its name tells nothing of its format.
fn import(dir: &Path, content: &[u8]) -> std::process::Command {
    fs::write(dir.join("extract"), content).unwrap();
    let mut command = milepost(&["roads", "import", "extract", "--json"]);
    command.current_dir(dir);
    command
}

fn street_at(service: &Service, east: f64, north: f64) -> Value {
    service.post("/api/predict", place(east, north))["event"]["street"].take()
}

#[test]
fn every_format_gives_the_same_roads_and_says_what_it_left_out() {
    let dir = tempfile::tempdir().unwrap();
    let xml = fixture("roads.osm");
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(&xml).unwrap();
    let text = String::from_utf8(xml.clone()).unwrap();
    let [nodes, ways] = ["  <node", "  <way"].map(|start| text.find(start).unwrap());
    let ways_first =
        format!("\u{feff}<osm>{}{}</osm>", text[ways..].replace("</osm>", ""), &text[nodes..ways]);
    for content in
        [gzip(&xml), bzip2.finish().unwrap(), fixture("roads.osm.pbf"), ways_first.into(), xml]
    {
        let report = json_of(&mut import(dir.path(), &content));
        let counts = [
            "edges",
            "kilometres",
            "not_drivable",
            "absent_nodes",
            "incomplete_ways",
            "unread_limits",
        ];
        assert_eq!(json!(counts.map(|name| &report[name])), json!([8, 21.2, 1, 1, 1, 1]));
    }
}

#[test]
fn a_box_keeps_its_roads_and_one_that_misses_names_what_the_file_covers() {
    let dir = tempfile::tempdir().unwrap();
    let cut = |sides| {
        let mut command = import(dir.path(), &fixture("roads.osm.pbf"));
        command.args(["--bbox", sides]);
        command
    };
    let report = json_of(&mut cut("-116.975,39.004,-116.96,39.006"));
    assert_eq!(report["bounds"], json!([-116.98, 39.005, -116.97, 39.005]));
    assert!(fails(&mut cut("10,50,11,51")).contains("covers -117.050,38.990,-116.950,39.010"));
    assert!(fails(&mut cut("39,-117,39.1,-116.9")).contains("use west,south,east,north"));
}

#[test]
fn a_damaged_file_is_refused_with_its_cause_and_the_old_roads_stay() {
    let dir = tempfile::tempdir().unwrap();
    let [xml, pbf] = ["roads.osm", "roads.osm.pbf"].map(fixture);
    succeeds(&mut import(dir.path(), &xml));
    let stored = || fs::read(dir.path().join("milepost-data/roads/network.bin")).unwrap();
    let before = stored();
    let text = String::from_utf8(xml.clone()).unwrap();
    let mut flipped = pbf.clone();
    flipped[pbf.len() - 40] ^= 0xff;
    for (content, cause) in [
        (pbf[..pbf.len() - 9].to_vec(), "cut or damaged"),
        ([&pbf[..], &[0, 0]].concat(), "cut or damaged"),
        (flipped, "cut or damaged"),
        (gzip(&xml)[..400].to_vec(), "damaged"),
        (text.replace("</osm>", "").into(), "ends before </osm>"),
        (text.replace("lat=\"38.99\"", "lat=\"138.99\"").into(), "not on Earth"),
        (text.replace("lat=\"38.99\"", "lat=\"38,99\"").into(), "lat is missing or no number"),
        (text.replace("<node", "<other").into(), "not their nodes"),
        (text.replace("highway", "waterway").into(), "no drivable road"),
        (
            text.replace("</osm>", "<remark>runtime error: timed out</remark></osm>").into(),
            "timed out",
        ),
        (b"<html>Too many requests</html>".to_vec(), "starts with <html>"),
        (b"<osmChange/>".to_vec(), "file of changes"),
        (b"id,latitude\n".to_vec(), "not an OpenStreetMap extract"),
        (before[..before.len() - 1].to_vec(), "damaged"),
        (Vec::new(), "is empty"),
    ] {
        let error = fails(&mut import(dir.path(), &content));
        assert!(error.contains(cause), "{cause}: {error}");
        assert!(stored() == before);
    }
}

#[test]
fn a_running_node_takes_up_new_roads_keeps_them_past_a_damaged_file_and_lets_go_of_removed_ones() {
    let service = Service::start(&[]);
    assert_eq!(service.get("/api/roads"), json!({"network": null}));
    assert_eq!(service.try_get("/api/hotspots?by=road").0, 404);
    succeeds(&mut import(&service.path(""), &fixture("roads.osm")));
    wait_until("the roads", || street_at(&service, 0.0, 0.0) == "I 70");

    fs::write(service.path("damaged"), b"MPROADS\n but no more").unwrap();
    fs::rename(service.path("damaged"), service.path("milepost-data/roads/network.bin")).unwrap();
    assert!(
        service.wait_for_part("roads", "degraded").contains("run `milepost roads import` again")
    );
    assert_eq!(street_at(&service, 0.0, 0.0), "I 70");

    succeeds(&mut milepost(&["roads", "remove", "--data-dir", &service.data_dir()]));
    service.wait_for_part("roads", "ok");
    assert_eq!(street_at(&service, 0.0, 0.0), Value::Null);
}

#[test]
fn the_road_file_of_version_1_opens_and_a_later_version_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    let mut file = fixture("roads-v1.bin");
    fs::create_dir_all(dir.path().join("milepost-data/roads")).unwrap();
    fs::write(dir.path().join("milepost-data/roads/network.bin"), &file).unwrap();
    let service = Service::run(milepost(&["serve"]), dir);
    assert_eq!(street_at(&service, 2200.0, 556.0), "Calle Peña");
    for (tile, label) in [("z=8&x=44&y=97", "I 70"), ("z=14&x=2868&y=6261", "Calle Peña")] {
        let tile = service.get(&format!("/api/roads/tile?{tile}"));
        assert!(
            tile["roads"].as_array().unwrap().iter().any(|road| road["label"] == label),
            "{tile}"
        );
    }
    assert_eq!(service.try_get("/api/roads/tile?z=2&x=4&y=0").0, 400);
    file[8] = 2;
    assert!(fails(&mut import(&service.path(""), &file)).contains("format version 2"));
}

#[test]
fn an_incident_gains_what_its_report_lacks_and_is_still_known_as_a_repeat() {
    let service = Service::start(&[]);
    let report = with(place(1728.0, 300.0), json!({"id": "a", "timestamp": "2026-03-02T10:00"}));
    service.post("/api/events", &report);
    succeeds(&mut import(&service.path(""), &fixture("roads.osm")));
    wait_until("the roads", || street_at(&service, 0.0, 0.0) == "I 70");
    service.post("/api/events", &report);
    assert_eq!(service.total(), 1);

    let road_of = |more: Value| {
        let prediction = service.post("/api/predict", with(report.clone(), more));
        let names = ["street", "road_class", "speed_limit"];
        json!(["event", "origin"].map(|part| names.map(|name| &prediction[part][name])))
    };
    assert_eq!(
        road_of(json!({})),
        json!([["Smith & Jones Road", "secondary", 31.1], ["map", "map", "map"]])
    );
    assert_eq!(
        road_of(json!({"street": "Old Road", "speed_limit": 40})),
        json!([["Old Road", "secondary", 40.0], [null, "map", null]])
    );
    let nothing = json!([[null, null, null], [null, null, null]]);
    assert_eq!(road_of(place(1000.0, 300.0)), nothing);
    // The motorway and the bridge over it are both possible.
    assert_eq!(road_of(with(place(1700.0, 10.0), json!({"accuracy": 50}))), nothing);
}
