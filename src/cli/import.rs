//! `milepost import`: adds files to history.

use std::{
    cell::LazyCell,
    io::Write,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::{input::FileArgs, store::Folder};
use crate::{
    history::{
        DatasetName, History,
        import::{Settings, import},
    },
    model::{Decision, Model},
};

const BAR_STEPS: f64 = 1000.0;
/// How often progress is logged where there is no terminal for a bar.
const LOG_INTERVAL: Duration = Duration::from_secs(5);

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
    let starter = LazyCell::new(|| Model::open(None, Decision::default()).ok());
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
    let path = path.to_owned();
    let style =
        ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3} %  {msg}, {eta} left")
            .expect("the template is valid");
    let bar = ProgressBar::new(BAR_STEPS as u64)
        .with_style(style)
        .with_prefix(path.file_name().unwrap_or_default().display().to_string())
        .with_finish(ProgressFinish::AndClear);
    let mut logged = Instant::now();
    move |rows, share: f64| {
        bar.set_message(format!("{rows} rows"));
        bar.set_position((share * BAR_STEPS) as u64);
        if bar.is_hidden() && logged.elapsed() >= LOG_INTERVAL {
            tracing::info!("{}: {rows} rows, {:.0} %", path.display(), share * 100.0);
            logged = Instant::now();
        }
    }
}
