//! Files that could be misread in silence: an import reads them right, or says what it needs.

use super::*;

const CODED: &str = "\
id,date,lat,lon,severity,num_fatalities,num_injuries
1,2024-03-01,43.07,-89.37,1,1,0
2,2024-03-02,43.08,-89.38,2,0,2
3,2024-03-03,,,3,0,0
";

#[test]
fn codes_beside_counts_of_victims_are_no_delay() {
    let desk = Desk::new();
    desk.write("a.csv", CODED);
    for args in [&["a.csv"][..], &["a.csv", "--force"]] {
        let refusal = desk.refusal(args);
        assert!(
            refusal.contains("the order of the codes in \"severity\" is not known"),
            "{refusal}"
        );
    }
    let later = [json!({}), json!({"deaths": 1})]
        .map(|more| with(json!({"lat": 43, "lon": -89, "severity": 1}), more));
    assert!(
        desk.refusal(&[&desk.write("a.json", json!(later).to_string())])
            .contains("\"deaths\" shows")
    );
    assert!(fails(&mut desk.command(&["evaluate", "a.csv"])).contains("--scale delay"));
    let scored = json_lines(&succeeds(&mut desk.command(&["score", "a.csv"])));
    assert_eq!(json!([scored[0]["id"], scored[0]["event"]["severity"]]), json!(["1", null]));

    let refusal = desk.refusal(&["a.csv"]);
    desk.write("draft.toml", &refusal[refusal.find("# A draft").unwrap()..]);
    desk.import(&["a.csv", "--mapping", "draft.toml"]);
    assert_eq!(
        desk.cells(&[], &["severity"]),
        ["fatal", "injured, degree unknown", "property damage only"]
    );
}

#[test]
fn the_first_line_says_how_a_severity_on_trust_was_read() {
    for (header, cells, expected, levels) in [
        ("severity", ["4", "1"], "\"severity\" was read as delay", ["4", "1"]),
        (
            "severity",
            ["Severe", "Slight"],
            "was read as the worst injury",
            ["severe injury", "other injury"],
        ),
        ("killed,injured", ["1,0", "0,0"], "from the counts", ["fatal", "property damage only"]),
    ] {
        let desk = Desk::new();
        let [one, other] = cells;
        desk.write(
            "a.csv",
            format!("lat,lon,{header}\n43.07,-89.37,{one}\n43.08,-89.38,{other}\n"),
        );
        let report = succeeds(&mut desk.command(&["import", "a.csv"]));
        assert!(report.lines().next().unwrap().contains(expected), "{report}");
        assert_eq!(desk.cells(&[], &["severity"]), levels);
    }
    let desk = Desk::new();
    assert_eq!(desk.import(&[&desk.accidents("known.csv", 0..5)])["remarks"], json!([]));
}

#[test]
fn a_column_that_looks_important_and_is_not_read_stops_the_import() {
    for (name, value, what) in [
        ("Occurred", "13/02/2021", "the date"),
        ("CRASH_DT", "20210213", "the date"),
        ("Uhrzeit", "07:05", "the time"),
        ("crash_hour", "7", "the time"),
        ("Outcome", "Fatal", "the severity"),
        ("gravite", "2", "the severity"),
        ("Persons Killed", "0", "the severity"),
    ] {
        let desk = Desk::new();
        desk.write("a.csv", format!("lat,lon,{name}\n39.5,-84.2,{value}\n"));
        let refusal = desk.refusal(&["a.csv"]);
        for expected in [&format!("{what} ({name})"), &format!("lat, lon, {name}"), "[fields]"] {
            assert!(refusal.contains(expected), "{refusal}");
        }
        assert_eq!(
            counts(&desk.import(&["a.csv", "--map", &format!("{name}=ignore")])),
            [1, 1, 0, 0]
        );
        assert_eq!(
            counts(&desk.import(&["a.csv", "--force", "--dataset", "forced"])),
            [1, 1, 0, 0]
        );
    }
}

