//! `milepost history`: lists and removes imports and data sets.

use std::io::{self, Write};

use anyhow::Result;

use super::store::Folder;
use crate::history::{DatasetName, History};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the data sets and their imports
    List {
        #[command(flatten)]
        folder: Folder,
        /// Print the list as JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove a data set, or one import of it
    Remove {
        dataset: DatasetName,
        /// Remove only this import
        #[arg(long, value_name = "NUMBER")]
        import: Option<u64>,
        #[command(flatten)]
        folder: Folder,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::List { folder, json } => list(&History::new(&folder.data_dir), *json),
        Command::Remove { dataset, import, folder } => {
            History::new(&folder.data_dir).remove(dataset, *import)?;
            let part = import.map(|number| format!("import {number} of ")).unwrap_or_default();
            Ok(writeln!(io::stdout(), "Removed {part}{dataset}")?)
        }
    }
}

fn list(history: &History, as_json: bool) -> Result<()> {
    let imports = history.imports()?;
    let mut out = io::stdout().lock();
    if as_json {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&imports)?)?);
    }
    if imports.is_empty() {
        writeln!(out, "Nothing has been imported")?;
    }
    for dataset in imports.chunk_by(|one, other| one.dataset == other.dataset) {
        writeln!(out, "{} ({} scale)", dataset[0].dataset, dataset[0].scale.name())?;
        for import in dataset {
            writeln!(
                out,
                "  import {}, {}: {} accidents and {} victims from {}",
                import.number,
                import.imported_at.strftime("%Y-%m-%d %H:%M UTC"),
                import.accidents,
                import.victims,
                import.sources.join(", ")
            )?;
        }
    }
    Ok(())
}
