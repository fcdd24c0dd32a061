//! Makes up a past, so that the demo has history to show.

use std::{
    io::{BufWriter, Write},
    path::Path,
};

use anyhow::Result;
use jiff::Timestamp;

use super::Traffic;
use crate::history::{
    History, SIMULATED,
    import::{Settings, import},
};

const ACCIDENTS: usize = 20_000;

/// Imports the data set `simulated`, unless the folder has history.
pub fn provide(data_dir: &Path, seed: u64) -> Result<()> {
    let history = History::new(data_dir);
    if !history.names()?.is_empty() {
        return Ok(());
    }
    let mut file = BufWriter::new(tempfile::Builder::new().suffix(".jsonl").tempfile_in(data_dir)?);
    let mut traffic = Traffic::new(seed);
    let now = Timestamp::now();
    for _ in 0..ACCIDENTS {
        writeln!(file, "{}", traffic.past_accident(now))?;
    }
    file.flush()?;
    let settings = Settings {
        dataset: SIMULATED.parse().ok(),
        reading: &Default::default(),
        keep_unplaced: false,
        strict: true,
        rejects: None,
        state_at: &|_| None,
    };
    import(&history, settings, &[file.get_ref().path().to_owned()], |_| |_, _| {}).map(drop)
}