#[test]
fn a_table_that_is_mostly_lost_is_not_imported_unless_forced() {
    let rows = |row: &str| format!("{row}\n").repeat(3);
    for (header, good, bad, expected) in [
        ("lat,lon", "39.5,-84.2", "4400000,270000", "3 of its 4 rows were rejected"),
        (
            "lat,lon,date,time",
            "39.5,-84.2,2021-02-13,7:05",
            "39.5,-84.2,2021-02-13,7h05",
            "have a time that",
        ),
        (
            "lat,lon,date,severity",
            ",,2021-02-13,fatal",
            "4400000,270000,2021-02-13,fatal",
            "have a position that",
        ),
        (
            "lat,lon,severity",
            &*rows("39.5,-84.2,2").repeat(3),
            "39.5,-84.2,5",
            "a level of its severity",
        ),
    ] {
        let desk = Desk::new();
        desk.write("a.csv", format!("{header}\n{good}\n{}", rows(bad)));
        let refusal = desk.refusal(&["a.csv"]);
        assert!(refusal.contains(expected) && refusal.contains("[fields]"), "{refusal}");
        assert!(succeeds(&mut desk.command(&["history", "list"])).starts_with("Nothing"));
        assert!(counts(&desk.import(&["a.csv", "--force"]))[1] > 0);
    }
}

#[test]
fn injuries_count_in_a_table_without_any_position() {
    let desk = Desk::new();
    desk.write("a.csv", "date,severity\n2021-02-13,Fatal injury\n2021-02-14,Unknown\n");
    assert_eq!(counts(&desk.import(&["a.csv"])), [2, 2, 0, 0]);
    assert_eq!(desk.cells(&["--dataset", "injuries"], &["severity"]), ["fatal", ""]);
    desk.write("b.csv", "date,severity\n2021-02-13,2\n");
    assert!(desk.refusal(&["b.csv"]).contains("--keep-unplaced"));
}

#[cfg(feature = "starter-model")]
#[test]
fn a_state_is_not_guessed_against_the_files_own() {
    let desk = Desk::new();
    let [cincinnati, dayton, louisville] = ["39.11,-84.51", "39.76,-84.19", "38.20,-85.70"];
    desk.write(
        "a.csv",
        format!("lat,lon,state\n{dayton},39\n{cincinnati},OH\n{louisville},\n{dayton},\n"),
    );
    desk.import(&["a.csv"]);
    assert_eq!(desk.cells(&[], &["state"]), ["", "OH", "", "OH"]);
}

#[test]
fn a_rejected_row_has_its_line_whatever_ends_the_lines() {
    let text = "lat,lon,city\n39,-84,a\n\n99,-84,b\n39,-84,\"c\nd\"\n39,-84,e\n39,-84,f\n99,-84,\"g\nh\"\n99,-84,i";
    for end in ["\n", "\r\n", "\r"] {
        let desk = Desk::new();
        desk.write("a.csv", text.replace('\n', end));
        desk.import(&["a.csv", "--rejects", "bad.csv"]);
        let rejected = rows(&fs::read_to_string(desk.path("bad.csv")).unwrap());
        assert_eq!(
            Vec::from_iter(rejected.iter().map(|row| &row["line"])),
            ["4", "9", "11"],
            "{end:?}"
        );
    }
}

#[test]
fn a_date_stamped_midnight_utc_stays_on_its_day_and_a_real_midnight_does_not() {
    for (header, cells, expected) in [
        ("timestamp", ["2019-03-05T00:00:00Z", "2019-03-06T00:00:00.000Z"], "2019-03-05|"),
        ("timestamp", ["1551744000000", "1551830400000"], "2019-03-05|"),
        ("date", ["03/05/2019 12:00:00 AM +0000", "03/16/2019 12:00:00 AM +0000"], "2019-03-05|"),
        (
            "timestamp,time",
            ["2019-03-05T00:00:00Z,7:05", "2019-03-06T00:00:00Z,8:00"],
            "2019-03-05|7",
        ),
        ("timestamp", ["2019-03-05T00:00:00Z", "2019-03-06T13:10:00Z"], "2019-03-04|16"),
    ] {
        let desk = Desk::new();
        desk.write(
            "a.csv",
            format!("lat,lon,{header}\n47.6,-122.3,{}\n47.6,-122.3,{}\n", cells[0], cells[1]),
        );
        desk.import(&["a.csv"]);
        assert_eq!(desk.cells(&[], &["date", "hour"])[0], expected, "{cells:?}");
    }
}

#[test]
fn score_does_not_put_the_present_in_place_of_a_date_that_it_cannot_read() {
    let desk = Desk::new();
    desk.write("a.csv", "lat,lon,date\n39.5,-84.2,2021-02-30\n39.5,-84.2,2021-02-13\n");
    let scored = json_lines(&succeeds(&mut desk.command(&["score", "a.csv"])));
    assert_eq!(json!([scored[0]["field"], scored[1]["event"]["month"]]), json!(["date", 2]));
    desk.write("b.csv", "lat,lon,Crash Date\n39.5,-84.2,2021-02-13\n");
    assert!(fails(&mut desk.command(&["score", "b.csv"])).contains("the date (Crash Date)"));
}
