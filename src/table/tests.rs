use std::io::Write;

use super::*;
use crate::event::ReportedTime;

const CLEAN: &str = "\
id,timestamp,latitude,longitude,city,temperature,junction,severity
a,2019-12-10T10:36:00,39.5,-108.5,Cañon City,36.5,true,3
b,2019-07-29T07:34:00,35.1,-81.1,Clover,,false,2
";

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<Result<Incident, ValidationError>>> {
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(bytes.as_ref())?;
    Table::open(file.path(), &Options::default())?.map(|row| Ok(row?.incident)).collect()
}

#[test]
fn files_as_people_save_them_read_like_the_clean_one() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let excel = "Crash report;;;\r\n\r\n\
        ;ID;Start_Time;Start_Lat;Start_Lng;City;Temperature(F);Junction;Severity\r\n\
        0;a;10.12.2019 10:36;39,5;-108,5;Cañon City;36,5;TRUE;3\r\n;;;;\r\n\
        1;b;29.07.2019 07:34;35,1;-81,1;\" Clover\";NA;FALSE;2\r\n";
    let expected = read(CLEAN).unwrap();
    assert_eq!(expected[0].as_ref().unwrap().city.as_deref(), Some("Cañon City"));
    let json: Vec<_> = expected.iter().flatten().collect();
    for (name, bytes) in [
        ("gzip", gzip.finish().unwrap()),
        ("byte-order mark", format!("\u{feff}{CLEAN}").into_bytes()),
        (
            "tabs in UTF-16",
            format!("\u{feff}{}", CLEAN.replace(',', "\t"))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
        ),
        ("European Excel", encoding_rs::WINDOWS_1252.encode(excel).0.into_owned()),
        ("JSON", serde_json::to_vec_pretty(&json).unwrap()),
    ] {
        assert_eq!(read(bytes).unwrap(), expected, "{name}");
    }
}

#[test]
fn a_named_code_page_is_used() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, encoding_rs::WINDOWS_1251.encode("lat,lon,city\n55.7,37.6,Москва\n").0)
        .unwrap();
    let mut table = Table::open(
        file.path(),
        &Options { encoding: encoding("cp1251").ok(), ..Options::default() },
    )
    .unwrap();
    assert_eq!(table.next().unwrap().unwrap().incident.unwrap().city.as_deref(), Some("Москва"));
}

#[test]
fn dates_that_nothing_settles_stop_the_file_and_name_the_flag() {
    let error = read("timestamp,lat,lon\n10/12/2019 10:36,39,-108\n").unwrap_err();
    assert!(format!("{error:#}").contains("line 2"), "{error:#}");
    assert!(format!("{error:#}").contains("--date-order"), "{error:#}");
}

#[test]
fn us_accidents_times_are_wall_clock_and_a_cut_one_is_estimated() {
    let rows = read(
        "Start_Time,Start_Lat,Start_Lng,Weather_Timestamp\n\
         2017-01-27T12:04:00.000+08:00,38.6,-121.2,\n\
         45:12.0,38.6,-121.2,27-01-2017 12:04\n",
    );
    for incident in rows.unwrap().into_iter().map(Result::unwrap) {
        assert_eq!(
            incident.time,
            ReportedTime::Local { timestamp: "2017-01-27T12:04".parse().unwrap() }
        );
        assert_eq!(incident.notes[0].field, "timestamp");
    }
}

#[test]
fn a_shifted_or_cut_row_is_refused_and_the_rest_are_read() {
    let rows =
        read("city,lat,lon,state\nDayton,39,39,-84,OH\nDayton,39,-84,OH\nDayton,39,-8").unwrap();
    assert!(rows[0].as_ref().unwrap_err().reason.contains("5 cells"));
    assert!(rows[1].is_ok());
    assert!(rows[2].as_ref().unwrap_err().reason.contains("is cut"));
}

#[test]
fn a_file_without_a_position_names_the_column() {
    assert!(format!("{:#}", read("id,lat\n1,39\n").unwrap_err()).contains("names longitude"));
}
