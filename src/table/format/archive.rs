//! Zip files.

use std::{
    fs::File,
    io::{self, BufReader},
    path::Path,
};

use anyhow::{Context, Result};
use zip::ZipArchive;

use super::{RowSink, Source, is_sidecar, without_sidecars};

fn open(path: &Path) -> Result<ZipArchive<BufReader<File>>> {
    ZipArchive::new(BufReader::new(File::open(path)?))
        .context("the zip or Excel file is cut or damaged")
}

pub fn is_workbook(path: &Path) -> Result<bool> {
    Ok(open(path)?.index_for_name("xl/workbook.xml").is_some())
}

pub fn read(source: Source, path: &Path, sink: &mut RowSink) -> Result<()> {
    let mut archive = open(path)?;
    let names: Vec<String> =
        archive.file_names().map(|name| Ok(name?.into_owned())).collect::<Result<_>>()?;
    // Folders, and what macOS adds, are no tables.
    let is_table = |name: &&String| {
        !name.ends_with('/')
            && !name.split('/').any(|part| part.starts_with("._") || part == "__MACOSX")
    };
    sink.each_table(
        source.name,
        without_sidecars(names.iter().filter(is_table).cloned().collect()),
        |sink, member, name| {
            if member.to_lowercase().ends_with(".shp") {
                let folder = unpack_shapefile(&mut archive, &names, member)
                    .context("cannot unpack it into the folder that TMPDIR names")?;
                return super::read_file(name, &folder.path().join("layer.shp"), sink);
            }
            let index =
                names.iter().position(|name| name == member).expect("it is one of the names");
            let member = archive.by_index(index)?;
            let length = member.size();
            let source = Source { name, path: None, depth: source.depth + 1 };
            super::read_bytes(source, &mut sink.progress.counting(member, length), sink)
        },
    )
}

/// Unpacks a shapefile and its sidecars into a new folder, as `layer.shp` and so on.
fn unpack_shapefile(
    archive: &mut ZipArchive<BufReader<File>>,
    names: &[String],
    shapes: &str,
) -> Result<tempfile::TempDir> {
    let folder = tempfile::tempdir()?;
    for (index, name) in names.iter().enumerate() {
        if name == shapes || is_sidecar(name, shapes) {
            let ending = name.rsplit('.').next().unwrap_or_default().to_lowercase();
            let mut file = File::create(folder.path().join(format!("layer.{ending}")))?;
            io::copy(&mut archive.by_index(index)?, &mut file)?;
        }
    }
    Ok(folder)
}
