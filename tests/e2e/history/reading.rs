//! One reader for every format and layout.

use super::*;

#[test]
fn every_format_gives_the_same_history_and_the_same_scores() {
    let desk = Desk::new();
    let clean = desk.accidents("clean.csv", 0..300);
    let mut files = Vec::new();
    for (name, select, options) in [
        ("a.tsv.gz", "*", "FORMAT csv, DELIMITER '\t', COMPRESSION gzip"),
        ("a.parquet", "*", "FORMAT parquet"),
        (
            "b.parquet",
            r#"* REPLACE (Start_Time::timestamp_ns AS Start_Time, Severity::utinyint AS Severity, Start_Lat::decimal(9, 6) AS Start_Lat, "Temperature(F)"::float AS "Temperature(F)"), [1] list"#,
            "FORMAT parquet, COMPRESSION zstd",
        ),
        (
            "c.parquet",
            r#"* EXCLUDE (Start_Time), Start_Time::date "Date", Start_Time::time "Time""#,
            "FORMAT parquet, COMPRESSION gzip",
        ),
        ("parts", "*", "FORMAT parquet, PER_THREAD_OUTPUT"),
        ("a.jsonl", "*", "FORMAT json"),
        ("a.json", "*", "FORMAT json, ARRAY"),
        ("days.csv", "* REPLACE (epoch(Start_Time) / 86400 + 25569 AS Start_Time)", "FORMAT csv"),
        (
            "wkt.csv",
            "* EXCLUDE (Start_Lat, Start_Lng), format('POINT ({} {})', Start_Lng, Start_Lat) geometry",
            "FORMAT csv",
        ),
    ] {
        files.push((
            desk.path(name),
            format!("COPY (SELECT {select} FROM '{clean}') TO '{}' ({options})", desk.path(name)),
        ));
    }
    let (mut files, statements): (Vec<_>, Vec<_>) = files.into_iter().unzip();
    duckdb_timed(&statements);
    desk.write("parts/_SUCCESS", "");
    let feature = |row: Value| {
        let [east, north] = ["Start_Lng", "Start_Lat"].map(|name| row[name].clone());
        let properties = with(row, json!({"Start_Lng": null, "Start_Lat": null}));
        json!({"type": "Feature", "geometry": {"type": "Point", "coordinates": [east, north]}, "properties": properties})
    };
    let features: Vec<_> = json_lines(&fs::read_to_string(desk.path("a.jsonl")).unwrap())
        .into_iter()
        .map(feature)
        .collect();
    files.push(desk.write(
        "a.geojson",
        format!("{:#}", json!({"type": "FeatureCollection", "features": features})),
    ));
    let database = desk.convert("a.sqlite", &[("accidents", &clean)]);
    files.push(desk.convert("a.xlsx", &[("Accidents", &clean)]));
    files.push(desk.convert("a.zip", &[("data/US_Accidents.csv", &clean)]));
    files.push(desk.convert("b.zip", &[("accidents.sqlite", &database)]));
    files.push(database);

    let scores = |file: &str| -> Vec<Value> {
        json_lines(&succeeds(&mut milepost(&["score", file])))
            .iter()
            .map(|line| json!([line["id"], line["probabilities"]]))
            .collect()
    };
    desk.import(&[&clean]);
    let (history, scored) = (desk.export(&[]), scores(&clean));
    for (number, file) in files.iter().enumerate() {
        let dataset = number.to_string();
        assert_eq!(
            counts(&desk.import(&[file, "--dataset", &dataset])),
            [300, 300, 0, 0],
            "{file}"
        );
        for (ours, expected) in desk.export(&["--dataset", &dataset]).lines().zip(history.lines()) {
            assert_eq!(ours, expected, "{file}");
        }
        assert!(scores(file) == scored, "{file}");
    }
    let service = Service::start(&[]);
    for file in ["a.xlsx", "b.zip", "a.parquet"] {
        assert_eq!(json_of(&mut desk.command(&["evaluate", file, "--json"]))["rows"], 300);
        assert_eq!(
            json_of(&mut desk.command(&["replay", file, "--json", "--to", &service.mqtt_url()]))["sent"],
            300
        );
    }
}

