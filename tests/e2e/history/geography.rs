//! The formats of geographic systems, and their coordinates.

use super::*;

/// As ArcGIS writes the British National Grid: without its distance from WGS 84.
const BRITISH_GRID: &str = r#"PROJCS["British_National_Grid",GEOGCS["GCS_OSGB_1936",DATUM["D_OSGB_1936",SPHEROID["Airy_1830",6377563.396,299.3249646]],PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]],PROJECTION["Transverse_Mercator"],PARAMETER["False_Easting",400000.0],PARAMETER["False_Northing",-100000.0],PARAMETER["Central_Meridian",-2.0],PARAMETER["Scale_Factor",0.9996012717],PARAMETER["Latitude_Of_Origin",49.0],UNIT["Meter",1.0]]"#;
/// 53.8 north and 1.55 west, on that grid.
const LEEDS: [f64; 2] = [429_736.9, 433_837.9];

/// Checks that a data set's first accident is within about 10 m of the place.
#[track_caller]
fn assert_is_in_leeds(desk: &Desk, dataset: &str) {
    let cells = desk.cells(&["--dataset", dataset], &["latitude", "longitude"]);
    let degrees: Vec<f64> = cells[0].split('|').map(|text| text.parse().unwrap()).collect();
    assert!((degrees[0] - 53.8).abs() + (degrees[1] + 1.55).abs() < 1e-4, "{dataset}: {degrees:?}");
}

#[test]
fn a_shapefile_is_read_with_its_prj_alone_in_a_folder_and_in_a_zip() {
    let desk = Desk::new();
    let [x, y] = LEEDS;
    let table = format!(
        "x,y,date,severity,city,id\n{x},{y},2021-02-13,fatal,Münster,123456789\n{x},{y},2021-02-14,pain,Leeds,2\n"
    );
    fs::create_dir(desk.path("layer")).unwrap();
    desk.convert("layer/a.shp", &[("a", &desk.write("a.csv", table))]);
    desk.write("layer/a.prj", BRITISH_GRID);
    let parts = ["a.shp", "a.shx", "a.dbf", "a.prj"]
        .map(|name| (name, desk.path(&format!("layer/{name}"))));
    desk.convert("a.zip", &parts.each_ref().map(|(name, path)| (*name, path.as_str())));
    for (file, dataset) in [("layer/a.shp", "alone"), ("layer", "folder"), ("a.zip", "zip")] {
        assert_eq!(counts(&desk.import(&[file, "--dataset", dataset])), [2, 2, 0, 0]);
        assert_is_in_leeds(&desk, dataset);
        assert_eq!(
            desk.cells(&["--dataset", dataset], &["id", "city"]),
            ["123456789|Münster", "2|Leeds"]
        );
    }
    fs::remove_file(desk.path("layer/a.prj")).unwrap();
    assert!(desk.refusal(&["layer/a.shp"]).contains("position that cannot be read"));
    fs::remove_file(desk.path("layer/a.dbf")).unwrap();
    assert!(desk.refusal(&["layer/a.shp"]).contains("needs its .dbf"));
}

#[test]
fn esri_json_and_geojson_are_read_in_the_system_that_they_state() {
    let desk = Desk::new();
    let [x, y] = LEEDS;
    let esri = format!(
        r#"{{"spatialReference": {{"wkid": 27700}}, "fields": [{{"name": "date"}}],
            "features": [{{"attributes": {{"date": 1613174400000}}, "geometry": {{"x": {x}, "y": {y}}}}}]}}"#
    );
    let geojson = format!(
        r#"{{"crs": {{"properties": {{"name": "urn:ogc:def:crs:EPSG::27700"}}}},
            "features": [{{"properties": {{"date": "2021-02-13"}}, "geometry": {{"coordinates": [{x}, {y}]}}}}]}}"#
    );
    let pair = "date,Location\n2021-02-13,\"(53.8, -1.55)\"\n".to_owned();
    for (dataset, text) in [("esri", esri), ("geojson", geojson), ("pair", pair)] {
        desk.import(&[&desk.write(dataset, text), "--dataset", dataset]);
        assert_is_in_leeds(&desk, dataset);
        assert_eq!(desk.cells(&["--dataset", dataset], &["date"]), ["2021-02-13"]);
    }
}

#[test]
fn bzip2_is_unpacked_and_a_cut_file_is_refused() {
    let desk = Desk::new();
    let file = desk.accidents("a.csv", 0..300);
    let script = "import bz2, sys; open(sys.argv[1] + '.bz2', 'wb').write(bz2.compress(open(sys.argv[1], 'rb').read()))";
    succeeds(&mut python(&["-c", script, &file]));
    assert_eq!(counts(&desk.import(&["a.csv.bz2"])), [300, 300, 0, 0]);
    let whole = fs::read(desk.path("a.csv.bz2")).unwrap();
    desk.write("cut.bz2", &whole[..whole.len() / 2]);
    assert!(desk.refusal(&["cut.bz2"]).contains("cannot read cut.bz2"));
}

#[test]
fn a_spreadsheets_separators_of_thousands_and_its_total_do_not_mislead() {
    let desk = Desk::new();
    let text = "Ref;E;N;Harm\n1;429,737;433.838;Slight\n1;429,737;433.838;Fatal\n2;429736,9;433837,9;Slight\nTotal;1;1;\n";
    let mapping = "crs = 27700\nrows = 'victims'\n[fields]\nid = 'Ref'\nx = 'E'\ny = 'N'\nseverity = { from = 'victims' }\n\
        [victims.fields]\ncase_id = 'Ref'\nvictim_degree_of_injury = 'Harm'";
    let args = [&*desk.write("a.csv", text), "--mapping", &desk.write("leeds.toml", mapping)];
    assert_eq!(counts(&desk.import(&args)), [3, 2, 0, 1]);
    assert_is_in_leeds(&desk, "leeds");
    assert_eq!(desk.cells(&[], &["severity"]), ["fatal", "other injury"]);
    desk.write("leeds.toml", mapping.replace("x = 'E'", "x = 'East'"));
    assert!(desk.refusal(&args).contains("names the column \"East\""));
}
