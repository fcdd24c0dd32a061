//! `milepost store`: dumps and restores the event store.

use std::{
    fs::File,
    io::{self, BufReader, BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};

use crate::{atomic_file, store::dump};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write every stored record as JSON Lines; stop the service first
    Dump {
        #[command(flatten)]
        folder: Folder,
        /// The file to write [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Search a damaged store's file for every record that is still intact
        #[arg(long)]
        salvage: bool,
    },
    /// Make a new store from a dump
    Restore {
        /// A dump, or - for standard input
        #[arg(default_value = "-")]
        file: PathBuf,
        #[command(flatten)]
        folder: Folder,
    },
}

#[derive(clap::Args)]
pub struct Folder {
    /// The service's data folder
    #[arg(long, env = "MILEPOST_DATA_DIR", value_name = "DIR", default_value = super::serve::DATA_DIR)]
    pub data_dir: PathBuf,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Dump { folder, out: None, salvage } => {
            write(folder, *salvage, io::stdout().lock())
        }
        Command::Dump { folder, out: Some(path), salvage } => {
            // An earlier dump stays until this one is whole.
            atomic_file::write(path, |file| write(folder, *salvage, file))
        }
        Command::Restore { file, folder } => {
            let records = match file.as_os_str() == "-" {
                true => dump::restore(&folder.data_dir, io::stdin().lock()),
                false => File::open(file)
                    .map_err(Into::into)
                    .and_then(|input| dump::restore(&folder.data_dir, BufReader::new(input))),
            };
            let records = records.with_context(|| format!("cannot restore {}", file.display()))?;
            tracing::info!("restored {records} records to {}", folder.data_dir.display());
            Ok(())
        }
    }
}

fn write(folder: &Folder, salvage: bool, out: impl Write) -> Result<()> {
    let out = BufWriter::new(out);
    if salvage {
        let (records, missing) = dump::salvage(&folder.data_dir, out)?;
        tracing::info!(
            "salvaged {records} records; at least {missing} more are lost or were removed by retention"
        );
    } else {
        tracing::info!("dumped {} records", dump::dump(&folder.data_dir, out)?);
    }
    Ok(())
}
