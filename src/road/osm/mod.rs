//! Imports the drivable roads of an OpenStreetMap extract.
//!
//! The file is read for its roads, and again for the nodes that those use. So memory depends on the
//! roads alone, and the order of the elements does not matter. With a box, it is first read for the
//! nodes inside that.

mod pbf;
mod tags;
mod xml;

use std::{
    cell::Cell,
    fs::File,
    io::{self, BufRead, BufReader, Read},
    ops::Range,
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{
    Builder, Network, file,
    geometry::{Bounds, Point},
};

/// Stands for the point of a node that the file does not have.
const ABSENT: Point = [i32::MIN; 2];

/// One element of an extract.
enum Element<'a> {
    Node { id: i64, point: Point },
    Way { id: i64, nodes: &'a [i64], tags: &'a [(&'a str, &'a str)] },
}

/// Which elements a reading is for. A reader may pass over the others.
#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Nodes,
    Ways,
}

/// Is called with each element in turn.
type Visit<'a> = &'a mut dyn FnMut(Element);

/// What an import has left out or could not read.
#[derive(Debug, Default, Serialize)]
pub struct Omissions {
    /// Ways such as footpaths, tracks and closed roads.
    pub not_drivable: u64,
    /// Ways that came a second time under the same id.
    pub repeated_ways: u64,
    /// Nodes that roads name and the file does not have.
    pub absent_nodes: u64,
    /// Roads that have gaps for that reason, or nothing left.
    pub incomplete_ways: u64,
    /// Roads whose speed limit is no number, such as `signals` or `DE:urban`.
    pub unread_limits: u64,
}

/// A drivable way, with a range of [`Ways::node_ids`].
struct Way {
    id: i64,
    road: u32,
    nodes: Range<usize>,
}

#[derive(Default)]
struct Ways {
    list: Vec<Way>,
    node_ids: Vec<i64>,
}

/// Reads an extract, or a road file from another data folder. `progress` gets the share that is
/// done. With `bounds`, only the roads inside that box are kept, up to their first node outside.
pub fn import(
    path: &Path,
    bounds: Option<Bounds>,
    progress: &dyn Fn(f64),
) -> Result<(Network, Omissions)> {
    let cannot = || format!("cannot import {}", path.display());
    let mut start = Vec::new();
    let opened = File::open(path).with_context(cannot)?;
    ensure!(
        opened.metadata()?.is_file(),
        "{} is not a regular file: an extract is read more than once, so save it first",
        path.display()
    );
    opened.take(8).read_to_end(&mut start).with_context(cannot)?;
    if file::is_road_file(&start) {
        ensure!(bounds.is_none(), "a road file cannot be cut to a box: import its extract instead");
        return Ok((file::open(path)?, Omissions::default()));
    }
    let readings = if bounds.is_some() { 3.0 } else { 2.0 };
    Extract { path, progress, readings, done: Cell::new(0.0) }.import(bounds).with_context(cannot)
}

struct Extract<'a> {
    path: &'a Path,
    progress: &'a dyn Fn(f64),
    /// How often the file is read in all, and how often it has been so far.
    readings: f64,
    done: Cell<f64>,
}