#[test]
fn json_longer_than_the_reader_holds_is_read_whole() {
    let desk = Desk::new();
    let row = |number| {
        with(incident(number), json!({"city": "Cañon City", "remark": "ñ".repeat(2000)}))
            .to_string()
    };
    let file =
        desk.write("a.json", format!("[{}]", (0..5000).map(row).collect::<Vec<_>>().join(",")));
    assert_eq!(counts(&desk.import(&[&file])), [5000, 5000, 0, 0]);
    assert_eq!(
        find(&desk.report(&["places"])["cities"], "city", "Cañon City")["total_accidents"],
        5000
    );
}

#[test]
fn map_reads_any_other_table_and_a_slip_in_it_is_an_error() {
    let desk = Desk::new();
    desk.write("a.csv", "Ref;Crash Day;Uhr;Y;X;Grad;City;Ort;Tote\nr1;13.02.2021;7:05;39,5;-84,2;3;17;Dayton;1\nr2;01.03.2021;;39,6;-84,1;2;17;Xenia;0\n");
    let map = [
        "Ref=id",
        "crash day=date",
        "Uhr=time",
        "Y=latitude",
        "X=longitude",
        "Grad=severity",
        "Ort=city",
        "Tote=killed",
    ];
    let args: Vec<&str> =
        map.iter().flat_map(|pair| ["--map", pair]).chain(["a.csv", "--scale", "delay"]).collect();
    assert!(fails(&mut desk.command(&["import", "a.csv"])).contains("--map THEIRS=OURS"));
    assert!(
        fails(desk.command(&["import", "--map", "Grade=severity"]).args(&args))
            .contains("\"Grade\", but the columns are Ref, Crash Day")
    );
    assert!(
        fails(desk.command(&["import", "--map", "Y=lattitude"]).args(&args))
            .contains("not one of our fields")
    );
    assert!(
        desk.refusal(&args[..args.len() - 2])
            .contains("\"Tote\" shows that the table is about injury")
    );
    desk.import(&args);
    let cells = |row: &Value| {
        ["id", "timestamp", "hour", "day_of_week", "city", "severity", "killed"]
            .map(|name| row[name].as_str().unwrap())
            .join(" ")
    };
    assert_eq!(
        Vec::from_iter(rows(&desk.export(&[])).iter().map(cells)),
        ["r1 2021-02-13T07:05:00 7 6 Dayton 3 1", "r2 2021-03-01  1 Xenia 2 0"]
    );
    assert_eq!(desk.report(&["summary"])["fatal_share"], 0.5);
    assert_eq!(
        json_lines(&succeeds(desk.command(&["score"]).args(&args)))[0]["event"]["timestamp"],
        "2021-02-13T07:05:00-05:00"
    );
}

#[test]
fn one_table_of_several_can_be_chosen() {
    let desk = Desk::new();
    let file = desk.convert(
        "a.sqlite",
        &[("old", &desk.accidents("a.csv", 0..5)), ("new", &desk.accidents("b.csv", 3..10))],
    );
    let packed = desk.convert("a.zip", &[("a.sqlite", &file)]);
    assert!(fails(&mut desk.command(&["import", &file, "--table", "other"])).contains("old, new"));
    assert_eq!(counts(&desk.import(&[&packed, "--table", "new"])), [7, 7, 0, 0]);
    assert_eq!(counts(&desk.import(&[&file])), [12, 3, 9, 0]);
}

