//! What a mapping can say about a file, and the built-in ones in their other spellings.

use super::*;

#[test]
fn built_in_layouts_are_recognised_in_their_other_spellings() {
    for (dataset, text, expected) in [
        (
            "nyc",
            r#"[{"crash_date": "2021-09-11T00:00:00.000", "crash_time": "2:39", "number_of_persons_injured": "2",
                "number_of_persons_killed": "0", "number_of_cyclist_injured": "0", "collision_id": "44"}]"#,
            "44|2021-09-11T02:39:00|injured, degree unknown|NY",
        ),
        (
            "chicago",
            "CRASH_RECORD_ID,CRASH_DATE,MOST_SEVERE_INJURY\nab,06/07/2024 02:47:00 PM,FATAL\n",
            "ab|2024-06-07T14:47:00|fatal|IL",
        ),
        (
            "fars",
            "STATE,STATENAME,ST_CASE,DAY,MONTH,YEAR,HOUR,MINUTE,LATITUDE,LONGITUD,FATALS\n\
             34,New Jersey,340001,2,3,2022,99,99,77.77770000,777.77770000,1\n",
            "2022-340001|2022-03-02|fatal|NJ",
        ),
        (
            "stats19",
            "Accident_Index,Accident_Severity,Date,Day_of_Week,Time\n2015461E00123,2,01/02/2015,1,18:45\n",
            "2015461E00123|2015-02-01T18:45:00|severe injury|",
        ),
        (
            "prf",
            "id;data_inversa;horario;uf;classificacao_acidente;mortos;feridos\n9;01/02/16;08:30:00;PA;Com Vítimas Feridas ;0;1\n",
            "9|2016-02-01T08:30:00|injured, degree unknown|PA",
        ),
    ] {
        let desk = Desk::new();
        desk.import(&[&desk.write("file", text)]);
        assert_eq!(
            desk.cells(&["--dataset", dataset], &["id", "timestamp", "severity", "state"]),
            [expected]
        );
    }
}

#[test]
fn crashes_without_a_day_are_counted_and_filtered_by_their_year_and_month() {
    let desk = Desk::new();
    let text = "OID_;ULAND;UJAHR;UMONAT;USTUNDE;UWOCHENTAG;UKATEGORIE;XGCSWGS84;YGCSWGS84\n\
        1;05;2021;03;07;1;1;7,62;51,96\n1;05;2022;12;08;2;3;7,63;51,97\n";
    desk.import(&[&desk.write("a.csv", text)]);
    let columns = ["year", "month", "day_of_week", "hour", "severity", "state"];
    assert_eq!(desk.cells(&[], &columns), ["2021|3|7|7|fatal|NW", "2022|12|1|8|other injury|NW"]);
    let time = desk.report(&["time"]);
    assert_eq!(find(&time["by_year_and_month"], "year", 2022)["month"], 12);
    assert_eq!(find(&time["by_year"], "year", 2021)["total_accidents"], 1);
    for (last_day, expected) in [("2021-03-30", 0), ("2021-03-31", 1), ("2022-12-31", 2)] {
        assert_eq!(desk.report(&["summary", "--end-date", last_day])["total_accidents"], expected);
    }
    desk.import(&[&desk.write("exported.csv", desk.export(&[])), "--dataset", "again"]);
    assert_eq!(desk.cells(&["--dataset", "again"], &columns), desk.cells(&[], &columns));
}

