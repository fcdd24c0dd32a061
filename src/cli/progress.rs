//! Shows how far the reading of a file has come.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const BAR_STEPS: f64 = 1000.0;
/// How often progress is logged where there is no terminal for a bar.
const LOG_INTERVAL: Duration = Duration::from_secs(5);

/// A bar on a terminal, and else a line in the log now and then.
pub struct FileProgress {
    path: PathBuf,
    bar: ProgressBar,
    logged: Instant,
}

impl FileProgress {
    pub fn new(path: &Path) -> Self {
        let style =
            ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3} %  {msg}, {eta} left")
                .expect("the template is valid");
        let bar = ProgressBar::new(BAR_STEPS as u64)
            .with_style(style)
            .with_prefix(path.file_name().unwrap_or_default().display().to_string())
            .with_finish(ProgressFinish::AndClear);
        Self { path: path.to_owned(), bar, logged: Instant::now() }
    }

    /// Shows what is being done, and the share that is done, from 0 to 1.
    pub fn show(&mut self, message: String, share: f64) {
        if self.bar.is_hidden() && self.logged.elapsed() >= LOG_INTERVAL {
            tracing::info!("{}: {message}, {:.0} %", self.path.display(), share * 100.0);
            self.logged = Instant::now();
        }
        self.bar.set_message(message);
        self.bar.set_position((share * BAR_STEPS) as u64);
    }
}