#[test]
fn a_file_that_breaks_off_is_an_error_that_changes_nothing() {
    let desk = Desk::new();
    let clean = desk.accidents("a.csv", 0..3000);
    duckdb(format!(
        "COPY (FROM '{clean}') TO '{}'; COPY (FROM '{clean}') TO '{}'",
        desk.path("a.parquet"),
        desk.path("a.csv.gz")
    ));
    for name in ["a.xlsx", "a.zip", "a.sqlite"] {
        desk.convert(name, &[("a", &clean)]);
    }
    for name in ["a.parquet", "a.csv.gz", "a.xlsx", "a.zip", "a.sqlite"] {
        let whole = fs::read(desk.path(name)).unwrap();
        desk.write(name, &whole[..whole.len() * 2 / 3]);
        let error = fails(&mut desk.command(&["import", &clean, name]));
        assert!(
            error.contains(&format!("cannot read {name}")) && !error.contains("panicked"),
            "{error}"
        );
    }
    assert!(fails(&mut desk.command(&["report"])).contains("milepost import"));
}

#[test]
fn real_us_accidents_files_give_their_known_results() {
    let Some(folder) = real_data("") else { return };
    let desk = Desk::new();
    for (file, expected) in [
        ("as-saved/dec19-49-columns.csv", [499, 499, 0, 0]),
        ("as-saved/excel-day-first.csv", [499, 499, 0, 0]),
        ("as-saved/spark-false-offset.csv", [499, 499, 0, 0]),
        ("as-saved/r-quoted-na.csv", [499, 498, 1, 0]),
        ("as-saved/pandas-index.csv", [100, 100, 0, 0]),
        ("as-saved/cut-mid-row.csv", [2836, 2835, 0, 1]),
        ("as-saved/no-severity.csv", [499, 499, 0, 0]),
        ("as-saved/mongo-export.json", [388, 388, 0, 0]),
        ("full-train.csv.gz", [25_141, 25_141, 0, 0]),
        ("full-test.csv.gz", [3523, 3523, 0, 0]),
        ("large-train.csv.gz", [270_393, 270_393, 0, 0]),
        ("large-test.csv.gz", [38_469, 38_469, 0, 0]),
    ] {
        let name = file.rsplit('/').next().unwrap();
        let report = desk.import(&[&format!("{folder}/{file}"), "--dataset", name]);
        assert_eq!(counts(&report), expected, "{file}");
        let exported = || Value::from(rows(&desk.export(&["--dataset", name])));
        match name {
            "excel-day-first.csv" => {
                assert_eq!(
                    find(&exported(), "id", "A-7307599")["timestamp"],
                    "2019-12-10T10:36:00"
                );
                assert_eq!(find(&report["filled"], "field", "timestamp")["count"], 54);
            }
            "spark-false-offset.csv" => {
                assert_eq!(find(&exported(), "id", "A-314261")["timestamp"], "2017-01-27T12:04:22");
                assert_eq!(find(&report["changed"], "field", "timestamp")["count"], 499);
            }
            "cut-mid-row.csv" => assert!(
                fs::read_to_string(desk.path(report["rejected_file"].as_str().unwrap()))
                    .unwrap()
                    .contains("is cut")
            ),
            "no-severity.csv" => {
                let error = fails(&mut desk.command(&[
                    "train",
                    &format!("{folder}/{file}"),
                    "--out",
                    "model",
                ]));
                assert!(error.contains("no severity column"), "{error}");
            }
            "mongo-export.json" => {
                let first = &exported()[0];
                assert_eq!(
                    [&first["timestamp"], &first["latitude"], &first["junction"]],
                    ["2016-02-08T05:46:00", "39.865147", "false"]
                );
            }
            "full-train.csv.gz" => {
                let all = desk.report(&["--dataset", name]);
                assert_eq!(
                    all["summary"]["severity_breakdown"],
                    json!({"1": 178, "2": 20_110, "3": 4230, "4": 623})
                );
                let top = |rank: usize| {
                    json!([
                        all["places"]["states"][rank]["state"],
                        all["places"]["states"][rank]["total_accidents"]
                    ])
                };
                assert_eq!(
                    json!([0, 1, 2].map(top)),
                    json!([["CA", 5508], ["FL", 2950], ["TX", 2014]])
                );
                assert_eq!(find(&all["time"]["by_year"], "year", 2022)["total_accidents"], 5973);
                assert_eq!(all["time"]["by_hour"][7]["total_accidents"], 1944);
            }
            _ => {}
        }
    }
}
