//! What an import does with dirty rows, repeats and interruptions.

use std::{io::Write, process::Stdio};

use rustix::process::Signal;

use super::*;

const DIRTY: &str = "\
id,timestamp,latitude,longitude,severity,state,temperature,wind_direction,wind_speed,junction
a,2021-03-01T08:00:00,39.5,-84.2,2,OH,207,Calm,,maybe
a,2021-03-01T08:00:00,39.50001,-84.2,2,OH,50,N,3,true
a,2021-03-01T13:30:00Z,34.0,-118.3,,CA,warm,North,4,false
b,2021-03-01T08:00:00,139.5,-84.2,2,OH,50,N,3,true
c,yesterday,39.5,-84.2,2,OH,50,N,3,true
=d,2021-03-01T08:00:00,39.5,-84.2,7,OH,50,N,3,true
e,2021-03-01T08:00:00,,,2,OH,50,N,3,true
";

#[test]
fn the_report_accounts_for_every_row_and_value() {
    let desk = Desk::new();
    desk.write("a.csv", DIRTY);
    let report = desk.import(&["a.csv", "--rejects", "bad.csv", "--force"]);
    assert_eq!(counts(&report), [7, 2, 1, 4]);
    for (kind, field, line) in [
        ("filled", "wind_speed", 2),
        ("out_of_range", "temperature", 2),
        ("outside_category", "junction", 2),
        ("unreadable", "temperature", 4),
    ] {
        let found = find(&report[kind], "field", field);
        assert_eq!([&found["count"], &found["line"]], [1, line], "{kind}");
    }
    let rejected = rows(&fs::read_to_string(desk.path("bad.csv")).unwrap());
    let causes: Vec<_> = rejected.iter().map(|row| json!([row["line"], row["field"]])).collect();
    assert_eq!(
        json!(causes),
        json!([["5", "latitude"], ["6", "timestamp"], ["7", "severity"], ["8", "latitude"]])
    );
    assert_eq!(rejected[2]["row"], format!("'{}", DIRTY.lines().nth(6).unwrap()));

    let kept = rows(&desk.export(&[]));
    assert_eq!(["temperature", "wind_speed", "junction"].map(|name| &kept[0][name]), ["", "0", ""]);
    assert_eq!(
        ["timestamp", "severity", "wind_direction"].map(|name| &kept[1][name]),
        ["2021-03-01T05:30:00", "", "N"]
    );

    let text =
        succeeds(&mut desk.command(&["import", "a.csv", "--keep-unplaced", "--dataset", "all"]));
    assert!(
        text.contains("7 read, 4 imported, 1 duplicates, 2 rejected")
            && text.contains("Values out of range"),
        "{text}"
    );
}

#[cfg(feature = "starter-model")]
#[test]
fn a_missing_state_is_filled_from_the_position_and_weather_never_is() {
    let desk = Desk::new();
    let report = desk.import(&[&desk.write("a.csv", "lat,lon\n39.76,-84.19\n48.85,2.35\n")]);
    assert_eq!(find(&report["filled"], "field", "state")["count"], 1);
    let states = desk.report(&["states"]);
    assert_eq!(
        json!([states[0]["state"], states[0]["avg_temperature"], states[1]]),
        json!(["OH", null, null])
    );
}

#[test]
fn strict_imports_all_or_nothing() {
    let desk = Desk::new();
    let (dirty, clean) = (desk.write("a.csv", DIRTY), desk.accidents("b.csv", 0..10));
    let error = fails(&mut desk.command(&["import", &clean, &dirty, "--strict"]));
    assert!(error.contains("4 of 17 rows") && error.contains("line 5: latitude"), "{error}");
    assert_eq!(counts(&desk.import(&[&clean, "--strict"])), [10, 10, 0, 0]);
    assert!(
        fails(&mut desk.command(&["import", &desk.write("c.csv", "lat,lon\n0,0\n")]))
            .contains("nothing was imported")
    );
}

#[test]
fn a_second_import_adds_nothing_with_ids_or_without() {
    let desk = Desk::new();
    let nameless = "lat,lon,timestamp,severity\n39.5,-84.2,2021-03-01 08:00,2\n39.5,-84.2,2021-03-01 08:00,2\n39.5,-84.2,,3\n";
    let same_id: String = (0..40).map(|row| format!("0,39.{row:02},-84\n")).collect();
    let files = [
        desk.accidents("a.csv", 0..500),
        desk.write("b.csv", nameless),
        desk.write("c.csv", format!("id,lat,lon\n{same_id}")),
    ];
    let files = files.each_ref().map(String::as_str);
    assert_eq!(counts(&desk.import(&files)), [543, 543, 0, 0]);
    assert_eq!(counts(&desk.import(&files)), [543, 0, 543, 0]);
    assert_eq!(counts(&desk.import(&[&desk.write("d.csv", desk.export(&[]))])), [543, 0, 543, 0]);
    assert_eq!(fs::read_dir(desk.path("milepost-data/history/us-accidents")).unwrap().count(), 1);
    assert_eq!(counts(&desk.import(&[&desk.accidents("e.csv", 400..600)])), [200, 100, 100, 0]);
}

#[test]
fn an_interrupted_import_leaves_history_as_it_was_and_the_next_one_waits_its_turn() {
    let desk = Desk::new();
    desk.import(&[&desk.accidents("a.csv", 0..100)]);
    let (before, more) = (desk.export(&[]), desk.accidents("b.csv", 100..20_000));
    for signal in [Signal::TERM, Signal::KILL] {
        // The pipe stays open, so the import is in the middle of its rows.
        let mut import =
            Process::spawn(desk.command(&["import", "/dev/stdin"]).stdin(Stdio::piped()));
        import.0.stdin.as_mut().unwrap().write_all(&fs::read(&more).unwrap()).unwrap();
        assert!(!import.end(signal));
        assert!(desk.export(&[]) == before);
    }
    let together = [0, 1].map(|_| {
        desk.command(&["import", &more, "--json"]).stdout(Stdio::piped()).spawn().unwrap()
    });
    let imported = together.map(|import| {
        counts(&serde_json::from_slice(&import.wait_with_output().unwrap().stdout).unwrap())[1]
    });
    assert_eq!(imported.iter().sum::<u64>(), 19_900);
    assert_eq!(fs::read_dir(desk.path("milepost-data/history-drafts")).unwrap().count(), 0);
}

#[test]
fn a_terminal_shows_a_progress_bar() {
    let desk = Desk::new();
    let import =
        format!("{} import {}", env!("CARGO_BIN_EXE_milepost"), desk.accidents("a.csv", 0..20_000));
    let mut script = Command::new("script");
    let screen = succeeds(
        script.args(["-qec", &import, "/dev/null"]).env("TERM", "xterm").current_dir(&desk.0),
    );
    assert!(screen.contains(" rows, ") && screen.contains(" left"), "{screen}");
}

#[test]
fn a_row_of_units_is_no_collision_and_a_no_break_space_makes_no_new_city() {
    let desk = Desk::new();
    let text = "id,timestamp,city,severity,temperature\n,,,,°F\n1,2020-05-01,San Diego,pain,60\n2,2020-05-01,San\u{a0}Diego,pain,60\n";
    assert_eq!(
        counts(&desk.import(&[&desk.write("a.csv", text), "--keep-unplaced"])),
        [3, 2, 0, 1]
    );
    assert_eq!(desk.report(&["summary"]).to_string().matches("\"cities\":1,").count(), 1);
}
