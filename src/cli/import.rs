//! `milepost import`: adds files to history.

use std::{
    cell::LazyCell,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::Result;

use super::{input::FileArgs, progress::FileProgress, store::Folder};
use crate::{
    history::{
        DatasetName, History,
        import::{Settings, import},
    },
    model::{Decision, Model},
};

#[derive(clap::Args)]
pub struct Args {
    /// CSV, JSON, Parquet, xlsx, SQLite, GeoPackage or a shapefile; plain, or in gzip, bzip2 or zip
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    folder: Folder,
    /// The data set to add to [default: the mapping's name, or else us-accidents, switrs or injuries]
    #[arg(long, value_name = "NAME")]
    dataset: Option<DatasetName>,
    /// Import nothing if any row is rejected
    #[arg(long)]
    strict: bool,
    /// Import rows without a usable position too, as those on the injury scale always are
    #[arg(long)]
    keep_unplaced: bool,
    /// The CSV file for rejected rows [default: a new one under rejected-rows in the data folder]
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: FileArgs,
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(rejects) = args.rejects.as_ref().and_then(|path| path.canonicalize().ok()) {
        let is_input =
            args.files.iter().any(|file| file.canonicalize().is_ok_and(|file| file == rejects));
        anyhow::ensure!(!is_input, "--rejects names a file that is being imported");
    }
    let history = History::new(&args.folder.data_dir);
    // A build without the starter bundle leaves a missing state empty.
    let starter =
        LazyCell::new(|| Model::open(None, crate::event::Scale::Delay, Decision::default()).ok());
    let options = args.input.options();
    let settings = Settings {
        dataset: args.dataset.clone(),
        reading: &options,
        keep_unplaced: args.keep_unplaced,
        strict: args.strict,
        rejects: args.rejects.clone(),
        state_at: &|position| starter.as_ref()?.priors.state_at(position),
    };
    let report = import(&history, settings, &args.files, progress)?;
    let text =
        if args.json { serde_json::to_string_pretty(&report)? + "\n" } else { report.to_string() };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn progress(path: &Path) -> impl FnMut(u64, f64) + use<> {
    let mut progress = FileProgress::new(path);
    move |rows, share| progress.show(format!("{rows} rows"), share)
}
