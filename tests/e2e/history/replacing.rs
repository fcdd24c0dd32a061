//! Importing a file again, and removing imports.

use super::*;

const TOWN: &str = "lat,lon,Datum,Grad\n51.96,7.62,13.02.2021,1\n51.97,7.63,14.02.2021,3\n";
const MAPPING: &str = r#"
[fields]
latitude = "lat"
longitude = "lon"
date = "Datum"
severity = { column = "Grad", values = { 1 = "fatal", 3 = "other injury" } }
"#;
const CRASHES: &str = "Collision Id,Crash Date Time,NumberKilled,NumberInjured\n\
    7,1/14/2023 8:50:00 AM,0,2\n8,1/15/2023 9:00:00 PM,0,0\n";
const INJURED: &str = "CollisionId,IsWitnessOnly,ExtentOfInjuryCode\n\
    7,False,PossibleInjury\n7,False,SuspectSerious\n7,True,\n";

impl Desk {
    /// Each import's data set and number of accidents.
    fn imports(&self) -> Value {
        let list = json_of(&mut self.command(&["history", "list", "--json"]));
        list.as_array().unwrap().iter().map(|it| json!([it["dataset"], it["accidents"]])).collect()
    }
}

#[test]
fn a_better_mapping_replaces_the_import_and_the_same_one_adds_nothing() {
    let desk = Desk::new();
    desk.import(&[&desk.accidents("other.csv", 0..10)]);
    desk.write("town.csv", TOWN);
    desk.write("town.toml", MAPPING);
    desk.import(&["town.csv", "--force"]);
    let report = succeeds(&mut desk.command(&["import", "town.csv", "--map", "Datum=date"]));
    assert!(report.contains("replaces import 2 of us-accidents"), "{report}");
    assert_eq!(desk.imports(), json!([["us-accidents", 10], ["us-accidents", 2]]));

    fs::rename(desk.path("town.csv"), desk.path("renamed.csv")).unwrap();
    let args = ["renamed.csv", "--mapping", "town.toml"];
    desk.import(&args);
    assert_eq!(counts(&desk.import(&args)), [2, 0, 2, 0]);
    assert_eq!(desk.imports(), json!([["us-accidents", 10], ["town", 2]]));

    desk.write("town.toml", MAPPING.replace("other injury", "?"));
    desk.refusal(&args);
    desk.write("town.toml", MAPPING.replace("other injury", "pain"));
    desk.import(&args);
    assert_eq!(desk.cells(&["--dataset", "town"], &["severity"]), ["fatal", "pain"]);
}

#[test]
fn another_file_of_the_same_name_and_a_named_data_set_are_left_alone() {
    let desk = Desk::new();
    desk.import(&[&desk.write("town.csv", TOWN), "--force", "--dataset", "kept"]);
    desk.import(&["town.csv", "--map", "Datum=date"]);
    desk.import(&[&desk.write("town.csv", TOWN.replace("51.9", "51.8")), "--force"]);
    assert_eq!(desk.imports(), json!([["kept", 2], ["us-accidents", 2], ["us-accidents", 2]]));
}

#[test]
fn an_import_of_several_files_is_replaced_only_as_a_whole() {
    let desk = Desk::new();
    desk.write("a.csv", TOWN);
    desk.write("b.csv", TOWN.replace("2021", "2022"));
    desk.import(&["a.csv", "b.csv", "--force"]);
    assert!(desk.refusal(&["a.csv", "--map", "Datum=date"]).contains("also has rows of b.csv"));
    desk.import(&["a.csv", "b.csv", "--map", "Datum=date"]);
    assert_eq!(desk.imports(), json!([["us-accidents", 4]]));
}

#[test]
fn an_import_of_version_1_is_replaced_if_its_positions_are_the_files() {
    for (latitude, expected) in
        [("51.9", json!([["town", 2]])), ("50.1", json!([["us-accidents", 2], ["town", 2]]))]
    {
        let desk = Desk::new();
        desk.import(&[&desk.write("town.csv", TOWN), "--force"]);
        let path = desk.path("milepost-data/history/us-accidents/000001/import.json");
        let mut manifest: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        manifest["format_version"] = json!(1);
        manifest.as_object_mut().unwrap().remove("files").unwrap();
        fs::write(path, manifest.to_string()).unwrap();

        desk.write("town.csv", TOWN.replace("51.9", latitude));
        desk.import(&["town.csv", "--mapping", &desk.write("town.toml", MAPPING)]);
        assert_eq!(desk.imports(), expected);
    }
}

#[test]
fn a_replaced_import_that_a_crash_has_left_does_not_count() {
    let desk = Desk::new();
    desk.import(&[&desk.write("town.csv", TOWN), "--force"]);
    let first = desk.path("milepost-data/history/us-accidents/000001");
    succeeds(Command::new("cp").args(["-r", &first, &desk.path("saved")]));
    desk.import(&["town.csv", "--map", "Datum=date"]);
    fs::rename(desk.path("saved"), &first).unwrap();
    assert_eq!(desk.report(&["summary"])["total_accidents"], 2);
    succeeds(&mut desk.command(&["history", "remove", "us-accidents", "--import", "2"]));
    assert_eq!(desk.imports(), json!([]));
}

#[test]
fn crashes_get_their_degree_once_they_are_imported_with_their_victims() {
    let desk = Desk::new();
    let report = desk.import(&[&desk.write("crashes.csv", CRASHES)]);
    assert!(report["remarks"][0].as_str().unwrap().contains("in one command"));
    assert_eq!(desk.cells(&[], &["severity"]), ["injured, degree unknown", "property damage only"]);
    desk.import(&[&desk.write("injured.csv", INJURED)]);
    let refusal = fails(&mut desk.command(&["history", "remove", "ccrs", "--import", "1"]));
    assert!(refusal.contains("import 2 has joined victims"), "{refusal}");

    assert_eq!(desk.import(&["injured.csv", "crashes.csv"])["victims"]["skipped"], 1);
    assert_eq!(desk.imports(), json!([["ccrs", 2]]));
    assert_eq!(desk.cells(&[], &["severity"]), ["severe injury", "property damage only"]);
    assert_eq!(desk.cells(&["--victims"], &["severity"]), ["severe injury"; 2]);
}

#[test]
fn imports_and_data_sets_are_listed_and_removed_also_when_damaged() {
    let desk = Desk::new();
    desk.import(&[&desk.accidents("a.csv", 0..10)]);
    desk.import(&[&desk.accidents("b.csv", 10..15)]);
    desk.import(&["a.csv", "--dataset", "copy"]);
    let list = succeeds(&mut desk.command(&["history", "list"]));
    assert!(list.contains("import 2, ") && list.contains("5 accidents"), "{list}");
    let remove = |args: &[&str]| desk.command(&[&["history", "remove"], args].concat());
    assert!(fails(&mut remove(&["other"])).contains("us-accidents, copy"));
    assert!(fails(&mut remove(&["copy", "--import", "1"])).contains("has no import 1"));
    succeeds(&mut remove(&["us-accidents", "--import", "1"]));
    desk.write("milepost-data/history/copy/000003/import.json", "{");
    succeeds(&mut remove(&["copy"]));
    assert_eq!(desk.imports(), json!([["us-accidents", 5]]));
}