#[test]
fn further_files_give_columns_and_victims_by_their_keys() {
    let desk = Desk::new();
    fs::create_dir(desk.path("files")).unwrap();
    desk.write(
        "files/crashes.csv",
        "Num;quand\n01;2021-07-01 22:30\n02;2021-07-02 06:00\n03;2021-07-03 06:00\n",
    );
    desk.write("files/places.csv", "Num,lat,lon,voie\n1,48.85,2.35,Rue A\n2,48.86,2.36,Rue B\n");
    desk.write("files/people.csv", "Num,grav\n1,1\n1,4\n1,2\n2,1\n3,9\n");
    let mapping = r#"
        time_zone = "UTC"
        join = { file = "places.csv", key = "Num" }
        [fields]
        id = "Num"
        timestamp = "quand"
        latitude = "lat"
        longitude = "lon"
        street = "voie"
        severity = { from = "victims" }
        [victims]
        file = "people.csv"
        [victims.fields]
        case_id = "Num"
        victim_degree_of_injury = { column = "grav", values = { 1 = "no injury", 2 = "fatal", 4 = "other injury", 9 = "injured, degree unknown" } }
    "#;
    let report =
        desk.import(&["files/crashes.csv", "--mapping", &desk.write("paris.toml", mapping)]);
    assert_eq!(find(&report["unreadable"], "field", "join")["line"], 4);
    assert_eq!(
        desk.cells(
            &["--dataset", "paris"],
            &["timestamp", "street", "severity", "killed", "injured"]
        ),
        [
            "2021-07-02T00:30:00|Rue A|fatal|1|1",
            "2021-07-02T08:00:00|Rue B|property damage only|0|0",
            "2021-07-03T08:00:00||injured, degree unknown|0|1",
        ]
    );
    let victims = desk.report(&["victims"]);
    assert_eq!(
        json!([victims["killed"], victims["injury_breakdown"]["injured, degree unknown"]]),
        json!([1, 1])
    );
    for levels in ["fatal,injured, degree unknown", "injured_degree_unknown,fatal"] {
        assert_eq!(desk.report(&["summary", "--severity", levels])["total_accidents"], 2);
    }
    let scored = json_lines(&succeeds(&mut desk.command(&[
        "score",
        "files/crashes.csv",
        "--mapping",
        "paris.toml",
    ])));
    assert_eq!(scored[0]["event"]["timestamp"], "2021-07-02T00:30:00+02:00");
}

#[test]
fn a_slip_in_a_mapping_is_an_error_that_names_it() {
    let desk = Desk::new();
    desk.write("a.csv", "Y,X,Grad\n39.5,-84.2,1\n39.5,-84.2,5\n39.5,-84.2,5\n39.5,-84.2,5\n");
    for (rule, expected) in [
        ("city = 'Ort'", "names the column \"Ort\", but the columns are Y, X, Grad"),
        ("Grad = 'severity'", "\"Grad\", which is not a field"),
        (
            "severity = { column = 'Grad', values = { 1 = 'fatal' } }",
            "\"5\" is not in the mapping's values",
        ),
        ("severity = { column = 'Grad', value = 1 }", "line 4: severity: give one of"),
    ] {
        desk.write("a.toml", format!("[fields]\nlatitude = 'Y'\nlongitude = 'X'\n{rule}\n"));
        let refusal = desk.refusal(&["a.csv", "--mapping", "a.toml"]);
        assert!(refusal.contains(expected), "{refusal}");
    }
    assert!(desk.refusal(&["a.csv", "--mapping", "nyx"]).contains("nor one of nyc, chicago"));
}

#[test]
fn the_other_tables_of_a_download_add_no_crashes() {
    let desk = Desk::new();
    let tables = [
        ("accident.csv", "STATE,ST_CASE,DAY,MONTH,YEAR,LATITUDE,LONGITUD,FATALS\n1,10001,2,3,2022,33.9,-87.3,1\n"),
        ("ACC_AUX.CSV", "YEAR,STATE,ST_CASE,COUNTY,FATALS\n2022,1,10001,127,1\n"),
        ("person.csv", "STATE,ST_CASE,PER_NO,DAY,MONTH,HOUR,INJ_SEV\n1,10001,1,2,3,4,4\n"),
    ]
    .map(|(name, text)| (name, desk.write(name, text)));
    let file =
        desk.convert("fars.zip", &tables.each_ref().map(|(name, path)| (*name, path.as_str())));
    assert_eq!(counts(&desk.import(&[&file])), [1, 1, 0, 0]);
}
