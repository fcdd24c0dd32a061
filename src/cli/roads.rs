//! `milepost roads`: imports, shows and removes a data folder's roads.

use std::{
    cell::RefCell,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use serde::Serialize;

use super::{progress::FileProgress, store::Folder};
use crate::road::{
    Network, NetworkSummary,
    file::{self, Writer},
    geometry::Bounds,
    osm::{self, Omissions},
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Replace the roads with those of an OpenStreetMap extract; a running node takes them up
    Import {
        /// PBF or XML, plain or in gzip or bzip2; or roads/network.bin of another data folder
        file: PathBuf,
        /// Only the roads in this box, in degrees
        #[arg(
            long,
            visible_alias = "box",
            value_name = "WEST,SOUTH,EAST,NORTH",
            allow_hyphen_values = true
        )]
        bbox: Option<Bounds>,
        #[command(flatten)]
        folder: Folder,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
    },
    /// Say which roads a data folder has
    Show {
        #[command(flatten)]
        folder: Folder,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove the roads
    Remove {
        #[command(flatten)]
        folder: Folder,
    },
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    summary: &'a NetworkSummary,
    bytes: u64,
    #[serde(flatten)]
    omissions: Omissions,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Import { file, bbox, folder, json } => {
            let writer = Writer::lock(&folder.data_dir)?;
            let bar = RefCell::new(FileProgress::new(file));
            let progress = |share: f64| bar.borrow_mut().show("reading".to_owned(), share);
            let (network, omissions) = osm::import(file, *bbox, &progress)?;
            let bytes = writer.write(&network)?;
            drop(bar);
            print(&Report { summary: &network.summary, bytes, omissions }, *json)
        }
        Command::Show { folder, json } => {
            let network = open(&folder.data_dir)?;
            let bytes = std::fs::metadata(file::path(&folder.data_dir))?.len();
            if *json {
                return Ok(writeln!(
                    io::stdout(),
                    "{}",
                    serde_json::to_string_pretty(&network.summary)?
                )?);
            }
            print(
                &Report { summary: &network.summary, bytes, omissions: Omissions::default() },
                false,
            )
        }
        Command::Remove { folder } => {
            let data_dir = &folder.data_dir;
            let has_removed = file::path(data_dir).exists() && Writer::lock(data_dir)?.remove()?;
            ensure!(has_removed, "there are no roads in {}", data_dir.display());
            Ok(())
        }
    }
}

/// Opens the roads of a data folder, or says how to get some.
pub fn open(data_dir: &Path) -> Result<Network> {
    file::open_folder(data_dir)?.with_context(|| {
        format!(
            "there are no roads in {0}: add some with `milepost roads import FILE --data-dir {0}`",
            data_dir.display()
        )
    })
}

fn print(report: &Report, as_json: bool) -> Result<()> {
    let mut out = io::stdout().lock();
    if as_json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(report)?)?);
    }
    let Report { summary, bytes, omissions } = report;
    let NetworkSummary { source, kilometres, edges, bounds, .. } = summary;
    writeln!(
        out,
        "{source}: {kilometres} km of road in {edges} edges, {}",
        ByteSize(*bytes).display().si()
    )?;
    writeln!(
        out,
        "West, south, east, north: {}",
        bounds.map(|side| format!("{side:.4}")).join(",")
    )?;
    for (count, what) in [
        (omissions.not_drivable, "Paths, tracks and closed roads, left out"),
        (omissions.repeated_ways, "Repeated ways, left out"),
        (omissions.absent_nodes, "Nodes that the file lacks"),
        (omissions.incomplete_ways, "Roads with a gap at such a node"),
        (omissions.unread_limits, "Speed limits that are no number, left out"),
    ] {
        if count > 0 {
            writeln!(out, "{what}: {count}")?;
        }
    }
    Ok(writeln!(out, "© OpenStreetMap contributors, under the Open Database License")?)
}
