//! The file of rejected rows. It is made when the first one comes.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

use crate::{event::ValidationError, table::spreadsheet::guarded};

pub struct Rejects {
    path: PathBuf,
    started: Option<Started>,
}

struct Started {
    file: csv::Writer<File>,
    first: String,
}

/// A finished file of rejected rows.
pub struct RejectsFile {
    pub path: PathBuf,
    /// Where and why the first row was rejected.
    pub first: String,
}

impl Rejects {
    pub fn new(path: Option<PathBuf>, data_dir: &Path) -> Self {
        let name = jiff::Timestamp::now().strftime("%Y-%m-%dT%H-%M-%S%.3fZ.csv").to_string();
        Self {
            path: path.unwrap_or_else(|| data_dir.join("rejected-rows").join(name)),
            started: None,
        }
    }

    pub fn add<'a>(
        &mut self,
        source: &str,
        line: u64,
        error: &ValidationError,
        cells: impl Iterator<Item = &'a str>,
    ) -> Result<()> {
        let write = || {
            let Started { file, .. } = match &mut self.started {
                Some(started) => started,
                none => {
                    self.path.parent().map(fs::create_dir_all).transpose()?;
                    let mut file = csv::Writer::from_path(&self.path)?;
                    file.write_record(["file", "line", "field", "reason", "row"])?;
                    none.insert(Started { file, first: format!("{source}, line {line}: {error}") })
                }
            };
            let mut row = csv::Writer::from_writer(Vec::new());
            row.write_record(cells)?;
            let row = String::from_utf8(row.into_inner()?)?;
            let cells = [source, &line.to_string(), error.field, &error.reason, row.trim_end()]
                .map(|cell| guarded(cell).into_owned());
            anyhow::Ok(file.write_record(cells)?)
        };
        write().with_context(|| format!("cannot write {}", self.path.display()))
    }

    /// The file and the first rejection, if there was one.
    pub fn finish(&mut self) -> Result<Option<RejectsFile>> {
        let Some(Started { mut file, first }) = self.started.take() else { return Ok(None) };
        file.flush().with_context(|| format!("cannot write {}", self.path.display()))?;
        Ok(Some(RejectsFile { path: self.path.clone(), first }))
    }
}