impl Extract<'_> {
    fn import(&self, bounds: Option<Bounds>) -> Result<(Network, Omissions)> {
        let mut omissions = Omissions::default();
        let mut builder = Builder::default();
        let inside = bounds.map(|bounds| self.nodes_inside(bounds)).transpose()?;
        let ways = self.ways(inside, &mut builder, &mut omissions)?;
        ensure!(
            !ways.list.is_empty(),
            "it has no drivable road{}",
            if bounds.is_some() { " inside the box" } else { "" }
        );
        let mut ids = ways.node_ids.clone();
        ids.sort_unstable();
        ids.dedup();
        ids.shrink_to_fit();
        let places = self.places(&ids)?;
        omissions.absent_nodes = places.iter().filter(|point| **point == ABSENT).count() as u64;

        let place = |node: &u32| places[*node as usize];
        let is_inside = |node: &u32| bounds.is_none_or(|bounds| bounds.contains(place(node)));
        let mut nodes = Vec::new();
        for way in &ways.list {
            nodes.clear();
            let number = |id| ids.binary_search(id).expect("it has every id") as u32;
            nodes.extend(ways.node_ids[way.nodes.clone()].iter().map(number));
            omissions.incomplete_ways += u64::from(nodes.iter().any(|node| place(node) == ABSENT));
            for present in nodes.split(|node| place(node) == ABSENT) {
                for run in present.chunk_by(|one, other| is_inside(one) || is_inside(other)) {
                    builder.add(way.road, run);
                }
            }
        }
        ensure!(!builder.is_empty(), "it has roads, but not their nodes: export it with the nodes");
        drop((ways, ids));
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        Ok((builder.finish(places, &name)?, omissions))
    }

    /// Lists the ids of the nodes in a box, in order.
    fn nodes_inside(&self, bounds: Bounds) -> Result<Vec<i64>> {
        let mut inside = Vec::new();
        let mut covered = Bounds::around([]);
        self.read(Wanted::Nodes, &mut |element| {
            if let Element::Node { id, point } = element {
                covered = covered.with(point);
                inside.extend(bounds.contains(point).then_some(id));
            }
        })?;
        if inside.is_empty() && covered.contains(covered.min) {
            let sides = covered.degrees().map(|degrees| format!("{degrees:.3}")).join(",");
            bail!("nothing is inside the box. As west,south,east,north the file covers {sides}");
        }
        inside.sort_unstable();
        Ok(inside)
    }

    /// Collects the drivable ways, or those with a node among `inside`.
    fn ways(
        &self,
        inside: Option<Vec<i64>>,
        builder: &mut Builder,
        omissions: &mut Omissions,
    ) -> Result<Ways> {
        let is_inside = |id: &i64| inside.as_ref().is_none_or(|ids| ids.binary_search(id).is_ok());
        let mut ways = Ways::default();
        self.read(Wanted::Ways, &mut |element| {
            let Element::Way { id, nodes, tags } = element else { return };
            if !tags::is_highway(tags) || !nodes.iter().any(is_inside) {
                return;
            }
            let Some(drivable) = tags::read(tags) else {
                omissions.not_drivable += 1;
                return;
            };
            omissions.unread_limits += u64::from(drivable.has_unread_limit);
            let start = ways.node_ids.len();
            ways.node_ids.extend(nodes);
            if drivable.is_reversed {
                ways.node_ids[start..].reverse();
            }
            let road = builder.road(drivable.tags);
            ways.list.push(Way { id, road, nodes: start..ways.node_ids.len() });
        })?;
        // Extracts that were merged can have a way twice. Converters give different ways one id.
        let Ways { list, node_ids } = &mut ways;
        let key = |way: &Way| (way.id, &node_ids[way.nodes.clone()]);
        let count = list.len();
        list.sort_by(|one, other| key(one).cmp(&key(other)));
        list.dedup_by(|one, other| key(one) == key(other));
        omissions.repeated_ways = (count - list.len()) as u64;
        Ok(ways)
    }

    /// Finds the point of each of these nodes, whose ids are in order.
    fn places(&self, ids: &[i64]) -> Result<Vec<Point>> {
        let mut places = vec![ABSENT; ids.len()];
        // The first id that is not below the last node's. In a sorted file it saves most searches.
        let mut next = 0;
        self.read(Wanted::Nodes, &mut |element| {
            let Element::Node { id, point } = element else { return };
            let is_next =
                ids.get(next).is_none_or(|known| id <= *known) && (next == 0 || ids[next - 1] < id);
            if !is_next {
                next = ids.partition_point(|known| *known < id);
            }
            if ids.get(next) == Some(&id) {
                places[next] = point;
                next += 1;
            }
        })?;
        Ok(places)
    }

    /// Reads the file once. Its first bytes tell its format.
    fn read(&self, wanted: Wanted, visit: Visit) -> Result<()> {
        let file = File::open(self.path)?;
        let size = file.metadata()?.len().max(1) as f64;
        let before = self.done.replace(self.done.get() + 1.0);
        let report = |bytes: u64| (self.progress)((before + bytes as f64 / size) / self.readings);
        let mut input = BufReader::with_capacity(1 << 16, Reporting { file, bytes: 0, report });
        let mut input: Box<dyn BufRead> = match input.fill_buf()? {
            [0x1f, 0x8b, ..] => {
                Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(input)))
            }
            [b'B', b'Z', b'h', ..] => {
                Box::new(BufReader::new(bzip2::bufread::MultiBzDecoder::new(input)))
            }
            _ => Box::new(input),
        };
        let start = input.fill_buf().context("it is damaged")?;
        let start = &start[..start.len().min(64)];
        if start.windows(9).any(|word| word == b"OSMHeader") && start[0] == 0 {
            return pbf::read(input, wanted, visit);
        }
        match start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start) {
            [] => bail!("it is empty"),
            [b'<' | b' ' | b'\t' | b'\r' | b'\n', ..] => xml::read(input, wanted, visit),
            [b'P', b'K', ..] => {
                bail!("it is a zip file. Use an .osm.pbf, or unpack the .osm in it")
            }
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => bail!("it is in UTF-16. Save it as UTF-8"),
            _ => bail!("it is not an OpenStreetMap extract in PBF or XML"),
        }
    }
}

/// Tells how many bytes of a file have been read.
struct Reporting<F> {
    file: File,
    bytes: u64,
    report: F,
}

impl<F: Fn(u64)> Read for Reporting<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.bytes += count as u64;
        (self.report)(self.bytes);
        Ok(count)
    }
}

/// Makes a node from its degrees. It fails if those are not on Earth.
fn node(id: i64, longitude: f64, latitude: f64) -> Result<Element<'static>> {
    ensure!(
        longitude.abs() <= 180.0 && latitude.abs() <= 90.0,
        "node {id} is at latitude {latitude} and longitude {longitude}, which is not on Earth"
    );
    Ok(Element::Node { id, point: super::geometry::point_at([longitude, latitude]) })
}
