//! `milepost feed read`, on real captures and on invented feeds.

use std::{collections::BTreeMap, fs, io::Write};

use serde_json::{Value, json};

use crate::{
    model::{folder, run},
    support::*,
};

fn read(text: impl ToString) -> Vec<Value> {
    let dir = folder(&[("feed", text.to_string())]);
    json_lines(&succeeds(&mut run(dir.path(), &["feed", "read", "feed"])))
}

fn datex(records: &str) -> String {
    format!(
        r#"<d2LogicalModel xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"><payloadPublication xsi:type="SituationPublication">
        <situation id="s">{records}</situation></payloadPublication></d2LogicalModel>"#
    )
}

#[test]
fn every_item_of_the_real_captures_is_read() {
    for (file, kinds, [latitude, longitude]) in [
        (
            "waze-jakarta-2017.json",
            json!({"accident": 8, "closure": 38, "congestion": 221, "obstruction": 16, "work_zone": 2}),
            [-6.3, 106.8],
        ),
        ("wzdx-colorado-2025.json", json!({"work_zone": 282}), [39.0, -105.5]),
        ("wzdx-wsdot.json", json!({"work_zone": 2}), [47.8, -122.2]),
        (
            "open511-drivebc-2026.json",
            json!({"obstruction": 1, "weather": 2, "work_zone": 3}),
            [54.0, -122.5],
        ),
        ("datex2-ndw-2020.xml", json!({"accident": 10, "obstruction": 38}), [52.1, 5.2]),
        ("datex2-france-bisonfute.xml", json!({"other": 2, "work_zone": 2}), [46.0, 2.0]),
        #[cfg(feature = "history")]
        ("datex2-belgium-v3.xml", json!({"other": 3, "work_zone": 2}), [51.2, 4.6]),
    ] {
        let Some(path) = real_file(&format!("traffic-feeds/{file}")) else { return };
        let mut counts = BTreeMap::<String, u64>::new();
        for item in json_lines(&succeeds(&mut milepost(&["feed", "read", &path]))) {
            *counts.entry(item["kind"].as_str().unwrap().to_owned()).or_default() += 1;
            let off = |name: &str, near: f64| (item[name].as_f64().unwrap() - near).abs();
            assert!(off("latitude", latitude) < 8.0 && off("longitude", longitude) < 8.0, "{item}");
            assert!(item["starts_at"].is_string() && item["description"].is_string(), "{item}");
        }
        assert_eq!(json!(counts), kinds, "{file}");
    }
}

#[test]
fn open511_schedules_are_in_local_time_with_their_exceptions() {
    let event = |id: &str, schedule: Value| {
        json!({"id": id, "event_type": "CONSTRUCTION", "headline": "Paving", "schedule": schedule,
            "roads": [{"name": "Rue A", "direction": "W", "state": "CLOSED"}],
            "geography": {"type": "LineString", "coordinates": [[-73.6, 45.5], [-73.59, 45.5]]}})
    };
    let nights = json!({"start_date": "2030-07-01", "end_date": "2030-07-31", "days": [1], "daily_start_time": "22:00", "daily_end_time": "05:00"});
    let items = read(json!({"events": [
        event("city/1", json!({"intervals": ["2030-07-01T21:00/2030-07-02T08:00"]})),
        event("drivebc.ca/2", json!({"intervals": ["2030-07-01T21:00/"]})),
        event("city/3", json!({"recurring_schedules": [nights], "exceptions": ["2030-07-08"]})),
    ]}));
    let times =
        Vec::from_iter(items.iter().map(|item| json!([item["starts_at"], item["ends_at"]])));
    assert_eq!(
        json!(times),
        json!([
            ["2030-07-02T01:00:00Z", "2030-07-02T12:00:00Z"],
            ["2030-07-01T21:00:00Z", null],
            ["2030-07-02T02:00:00Z", "2030-08-01T09:00:00Z"]
        ])
    );
    assert_eq!(items[0]["lines"], json!([[[-73.59, 45.5], [-73.6, 45.5]]]), "it runs west");
    assert_eq!([&items[0]["closed"], &items[2]["schedule"][0]["exception"]], [true, true]);
    assert_eq!(items[2]["schedule"][1]["hours"], json!(["22:00:00", "05:00:00"]));
}

