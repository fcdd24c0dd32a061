//! Lists the imports of history, and removes them.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use serde::Serialize;

use super::{
    Dataset, DatasetName, History,
    dataset::{Import, ImportId},
};
use crate::event::Scale;

/// One import, as `milepost history list` shows it.
#[derive(Serialize)]
pub struct ImportInfo {
    pub dataset: DatasetName,
    pub number: u64,
    pub scale: Scale,
    pub imported_at: jiff::Timestamp,
    pub accidents: u64,
    pub victims: u64,
    pub sources: Vec<String>,
}

impl ImportInfo {
    pub(super) fn id(&self) -> ImportId {
        ImportId {
            dataset: self.dataset.to_string(),
            number: self.number,
            imported_at: self.imported_at,
        }
    }

    pub(super) fn of(dataset: &Dataset, import: &Import) -> Self {
        let manifest = &import.manifest;
        Self {
            dataset: dataset.name.clone(),
            number: import.number,
            scale: manifest.scale,
            imported_at: manifest.imported_at,
            accidents: manifest.accidents,
            victims: manifest.victims,
            sources: manifest.sources.clone(),
        }
    }
}

impl Dataset {
    /// Lists the later imports that have joined victims with the help of an earlier one. They would
    /// be wrong without it.
    pub(super) fn built_on(&self, number: u64) -> Vec<&Import> {
        let mut waiting = 0;
        let mut found = Vec::new();
        for import in &self.imports {
            let Some(unmatched) = import.manifest.unmatched_victims else { continue };
            if import.number > number && (import.manifest.accidents == 0 || waiting > 0) {
                found.push(import);
            }
            waiting = unmatched;
        }
        found
    }
}

/// The right to change history. Readers need none.
pub struct Lock {
    /// An empty folder on the same disk as history.
    pub drafts: PathBuf,
    _file: File,
}

impl History {
    /// Waits for another import or removal to end, and finishes what one that was cut off has left.
    pub(super) fn lock(&self) -> Result<Lock> {
        let take = || {
            fs::create_dir_all(self.folder())?;
            let file = File::open(self.folder())?;
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => {
                    tracing::info!(
                        "waiting for another import into {} to end",
                        self.folder().display()
                    );
                    file.lock()?;
                }
                locked => locked?,
            }
            let drafts = self.data_dir.join("history-drafts");
            let _ = fs::remove_dir_all(&drafts);
            fs::create_dir_all(&drafts)?;
            let lock = Lock { drafts, _file: file };
            self.discard_replaced(&lock)?;
            anyhow::Ok(lock)
        };
        take().with_context(|| format!("cannot write to {}", self.data_dir.display()))
    }

    /// Opens every data set that can be opened.
    pub(super) fn readable(&self) -> Result<Vec<Dataset>> {
        Ok(self.names()?.iter().filter_map(|name| self.dataset(Some(name)).ok()?).collect())
    }

    fn discard_replaced(&self, lock: &Lock) -> Result<()> {
        let imports = self.readable()?.into_iter().flat_map(|dataset| dataset.imports);
        for id in imports.flat_map(|import| import.manifest.replaces) {
            let Ok(name) = id.dataset.parse() else { continue };
            if self.open_import(&name, id.number).is_ok_and(|import| id.is(&name, &import)) {
                self.discard(&name, &[id.number], lock)?;
            }
        }
        Ok(())
    }

    /// Lists the numbers of a data set's imports.
    fn numbers_of(&self, name: &DatasetName) -> Result<Vec<u64>> {
        let found = self.numbers()?.into_iter().find(|(own, _)| own == name);
        Ok(found.map(|(_, numbers)| numbers).unwrap_or_default())
    }

    /// Deletes some imports of a data set, or the whole data set if it has no other.
    pub(super) fn discard(&self, name: &DatasetName, numbers: &[u64], lock: &Lock) -> Result<()> {
        if self.numbers_of(name)? == numbers {
            return delete(&self.folder().join(name.as_str()), lock);
        }
        numbers.iter().try_for_each(|number| delete(&self.import_folder(name, *number), lock))
    }

    /// Lists every import, by data set.
    pub fn imports(&self) -> Result<Vec<ImportInfo>> {
        let mut all = Vec::new();
        for name in self.names()? {
            let Some(dataset) = self.dataset(Some(&name))? else { continue };
            all.extend(dataset.imports.iter().map(|import| ImportInfo::of(&dataset, import)));
        }
        Ok(all)
    }

    /// Removes a data set, or one import of it. It also works on an import that cannot be read.
    pub fn remove(&self, name: &DatasetName, number: Option<u64>) -> Result<()> {
        // The lock would make a mistyped data folder.
        if self.numbers_of(name)?.is_empty() {
            bail!(self.no_such(name)?);
        }
        let lock = self.lock()?;
        let numbers = self.numbers_of(name)?;
        let Some(number) = number else { return self.discard(name, &numbers, &lock) };
        if !numbers.contains(&number) {
            bail!("{name} has no import {number}; it has {numbers:?}");
        }
        if let Ok(Some(dataset)) = self.dataset(Some(name)) {
            if let Some(later) = dataset.built_on(number).last() {
                bail!(
                    "import {} has joined victims to these rows: remove that one first",
                    later.number
                );
            }
            let later = dataset.imports.iter().filter(|import| import.number > number);
            for import in later.filter(|import| import.manifest.duplicates > 0) {
                tracing::warn!(
                    "import {} left out {} rows as duplicates, which may have been of these: import {} again",
                    import.number,
                    import.manifest.duplicates,
                    import.manifest.sources.join(", ")
                );
            }
        }
        self.discard(name, &[number], &lock)
    }
}

/// Takes a folder out of history with one rename, and then deletes it.
fn delete(folder: &Path, lock: &Lock) -> Result<()> {
    let remove = || {
        let bin = tempfile::tempdir_in(&lock.drafts)?;
        fs::rename(folder, bin.path().join("removed"))?;
        folder.parent().map(|parent| File::open(parent)?.sync_all()).transpose()?;
        bin.close()
    };
    remove().with_context(|| format!("cannot remove {}", folder.display()))
}
