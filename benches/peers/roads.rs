//! What a road network costs as it grows to 5 million edges: its import, a node's memory at rest, a
//! tile of the map, and the warnings of `vehicles`.

use std::{
    io::{BufWriter, Write},
    path::Path,
    time::{Duration, Instant},
};

use crate::{
    support::{Service, measure, milepost},
    vehicles,
};

/// The roads are a grid, with blocks of about 100 m. The vehicles drive along every 20th row.
const COLUMNS: usize = 2000;
const DEGREES_APART: f64 = 0.001;
const ROWS_APART: usize = 20;

pub fn run() {
    let without = at_rest(&Service::run(milepost(&["serve"]), crate::folder()));
    for (rows, row_step) in [(200, ROWS_APART / 2), (1252, 1)] {
        let dir = vehicles::folder_with_hotspots(100);
        write_grid(&dir.path().join("grid.osm"), &Vec::from_iter((0..rows).step_by(row_step)));
        let (seconds, memory, report) =
            measure(milepost(&["roads", "import", "grid.osm"]).current_dir(&dir));
        println!("{}", report.lines().next().unwrap());
        println!("import: {seconds:.1} s in {memory:.0} MB");

        let started = Instant::now();
        let service = vehicles::serve(dir);
        let start = started.elapsed().as_secs_f64();
        println!(
            "start: {start:.2} s; at rest: {:.1} MB more than the {without:.1} without roads",
            at_rest(&service) - without
        );
        println!("{}", vehicles::HEADER);
        vehicles::measure(service, |service| {
            println!(
                "after the drive: {:.0} MB; slowest tile: {:.0} ms",
                at_rest(service),
                slowest_tile(service)
            );
        });
    }
}

fn at_rest(service: &Service) -> f64 {
    std::thread::sleep(Duration::from_secs(2));
    service.process.megabytes("VmRSS").unwrap()
}

/// Asks for the tile of one place at each zoom, and gives the most milliseconds that one took.
fn slowest_tile(service: &Service) -> f64 {
    let x = (180.0 - 99.0) / 360.0;
    let y = 0.5 - 35.1_f64.to_radians().tan().asinh() / std::f64::consts::TAU;
    let milliseconds = |zoom: u32| {
        let [x, y] = [x, y].map(|share| (share * f64::from(1 << zoom)) as u32);
        let started = Instant::now();
        assert_eq!(
            service.request("GET", &format!("/api/roads/tile?z={zoom}&x={x}&y={y}"), &[], b"").0,
            200
        );
        started.elapsed().as_secs_f64() * 1e3
    };
    (1..=17).map(milliseconds).fold(0.0, f64::max)
}

/// Writes these rows of the grid, and the columns across them, as OpenStreetMap's XML.
fn write_grid(path: &Path, rows: &[usize]) {
    let mut out = BufWriter::new(std::fs::File::create(path).unwrap());
    let id = |row: usize, column: usize| 1 + row * COLUMNS + column;
    writeln!(out, "<osm>").unwrap();
    for &row in rows {
        for column in 0..COLUMNS {
            let [north, east] = [row, column].map(|index| index as f64 * DEGREES_APART);
            writeln!(
                out,
                r#"<node id="{}" lat="{:.4}" lon="{:.4}"/>"#,
                id(row, column),
                35.0 + north,
                east - 100.0
            )
            .unwrap();
        }
    }
    let mut way = |number: usize, index: usize, nodes: &mut dyn Iterator<Item = usize>| {
        let class = if index.is_multiple_of(ROWS_APART) { "primary" } else { "residential" };
        let nodes: String = nodes.map(|node| format!(r#"<nd ref="{node}"/>"#)).collect();
        let tags = format!(r#"<tag k="highway" v="{class}"/><tag k="name" v="Road {number}"/>"#);
        writeln!(out, r#"<way id="{number}">{nodes}{tags}</way>"#).unwrap();
    };
    for &row in rows {
        way(1 + COLUMNS + row, row, &mut (0..COLUMNS).map(|column| id(row, column)));
    }
    for column in 0..COLUMNS {
        way(1 + column, column, &mut rows.iter().map(|row| id(*row, column)));
    }
    writeln!(out, "</osm>").unwrap();
}