#[test]
fn a_datex_record_gives_its_line_its_periods_and_its_end() {
    let items = read(datex(
        r#"<situationRecord xsi:type="RoadOrCarriagewayOrLaneManagement" id="a">
          <validity><validityTimeSpecification><overallStartTime>2030-01-01T00:00:00+01:00</overallStartTime><validPeriod>
            <recurringTimePeriodOfDay><startTimeOfPeriod>21:00:00+01:00</startTimeOfPeriod><endTimeOfPeriod>05:00:00+01:00</endTimeOfPeriod></recurringTimePeriodOfDay>
            <recurringDayWeekMonthPeriod><applicableDay>friday</applicableDay></recurringDayWeekMonthPeriod>
          </validPeriod></validityTimeSpecification></validity>
          <generalPublicComment><comment><values><value lang="de">Br&#252;cke &amp; Rampe</value></values></comment></generalPublicComment>
          <groupOfLocations><gmlLineString srsName="ETRS89-LatLonh"><posList>50.1 8.6 50.2 8.7</posList></gmlLineString></groupOfLocations>
          <roadOrCarriagewayOrLaneManagementType>roadClosed</roadOrCarriagewayOrLaneManagementType></situationRecord>
        <situationRecord xsi:type="Accident" id="b"><management><lifeCycleManagement><end>true</end></lifeCycleManagement></management>
          <groupOfLocations><pointByCoordinates><bearing>90</bearing><pointCoordinates><latitude>50</latitude><longitude>8</longitude></pointCoordinates></pointByCoordinates></groupOfLocations></situationRecord>
        <situationRecord xsi:type="Accident" id="only-codes"><groupOfLocations><alertCPoint/></groupOfLocations></situationRecord>"#,
    ));
    assert_eq!(
        json!(items),
        json!([
            {"id": "a", "kind": "closure", "closed": true, "latitude": 50.1, "longitude": 8.6, "description": "Brücke & Rampe",
                "starts_at": "2029-12-31T23:00:00Z", "ends_at": null, "lines": [[[8.6, 50.1], [8.7, 50.2]]],
                "schedule": [{"days": [5], "hours": ["21:00:00", "05:00:00"], "time_zone": "+01:00"}]},
            {"id": "b", "kind": "accident", "ended": true, "latitude": 50.0, "longitude": 8.0, "heading": 90.0,
                "description": "accident", "starts_at": null, "ends_at": null},
        ])
    );
}

#[test]
fn a_datex_record_is_in_force_as_long_and_as_widely_as_its_schema_says() {
    let point = "<latitude>50</latitude><longitude>8</longitude>";
    let record = |kind: &str, body: &str| {
        let text = format!(
            r#"<situationRecord xsi:type="{kind}" id="a">{body}<locationReference><from>{point}</from>
            <to><latitude>50.001</latitude><longitude>8</longitude></to><alertCDirectionCoded>positive</alertCDirectionCoded>
            <alertCAffectedDirection>both</alertCAffectedDirection></locationReference></situationRecord>"#
        );
        read(datex(&text)).remove(0)
    };
    let works = record(
        "MaintenanceWorks",
        "<validity><overrunning>true</overrunning><validityTimeSpecification>
          <overallEndTime>2020-01-01T00:00:00Z</overallEndTime>
          <validPeriod>
            <recurringDayWeekMonthPeriod><applicableDay>monday</applicableDay><applicableMonth>may</applicableMonth></recurringDayWeekMonthPeriod>
            <recurringDayWeekMonthPeriod><applicableMonth>june</applicableMonth></recurringDayWeekMonthPeriod>
          </validPeriod>
          <exceptionPeriod><recurringSpecialDay><specialDayType>publicHoliday</specialDayType></recurringSpecialDay></exceptionPeriod>
        </validityTimeSpecification></validity>
        <trafficConstrictionType>carriagewayBlocked</trafficConstrictionType>",
    );
    let zone = "Europe/Berlin";
    assert_eq!(
        works["schedule"],
        json!([{"days": [1], "months": [5], "time_zone": zone}, {"months": [6], "time_zone": zone}])
    );
    assert_eq!(
        json!([works["ends_at"], works["direction"], works["closed"]]),
        json!([null, null, true])
    );

    let managed = |how: &str| {
        format!(
            "<roadOrCarriagewayOrLaneManagementType>{how}</roadOrCarriagewayOrLaneManagementType>"
        )
    };
    let for_lorries = managed("roadClosed") + "<forVehiclesWithCharacteristicsOf/>";
    for (kind, body, read_as) in [
        ("Accident", "<probabilityOfOccurrence>riskOf</probabilityOfOccurrence>", "other"),
        ("RoadSurfaceConditions", "", "obstruction"),
        ("RoadOrCarriagewayOrLaneManagement", &managed("rollingRoadBlock"), "closure"),
        ("RoadOrCarriagewayOrLaneManagement", &for_lorries, "other"),
    ] {
        assert_eq!(record(kind, body)["kind"], read_as, "{kind} {body}");
    }
}

