//! Finds the tables in a file, by its content and not its name, and hands their cells to a [`RowSink`].

mod archive;
mod delimited;
mod geometry;
#[cfg(feature = "history")]
mod geopackage;
mod json;
mod line_ends;
#[cfg(feature = "history")]
mod parquet;
#[cfg(feature = "history")]
mod shapefile;
mod sink;
#[cfg(feature = "history")]
mod sqlite;
mod text;
#[cfg(feature = "history")]
mod workbook;

use std::{
    fs::{self, File},
    io::{self, BufRead, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;

pub use sink::{Batch, Cells, Progress, RawRow, RowSink};

/// How many rows of titles and remarks may stand above the header.
const MAX_PREAMBLE_ROWS: usize = 30;
/// How many archives may be packed into each other.
const MAX_DEPTH: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Text,
    Gzip,
    Bzip2,
    Zip,
    Shapefile,
    Parquet,
    Sqlite,
}

impl Format {
    fn of(start: &[u8]) -> Result<Self> {
        let other = |what: &str, advice: &str| {
            bail!(super::header::Unusable(format!("this is {what}: {advice}")))
        };
        match start {
            [0x1f, 0x8b, ..] => Ok(Self::Gzip),
            [b'P', b'K', 3, 4, ..] => Ok(Self::Zip),
            [b'P', b'A', b'R', b'1', ..] => Ok(Self::Parquet),
            _ if start.starts_with(b"SQLite format 3\0") => Ok(Self::Sqlite),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                other("an old or encrypted Excel file", "save it as xlsx or CSV")
            }
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Ok(Self::Bzip2),
            [0, 0, 0x27, 0x0a, ..] => Ok(Self::Shapefile),
            [0xfd, b'7', b'z', ..] | [b'7', b'z', 0xbc, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
                other("packed with xz, 7-Zip or zstd", "unpack it first")
            }
            _ if start.get(257..262) == Some(b"ustar") => other("a tar archive", "unpack it first"),
            _ => Ok(Self::Text),
        }
    }
}

/// Where bytes are being read from.
#[derive(Clone, Copy)]
struct Source<'a> {
    name: &'a str,
    /// The same bytes as a file, unless they come out of an archive or a pipe.
    path: Option<&'a Path>,
    depth: usize,
}

pub fn read(path: &Path, sink: &mut RowSink) -> Result<()> {
    let name = path.display().to_string();
    if !path.is_dir() {
        return read_file(&name, path, sink);
    }
    // A folder of parts, as Spark writes. Its markers start with `_` or `.`.
    let mut parts: Vec<PathBuf> =
        fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
    parts.sort();
    let names =
        parts.iter().filter_map(|part| Some(part.file_name()?.to_string_lossy().into_owned()));
    sink.each_table(
        &name,
        without_sidecars(names.filter(|name| !name.starts_with(['_', '.'])).collect()),
        |sink, part, source| {
            let part = path.join(part);
            if part.is_dir() {
                bail!("it is a folder inside a folder: pass the files themselves");
            }
            read_file(source, &part, sink)
        },
    )
}

/// Whether a name is that of one of the files that go with the shapefile `shapes`.
fn is_sidecar(name: &str, shapes: &str) -> bool {
    let (name, shapes) = (name.to_lowercase(), shapes.to_lowercase());
    let ending = shapes
        .strip_suffix("shp")
        .filter(|it| it.ends_with('.'))
        .and_then(|it| name.strip_prefix(it));
    ending.is_some_and(|it| {
        ["dbf", "shx", "prj", "cpg", "sbn", "sbx", "qix", "shp.xml"].contains(&it)
    })
}

/// Leaves out the files that are read as part of a shapefile.
fn without_sidecars(mut names: Vec<String>) -> Vec<String> {
    let shapefiles: Vec<_> =
        names.iter().filter(|it| it.to_lowercase().ends_with(".shp")).cloned().collect();
    names.retain(|name| !shapefiles.iter().any(|shapes| is_sidecar(name, shapes)));
    names
}

fn read_file(name: &str, path: &Path, sink: &mut RowSink) -> Result<()> {
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    let source = Source { name, path: metadata.is_file().then_some(path), depth: 0 };
    read_bytes(source, &mut sink.progress.counting(file, metadata.len()), sink)
}

fn read_bytes(source: Source, bytes: &mut dyn Read, sink: &mut RowSink) -> Result<()> {
    if source.depth > MAX_DEPTH {
        bail!("it is packed more than {MAX_DEPTH} times over");
    }
    let mut bytes = text::peekable(bytes)?;
    match (Format::of(bytes.fill_buf()?)?, source.path) {
        (Format::Text, _) => read_text(source.name, bytes, sink),
        (Format::Gzip, _) => {
            let source = Source { path: None, depth: source.depth + 1, ..source };
            read_bytes(source, &mut MultiGzDecoder::new(bytes), sink)
        }
        (Format::Bzip2, _) => {
            let source = Source { path: None, depth: source.depth + 1, ..source };
            read_bytes(source, &mut MultiBzDecoder::new(bytes), sink)
        }
        (format, Some(path)) => read_seeking(format, source, path, sink),
        (format, None) => {
            let unpack = |bytes: &mut dyn Read| {
                let mut copy = tempfile::NamedTempFile::new()?;
                io::copy(bytes, &mut copy).map(|_| copy)
            };
            let copy =
                unpack(&mut bytes).context("cannot unpack it into the folder that TMPDIR names")?;
            read_seeking(format, source, copy.path(), sink)
        }
    }
}

fn read_text(name: &str, bytes: impl BufRead, sink: &mut RowSink) -> Result<()> {
    let mut text = text::decode(bytes, sink.options.encoding)?;
    let start = text.fill_buf()?;
    let is_legacy = str::from_utf8(start).is_err_and(|error| error.error_len().is_some());
    if is_legacy && !start.contains(&0) && sink.logs {
        tracing::warn!(
            "{name} is not UTF-8, so it is read as windows-1252; pass --encoding if that is wrong"
        );
    }
    match start.trim_ascii_start() {
        [b'{' | b'[', ..] => json::read(name, text, sink),
        _ => delimited::read(name, text, sink),
    }
}

/// The formats that cannot be read from start to end.
fn read_seeking(format: Format, source: Source, path: &Path, sink: &mut RowSink) -> Result<()> {
    if format == Format::Zip && !archive::is_workbook(path)? {
        return archive::read(source, path, sink);
    }
    #[cfg(feature = "history")]
    return match format {
        Format::Parquet => parquet::read(source.name, path, sink),
        Format::Sqlite => sqlite::read(source.name, path, sink),
        Format::Shapefile => shapefile::read(source.name, path, sink),
        _ => workbook::read(source.name, path, sink),
    };
    #[cfg(not(feature = "history"))]
    bail!("Parquet, Excel, SQLite and shapefiles need a build with the history feature")
}

/// A number from a typed file. One too large to be exact is written so that it shows.
struct Float(f64);

impl std::fmt::Display for Float {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.0.abs() < 1e15 { write!(f, "{}", self.0) } else { write!(f, "{:e}", self.0) }
    }
}