#[test]
fn a_work_zone_on_a_road_without_a_signed_direction_applies_along_its_line() {
    let feature = |direction: &str| {
        json!({"id": direction, "properties": {"core_details": {"direction": direction}},
            "geometry": {"coordinates": [[-84.0, 40.0], [-84.001, 40.0]]}})
    };
    let items = read(json!({"feed_info": {}, "features": (["undefined", "unknown"].map(feature))}));
    assert_eq!(json!([items[0]["direction"], items[1]["direction"]]), json!(["along_line", null]));
}

#[test]
fn other_json_is_read_through_a_mapping_and_a_gzipped_file_as_it_is() {
    let mapping = r#"
        list = "data.rows"
        [fields]
        id = "ref"
        latitude = "at.y"
        longitude = "at.x"
        starts_at = "opened"
        kind = { column = "class", values = { crash = "accident", works = "work_zone" } }
    "#;
    let row = |id: u64, class: &str| json!({"ref": id, "class": class, "at": {"x": -84.0, "y": 40.0}, "opened": "2030-01-01 08:00"});
    let dir = folder(&[("city.toml", mapping.into())]);
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    write!(
        packed,
        "\u{feff}{}",
        json!({"data": {"rows": [row(1, "crash"), row(2, "works"), row(3, "parade")]}})
    )
    .unwrap();
    fs::write(dir.path().join("feed.gz"), packed.finish().unwrap()).unwrap();
    let output =
        run(dir.path(), &["feed", "read", "feed.gz", "--mapping", "city.toml"]).output().unwrap();
    let warnings = String::from_utf8(output.stderr).unwrap();
    let items = json_lines(&String::from_utf8(output.stdout).unwrap());
    assert_eq!(
        Vec::from_iter(items.iter().map(|it| &it["kind"])),
        ["accident", "work_zone"],
        "{warnings}"
    );
    assert_eq!(items[0]["starts_at"], "2030-01-01T13:00:00Z");
    assert!(warnings.contains("the item \"3\""), "{warnings}");
    let refusal =
        fails(&mut run(dir.path(), &["feed", "read", "feed.gz", "--feed-max-size", "150B"]));
    assert!(refusal.contains("--feed-max-size"), "{refusal}");
}

#[test]
fn what_is_no_whole_feed_is_refused_with_its_cause() {
    let whole = datex("");
    let entities = r#"<!DOCTYPE d [<!ENTITY a "words"><!ENTITY b "&a;&a;">]>"#;
    for (text, cause) in [
        (String::new(), "it is empty"),
        (r#"{"alerts": [{"uuid""#.to_owned(), "it is cut"),
        (whole[..whole.len() - 17].to_owned(), "it is cut"),
        (format!("{entities}{}", datex("&b;")), "entities are not expanded"),
        ("<a>".repeat(100), "levels deep"),
        ("<!DOCTYPE html><html><p>Log in".to_owned(), "a web page"),
        (r#"{"error": "no such key"}"#.to_owned(), "needs a mapping"),
    ] {
        let refusal = fails(&mut run(folder(&[("feed", text)]).path(), &["feed", "read", "feed"]));
        assert!(refusal.contains(cause), "{refusal}");
    }
}
